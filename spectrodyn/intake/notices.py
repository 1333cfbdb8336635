"""The intake's warnings, until the engine collects them."""

from spectrodyn.data.events import Notice


class Notices:
    """Keeps the first notice of each code until it is drained."""

    def __init__(self) -> None:
        self._codes: set[str] = set()
        self._waiting: list[Notice] = []
        self.ambiguous = False
        """Whether a warning has said that the input may mean something else than it was taken to."""

    def add(self, code: str, text: str) -> None:
        if code not in self._codes:
            self._codes.add(code)
            self._waiting.append(Notice(code, text))

    def doubt(self, code: str, text: str) -> None:
        """Warn of an ambiguity on which the equation depends."""
        self.add(code, text)
        self.ambiguous = True

    def drain(self) -> list[Notice]:
        waiting, self._waiting = self._waiting, []
        return waiting
