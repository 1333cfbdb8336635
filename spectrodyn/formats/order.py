"""Files whose readouts are stored sorted, by line for example, and not in the order of acquisition."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import TypeVar

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Notice
from spectrodyn.data.raw import Acquisition, Item, footprint
from spectrodyn.intake.clock import DAY_S, WRAP
from spectrodyn.intake.selection import is_blank, is_imaging, is_sorted_by_line
from spectrodyn.settings.input import InputSettings

_Item = TypeVar("_Item", bound=Item)
_SAMPLED, _SAMPLED_BYTES = 1024, 2**26
"""The first readouts that are looked at: four frames of 256 lines."""
_SORTED_BYTES = 2**31
"""The most that is held in memory to be sorted."""
_JITTER = 2
"""Places by which a readout may seem out of order because its stamp is inexact."""
_DAY_TICKS = (400 * DAY_S, 1000 * DAY_S)
"""Stamps start again at midnight. These are for ticks of 2.5 ms and of 1 ms."""
_SORTED = Notice(
    "sorted_file",
    "The readouts are stored sorted, and not in the order of acquisition. They are put back in that order by their "
    "time stamps and scan_counter.",
)


def in_time_order(stored: Iterable[_Item], settings: InputSettings, notices: list[Notice]) -> Iterator[_Item]:
    """The readouts in the order of acquisition. Only a file whose first ones are out of order is read whole."""
    rest = iter(stored)
    held = _take(rest, _SAMPLED, _SAMPLED_BYTES)
    if settings.timing != "order" and _looks_sorted(list(_timed(held).values())):
        held += _take(rest, _SORTED_BYTES, _SORTED_BYTES)
        if (beyond := next(rest, None)) is not None:
            if _order(held, settings) is not None:
                raise InputError(
                    f"The readouts are stored sorted, and more than {_SORTED_BYTES / 2**30:g} GB cannot be put back in "
                    "the order of acquisition. Export the scan in that order."
                )
            held.append(beyond)
        elif (order := _order(held, settings)) is not None:
            held = [held[index] for index in order]
            if _SORTED not in notices:
                notices.append(_SORTED)
    rest = chain(iter(held), rest)
    del held  # the iterator lets go of them at their end
    yield from rest


def _take(stored: Iterator[_Item], count: int, size: int) -> list[_Item]:
    taken = []
    for item in stored:
        taken.append(item)
        size -= footprint(item)
        if len(taken) >= count or size < 0:
            break
    return taken


def _timed(stored: Sequence[Item]) -> dict[int, Acquisition]:
    """The measured image lines, by their places. Other readouts often have no time."""
    readouts = ((place, item) for place, item in enumerate(stored) if isinstance(item, Acquisition))
    return {place: readout for place, readout in readouts if is_imaging(readout) and not is_blank(readout)}


def _looks_sorted(first: Sequence[Acquisition]) -> bool:
    """Whether time goes back again and again, or one line runs through the frames."""
    return len(first) > 2 and (
        max(int(np.count_nonzero(np.diff(times) < 0)) for times in _times(first)) > 1 or is_sorted_by_line(first)
    )


def _times(readouts: Sequence[Acquisition]) -> tuple[np.ndarray, np.ndarray]:
    """The stamps and the counters, each unwrapped."""
    stamps, counters = np.array([(a.time_stamp, a.scan_counter) for a in readouts]).T
    return _unwrapped(stamps, (2**16, *_DAY_TICKS, 2**32)), _unwrapped(counters, (2**16, 2**32))


def _unwrapped(values: np.ndarray, periods: Sequence[int]) -> np.ndarray:
    """A step of nearly a whole period is an overflow."""
    period, steps = next(period for period in periods if period > values.max()), np.diff(values, prepend=values[0])
    return values - period * np.cumsum(np.sign(steps) * (np.abs(steps) > WRAP * period))


def _order(stored: Sequence[Item], settings: InputSettings) -> list[int] | None:
    """The indices in the order of acquisition, or None if nothing tells a better one than the stored one.

    Whatever is not a measured image line keeps its place.
    """
    timed = _timed(stored)
    places, (stamps, counters) = list(timed), _times(list(timed.values()))
    by_stamps = settings.timing != "counter" and 2 * len(np.unique(stamps)) > len(stamps)
    if by_stamps and np.any(np.diff(stamps) < 0):
        order = np.lexsort((counters, stamps))
    elif by_stamps and not is_sorted_by_line(list(timed.values())):
        return None  # else the stamps are a converter's own
    elif len(np.unique(counters)) == len(counters):
        order = np.argsort(counters)
    else:
        return None
    indices = np.arange(len(stored))
    indices[places] = indices[places][order]
    return indices.tolist() if np.abs(order - np.arange(len(order))).max() > _JITTER else None
