"""The phantom and its signal, s(k) = ∫ m(r) S(r) exp(−i2π k·r) dr, summed over spins at Gauss-Legendre points.

Lengths of the phantom are in millimetres for a 320 mm field of view, along the piston's axis and across it.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from spectrodyn_simulator.sampling import Block, Sampling, cubic_knots
from spectrodyn_simulator.spec import Spec


@dataclass(frozen=True)
class Slab:
    """A rectangle of one material, centred on the phantom's middle plane."""

    across_mm: float
    size_mm: tuple[float, float]
    """(along, across)"""
    density: float
    t1_s: float


_UPPER_TANK = (Slab(-84, (168, 72), 1.0, 1.5),)
_LOWER_TANK = (Slab(84, (168, 72), 1.0, 1.5), Slab(84, (144, 48), -0.3, 1.5))  # an insert displaces some water
_TUBES = (Slab(-17, (76, 19), 0.85, 0.6), Slab(17, (76, 19), 1.1, 0.9))
_BLOCK = (Slab(-88, (64, 36), 0.95, 0.75),)
_LANE_MM, _BLOCK_REACH_MM = 37.0, (70.0, 135.0)  # half the piston's lane; the block's room along and across

_DESIGN_FOV_MM = 320.0
_REFERENCE_M = 0.1  # imperfections are stated at this distance from the isocentre
_KNOT_M = 0.005  # the fields change so little over this that a cubic between knots is exact to about 1e-6
FLIP_DEG = 5.0
_DUMMY_S = 1.2  # of pulses before the first readout, which leaves water 20 % above its steady state


def unit(angle_deg: float) -> np.ndarray:
    """(x, y)"""
    return np.array([math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))])


def metres_per_mm(spec: Spec) -> float:
    return 1e-3 * min(spec.fov_mm) / _DESIGN_FOV_MM


def pixel_m(spec: Spec) -> np.ndarray:
    """(y, x)"""
    return 1e-3 * np.divide(spec.fov_mm, spec.matrix)


def places(spec: Spec, shape: tuple[int, ...]) -> np.ndarray:
    """x + iy in metres, of a grid of this shape over the field of view."""
    y, x = ((np.arange(n) - n // 2) * 1e-3 * fov / n for n, fov in zip(shape, spec.fov_mm, strict=True))
    return x + 1j * y[:, None]


def seen_places(spec: Spec, true_m: np.ndarray) -> np.ndarray:
    """Where gradients that are not linear encode a place."""
    return true_m * (1 - spec.imperfections.gradient_nonlinearity * np.abs(true_m / _REFERENCE_M) ** 2)


def true_places(spec: Spec, seen_m: np.ndarray) -> np.ndarray:
    """The inverse of `seen_places`, as far out as a subject reaches."""
    true_m = seen_m
    for _ in range(8):
        error = seen_places(spec, true_m) - true_m
        true_m = seen_m - error / np.maximum(np.abs(error) / (5e-5 * min(spec.fov_mm)), 1)
    return true_m


def slabs(spec: Spec) -> list[tuple[Slab, ...]]:
    """What each compartment holds, by label."""
    if spec.whole_object:
        return [(), _UPPER_TANK + _LOWER_TANK + _TUBES]
    return [_UPPER_TANK + _LOWER_TANK, _TUBES] if not spec.has_block else [_LOWER_TANK, _TUBES, _BLOCK]


def mask(spec: Spec) -> np.ndarray:
    """uint8 labels [y, x]: the room in which each compartment moves."""
    turned = places(spec, spec.matrix)
    cos, sin = unit(spec.angle_deg) / metres_per_mm(spec)
    along, across = turned.real * cos + turned.imag * sin, turned.imag * cos - turned.real * sin
    labels = ((np.abs(across) <= _LANE_MM) | spec.whole_object).astype(np.uint8)
    if spec.has_block:
        labels[(across < -_LANE_MM) & (across > -_BLOCK_REACH_MM[1]) & (np.abs(along) < _BLOCK_REACH_MM[0])] = 2
    return labels


def receive_fields(spec: Spec, x_m: np.ndarray, y_m: np.ndarray) -> np.ndarray:
    """S [coil, spin], fixed to the scanner. An array's coils stand in a ring, with a root sum of squares of 1."""
    flaws, x, y = spec.imperfections, x_m / _REFERENCE_M, y_m / _REFERENCE_M
    field = np.exp(flaws.receive_unevenness * (0.5 * x - 0.3 * y + 0.4 * x * x - 0.2 * y * y))
    field = field * np.exp(1j * flaws.b0_phase_rad * (0.5 * x - 0.4 * y + 0.5 * x * x - 0.2 * y * y + 0.2 * x * y))
    if spec.coils == 1:
        return field[None]
    bearing = 2 * np.pi * (np.arange(spec.coils)[:, None] + 0.25) / spec.coils
    offset = (x_m + 1j * y_m) / (_DESIGN_FOV_MM * metres_per_mm(spec)) * np.exp(-1j * bearing)
    coils = np.exp(3 * offset.real + 1j * (bearing + 2 * offset.imag))
    return field * coils / np.linalg.norm(coils, axis=0)


@lru_cache(maxsize=32)
def _quadrature(points: int) -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(points)


class MovingSlab:
    """A slab that moves along `direction`, in the scanner's fields."""

    def __init__(self, spec: Spec, sampling: Sampling, slab: Slab, direction: np.ndarray) -> None:
        self._spec, self._sampling, self._slab, self._direction = spec, sampling, slab, direction
        self._knots: dict[complex, np.ndarray] = {}
        size_m, pixel = np.array(slab.size_mm) * metres_per_mm(spec), pixel_m(spec)
        # n points integrate a wave of up to about n / 2 periods; the margin is for the fields and for full accuracy.
        periods = size_m * math.hypot(*(0.5 / pixel))
        (along, along_weight), (across, across_weight) = (_quadrature(round(1.7 * count) + 10) for count in periods)
        along, across = along * size_m[0] / 2, across * size_m[1] / 2 + slab.across_mm * metres_per_mm(spec)
        self._spins = (along[:, None] + 1j * across).ravel() * complex(*unit(spec.angle_deg))  # x + iy
        area = np.outer(along_weight, across_weight).ravel() * size_m.prod() / 4
        self._weights = slab.density * area / pixel.prod() / math.sqrt(math.prod(spec.matrix))

    def readouts(self, block: Block, u_m: np.ndarray | None) -> np.ndarray:
        """[readout, coil, sample], each with the slab displaced by its own u; None leaves it at rest.

        An imaginary part of u moves the slab at a right angle to its direction.
        """
        read, strength = self._sampling.read, magnetisation(self._spec, self._slab.t1_s, block.slots)
        if u_m is None:
            return read(self._knot(0), block, np.arange(len(block.slots))) * strength
        signal = np.zeros((len(u_m), self._spec.coils, self._sampling.samples), np.complex64)
        for knot, rows, weights in cubic_knots(u_m.real / _KNOT_M):
            if np.isrealobj(u_m):
                signal[rows] += weights * read(self._knot(knot), block, rows)
                continue
            for across, some, shares in cubic_knots(u_m.imag[rows] / _KNOT_M):
                signal[rows[some]] += weights[some] * shares * read(self._knot(knot + 1j * across), block, rows[some])
        moved = u_m[:, None] * complex(*self._direction)
        return signal * wave(block.kx * moved.real + block.ky * moved.imag)[:, None] * strength

    def _knot(self, index: complex) -> np.ndarray:
        """[coil, ky, kx]: the k-space at one displacement, less the phase ramp of the displacement itself."""
        if index not in self._knots:
            shift, sampling = index * _KNOT_M * complex(*self._direction), self._sampling
            at = self._spins + shift
            seen = seen_places(self._spec, at) - shift
            rows, columns = wave(np.outer(sampling.ky, seen.imag)), wave(np.outer(seen.real, sampling.kx))
            weights = self._weights * sampling.weight(seen.real, seen.imag)
            weights = (weights * receive_fields(self._spec, at.real, at.imag)).astype(np.complex64)
            self._knots[index] = np.stack([(rows * weight) @ columns for weight in weights])
        return self._knots[index]


def magnetisation(spec: Spec, t1_s: float, slots: np.ndarray) -> np.ndarray:
    """Of a spoiled gradient echo, relative to its steady state: [readout, 1, 1]."""
    recovery, kept = math.exp(-spec.tr_s / t1_s), math.cos(math.radians(FLIP_DEG))
    excess = ((1 - recovery * kept) / (1 - recovery) - 1) * spec.imperfections.transient
    decay = np.exp(np.maximum(math.log(recovery * kept) * (slots + _DUMMY_S / spec.tr_s), -50))
    return (1 + excess * decay).astype(np.float32)[:, None, None]


def wave(turns: np.ndarray) -> np.ndarray:
    """exp(−i2π turns) as complex64. Whole turns go first, so that single precision is enough."""
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    return np.cos(angle) - 1j * np.sin(angle)
