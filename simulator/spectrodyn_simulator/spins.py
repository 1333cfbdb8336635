"""The phantom and its signal, s(k) = ∫ m(r) S(r) exp(−i2π k·r) dr, summed over spins at Gauss-Legendre points.

Lengths of the phantom are in millimetres for a 320 mm field of view, along the piston's axis and across it.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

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


def _metres_per_mm(spec: Spec) -> float:
    return 1e-3 * min(spec.fov_mm) / _DESIGN_FOV_MM


def _pixel_m(spec: Spec) -> np.ndarray:
    """(y, x)"""
    return 1e-3 * np.divide(spec.fov_mm, spec.matrix)


def slabs(spec: Spec) -> list[tuple[Slab, ...]]:
    """What each compartment holds, by label."""
    if spec.whole_object:
        return [(), _UPPER_TANK + _LOWER_TANK + _TUBES]
    return [_UPPER_TANK + _LOWER_TANK, _TUBES] if spec.second is None else [_LOWER_TANK, _TUBES, _BLOCK]


def mask(spec: Spec) -> np.ndarray:
    """uint8 labels [y, x]: the room in which each compartment moves."""
    y, x = (np.indices(spec.matrix).T - np.array(spec.matrix) // 2).T * _pixel_m(spec)[:, None, None]
    cos, sin = unit(spec.angle_deg) / _metres_per_mm(spec)
    along, across = x * cos + y * sin, y * cos - x * sin
    labels = ((np.abs(across) <= _LANE_MM) | spec.whole_object).astype(np.uint8)
    if spec.second is not None:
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
    offset = (x_m + 1j * y_m) / (_DESIGN_FOV_MM * _metres_per_mm(spec)) * np.exp(-1j * bearing)
    coils = np.exp(3 * offset.real + 1j * (bearing + 2 * offset.imag))
    return field * coils / np.linalg.norm(coils, axis=0)


@lru_cache(maxsize=32)
def _quadrature(points: int) -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(points)


class Body:
    """A slab that moves along `direction`, in the scanner's fields."""

    def __init__(self, spec: Spec, slab: Slab, direction: np.ndarray) -> None:
        self._spec, self._slab, self._direction = spec, slab, direction
        self._ky, self._kx = (
            (np.arange(n) - n // 2) / (1e-3 * fov) for n, fov in zip(spec.matrix, spec.fov_mm, strict=True)
        )
        self._knots: dict[int, np.ndarray] = {}
        size_m, pixel_m = np.array(slab.size_mm) * _metres_per_mm(spec), _pixel_m(spec)
        # n points integrate a wave of up to about n / 2 periods; the margin is for the fields and for full accuracy.
        periods = size_m * math.hypot(*(0.5 / pixel_m))
        (along, along_weight), (across, across_weight) = (_quadrature(round(1.7 * count) + 10) for count in periods)
        along, across = along * size_m[0] / 2, across * size_m[1] / 2 + slab.across_mm * _metres_per_mm(spec)
        self._spins = (along[:, None] + 1j * across).ravel() * complex(*unit(spec.angle_deg))  # x + iy
        area = np.outer(along_weight, across_weight).ravel() * size_m.prod() / 4
        self._weights = slab.density * area / pixel_m.prod() / math.sqrt(math.prod(spec.matrix))

    def readouts(self, slots: np.ndarray, lines: np.ndarray, u_m: np.ndarray | None) -> np.ndarray:
        """[readout, coil, x], each with the slab displaced by its own u; None leaves it at rest."""
        if u_m is None:
            return self._knot(0)[lines] * self._magnetisation(slots)
        below = np.floor(u_m / _KNOT_M).astype(int)
        signal = np.zeros((len(lines), self._spec.coils, len(self._kx)), np.complex64)
        for knot in np.unique(below).tolist():
            rows = below == knot
            s = (u_m[rows] / _KNOT_M - knot).astype(np.float32)[:, None, None]
            for node in range(-1, 3):  # Lagrange's cubic
                weight = math.prod((s - other) / (node - other) for other in range(-1, 3) if other != node)
                signal[rows] += weight * self._knot(knot + node)[lines[rows]]
        k = self._kx * self._direction[0] + self._ky[lines, None] * self._direction[1]
        return signal * _wave(k * u_m[:, None])[:, None] * self._magnetisation(slots)

    def _knot(self, index: int) -> np.ndarray:
        """[y, coil, x]: the k-space at one displacement, less the phase ramp of the displacement itself."""
        if index not in self._knots:
            shift = index * _KNOT_M * complex(*self._direction)
            at = self._spins + shift
            seen = at * (1 - self._spec.imperfections.gradient_nonlinearity * np.abs(at / _REFERENCE_M) ** 2) - shift
            rows, columns = _wave(np.outer(self._ky, seen.imag)), _wave(np.outer(seen.real, self._kx))
            weights = (self._weights * receive_fields(self._spec, at.real, at.imag)).astype(np.complex64)
            self._knots[index] = np.stack([(rows * weight) @ columns for weight in weights], axis=1)
        return self._knots[index]

    def _magnetisation(self, slots: np.ndarray) -> np.ndarray:
        """Of a spoiled gradient echo, relative to its steady state: [readout, 1, 1]."""
        recovery, kept = math.exp(-self._spec.tr_s / self._slab.t1_s), math.cos(math.radians(FLIP_DEG))
        excess = ((1 - recovery * kept) / (1 - recovery) - 1) * self._spec.imperfections.transient
        decay = np.exp(np.maximum(math.log(recovery * kept) * (slots + _DUMMY_S / self._spec.tr_s), -50))
        return (1 + excess * decay).astype(np.float32)[:, None, None]


def _wave(turns: np.ndarray) -> np.ndarray:
    """exp(−i2π turns) as complex64. Whole turns go first, so that single precision is enough."""
    angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    return np.cos(angle) - 1j * np.sin(angle)
