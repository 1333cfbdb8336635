"""The digital phantom in a scanner: `simulate(Spec(motion=3, snr=15))` gives a scan with its truth."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import msgspec
import numpy as np

from spectrodyn_simulator import files, spins
from spectrodyn_simulator.equation import Equation
from spectrodyn_simulator.motion import Script, System
from spectrodyn_simulator.sampling import Block
from spectrodyn_simulator.scanner import Scan
from spectrodyn_simulator.spec import Spec


@dataclass(frozen=True)
class Truth:
    """What really happened, at every readout slot, those of gaps included."""

    time_s: np.ndarray
    u_m: np.ndarray
    """[slot, moving compartment]: the displacement along its direction. Column 0 is label 1."""
    v_m_s: np.ndarray
    """[slot, moving compartment]"""
    forcing_m_s2: np.ndarray
    measured: np.ndarray
    """False in a gap."""
    directions: np.ndarray
    """[moving compartment, (x, y)]"""
    planar: bool = False
    """Both columns move label 1."""

    def u_at(self, time_s: np.ndarray, label: int = 1) -> np.ndarray:
        return np.interp(time_s, self.time_s, self.u_m[:, label - 1])

    def position_at(self, time_s: np.ndarray, label: int = 1) -> np.ndarray:
        """[time, (x, y)] in metres."""
        columns = (1, 2) if self.planar else (label,)
        return np.sum([np.multiply.outer(self.u_at(time_s, n), self.directions[n - 1]) for n in columns], axis=0)


class SimulatedScan(Scan):
    """A scan of the piston phantom."""

    def __init__(self, spec: Spec) -> None:
        self._script = Script(spec) if spec.system is None else System(spec, spec.system)
        super().__init__(spec, self._script.forcing if self.forced else None)
        self.mask = spins.mask(spec)
        second_deg = spec.angle_deg + (90 if spec.planar else spec.second_angle_deg)
        angles = (spec.angle_deg, second_deg)[: 1 + (spec.has_block or spec.planar)]
        self._directions = np.array([spins.unit(angle) for angle in angles])
        self._slabs = [
            (label, spins.MovingSlab(spec, self._sampling, slab, self._directions[label - 1]))
            for label, slabs in enumerate(spins.slabs(spec))
            for slab in slabs
        ]

    @property
    def direction(self) -> tuple[float, float]:
        """The piston's axis, (x, y)."""
        x, y = self._directions[0].tolist()
        return x, y

    @property
    def terms(self) -> dict[tuple[int, int], float] | None:
        """The piston's true terms at the end of the scan. See `terms_of`."""
        return self.terms_of(1)

    @property
    def system_terms(self) -> list[dict[str, float]] | None:
        """The coefficients of a polynomial system's two equations, by names such as "u2" and "u1^2 v1"."""
        return self._script.terms if isinstance(self._script, System) else None

    @property
    def forced(self) -> bool:
        return self._script.forced

    def terms_of(self, label: int, time_s: float = math.inf) -> dict[tuple[int, int], float] | None:
        """The coefficient of each uⁱvʲ in ü = Σ terms + f. Empty if it is still; None if there is no such equation."""
        if isinstance(self._script, System):
            return None
        law = next((law for since_s, law in reversed(self._script.laws[label - 1]) if since_s <= time_s), None)
        return {} if law is None else law.terms if isinstance(law, Equation) else None

    @cached_property
    def truth(self) -> Truth:
        slots = np.arange(self.spec.slots)
        states = np.concatenate([states for _, states in self._motion(self._blocks())])[: len(slots)]
        time_s = slots * self.spec.tr_s
        forcing = np.array([self._script.forcing(time) for time in time_s.tolist()])
        u_m, v_m_s = states[..., 0], states[..., 1]
        return Truth(time_s, u_m, v_m_s, forcing, self._measured(slots), self._directions, self.spec.planar)

    def _motion(self, blocks: Iterator[Block]) -> Iterator[tuple[Block, np.ndarray]]:
        """Each block with its states [slot, moving compartment, (u, v)]."""
        advance = self._script.start()
        return ((block, advance(block.slots * self.spec.tr_s)) for block in blocks)

    def _signals(self, blocks: Iterator[Block]) -> Iterator[tuple[Block, np.ndarray, np.ndarray]]:
        for block, states in self._motion(blocks):
            u_m, in_slice = states[..., 0], self._in_slice(block.slots * self.spec.tr_s)[:, None, None]
            moves = u_m @ np.array([[1], [1j]]) if self.spec.planar else u_m
            parts = [
                slab.readouts(block, moves[:, label - 1]) * in_slice if label else slab.readouts(block, None)
                for label, slab in self._slabs
            ]
            yield block, sum(parts[1:], parts[0]), u_m[:, 0]

    def _truth_files(self) -> dict[str, Iterator[bytes]]:
        return {"truth.csv": self._motion_file(), "truth.json": self._terms_file()}

    def _motion_file(self) -> Iterator[bytes]:
        truth = self.truth
        yield b"time_s,u_m,measured" + b",u2_m" * (len(truth.directions) - 1) + b"\n"
        yield files.csv_rows(np.c_[truth.time_s, truth.u_m[:, 0], truth.measured, truth.u_m[:, 1:]])

    def _terms_file(self) -> Iterator[bytes]:
        compartments = []
        for label, direction in enumerate(self._directions.tolist(), 1):
            terms = self.terms_of(label)
            listed = None if terms is None else [{"powers": key, "coefficient": value} for key, value in terms.items()]
            compartments.append(
                {"compartment": 1 if self.spec.planar else label, "direction": direction, "terms": listed}
            )
        body = {"schema": 1, "forced": self.forced, "compartments": compartments, "system": self.system_terms}
        yield msgspec.json.format(msgspec.json.encode(body)) + b"\n"


def simulate(spec: Spec | None = None) -> SimulatedScan:
    """A scan of the phantom; by default dynamic 5 with the published protocol."""
    return SimulatedScan(spec or Spec())
