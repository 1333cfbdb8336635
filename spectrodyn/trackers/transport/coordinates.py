"""The step from k-space to the ξ block: which coordinates move, and each readout's measurement of them."""

from collections.abc import Mapping

import numpy as np

from spectrodyn.dynamics.discovery.discover import Finding, discover, unexplained
from spectrodyn.dynamics.discovery.series import Series
from spectrodyn.settings.discovery import DiscoverySettings
from spectrodyn.trackers.transport.estimates import DOUBTFUL_SHARE, contradicts
from spectrodyn.trackers.transport.history import History

_HELD_S = 1.0  # stillness at the start that lasts longer is left out
Findings = Mapping[tuple[int, int], Finding]
"""By label and principal axis."""


def _moving_axes(position_m: np.ndarray, least_m: float, settings: DiscoverySettings) -> list[np.ndarray]:
    """The principal directions in which `position_m` [time, 2] moves, each with its larger component positive."""
    variances, vectors = np.linalg.eigh(np.cov(position_m.T))
    least = max(least_m, settings.second_axis_fraction * np.sqrt(variances[1]))
    moving = [vectors[:, axis] for axis in (1, 0) if variances[axis] > least**2]
    return [vector * np.sign(vector[np.abs(vector).argmax()]) for vector in moving]


def _onset(time_s: np.ndarray, u_m: np.ndarray, least_m: float) -> int:
    """The first readout of the motion. An undriven object that is held until it starts obeys no equation meanwhile."""
    first = int(np.argmax(np.abs(u_m - u_m[: len(u_m) // 16 + 1].mean()) > 2 * least_m))
    return first if time_s[first] > time_s[0] + _HELD_S else 0


def find_models(history: History, settings: DiscoverySettings, previous: Findings) -> Findings:
    """Run the ξ block on every coordinate that moves."""
    axes, lines, findings = history.signal.axes, history.lines, {}
    normal, gradient, weight = history.linearise()
    lost = contradicts(lines, history.signal).mean() > DOUBTFUL_SHARE
    driven = history.drive.forcing(lines.time_s) is not None or bool(history.drive.surrogates(lines.time_s))
    position_m = history.states()[..., :2] * axes.pixel_m
    for c, label in enumerate(history.signal.compartments.labels):
        if not history.signal.visible[c]:
            continue
        own = slice(4 * c, 4 * c + 2)
        information = normal[:, own, own] * weight[:, None, None] / np.outer(axes.pixel_m, axes.pixel_m)
        descent = gradient[:, own] * weight[:, None] / axes.pixel_m
        # The trajectory's noise is about that of the readouts of a few knots together.
        weakest = np.linalg.eigvalsh(information.mean(axis=0))[0] * 4 * axes.slots_per_knot
        least_m = max(settings.least_motion_m, 3 / np.sqrt(max(weakest, 1e-9)))
        for axis, direction in enumerate(_moving_axes(position_m[:, c], least_m, settings)):
            precision = information @ direction @ direction
            used = precision > 1e-4 * precision.mean()
            if not driven:
                used[: _onset(lines.time_s, position_m[:, c] @ direction, least_m)] = False
            patterns, covariance = history.gauge.along(history, c, direction * axes.pixel_m)
            series = Series(
                lines.time_s[used],
                position_m[used, c] @ direction + descent[used] @ direction / precision[used],
                precision[used],
                axes.knot_s,
                patterns[lines.line[used]],
                covariance * 4,  # loosened: the same readouts have already spoken in it
            )
            if lost:
                findings[label, axis] = Finding(unexplained(label, direction))
                continue
            findings[label, axis] = discover(
                series,
                history.drive,
                settings,
                compartment=label,
                direction=direction,
                previous=previous.get((label, axis)),
            )
    return findings
