"""The sliding window's ξ block: the real-time method's discovery, run on the penalty form's coordinates."""

import numpy as np
from msgspec.structs import replace

from spectrodyn.dynamics.discovery.bodies import Body
from spectrodyn.dynamics.discovery.search import find_laws
from spectrodyn.dynamics.discovery.systems import Laws
from spectrodyn.trackers.penalty.reports import Reporter
from spectrodyn.trackers.protocol import Setup

_LEAST_FIRM = 20  # fewer frames do not even show which coordinates move


def find_models(
    setup: Setup,
    reporter: Reporter,
    time_s: np.ndarray,
    q: np.ndarray,
    firm: np.ndarray,
    previous: Laws,
    contradicted: bool,
) -> Laws:
    """Model each coordinate of q [time, field] that moves, from the times that are `firm`.

    The terms get no standard deviations, which would take q's errors for independent.
    """
    basis, penalty, bodies = reporter.fields, setup.settings.penalty, []
    size, used = 2 if basis.rigid else 1, firm if firm.sum() > _LEAST_FIRM else slice(None)
    time_s, q = time_s[used], q[used]
    for field in range(0, q.shape[1], size):
        label, direction, name = reporter.place(field)
        pixel_m = min(setup.grid.pixel_m) / float(basis.peaks[field])
        # q sums velocities, so beside its noise it has a drift.
        drift = (time_s[:, None] - time_s.mean(), np.array([[(penalty.window_drift_px_s * pixel_m) ** 2]]))
        body = Body(
            label,
            time_s,
            q[:, field : field + size],
            np.tile(np.eye(size) / (penalty.window_error_px * pixel_m) ** 2, (len(q), 1, 1)),
            penalty.motion_threshold_m / float(basis.peaks[field]),
            setup.settings.tracking.knot_spacing_s,
            patterns=lambda _, drift=drift: drift,  # type: ignore[misc]
            fields=None if name is None else (name,),
            field_axes=None if name is None else direction[None],
            states_errors=False,
            hopeless=contradicted or bool(firm.sum() <= _LEAST_FIRM),
        )
        bodies += [body] * (label not in reporter.empty)
    settings = replace(setup.settings.discovery, term_cost=penalty.window_term_cost)
    return find_laws(bodies, setup.drive, settings, previous)
