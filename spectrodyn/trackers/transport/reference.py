"""The m̂ block: each compartment's reference k-space ρ̂, given the trajectory.

It minimises H + Σ_c ‖√w_c · F⁻¹ρ̂_c‖², where the field w_c is large outside compartment c. H couples only the
compartments at one k, so any number of readouts reduces to a small matrix and a vector per k.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from spectrodyn.numerics.conjugate_gradients import conjugate_gradients
from spectrodyn.numerics.fourier import convolve
from spectrodyn.numerics.jit import kernel
from spectrodyn.trackers.transport.data_term import transport_factors


@dataclass(frozen=True)
class Sums:
    """H's normal equations in ρ̂."""

    matrix: np.ndarray
    """complex64 [C, C, y, x]"""
    vector: np.ndarray
    """complex64 [C, coil, y, x]"""

    @classmethod
    def empty(cls, reference: np.ndarray) -> "Sums":
        parts = len(reference)
        return cls(np.zeros((parts, parts, *reference.shape[2:]), np.complex64), np.zeros_like(reference))

    def scaled(self, factor: float) -> "Sums":
        """A copy in which every readout counts `factor` times."""
        scale = np.float32(factor)
        return Sums(*((part.view(np.float32) * scale).view(np.complex64) for part in (self.matrix, self.vector)))


@kernel
def accumulate(
    samples: np.ndarray,
    line: np.ndarray,
    states: np.ndarray,
    weight: np.ndarray,
    ky: np.ndarray,
    measured: tuple[int, int],
    matrix: np.ndarray,
    vector: np.ndarray,
) -> None:
    """Add readouts [readout, coil, x], taken in `states` [readout, C, 4], to the sums."""
    parts, coils, _, nx = vector.shape
    factors, weighted = np.empty((parts, nx), np.complex64), np.zeros(nx, np.complex64)
    for n in range(len(line)):
        y, scale = line[n], np.float32(weight[n])
        transport_factors(states[n], ky[y], factors)
        for c in range(parts):
            for i in range(measured[1] - measured[0]):
                at = np.uint64(measured[0] + i)
                weighted[at] = complex(scale * factors[c, at].real, -scale * factors[c, at].imag)
            for d in range(parts):
                for x in range(nx):
                    matrix[c, d, y, x] += weighted[x] * factors[d, x]
            for coil in range(coils):
                for x in range(nx):
                    vector[c, coil, y, x] += weighted[x] * samples[n, coil, x]


@kernel
def subtract(
    samples: np.ndarray, line: np.ndarray, states: np.ndarray, weights: np.ndarray, images: np.ndarray, ky: np.ndarray
) -> np.ndarray:
    """Readouts [readout, coil, x] less Σ weights [readout, C, any] · images [C, any, coil, y, x], moved to `states`."""
    parts, count, coils, _, nx = images.shape
    rest, factors, scaled = samples.copy(), np.empty((parts, nx), np.complex64), np.empty(nx, np.complex64)
    for n in range(len(line)):
        y = line[n]
        transport_factors(states[n], ky[y], factors)
        for c in range(parts):
            for j in range(count):
                weight = np.float32(weights[n, c, j])
                for x in range(nx):
                    scaled[x] = complex(weight * factors[c, x].real, weight * factors[c, x].imag)
                for coil in range(coils):
                    for x in range(nx):
                        rest[n, coil, x] -= scaled[x] * images[c, j, coil, y, x]
    return rest


@kernel
def _invert_per_k(matrix: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    """(matrix + diag(ridge))⁻¹ at every k, by Gauss-Jordan elimination. matrix: Hermitian [C, C, k]."""
    parts, _, size = matrix.shape
    inverse, lead = matrix.copy(), np.empty(size, np.complex64)
    pivot = np.empty(size, np.float32)
    for c in range(parts):
        floor = np.float32(ridge[c])
        for k in range(size):
            pivot[k] = np.float32(1) / (max(inverse[c, c, k].real, np.float32(0)) + floor)
            inverse[c, c, k] = 1
        for d in range(parts):
            for k in range(size):
                inverse[c, d, k] = complex(inverse[c, d, k].real * pivot[k], inverse[c, d, k].imag * pivot[k])
        for row in range(parts):
            if row != c:
                for k in range(size):
                    lead[k] = inverse[row, c, k]
                    inverse[row, c, k] = 0
                for d in range(parts):
                    source, target = inverse[c, d], inverse[row, d]
                    for k in range(size):
                        target[k] -= lead[k] * source[k]
    return inverse


@kernel
def _add_product(matrix: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """out += matrix · vector at every k. matrix: [C, C, k]. vector and out: [C, coil, y, x]."""
    parts, coils, size = len(vector), vector.shape[1], matrix.shape[2]
    source, target = vector.reshape(parts, coils, size), out.reshape(parts, coils, size)
    for c in range(parts):
        for coil in range(coils):
            for d in range(parts):
                for k in range(size):
                    target[c, coil, k] += matrix[c, d, k] * source[d, coil, k]


@kernel
def _apply_normal(matrix: np.ndarray, support: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    for c in range(len(vector)):
        convolve(vector[c], support[c], out[c])
    _add_product(matrix, vector, out)


def solve_reference(
    matrix: np.ndarray, vector: np.ndarray, support: np.ndarray, ridge: np.ndarray, reference: np.ndarray, steps: int
) -> None:
    """Improve `reference` in place by conjugate gradients, preconditioned by the per-k matrix.

    support: w [C, y, x] from `fourier.as_field`. ridge: [C], the typical w, which stands for it in the preconditioner.
    """
    per_k = matrix.reshape(len(matrix), len(matrix), -1)
    inverse = _invert_per_k(per_k, ridge)

    def precondition(gradient: np.ndarray, out: np.ndarray) -> None:
        out.fill(0)
        _add_product(inverse, gradient, out)

    normal, gradient = partial(_apply_normal, per_k, support), np.empty_like(vector)
    normal(reference, gradient)
    gradient -= vector
    conjugate_gradients(normal, precondition, reference, gradient, steps)


@kernel
def move_lines(reference: np.ndarray, states: np.ndarray, ky: np.ndarray) -> None:
    """Shift and scale each line of `reference` in place, by `states` [y, C, 4]."""
    parts, coils, ny, nx = reference.shape
    factors = np.empty((parts, nx), np.complex64)
    for y in range(ny):
        transport_factors(states[y], ky[y], factors)
        for c in range(parts):
            for coil in range(coils):
                for x in range(nx):
                    reference[c, coil, y, x] *= factors[c, x]


def moved(reference: np.ndarray, state: np.ndarray, ky: np.ndarray) -> np.ndarray:
    """Each compartment's k-space [C, coil, y, x] in `state` [C, 4]. Their sum is m̂."""
    result = reference.copy()
    move_lines(result, state[None].repeat(len(ky), axis=0), ky)
    return result
