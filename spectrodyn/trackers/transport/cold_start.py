"""A solution from nothing, for an object that may already be moving.

A shift along y wraps the phase of outer lines, and sweeps from zero then stop in a wrong minimum. So the readouts are
first blurred, which commutes with a shift, and then sharpened in stages. Only the middle of a long readout takes part.
"""

from dataclasses import replace

import msgspec
import numpy as np

from spectrodyn.data.signals import Drive
from spectrodyn.numerics import spline
from spectrodyn.settings.tracking import TrackingSettings
from spectrodyn.trackers.transport.compartments import Compartments
from spectrodyn.trackers.transport.diagnosis import visible
from spectrodyn.trackers.transport.dynamics_term import Prior
from spectrodyn.trackers.transport.history import History
from spectrodyn.trackers.transport.lines import Axes, Lines, X
from spectrodyn.trackers.transport.problem import SignalModel
from spectrodyn.trackers.transport.zero import move_zero

_FIRST_BLUR = 1 / 16  # of the field of view: the Gaussian's σ along y, which halves down to a pixel. x gets half.
_COLUMNS = 64  # of k-space: they place a compartment to a small part of the finest pixel
_SWEEPS = 6  # per stage, at most
_ROUGHER = (6.0, 3.0)  # the priors on acceleration and gain, relative to their least, while the true ones are unknown
_SPIKE = 30.0  # only a residual this far above that is an outlier yet
_MISFIT = 0.2  # of the signal: stands for the noise while the fit is poor, so that the priors keep their say


def blank(axes: Axes, settings: TrackingSettings, compartments: Compartments, lines: Lines, drive: Drive) -> History:
    """The problem with no image and no motion yet."""
    first_knot, count = int(axes.at(lines.time_s[0], 0)), len(compartments.labels)
    at = axes.at(lines.time_s, first_knot)
    knots = np.zeros((spline.knots_needed(at[-1]), count, 4))
    reference = np.zeros((count, axes.grid.coils, *axes.grid.shape), np.complex64)
    signal = SignalModel(
        axes,
        settings,
        compartments,
        reference,
        Prior.smooth(compartments.labels, axes, settings, knots, at),
        1.0,
        np.ones(len(axes.ky)),
        axes.inner[0],
        np.ones(count, bool),
        np.zeros((count, 2)),
    )
    # Motion hardly changes a line's power, so a spike shows before there is any fit.
    least = np.full(len(axes.ky), np.inf)
    np.minimum.at(least, lines.line, lines.power)
    lines = replace(lines, residual=np.maximum(lines.power - 2 * least[lines.line], 0))
    return History(signal, lines, knots, first_knot, drive, settings.history_reference_steps)


def solve_cold(history: History, sweeps: int | None = None) -> History:
    """Solve a `blank` problem in place, with at most `sweeps` at full resolution."""
    history.update_kspace()
    history.signal = replace(history.signal, visible=visible(history))
    history.signal.reference[:] = 0
    if len(history.signal.axes.kx) > 1.5 * _COLUMNS:
        _start_narrow(history, sweeps)
    else:
        _start_blurred(history)
    history.converge(sweeps or history.signal.settings.startup_sweeps)
    return history


def _start_narrow(history: History, sweeps: int | None) -> None:
    """Start from the solution of the middle `_COLUMNS` of k-space."""
    signal, parts, (ny, nx) = history.signal, history.signal.compartments, history.signal.axes.grid.shape
    grid, _, columns = signal.axes.grid.middle((ny, _COLUMNS))
    parts = replace(parts, support=np.ascontiguousarray(parts.support[..., np.arange(_COLUMNS) * nx // _COLUMNS]))
    lines = replace(history.lines.snapshot(), samples=np.ascontiguousarray(history.lines.samples[..., columns]))
    lines.power = lines.power * signal.axes.samples / (grid.coils * (grid.measured[1] - grid.measured[0]))
    narrow = blank(replace(signal.axes, grid=grid), signal.settings, parts, lines, history.drive)
    narrow.signal = replace(narrow.signal, visible=signal.visible, pinned=signal.pinned)
    scale = np.where(np.arange(4) == X, nx / _COLUMNS, 1)
    narrow.knots[:] = history.knots / scale
    _start_blurred(narrow)
    narrow.converge(sweeps or signal.settings.startup_sweeps)
    history.knots[:], signal.reference[..., columns] = narrow.knots * scale, narrow.signal.reference
    prior = Prior.smooth(parts.labels, signal.axes, signal.settings, history.knots, history.at)
    history.signal = replace(signal, prior=prior, noise=max(signal.noise, history.least_noise))


def _start_blurred(history: History) -> None:
    signal, lines, axes, settings = history.signal, history.lines, history.signal.axes, history.signal.settings
    lenient = msgspec.structs.replace(
        settings,
        acceleration_m_s2=settings.acceleration_m_s2 * _ROUGHER[0],
        gain_rate_hz=settings.gain_rate_hz * _ROUGHER[1],
        outlier_misfit=_SPIKE,
    )
    prior = Prior.smooth(signal.compartments.labels, axes, lenient, history.knots, history.at)
    for blur in 2.0 ** np.arange(max(round(np.log2(_FIRST_BLUR * len(axes.ky))), 1), -1, -1):
        window = np.exp(-0.5 * blur**2 * (axes.ky[lines.line, None, None] ** 2 + (axes.kx / 2) ** 2))
        blurred = replace(lines, samples=lines.samples * window.astype(np.float32), residual=lines.residual.copy())
        noise = max(_MISFIT**2 * float(np.mean(np.abs(blurred.samples[lines.residual == 0]) ** 2)), 1.0)
        coarse = replace(
            history,
            signal=replace(signal, settings=lenient, prior=prior, noise=noise),
            lines=blurred,
            learns=False,
            blur_px=blur,
        )
        coarse.converge(_SWEEPS, settings.converged_px * 3 * blur)
    history.signal = replace(signal, prior=prior, noise=max(signal.noise, history.least_noise))


def solve_again(history: History) -> History:
    """The same problem solved from nothing, with the same zero."""
    signal = history.signal
    trial = solve_cold(blank(signal.axes, signal.settings, signal.compartments, history.lines, history.drive))
    move_zero(trial, np.median(trial.states() - history.states(), axis=0))
    if signal.coils is not None:
        trial.update_coils()
    return trial
