"""Readouts that are not image lines, though no flag says so: navigators, noise lines and dummy lines."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from spectrodyn.intake.notices import Notices
from spectrodyn.intake.selection import Line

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


class Strays:
    """Tells such readouts by their length, and those that come before the scan by their counter."""

    def __init__(self, opening: Sequence[Line], notices: Notices) -> None:
        self._notices = notices
        length, count = Counter(line.acquisition.data.shape[1] for line in opening).most_common(1)[0]
        self._length = length if count >= _MAJORITY * len(opening) else None

    def is_stray(self, line: Line) -> bool:
        if self._length in (None, length := line.acquisition.data.shape[1]):
            return False
        self._notices.add(
            "stray_readouts",
            f"Readouts of {length} samples come among the image lines of {self._length}. They are taken for navigators "
            "or noise lines without their flag, and are left out.",
        )
        return True

    def preparation(self, lines: Sequence[Line]) -> int:
        """How many of `lines` come before the scan: a run on one counter, if no later line repeats like that."""
        counters = [line.acquisition.line for line in lines]
        run = next((index for index, counter in enumerate(counters) if counter != counters[0]), 0)
        later = list(pairwise(counters[run:]))
        if run < _LEAST_RUN or len(later) < run / 4 or sum(a == b for a, b in later) > len(later) / 10:
            return 0
        first = run - ((counters[0], counters[run]) in later)  # the run may end with the scan's true first line
        self._notices.add(
            "leading_readouts",
            f"The first {first} readouts repeat one line. They are taken for noise, dummy or navigator lines without "
            "their flag, and time 0 is the readout after them.",
        )
        return first


class Navigators:
    """Tells an echo through the centre of k-space from the line whose number it bears.

    On an outer line it is far too strong. Once one is known, those on inner lines are told by their likeness to it.
    `numbers` and `data` [readout, coil, sample] are the first readouts'.
    """

    def __init__(self, numbers: np.ndarray, data: np.ndarray, notices: Notices) -> None:
        self._notices = notices
        peaks, lines = np.abs(data).max(axis=(1, 2)).astype(float), np.unique(numbers)
        weakest = np.array([peaks[numbers == line].min() for line in lines])
        around = [weakest[max(i - _NEIGHBOURS, 0) : i + _NEIGHBOURS + 1].max() for i in range(len(lines))]
        self._centre, self._centre_peak = int(lines[weakest.argmax()]), float(weakest.max())
        limits = np.maximum(_STRONGER * np.array(around), _LIKE_CENTRE * self._centre_peak)
        self._limits = dict(zip(lines.tolist(), limits.tolist(), strict=True))
        self._echo = int(np.abs(data[numbers == self._centre]).min(axis=0).max(axis=0).argmax())
        self._gain = 1.0
        """How much the signal has grown, as after an inversion pulse or with a contrast agent."""
        self._previous: int | None = None
        found = [i for i, number in enumerate(numbers.tolist()) if self._too_strong(number, data[i], peaks[i])]
        self._navigator = data[found[0]] if found else None
        self._follows = bool(found) and all(numbers[i] == numbers[i - 1] for i in found)
        """Whether navigators bear the number of the line before them."""
        self._latest: dict[int, np.ndarray] = {}
        for line in lines.tolist() if found else ():
            self._latest[line] = max(data[numbers == line], key=lambda samples: _distance(samples, data[found[0]]))

    def is_navigator(self, number: int, samples: np.ndarray, peak: float) -> bool:
        """Take the next readout, whose largest magnitude is `peak`."""
        previous, self._previous = self._previous, number
        if self._too_strong(number, samples, peak) or self._resembles(number, samples, previous):
            self._navigator = samples
            self._notices.doubt(
                "navigators",
                "Some readouts pass through the centre of k-space, though their counter names another line. They are "
                "taken for navigators without their flag, and are left out. Those near the centre line may be missed: "
                "set ACQ_IS_NAVIGATION_DATA on all of them.",
            )
            return True
        if number == self._centre:
            self._gain = max(peak / self._centre_peak, 1.0)
        if self._navigator is not None:
            self._latest[number] = samples
        return False

    def _too_strong(self, number: int, samples: np.ndarray, peak: float) -> bool:
        if peak <= self._gain * self._limits.get(number, np.inf):
            return False
        # A spike lies anywhere, and the trackers deal with it.
        return abs(int(np.abs(samples).max(axis=0).argmax()) - self._echo) <= samples.shape[1] // 16 + 1

    def _resembles(self, number: int, samples: np.ndarray, previous: int | None) -> bool:
        if self._navigator is None or number not in self._latest:
            return False
        distance = _distance(samples, self._navigator)
        if self._follows:
            return number == previous and 2 * distance < _distance(self._navigator, 0 * samples)
        return number != self._centre and 2 * distance < _distance(samples, self._latest[number])


def _distance(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.linalg.norm(first.astype(complex) - second))
