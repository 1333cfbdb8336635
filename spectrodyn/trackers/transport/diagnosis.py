"""What a history says about itself that its residuals do not."""

import numpy as np

from spectrodyn.numerics.fourier import to_image
from spectrodyn.trackers.transport.lines import SHIFT
from spectrodyn.trackers.transport.problem import Problem

_VISIBLE = 2.0  # edge energy over the noise's; fitting the noise alone gives up to about 1.5
_RINGING = 0.02  # of the whole image's edge energy: what its edges leave in empty space
_LEAST_SIGNAL = 1.2  # the readouts' power over the intake's noise, below which there is no object at all
_STRETCH_CYCLES = 6  # motion that repeats with the cycle for this long is hard to tell from structure
_LOCKED_SHARE = 0.7  # of its variance
_LOCKED_PX = 0.04  # RMS: less is noise


def visible(problem: Problem) -> np.ndarray:
    """bool [C]: whether a compartment's edges, inside its mask, have more energy than noise would leave there."""
    signal, axes, parts = problem.signal, problem.signal.axes, problem.signal.compartments
    visits = np.bincount(problem.lines.line, minlength=len(axes.ky))[:, None]
    sharpen = (np.hypot(axes.ky[:, None], axes.kx) * np.outer(*axes.inner) * (visits > 0)).astype(np.float32)
    energy = (np.abs(to_image(signal.reference * sharpen)) ** 2).mean(axis=1)
    edges = np.array([energy[c][parts.mask == label].mean() for c, label in enumerate(parts.labels)])
    floor = _VISIBLE * signal.noise * np.mean(sharpen**2 / np.maximum(visits, 1)) + _RINGING * energy.sum(axis=0).mean()
    return (edges > floor) & (problem.lines.power.mean() > _LEAST_SIGNAL)


def locked(problem: Problem, modes: np.ndarray) -> bool:
    """Whether some compartment's motion nearly repeats with the sampling cycle, judged by the gauge's `modes`.

    What repeats exactly is invisible, so the part that is seen is then only the beat between the two.
    """
    stretches = len(problem.lines) // (_STRETCH_CYCLES * len(modes))
    if not stretches or not modes.size:
        return False
    shifts = problem.states()[..., SHIFT]
    shifts = (shifts - shifts.mean(axis=0)).reshape(len(shifts), -1)
    parts = zip(
        np.array_split(modes[problem.lines.line, :4], stretches), np.array_split(shifts, stretches), strict=True
    )
    repeating = sum(
        ((patterns @ np.linalg.lstsq(patterns, part, rcond=None)[0]) ** 2).sum(axis=0) for patterns, part in parts
    )
    repeating, total = (np.reshape(energy, (-1, 2)).sum(axis=1) for energy in (repeating, (shifts**2).sum(axis=0)))
    return bool((repeating > np.maximum(_LOCKED_SHARE * total, _LOCKED_PX**2 * len(shifts))).any())
