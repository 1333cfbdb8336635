"""Stopping a command that runs until it is told to."""

import signal
from collections.abc import Callable


def stop_requested() -> Callable[[], bool]:
    """From now on SIGTERM and Ctrl-C only make the returned function true, so that the command can finish its work."""
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _: signals.append(number))
    return lambda: bool(signals)
