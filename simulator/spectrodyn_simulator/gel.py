"""A block of gel that rings in a still box: u_tt = c² ∇²u + η ∇²u_t, with u = 0 at the walls.

u(x, t) is the displacement of the gel that is at x at time t.
"""

from dataclasses import dataclass

import numpy as np

from spectrodyn_simulator.spec import Spec, check_ranges
from spectrodyn_simulator.spins import metres_per_mm
from spectrodyn_simulator.tissue import State, TissueScan, soft, spots

_HALF_MM = (112.0, 90.0)
_MODES = np.array([(1, 1), (2, 1), (1, 2)])  # half waves along x and y
_SHARES = np.array([1.0, 0.6, 0.5])


@dataclass(frozen=True, kw_only=True)
class Waves:
    """The gel's law, and how hard it was struck."""

    speed_m_s: float = 0.3
    """c"""
    viscosity_m2_s: float = 2e-4
    """η"""
    amplitude_mm: float = 3.0
    """Of the slowest standing wave at the start, for a 320 mm field of view."""

    def __post_init__(self) -> None:
        check_ranges(
            ("speed_m_s", (self.speed_m_s,), 0.05, 0.6),
            ("viscosity_m2_s", (self.viscosity_m2_s,), 0, 1e-3),
            ("amplitude_mm", (self.amplitude_mm,), 0, 8),
        )


class Gel:
    """Three standing waves, each with a direction and a phase that the seed chooses."""

    def __init__(self, spec: Spec, waves: Waves) -> None:
        self._seed, self._k = spec.seed, np.pi * _MODES / (2 * np.array(_HALF_MM))
        squares = (self._k**2).sum(axis=1) / metres_per_mm(spec) ** 2
        decay = waves.viscosity_m2_s * squares / 2
        self._rates = -decay + np.sqrt(decay**2 - waves.speed_m_s**2 * squares + 0j)
        self.frequencies_hz = np.abs(self._rates) / (2 * np.pi)
        self._directions, phases = np.exp(2j * np.pi * np.random.default_rng([spec.seed, 15]).random((2, len(_MODES))))
        self._start = waves.amplitude_mm * _SHARES * phases
        self.targets = {"centre": 0j, "a": -50 - 35j, "b": 55 - 30j, "c": -45 + 40j, "d": 50 + 35j}
        self.awkward: dict[str, complex] = {}

    def inside(self, z: np.ndarray, edge: float) -> np.ndarray:
        return soft(np.abs(z.real) - _HALF_MM[0], edge) * soft(np.abs(z.imag) - _HALF_MM[1], edge)

    def wall(self, z: np.ndarray, edge: float) -> np.ndarray:
        return 0.4 * self.inside(z / 1.07, edge)

    def layers(self, axis: np.ndarray, edge: float) -> np.ndarray:
        random = np.random.default_rng([self._seed, 16])
        return 0.7 + 0.4 * np.tanh(spots(axis, random, 1200, (2, 6)) - spots(axis, random, 1200, (2, 6)))[..., None]

    def fields(self, z: np.ndarray) -> np.ndarray:
        x, y = z.real[..., None] + _HALF_MM[0], z.imag[..., None] + _HALF_MM[1]
        return np.sin(self._k[:, 0] * x) * np.sin(self._k[:, 1] * y) * self._directions

    def state(self, time_s: np.ndarray) -> State:
        amplitudes = (self._start * np.exp(self._rates * time_s[:, None])).real
        return State(amplitudes, np.ones((len(time_s), 1)), np.zeros(len(time_s), complex))


def simulate_gel(spec: Spec | None = None, waves: Waves | None = None) -> TissueScan:
    """A scan of the gel. `spec` gives the scanner, the angle and the seed; its piston's motion is not used."""
    spec = spec or Spec()
    return TissueScan(spec, Gel(spec, waves or Waves()))
