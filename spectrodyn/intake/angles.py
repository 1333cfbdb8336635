"""The angles of spokes whose trajectory is not stored.

A spoke's Fourier transform is the object's projection on it. The low spatial frequencies of that projection's
magnitude change smoothly with the angle, and half a turn mirrors them: their real parts are short sums of even
harmonics of the angle, and their imaginary parts of odd ones. A rule for the angles is judged by how well such sums
fit. The magnitude is used because gradient delays and RF phase hardly change it.

A rotation or a mirror image of all the angles fits equally well, so the data cannot give the first angle or the sense.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.intake.notices import Notices
from spectrodyn.settings.input import InputSettings

_ORDERS = {"counter": "kspace_encode_step_1", "arrival": "the order of arrival", "time": "the time"}
"""What may number the spokes. Time differs from the order of arrival where readouts are lost."""
_FREQUENCIES = np.arange(1, 9) / 2
"""Cycles per field of view."""
_GOLDEN_DEG = 180 / ((1 + np.sqrt(5)) / 2 + np.arange(24))
"""111.246°, 68.754° and the tiny golden angles."""
_MOST_MISFIT = 0.5
"""The largest share of the projections' variation that the right rule leaves unexplained. Motion leaves some."""
_RULED_OUT = 1.5
"""A rule is ruled out if it leaves this many times as much unexplained as the best one."""
_UNTRUSTED = 1.2
"""A rule is not trusted if it leaves this many times as much as angles that follow no usual rule."""
_MULTIPLES = (3, 5, 7)
"""A step that is this fraction of the true one fits too, through the fit's higher harmonics."""
_SAME_RAD = 1e-3
"""Half the difference of angles below which two rules agree: a quarter of a sample at the edge of a 256 matrix."""
_REMEDY = "Store the trajectory, or state the angles with input.spoke_step_deg"


class Rule(NamedTuple):
    """angle = (step × the spoke's number) modulo `turn_deg`."""

    step_deg: float
    order: int
    """Index into `_ORDERS`."""
    turn_deg: float

    def angles(self, numbers: np.ndarray) -> np.ndarray:
        """In radians, from `numbers` [..., order]."""
        return np.radians((self.step_deg * numbers[..., self.order] + 1e-6) % self.turn_deg - 1e-6)

    def __str__(self) -> str:
        within = " within half a turn" if self.turn_deg == 180 else ""
        return f"steps of {self.step_deg:.6g}°{within} that follow {list(_ORDERS.values())[self.order]}"


class Undecided(InputError):
    """The spokes so far do not show their angles. More of them may."""


class Projections:
    """The low spatial frequencies of each spoke's projection. `radii` are in cycles per field of view."""

    def __init__(self, radii: np.ndarray) -> None:
        positions = np.linspace(-0.6, 0.6, 77)  # fields of view
        window = np.exp(-0.5 * (radii / 8) ** 2)
        self._project = window[:, None] * np.exp(2j * np.pi * np.outer(radii, positions))
        phases = 2 * np.pi * np.outer(positions, _FREQUENCIES)
        self._analyse = np.concatenate([np.cos(phases), np.sin(phases)], axis=1)

    def features(self, samples: np.ndarray) -> np.ndarray:
        """[..., feature] of `samples` [..., coil, sample]: the real parts, then the imaginary parts."""
        magnitude = np.linalg.norm(samples @ self._project, axis=-2)
        return magnitude / (magnitude.sum(axis=-1, keepdims=True) + 1e-300) @ self._analyse


class _Fit:
    """The harmonic sums that fit `features` [spoke, feature] best at `angles`."""

    _HARMONICS = np.arange(17)

    def __init__(self, angles: np.ndarray, features: np.ndarray) -> None:
        design, harmonics = self._design(angles), np.tile(self._HARMONICS, 2)[:, None]
        frequencies, parity = np.tile(_FREQUENCIES, 2), np.repeat([0, 1], len(_FREQUENCIES))
        # An object within the field of view has harmonics up to about π times the frequency.
        used = ((harmonics % 2 == parity) & (harmonics <= np.pi * frequencies + 3)).T
        normal = design.T @ design * used[:, :, None] * used[:, None, :] + 1e-3 * np.eye(len(harmonics))
        self._coefficients = np.linalg.solve(normal, (features.T @ design * used)[..., None])[..., 0].T
        self._weights = 1 / (features.var(axis=0) + 1e-3 * features.var(axis=0).max() + 1e-300)
        residual = np.mean((features - design @ self._coefficients) ** 2, axis=0) * self._weights
        self.misfit = float(np.exp(np.mean(np.log(residual + 1e-4))))
        """The share of the variation that is left, as a geometric mean over the features."""
        self._weights /= residual + 1e-4

    def distance(self, angles: np.ndarray, features: np.ndarray) -> np.ndarray:
        """How far one spoke's `features` are from the fit at each of `angles`, where 1 is usual."""
        return np.mean((features - self._design(angles) @ self._coefficients) ** 2 * self._weights, axis=-1)

    def _design(self, angles: np.ndarray) -> np.ndarray:
        phases = np.outer(angles, self._HARMONICS)
        return np.concatenate([np.cos(phases), np.sin(phases)], axis=1)


class Angles:
    """Finds the rule from the first spokes: their `numbers` [spoke, order] and their `features` [spoke, feature].

    Several rules may agree on those spokes and part later, as when the counter restarts. Each is then scored as the
    spokes come, and the best so far is followed.
    """

    def __init__(self, numbers: np.ndarray, features: np.ndarray, settings: InputSettings, notices: Notices) -> None:
        self._start_rad = np.radians(settings.spoke_start_deg)
        orders = [i for i, name in enumerate(_ORDERS) if settings.spoke_order in (name, "auto")]
        orders = [order for order in orders if np.ptp(numbers[:, order])] or orders
        if settings.spoke_step_deg is None:
            rules = _decide(_ranked(_usual_rules(numbers, features, orders), numbers, features), numbers, features)
            notices.add(
                "spoke_angles_found",
                f"No trajectory is stored. The data show spokes in {rules[0]}. They cannot show the first angle or the "
                f"sense of rotation, which are taken as {settings.spoke_start_deg:g}° and from x towards y. If the "
                "image is turned or mirrored, change input.spoke_start_deg or the step's sign. Patient coordinates "
                f"need the step stated: input.spoke_step_deg = {rules[0].step_deg:.12g}.",
            )
        else:
            stated = [Rule(settings.spoke_step_deg, order, turn) for turn in (360, 180) for order in orders]
            ranked = _ranked(stated, numbers, features)
            fitting = [group for misfit, group in ranked if misfit < _RULED_OUT * ranked[0][0]]
            rules = min(fitting, key=lambda group: stated.index(group[0]))
            usual = _ranked(_usual_rules(numbers, features, orders), numbers, features)
            if usual and usual[0][0] < min(_MOST_MISFIT, ranked[0][0] / _RULED_OUT**2):
                notices.doubt(
                    "spoke_angles_differ",
                    f"The data fit spokes in {usual[0][1][0]} better than the stated {rules[0]}, which are used. "
                    "Check input.spoke_step_deg and input.spoke_order.",
                )
        self._rules, self._scores = rules, np.zeros(len(rules))
        self._offsets = np.array([rules[0].angles(numbers[0]) - rule.angles(numbers[0]) for rule in rules])
        self._fit = _Fit(rules[0].angles(numbers), features)

    @property
    def rule(self) -> Rule:
        return self._rules[int(self._scores.argmin())]

    def angle(self, numbers: np.ndarray, samples: np.ndarray, projections: Projections) -> float:
        """The angle of the next spoke, from its `numbers` [order] and its `samples` [coil, sample]."""
        angles = self._offsets + [rule.angles(numbers) for rule in self._rules]
        if np.abs(np.sin((angles - angles[0]) / 2)).max() > _SAME_RAD:
            self._scores += np.log1p(self._fit.distance(angles, projections.features(samples)))
        return float((angles[self._scores.argmin()] + self._start_rad) % (2 * np.pi))


def _usual_rules(numbers: np.ndarray, features: np.ndarray, orders: Sequence[int]) -> Iterator[Rule]:
    """Golden angles over half a turn or a whole one, and even steps, each also with every second spoke reversed."""
    even = features[:, : len(_FREQUENCIES)]
    lags = np.arange(3, len(even) // 2 + 1)
    periods = lags[np.argsort([np.mean((even[lag:] - even[:-lag]) ** 2) for lag in lags])[:3]]
    counts = {int(period // part) for period in periods for part in range(1, period // 3 + 1) if not period % part}
    frame = int(numbers[:, 0].max()) + 1 if np.diff(numbers[:, 0]).min() < 0 else None  # if the counter restarts
    steps = [*_GOLDEN_DEG.tolist(), *(180 / count for count in ([frame] if frame else sorted(counts)))]
    for order, step in itertools.product(orders, steps):
        for variant, turn in ((step, 360), (step, 180), (min(2 * step, 360 - 2 * step), 360), (180 - step, 360)):
            # A golden angle must cover half a turn within a frame. If it nearly closes one, it is taken for even.
            swept = variant * frame if frame and order == 0 else np.inf
            if step == steps[-1] or (swept > 195 and abs(swept - 360) > 15):
                yield Rule(variant, order, turn)


def _ranked(rules: Iterable[Rule], numbers: np.ndarray, features: np.ndarray) -> list[tuple[float, list[Rule]]]:
    """The misfit of each group of rules that give these spokes the same angles, but for a rotation. Best first."""
    groups: dict[bytes, list[Rule]] = {}
    for rule in rules:
        angles = rule.angles(numbers)
        key = np.round((angles - angles[0]) / (2 * np.pi) * 4099).astype(int) % 4099
        groups.setdefault(key.tobytes(), []).append(rule)
    fits = [(_Fit(group[0].angles(numbers), features).misfit, group) for group in groups.values()]
    return sorted(fits, key=lambda fit: fit[0])


def _decide(ranked: list[tuple[float, list[Rule]]], numbers: np.ndarray, features: np.ndarray) -> list[Rule]:
    """The best group of rules, if the data leave no other."""
    if not ranked or not ranked[0][0] < _MOST_MISFIT:
        raise Undecided(
            "The scan is radial, but stores no trajectory, and no golden, tiny golden or even step of the angle fits "
            f"its spokes. The object may also be too round to show them. {_REMEDY}."
        )
    misfit, best = ranked[0]
    angles, number = best[0].angles(numbers), numbers[:, best[0].order]
    for _, (rule, *_) in itertools.takewhile(lambda fit: fit[0] < _RULED_OUT * misfit, ranked[1:]):
        rival = rule.angles(numbers)
        # Within half a turn, steps that add up to 180° are mirror images. And higher harmonics fit a step's fraction.
        mirrored = rule.turn_deg == best[0].turn_deg == 180 and _agree(2 * angles, -2 * rival)
        if not mirrored and not any(_agree(angles, multiple * rival) for multiple in _MULTIPLES):
            raise Undecided(
                f"The scan is radial, but stores no trajectory, and its spokes fit both {best[0]} and {rule}. "
                f"{_REMEDY} and input.spoke_order."
            )
    # A step that is only near to a usual one would turn the image slowly. Some sequences turn each frame a little.
    frames = np.cumsum(np.diff(number, prepend=number[0]) < 0)
    near = [np.radians(drift_deg) * number / np.ptp(number) for drift_deg in (-12, -6, -3, 3, 6, 12)]
    near += [np.radians(best[0].step_deg) * (frames % turns) / turns for turns in range(2, 8) if frames.any()]
    others = [angles + change for change in near] + [multiple * angles for multiple in _MULTIPLES]
    if any(_UNTRUSTED * _Fit(other, features).misfit < misfit for other in others):
        raise Undecided(
            f"The scan is radial, but stores no trajectory, and its spokes resemble {best[0]} without fitting them. "
            f"{_REMEDY}."
        )
    return best


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two series of angles differ by no more than a constant or a mirror image."""
    return bool(max(abs(np.mean(np.exp(1j * (first - sign * second)))) for sign in (1, -1)) > 0.9999)
