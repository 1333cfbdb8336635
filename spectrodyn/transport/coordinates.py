"""The step from k-space to the ξ block: which coordinates move, and each readout's measurement of them."""

from collections.abc import Mapping

import numpy as np

from spectrodyn.discovery.discover import Finding, discover
from spectrodyn.discovery.series import Series
from spectrodyn.discovery.settings import DiscoverySettings
from spectrodyn.transport.history import History

Findings = Mapping[tuple[int, int], Finding]
"""By label and principal axis."""


def _moving_axes(position_m: np.ndarray, noise_m: float, settings: DiscoverySettings) -> list[np.ndarray]:
    """The principal directions of `position_m` [time, 2] along which it moves, each with its larger component positive."""
    variances, vectors = np.linalg.eigh(np.cov(position_m.T))
    least = max(settings.least_motion_m, noise_m, settings.second_axis_fraction * np.sqrt(variances[1]))
    moving = [vectors[:, axis] for axis in (1, 0) if variances[axis] > least**2]
    return [vector * np.sign(vector[np.abs(vector).argmax()]) for vector in moving]


def find_models(history: History, settings: DiscoverySettings, previous: Findings) -> Findings:
    """Run the ξ block on every coordinate that moves."""
    axes, lines, findings = history.scene.axes, history.lines, {}
    normal, gradient, weight = history.linearise()
    position_m = history.states()[..., :2] * axes.pixel_m
    for c, label in enumerate(history.scene.compartments.labels):
        own = slice(4 * c, 4 * c + 2)
        information = normal[:, own, own] * weight[:, None, None] / np.outer(axes.pixel_m, axes.pixel_m)
        pull = gradient[:, own] * weight[:, None] / axes.pixel_m
        # The trajectory's noise is about that of the readouts of a few knots together.
        weakest = np.linalg.eigvalsh(information.mean(axis=0))[0] * 4 * axes.slots_per_knot
        for axis, direction in enumerate(_moving_axes(position_m[:, c], 3 / np.sqrt(max(weakest, 1e-9)), settings)):
            precision = information @ direction @ direction
            used = precision > 1e-4 * precision.mean()
            patterns, covariance = history.gauge.along(c, direction * axes.pixel_m)
            series = Series(
                lines.time_s[used],
                position_m[used, c] @ direction + pull[used] @ direction / precision[used],
                precision[used],
                axes.knot_s,
                patterns[lines.line[used]],
                covariance * 4,  # loosened: the same readouts have already spoken in it
            )
            findings[label, axis] = discover(
                series,
                history.drive,
                settings,
                compartment=label,
                direction=direction,
                previous=previous.get((label, axis)),
            )
    return findings
