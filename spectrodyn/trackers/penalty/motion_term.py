"""A(m̂,Φ) and the motion term G = ‖D_t m̂ + A(m̂,Φ) q‖², by the midpoint rule in time.

Between frames t and t + 1 the object moves by the flow w = Σ_p φ_p (q_p[t+1] − q_p[t]), and

    (D_t m̂ + A(m̂,Φ) q)[t] = m̂[t+1] − m̂[t] + i Σ_j 2πk_j (m̄ ∗ ŵ_j),     m̄ = (m̂[t] + m̂[t+1]) / 2.

This is linear in m̂ and in q. `advect` applies it to m̂, and `columns` gives it as a matrix on the steps of q.

Throughout, k-space is complex64 and centred, fields are float32 from `fourier.as_field`, and `wavenumbers` is
float32 [(x, y), y, x], 2πk in radians per metre.
"""

import numpy as np
from rocket_fft import c2c

from spectrodyn.data.grid import Grid
from spectrodyn.numerics.fourier import convolve, frequencies
from spectrodyn.numerics.jit import kernel


def wavenumbers_of(grid: Grid) -> np.ndarray:
    """2πk at every sample of the grid."""
    ky, kx = (frequencies(size) / pixel for size, pixel in zip(grid.shape, grid.pixel_m, strict=True))
    return np.array(np.meshgrid(kx, ky), dtype=np.float32)


@kernel
def _times(value: np.complex64, factor: np.float32) -> complex:
    return complex(value.real * factor, value.imag * factor)


@kernel
def _times_i(value: np.complex64, factor: np.float32) -> complex:
    return complex(-value.imag * factor, value.real * factor)


@kernel
def advect(kspace: np.ndarray, flow: np.ndarray, wavenumbers: np.ndarray, work: np.ndarray) -> None:
    """m̂ becomes i Σ_j 2πk_j (m̂ ∗ ŵ_j): `fourier.convolve` for both axes, with one transform shared.

    kspace: [y, x]. flow: [(x, y), y, x] in metres. work: complex64 [2, y, x].
    """
    c2c(kspace, kspace, np.array([0, 1]), False, 1.0 / kspace.size, 1)
    values, both = kspace.reshape(-1), work.reshape(2, -1)
    flows, waves = flow.reshape(2, -1), wavenumbers.reshape(2, -1)
    for axis in range(2):
        for n in range(values.size):
            both[axis, n] = _times(values[n], flows[axis, n])
    c2c(work, work, np.array([1, 2]), True, 1.0, 1)
    for n in range(values.size):
        values[n] = _times_i(both[0, n], waves[0, n]) + _times_i(both[1, n], waves[1, n])


@kernel
def advect_adjoint(kspace: np.ndarray, flow: np.ndarray, wavenumbers: np.ndarray, work: np.ndarray) -> None:
    """The adjoint of `advect`: m̂ becomes Σ_j (−i 2πk_j m̂) ∗ ŵ_j."""
    values, both = kspace.reshape(-1), work.reshape(2, -1)
    flows, waves = flow.reshape(2, -1), wavenumbers.reshape(2, -1)
    for axis in range(2):
        for n in range(values.size):
            both[axis, n] = _times_i(values[n], -waves[axis, n])
    c2c(work, work, np.array([1, 2]), False, 1.0, 1)
    for n in range(values.size):
        values[n] = _times(both[0, n], flows[0, n]) + _times(both[1, n], flows[1, n])
    c2c(kspace, kspace, np.array([0, 1]), True, 1.0 / kspace.size, 1)


@kernel
def add_motion_normal(kspace: np.ndarray, flow: np.ndarray, wavenumbers: np.ndarray, out: np.ndarray) -> None:
    """out += Mᴴ M m̂, where G = ‖M m̂‖² with q held. That is half of G's gradient in m̂.

    kspace and out: [frame, coil, y, x]. flow: [frame − 1, (x, y), y, x] in metres.
    """
    frames, coils, ny, nx = kspace.shape
    work, plane = np.empty((2, ny, nx), np.complex64), np.empty((ny, nx), np.complex64)
    values, residual, half = plane.reshape(-1), np.empty(ny * nx, np.complex64), np.float32(0.5)
    for frame in range(frames - 1):
        for coil in range(coils):
            before, after = kspace[frame, coil].reshape(-1), kspace[frame + 1, coil].reshape(-1)
            for n in range(values.size):
                values[n] = _times(before[n] + after[n], half)
            advect(plane, flow[frame], wavenumbers, work)
            for n in range(values.size):
                residual[n] = after[n] - before[n] + values[n]
                values[n] = _times(residual[n], half)
            advect_adjoint(plane, flow[frame], wavenumbers, work)
            before, after = out[frame, coil].reshape(-1), out[frame + 1, coil].reshape(-1)
            for n in range(values.size):
                before[n] += values[n] - residual[n]
            for n in range(values.size):
                after[n] += values[n] + residual[n]


@kernel
def columns(kspace: np.ndarray, shapes: np.ndarray, mix: np.ndarray, wavenumbers: np.ndarray, out: np.ndarray) -> None:
    """A(m̂,Φ) at one time: out[p] = i Σ_j 2πk_j (m̂ ∗ φ̂_jp), per metre of q_p.

    kspace: [coil, y, x]. out: [field, coil, y, x]. φ_jp = Σ_s mix[p, j, s] · shapes[s], so that fields of one shape
    share a convolution.
    """
    convolved = np.empty_like(kspace)
    out[:] = 0
    for shape in range(len(shapes)):
        convolve(kspace, shapes[shape], convolved)
        for field, axis in np.argwhere(mix[:, :, shape]):
            waves, gain = wavenumbers[axis].reshape(-1), mix[field, axis, shape]
            for coil in range(len(kspace)):
                source, target = convolved[coil].reshape(-1), out[field, coil].reshape(-1)
                for n in range(waves.size):
                    target[n] += _times_i(source[n], gain * waves[n])


@kernel
def motion_gram(
    kspace: np.ndarray,
    steps: np.ndarray,
    shapes: np.ndarray,
    mix: np.ndarray,
    wavenumbers: np.ndarray,
    counted: np.ndarray,
) -> np.ndarray:
    """G with m̂ held, as a quadratic in a change δ of the steps: G = Σ_t (δ_t, 1)ᵀ gram[t] (δ_t, 1).

    kspace: [frame, coil, y, x]. steps: float32 [frame − 1, field], the differences of q in metres. counted: bool
    [frame − 1, y], the lines that G sums over. Returns float64 [frame − 1, field + 1, field + 1].
    """
    frames, coils, ny, nx = kspace.shape
    fields = len(mix)
    gram = np.empty((frames - 1, fields + 1, fields + 1))
    rows, middle = np.empty((fields + 1, coils, ny, nx), np.complex64), np.empty((coils, ny, nx), np.complex64)
    real_rows, real_middle = rows.reshape(fields + 1, -1).view(np.float32), middle.reshape(-1).view(np.float32)
    residual = real_rows[fields]
    for frame in range(frames - 1):
        before, after = kspace[frame].reshape(-1).view(np.float32), kspace[frame + 1].reshape(-1).view(np.float32)
        for n in range(residual.size):
            real_middle[n] = np.float32(0.5) * (before[n] + after[n])
            residual[n] = after[n] - before[n]
        columns(middle, shapes, mix, wavenumbers, rows[:fields])
        for field in range(fields):
            step, column = steps[frame, field], real_rows[field]
            for n in range(residual.size):
                residual[n] += step * column[n]
        for line in np.flatnonzero(~counted[frame]):
            rows[:, :, line] = 0
        _inner_products(real_rows, gram[frame])
    return gram


@kernel
def _inner_products(rows: np.ndarray, out: np.ndarray) -> None:
    for first in range(len(rows)):
        for second in range(first + 1):
            left, right, total = rows[first], rows[second], np.float32(0)
            for n in range(left.size):
                total += left[n] * right[n]
            out[first, second] = out[second, first] = total
