"""What the window says of its newest bin."""

import numpy as np

from spectrodyn.data.events import CompartmentState, Displacement, Forecast, Image, Quality
from spectrodyn.data.grid import Bin
from spectrodyn.dynamics.forecaster import Forecaster, known
from spectrodyn.numerics import spline
from spectrodyn.numerics.fourier import to_image
from spectrodyn.trackers.quality import judge
from spectrodyn.trackers.transport.adequacy import contradicts, stretches_fail
from spectrodyn.trackers.transport.estimates import (
    estimate,
    in_doubt,
    is_known,
    model_variance,
    unseen_variance,
)
from spectrodyn.trackers.transport.job import JobState
from spectrodyn.trackers.transport.lines import POSITION
from spectrodyn.trackers.transport.problem import Problem
from spectrodyn.trackers.transport.reference import moved
from spectrodyn.trackers.transport.window import Window


def quality_of(bin: Bin, window: Window) -> Quality:
    """Judged by the bin's own readouts, and by those of the last cycle."""
    signal, fresh = window.signal, len(bin.readouts)
    cycle = window.problem.lines[-len(signal.axes.ky) :]
    if not signal.placed and len(cycle) > 1:
        # The object is being tracked as a whole, and a part of it may have begun to move.
        beyond = cycle.residual - signal.settings.model_error**2 * cycle.power
        typical = (beyond.sum() - beyond.max()) / (len(cycle) - 1)  # without one spike
        if typical > signal.settings.unconfirmed_misfit * signal.noise:
            return "unknown"
    flagged = contradicts(cycle, signal).tolist()
    stop = np.array([len(window.problem.lines)])
    doubted = any(flagged[-fresh:]) or window.doubt_px > 1 or stretches_fail(window.problem, stop - len(cycle), stop)[0]
    return judge(fresh, doubted, sum(flagged) / len(flagged))


def _kinematics(bin: Bin, window: Window, job_state: JobState) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(x, y, vx, vy) [C, 4], their posterior covariance [C, 4, 4], and σ [C, 2]. NaN where not known."""
    signal, lines = window.signal, window.problem.lines
    (state,), (covariance,) = estimate(window.problem, np.array([bin.time_s]))
    variance = np.abs(covariance.diagonal(axis1=1, axis2=2)[:, POSITION]) + model_variance(signal, state[:, POSITION])
    variance += (job_state.line_variance[lines.line[-1]] + window.doubt_px**2) * signal.axes.pixel_m**2
    if not bin.readouts:
        variance += unseen_variance(signal, np.array([(bin.time_s - lines.time_s[-1]) ** 2 / 2]))[0]
    sigma = np.sqrt(variance)
    unknown = ~is_known(signal, state, sigma)
    state[unknown] = sigma[unknown] = np.nan
    return state, covariance, sigma


def _forecasts(
    time_s: float, window: Window, forecasters: list[Forecaster], state: np.ndarray, covariance: np.ndarray
) -> list[tuple[Forecast, ...]]:
    """Each compartment's, from what `_kinematics` gives."""
    horizons_s, by_law, forecasts = forecasters[0].horizons_s, {}, []
    for ode, members in window.signal.prior.systems().items():
        size = 2 * len(members)
        start, spread = np.empty((2, size)), np.zeros((2, size, 2, size))  # positions, then velocities
        for place, c in enumerate(members):
            own = slice(2 * place, 2 * place + 2)
            start[:, own], spread[:, own, :, own] = state[c].reshape(2, 2), covariance[c].reshape(2, 2, 2, 2)
        mean, variance = ode.forecast(
            start.ravel(), spread.reshape(2 * size, -1), window.problem.drive, time_s, horizons_s
        )
        for place, c in enumerate(members if np.isfinite(variance.sum()) else ()):
            own = slice(2 * place, 2 * place + 2)
            by_law[c] = mean[:, own], np.ascontiguousarray(variance[:, own, own])
    for c, forecaster in enumerate(forecasters):
        mean, variance = forecaster.update(state[c, POSITION], covariance[c, POSITION, POSITION], by_law.get(c))
        rows = zip(
            horizons_s.tolist(), mean.tolist(), np.sqrt(np.abs(variance.diagonal(0, 1, 2))).tolist(), strict=True
        )
        forecasts.append(
            tuple(
                Forecast(horizon_s, known(x), known(y), known(sx), known(sy), "model" if c in by_law else "linear")
                for horizon_s, (x, y), (sx, sy) in rows
            )
        )
    return forecasts


def displacement(
    bin: Bin, window: Window, job_state: JobState, forecasters: list[Forecaster], quality: Quality
) -> Displacement:
    """The bin's live estimate. The forecasts see the forcing up to the bin's time, and no further."""
    labels = window.signal.compartments.labels
    if quality == "unknown":
        state, covariance, sigma = (
            np.full((len(labels), 4), np.nan),
            np.zeros((len(labels), 4, 4)),
            np.full((len(labels), 2), np.nan),
        )
    else:
        state, covariance, sigma = _kinematics(bin, window, job_state)
        quality = "suspect" if quality == "good" and in_doubt(window.signal, state, sigma) else quality
    forecasts = _forecasts(bin.time_s, window, forecasters, state, covariance)
    rows = zip(labels, state.tolist(), sigma.tolist(), forecasts, strict=True)
    compartments = tuple(
        CompartmentState(label, x, y, vx, vy, sx, sy, quality, forecast)
        if sx > 0
        else CompartmentState(label, None, None, None, None, None, None, "unknown", forecast)
        for label, (x, y, vx, vy), (sx, sy), forecast in rows
    )
    return Displacement(bin.index, bin.time_s, compartments)


def image(problem: Problem, index: int, time_s: float) -> Image:
    """The magnitude of m̂'s inverse transform at one bin."""
    signal, grid = problem.signal, problem.signal.axes.grid
    state = spline.evaluate(problem.knots, np.atleast_1d(signal.axes.at(time_s, problem.first_knot)))[0]
    coil_images = to_image(moved(signal.reference, state, signal.axes.ky).sum(axis=0))
    fov_m = (grid.shape[0] * grid.pixel_m[0], grid.shape[1] * grid.pixel_m[1])
    return Image(index, time_s, np.linalg.norm(coil_images, axis=0), signal.compartments.mask, fov_m)
