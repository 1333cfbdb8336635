"""Readouts that are not image lines, though no flag says so: navigators, noise lines and dummy lines."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from spectrodyn.data.raw import Acquisition
from spectrodyn.intake.notices import Notices

_MAJORITY = 0.6
"""The share of readouts that must have one length for the others to be of another kind."""
_LEAST_RUN = 3
"""Repeats of the first line that are no chance, even in a random order."""
_NEIGHBOURS = 2
"""A line may be cancelled by interference, so it is judged by the strongest of this many lines on each side."""
_STRONGER = 4.0
"""No motion makes a line this many times stronger, in amplitude, than those lines were."""
_LIKE_CENTRE = 0.2
"""A navigator has at least this share of the centre line's amplitude. Its flip angle or echo time may differ."""
_SAME_SHAPE = 0.9
"""The correlation of a navigator with the centre line, which motion between the two lowers."""
_OTHER_STRENGTH = 0.15
"""A change of the centre line's amplitude that is more than drift from one frame to the next."""
_GAIN_DECAY = 0.995
"""What is left, after one readout, of the allowance for a signal that has grown: half after 140 readouts."""


class OtherLengths:
    """Tells such readouts by their length, if most of the `opening` have one and the same."""

    def __init__(self, opening: Sequence[Acquisition], notices: Notices) -> None:
        self._notices = notices
        length, count = Counter(acquisition.data.shape[1] for acquisition in opening).most_common(1)[0]
        self._length = length if count >= _MAJORITY * len(opening) else None

    def is_stray(self, acquisition: Acquisition) -> bool:
        if self._length in (None, length := acquisition.data.shape[1]):
            return False
        self._notices.add(
            "stray_readouts",
            f"Readouts of {length} samples come among the image lines of {self._length}. They are taken for navigators "
            "or noise lines without their flag, and are left out.",
        )
        return True


def count_preparation(counters: Sequence[int], notices: Notices) -> int:
    """How many readouts come before the scan: a run on one line counter, if no later line repeats like that."""
    run = next((index for index, counter in enumerate(counters) if counter != counters[0]), 0)
    later = list(pairwise(counters[run:]))
    if run < _LEAST_RUN or len(later) < run / 4 or sum(a == b for a, b in later) > len(later) / 10:
        return 0
    count = run - ((counters[0], counters[run]) in later)  # the run may end with the scan's true first line
    notices.add(
        "leading_readouts",
        f"The first {count} readouts repeat one line. They are taken for noise, dummy or navigator lines without their "
        "flag, and time 0 is the readout after them.",
    )
    return count


class Navigators:
    """Tells an echo through the centre of k-space from the line whose number it bears.

    On an outer line it is far too strong. Once one is known, those on inner lines are told by their likeness to it.
    `numbers` and `data` [readout, coil, sample] are the first readouts'.
    """

    def __init__(self, numbers: np.ndarray, data: np.ndarray, notices: Notices) -> None:
        self._notices = notices
        peaks, lines = np.abs(data).max(axis=(1, 2)).astype(float), np.unique(numbers)
        self._centre, around = _envelope(numbers, peaks, data)
        self._around = dict(zip(lines.tolist(), around.tolist(), strict=True))
        self._usual = {line: max(peak, _LIKE_CENTRE * around.max() / _STRONGER) for line, peak in self._around.items()}
        self._echo = int(np.abs(data[numbers == self._centre]).min(axis=0).max(axis=0).argmax())
        self._gain = 1.0
        """How much the signal has grown, as after an inversion pulse or with a contrast agent."""
        self._previous: int | None = None
        found = [i for i, number in enumerate(numbers.tolist()) if self._too_strong(number, data[i], peaks[i])]
        found = found or _stronger_repeats(numbers, data, data[numbers == self._centre][0])
        self._navigator = data[found[0]] if found else None
        self._follows = bool(found) and all(numbers[i] == numbers[i - 1] for i in found)
        """Whether navigators bear the number of the line before them."""
        self._latest: dict[int, np.ndarray] = {}
        for line in lines.tolist() if found else ():
            self._latest[line] = max(data[numbers == line], key=lambda samples: _distance(samples, data[found[0]]))

    def is_navigator(self, number: int, samples: np.ndarray, peak: float) -> bool:
        """Take the next readout, whose largest magnitude is `peak`."""
        previous, self._previous = self._previous, number
        grown = peak / self._usual.get(number, math.inf)
        if grown <= self._gain == 1 and self._navigator is None:  # the usual case, in which nothing below changes
            return False
        if self._too_strong(number, samples, peak) or self._resembles(number, samples, previous):
            self._navigator = samples
            self._notices.doubt(
                "navigators",
                "Some readouts pass through the centre of k-space, though their counter names another line. They are "
                "taken for navigators without their flag, and are left out. Those near the centre line may be missed: "
                "set ACQ_IS_NAVIGATION_DATA on all of them. If there are none, set input.find_navigators to false.",
            )
            return True
        self._gain = max(grown if grown < 2 * self._gain else 1.0, _GAIN_DECAY * self._gain, 1.0)
        if self._navigator is not None:
            self._latest[number] = samples
        return False

    def _too_strong(self, number: int, samples: np.ndarray, peak: float) -> bool:
        if peak <= _STRONGER * self._gain * self._usual.get(number, math.inf):
            return False
        # A spike is one sample, anywhere on the line. The trackers deal with it.
        profile = np.abs(samples).max(axis=0)
        at_echo = abs(int(profile.argmax()) - self._echo) <= len(profile) // 16 + 1
        return at_echo and float(np.sort(profile)[-2]) > 1.5 * self._gain * self._around[number]

    def _resembles(self, number: int, samples: np.ndarray, previous: int | None) -> bool:
        if self._navigator is None or number not in self._latest:
            return False
        navigator, own = self._navigator, self._latest[number]
        if self._follows:
            return number == previous and 2 * _distance(samples, navigator) < _distance(navigator)
        if number != self._centre:
            return 2 * _distance(samples, navigator) < _distance(samples, own)
        # Motion changes the centre line's shape more than a navigator differs from it, but not its strength.
        size, navigator_size, own_size = map(_distance, (samples, navigator, own))
        return 2 * abs(size - navigator_size) < abs(size - own_size) > _OTHER_STRENGTH * own_size


def _envelope(numbers: np.ndarray, peaks: np.ndarray, data: np.ndarray) -> tuple[int, np.ndarray]:
    """The centre line, and for each distinct line the peak that it and its neighbours have without navigators."""

    def windows(values: np.ndarray) -> np.ndarray:
        return sliding_window_view(np.pad(values, _NEIGHBOURS), 2 * _NEIGHBOURS + 1)

    lines, first = np.unique(numbers, return_index=True)
    starts = np.flatnonzero(np.diff(numbers, prepend=numbers[0] - 1))
    visits = np.minimum.reduceat(peaks, starts)  # of a line and the navigators next to it, the line is the weakest
    weakest, strongest = (np.array([of(visits[numbers[starts] == line]) for line in lines]) for of in (min, max))
    beside = np.delete(windows(weakest), _NEIGHBOURS, axis=1).max(axis=1)
    near_centre = int(np.argmax(weakest * beside))
    centre = near_centre - _NEIGHBOURS + int(windows(weakest)[near_centre].argmax())
    # A copy of the centre line that stands alone among weak lines has a number that only navigators bear.
    for index in np.flatnonzero((weakest > _STRONGER * beside) & (weakest > 2 * _LIKE_CENTRE * weakest[centre])):
        if abs(index - centre) > _NEIGHBOURS and _correlation(data[first[index]], data[first[centre]]) > _SAME_SHAPE:
            weakest[index] = beside[index]
    # The weakest repeats are too weak if the signal was lost for a while. Most neighbours then have a stronger one.
    return int(lines[weakest.argmax()]), np.maximum(windows(weakest).max(axis=1), np.median(windows(strongest), axis=1))


def _stronger_repeats(numbers: np.ndarray, data: np.ndarray, centre: np.ndarray) -> list[int]:
    """The readouts that have the `centre` line's shape, beside a much weaker one of the same number."""
    found = []
    for first in np.flatnonzero(np.diff(numbers) == 0).tolist():
        weak, strong = sorted((first, first + 1), key=lambda index: _distance(data[index]))
        least = max(2 * _distance(data[weak]), _LIKE_CENTRE * _distance(centre))
        if _distance(data[strong]) > least and _correlation(data[strong], centre) > _SAME_SHAPE:
            found.append(strong)
    return found if 4 * np.count_nonzero(np.diff(numbers) == 0) < len(numbers) else []  # else they may be two echoes


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    return float(abs(np.vdot(first.astype(complex), second))) / (_distance(first) * _distance(second) + 1e-300)


def _distance(first: np.ndarray, second: np.ndarray | float = 0.0) -> float:
    return float(np.linalg.norm(first.astype(complex) - second))
