"""H = ‖E m̂ − d‖² with m̂(k, t) = Σ_c g_c(t) · ρ̂_c(k) · exp(−i k·q_c(t)), linearised in each readout's state.

The derivative of m̂ by q is −A(m̂,Φ) on the measured line. Here Φ's convolution is already in ρ̂_c, which the m̂ block
holds on its compartment.
"""

import numpy as np

from spectrodyn.numerics.jit import kernel
from spectrodyn.numerics.spline import basis


@kernel
def transport_factors(state: np.ndarray, ky: float, out: np.ndarray) -> None:
    """out [compartment, x] = g · exp(−i k·q) along one line, for `state` [compartment, 4] and ky in rad/pixel."""
    count, nx = out.shape
    for c in range(count):
        slope = -2 * np.pi / nx * state[c, 0]
        angle = state[c, 3] - ky * state[c, 1] - slope * (nx // 2)
        value = np.exp(state[c, 2]) * complex(np.cos(angle), np.sin(angle))
        turn = complex(np.cos(slope), np.sin(slope))
        for x in range(min(nx, 4)):
            out[c, x] = value
            value *= turn
        # Doubling the run that is known, rather than one long recurrence, leaves loops that vectorise.
        known, turn = 4, (turn * turn) * (turn * turn)
        while known < nx:
            rounded = np.complex64(turn)
            for x in range(min(known, nx - known)):
                out[c, np.uint64(known + x)] = out[c, x] * rounded
            known, turn = 2 * known, turn * turn


@kernel
def _moments(signal: np.ndarray, left: int, right: int, kx: np.ndarray) -> tuple[complex, complex, complex]:
    """Σ kxᵖ · conj(signal[left]) · signal[right] for p = 0, 1, 2. signal: float32 [any, (real, imaginary), sample]."""
    re0 = im0 = re1 = im1 = re2 = im2 = np.float32(0)
    for i in range(len(kx)):
        re = signal[left, 0, i] * signal[right, 0, i] + signal[left, 1, i] * signal[right, 1, i]
        im = signal[left, 0, i] * signal[right, 1, i] - signal[left, 1, i] * signal[right, 0, i]
        re0 += re
        im0 += im
        re1 += re * kx[i]
        im1 += im * kx[i]
        re2 += re * kx[i] * kx[i]
        im2 += im * kx[i] * kx[i]
    return complex(re0, im0) + 0j, complex(re1, im1) + 0j, complex(re2, im2) + 0j  # in double precision


@kernel
def _eliminate_jitter(normal: np.ndarray, gradient: np.ndarray, precision: float, column: np.ndarray) -> float:
    """Solve for a phase common to all compartments, with prior `precision`. Returns how far the cost falls."""
    size, slope = len(gradient), 0.0
    for i in range(size):
        column[i] = 0.0
        for phase in range(3, size, 4):
            column[i] += normal[i, phase]
    for phase in range(3, size, 4):
        precision += column[phase]
        slope += gradient[phase]
    for i in range(size):
        share = column[i] / precision
        gradient[i] -= share * slope
        for j in range(size):
            normal[i, j] -= share * column[j]
    return slope * slope / precision


@kernel
def linearise(
    samples: np.ndarray,
    line: np.ndarray,
    states: np.ndarray,
    reference: np.ndarray,
    ky: np.ndarray,
    measured: tuple[int, int],
    inner: np.ndarray,
    jitter_precision: float,
    residual: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each readout's Re JᴴJ [readout, 4C, 4C] and Re Jᴴr [readout, 4C], with its random phase eliminated.

    samples: [readout, coil, x]. states: [readout, C, 4]. reference: ρ̂ [C, coil, y, x]. inner: [x], 0 at samples
    that J leaves out, else 1. The mean of |r|² goes into `residual` [readout].
    """
    count, coils, nx = samples.shape
    parts = len(reference)
    first, width = measured[0], measured[1] - measured[0]
    normal, gradient = np.empty((count, 4 * parts, 4 * parts)), np.empty((count, 4 * parts))
    factors, scratch = np.empty((parts, nx), np.complex64), np.empty(4 * parts)
    signal = np.empty((parts + 1, 2, coils * width), np.float32)  # each compartment's share, then the residual
    kx, used = np.empty(coils * width, np.float32), np.empty(coils * width, np.float32)
    for i in range(len(kx)):
        kx[i] = 2 * np.pi * (first + i % width - nx // 2) / nx
        used[i] = inner[first + i % width]
    for n in range(count):
        y = line[n]
        transport_factors(states[n], ky[y], factors)
        for coil in range(coils):
            for i in range(width):
                x, to = np.uint64(first + i), np.uint64(coil * width + i)
                signal[parts, 0, to], signal[parts, 1, to] = samples[n, coil, x].real, samples[n, coil, x].imag
            for c in range(parts):
                for i in range(width):
                    x, to = np.uint64(first + i), np.uint64(coil * width + i)
                    value = factors[c, x] * reference[c, coil, y, x]
                    signal[c, 0, to], signal[c, 1, to] = value.real, value.imag
        for c in range(parts):
            for half in range(2):
                for i in range(len(kx)):
                    signal[parts, half, i] -= signal[c, half, i]
                    signal[c, half, i] *= used[i]
        # The derivative of a compartment's share m by its state is (−i·kx, −i·ky, 1, i) · m.
        k = ky[y]
        for c in range(parts):
            s0, s1, s2 = _moments(signal, c, parts, kx)
            for i, entry in enumerate((-s1.imag, -k * s0.imag, s0.real, s0.imag)):
                gradient[n, 4 * c + i] = entry
            for d in range(c, parts):
                s0, s1, s2 = _moments(signal, c, d, kx)
                block = (
                    (s2.real, k * s1.real, -s1.imag, -s1.real),
                    (k * s1.real, k * k * s0.real, -k * s0.imag, -k * s0.real),
                    (s1.imag, k * s0.imag, s0.real, -s0.imag),
                    (-s1.real, -k * s0.real, s0.imag, s0.real),
                )
                for i in range(4):
                    for j in range(4):
                        normal[n, 4 * c + i, 4 * d + j] = normal[n, 4 * d + j, 4 * c + i] = block[i][j]
        cost = _moments(signal, parts, parts, kx)[0].real
        residual[n] = max(cost - _eliminate_jitter(normal[n], gradient[n], jitter_precision, scratch), 0.0) / len(kx)
    return normal, gradient


@kernel
def add_data_term(
    at: np.ndarray, normal: np.ndarray, gradient: np.ndarray, weight: np.ndarray, band: np.ndarray, rhs: np.ndarray
) -> None:
    """Spread the readouts' normal equations over their knots. band: [knot · 4C, 16C]. rhs: [knot · 4C]."""
    size = gradient.shape[1]
    flat = normal.reshape(len(at), size * size)
    blocks = np.zeros((len(rhs) // size, 4, size * size))  # between knots j and j + offset
    for n in range(len(at)):
        first = int(at[n])
        weights = basis(at[n] - first, 0)
        for j in range(4):
            scale = weight[n] * weights[j]
            for i in range(size):
                rhs[(first + j) * size + i] += scale * gradient[n, i]
            for offset in range(4 - j):
                both = scale * weights[j + offset]
                for i in range(size * size):
                    blocks[first + j, offset, i] += both * flat[n, i]
    for knot in range(len(blocks)):
        for offset in range(4):
            for i in range(size):
                for j in range(i if offset == 0 else 0, size):
                    band[knot * size + i, np.uint64(offset * size + j - i)] += blocks[knot, offset, i * size + j]
