"""The step from k-space to the ξ block: each readout's measurement of each compartment's position."""

from functools import partial

import numpy as np

from spectrodyn.dynamics.discovery.bodies import Body
from spectrodyn.dynamics.discovery.search import find_laws
from spectrodyn.dynamics.discovery.systems import Laws
from spectrodyn.settings.discovery import DiscoverySettings
from spectrodyn.trackers.nonlinearity import scale_std
from spectrodyn.trackers.transport.history import History
from spectrodyn.trackers.transport.lines import SHIFT

_SMOOTHED_KNOTS = 4  # the trajectory's noise is about that of the readouts of this many knots together
_GAUGE_LOOSENING = 4  # on the variance of the gauge's offsets, since the same readouts have already spoken in it


def find_models(history: History, settings: DiscoverySettings, previous: Laws) -> Laws:
    """Run the ξ block on every compartment that can be seen."""
    axes, lines, bodies = history.signal.axes, history.lines, []
    errors = history.signal.shift_error
    normal, gradient, weight, states = history.linearise()
    position_m = states[..., SHIFT] * axes.pixel_m

    def gauge(c: int, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        patterns, covariance = history.gauge.along(history, c, weights * axes.pixel_m)
        return patterns[lines.line], covariance * _GAUGE_LOOSENING

    for c, label in enumerate(history.signal.compartments.labels):
        if not history.signal.visible[c]:
            continue
        own = slice(4 * c, 4 * c + 2)
        information = normal[:, own, own] * weight[:, None, None] / np.outer(axes.pixel_m, axes.pixel_m)
        weakest = np.linalg.eigvalsh(information.mean(axis=0))[0] * _SMOOTHED_KNOTS * axes.slots_per_knot
        bodies.append(
            Body(
                label,
                lines.time_s,
                position_m[:, c],
                information,
                max(settings.least_motion_m, 3 / np.sqrt(max(weakest, 1e-9))),
                axes.knot_s,
                gradient[:, own] * weight[:, None] / axes.pixel_m,
                partial(gauge, c),
                None if errors is None else partial(scale_std, errors[c]),
                hopeless=not history.signal.explained,
            )
        )
    return find_laws(bodies, history.drive, settings, previous)
