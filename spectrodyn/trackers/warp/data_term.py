"""The data term H of the warp form, frame by frame: each readout's misfit, and the normal equations in q."""

import math
from typing import NamedTuple

import numpy as np

from spectrodyn.numerics.jit import kernel

OUTLIER_MISFIT = 3.0
"""A readout is weighed down once its misfit is this many times the usual one."""


class Linearised(NamedTuple):
    """H of each frame, as a quadratic in a step of its coordinates."""

    normal: np.ndarray
    """[frame, coordinate, coordinate]: Re JᴴWJ."""
    descent: np.ndarray
    """[frame, coordinate]: minus the gradient."""
    misfit: np.ndarray
    """[frame, readout]: the mean squared residual over its usual power."""


@kernel
def misfits(residual: np.ndarray, rings: np.ndarray, weights: np.ndarray, usual_power: np.ndarray) -> np.ndarray:
    """[frame, readout]: the weighted power of residual [frame, readout, coil, sample], over its usual value.

    rings: [frame, readout, sample]. weights and usual_power: [ring].
    """
    frames, readouts, coils, samples = residual.shape
    result = np.empty((frames, readouts))
    for frame in range(frames):
        for n in range(readouts):
            total = usual = 0.0
            for s in range(samples):
                ring, power = rings[frame, n, s], 0.0
                for coil in range(coils):
                    power += residual[frame, n, coil, s].real ** 2 + residual[frame, n, coil, s].imag ** 2
                total, usual = total + weights[ring] * power, usual + weights[ring] * usual_power[ring]
            result[frame, n] = total / (usual * coils)
    return result


@kernel
def robust_weights(misfit: np.ndarray) -> np.ndarray:
    """1 for a readout with about the usual misfit, and less for a spike or for what the model cannot follow."""
    return OUTLIER_MISFIT / np.maximum(misfit, OUTLIER_MISFIT)


@kernel
def _residual(samples: np.ndarray, columns: np.ndarray, late_s: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """The residual, with each readout predicted for its own time. It also completes `columns`."""
    residual = np.empty_like(samples)
    for frame in range(len(samples)):
        for n in range(samples.shape[1]):
            own, measured = residual[frame, n].reshape(-1), samples[frame, n].reshape(-1)
            real, imaginary = columns[frame, 0, n].reshape(-1), columns[frame, 1, n].reshape(-1)
            for i in range(len(own)):
                own[i], imaginary[i] = measured[i] - imaginary[i], complex(-real[i].imag, real[i].real)
            flat = own.view(np.float32)
            for p in range(columns.shape[1]):
                step = np.float32(late_s[frame, n] * rate[frame, p])
                if step != 0:
                    column = columns[frame, p, n].reshape(-1).view(np.float32)
                    for i in range(len(flat)):
                        flat[i] -= step * column[i]
    return residual


@kernel
def normal_equations(
    samples: np.ndarray,
    columns: np.ndarray,
    present: np.ndarray,
    late_s: np.ndarray,
    rate: np.ndarray,
    rings: np.ndarray,
    weights: np.ndarray,
    usual_power: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fields of `Linearised`. late_s [frame, readout]: each readout's time after its frame's. rate: q̇.

    columns [frame, coordinate, readout, coil, sample] is J. The second is i times the first, so it is given as the
    predicted samples instead.
    """
    residual = _residual(samples, columns, late_s, rate)
    misfit = misfits(residual, rings, weights, usual_power)
    trust, (frames, size, readouts, coils, count) = robust_weights(misfit), columns.shape
    normal, descent = np.empty((frames, size, size)), np.empty((frames, size))
    spread = np.empty((readouts, coils, count, 2), np.float32)
    weight, weighted = spread.reshape(-1), np.empty(spread.size, np.float32)
    for frame in range(frames):
        for n in range(readouts):
            for s in range(count):
                value = weights[rings[frame, n, s]] * trust[frame, n] * present[frame, n]
                for coil in range(coils):
                    spread[n, coil, s, 0] = spread[n, coil, s, 1] = value
        jacobian = columns[frame].reshape(size, -1).view(np.float32)
        for p in range(size):
            for i in range(len(weight)):
                weighted[i] = weight[i] * jacobian[p, i]
            descent[frame, p] = _dot(weighted, residual[frame].reshape(-1).view(np.float32))
            for other in range(p + 1):
                normal[frame, p, other] = normal[frame, other, p] = _dot(weighted, jacobian[other])
    return normal, descent, misfit


@kernel
def _dot(left: np.ndarray, right: np.ndarray) -> np.float32:
    total = np.float32(0)
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def frame_misfit(misfit: np.ndarray, present: np.ndarray) -> np.ndarray:
    """[frame]: the geometric mean over its readouts, which one spike hardly moves. NaN where there are none."""
    result = np.empty(len(misfit))
    for frame in range(len(misfit)):
        total = count = 0.0
        for n in range(misfit.shape[1]):
            if present[frame, n]:
                total, count = total + math.log(misfit[frame, n] + 1e-9), count + 1
        result[frame] = math.exp(total / count)
    return result
