"""Readouts into time bins."""

from spectrodyn.data.grid import Bin, Readout


class Binner:
    """Closes a bin with its last slot's readout, or else with the first readout of a later bin."""

    def __init__(self, lines_per_bin: int, line_spacing_s: float) -> None:
        self._size, self._spacing_s = lines_per_bin, line_spacing_s
        self._open: list[Readout] = []
        self.closed = 0

    def collect(self, readout: Readout) -> list[Bin]:
        """The bins that `readout` closes, empty ones included."""
        index, place = divmod(readout.slot, self._size)
        bins = [self._close() for _ in range(index - self.closed)]
        self._open.append(readout)
        return [*bins, self._close()] if place == self._size - 1 else bins

    def finish(self) -> list[Bin]:
        """The last bin, if it is incomplete."""
        return [self._close()] if self._open else []

    def _close(self) -> Bin:
        readouts, index = tuple(self._open), self.closed
        self._open, self.closed = [], index + 1
        if readouts:
            return Bin(index, sum(readout.time_s for readout in readouts) / len(readouts), readouts)
        return Bin(index, (index * self._size + (self._size - 1) / 2) * self._spacing_s, ())
