"""The digital phantom in a scanner: `simulate(Spec(motion=3, snr=15))` gives a scan with its truth."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from pathlib import Path

import numpy as np

from spectrodyn.data.raw import Item
from spectrodyn.formats.header import parse_header
from spectrodyn_simulator import mrd, spins
from spectrodyn_simulator.equation import Equation
from spectrodyn_simulator.motion import Mover, Script
from spectrodyn_simulator.spec import Spec

_BLOCK_SLOTS = 256  # made at once and always whole, so that a short scan is exactly the start of a long one
_REMAINING_SIGNAL = 0.3  # of a part that has left the slice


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

    def u_at(self, time_s: np.ndarray, label: int = 1) -> np.ndarray:
        return np.interp(time_s, self.time_s, self.u_m[:, label - 1])

    def position_at(self, time_s: np.ndarray, label: int = 1) -> np.ndarray:
        """[time, (x, y)] in metres."""
        return np.multiply.outer(self.u_at(time_s, label), self.directions[label - 1])


class SimulatedScan:
    """Reads like a scan from a file. Items are made as they are asked for, the same each time, in flat memory."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self._script = spec, Script(spec)
        self.header = parse_header(mrd.header_xml(spec, forcing=self._script.forced and not spec.surrogate))
        self.mask = spins.mask(spec)
        angles = (spec.angle_deg, spec.angle_deg + spec.second_angle_deg)[: len(self._script.laws)]
        self._directions = np.array([spins.unit(angle) for angle in angles])
        self._bodies = [
            (label, spins.Body(spec, slab, self._directions[label - 1]))
            for label, slabs in enumerate(spins.slabs(spec))
            for slab in slabs
        ]
        kept, period = spec.keep or (1, 1)
        self.count = spec.slots // period * kept + min(spec.slots % period, kept) + spec.noise_readouts
        """Readouts in all."""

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
    def forced(self) -> bool:
        return self._script.forced

    def terms_of(self, label: int, time_s: float = math.inf) -> dict[tuple[int, int], float] | None:
        """The coefficient of each uⁱvʲ in ü = Σ terms + f. Empty if it is still; None if there is no such equation."""
        law = next((law for since_s, law in reversed(self._script.laws[label - 1]) if since_s <= time_s), None)
        return {} if law is None else law.terms if isinstance(law, Equation) else None

    @cached_property
    def truth(self) -> Truth:
        slots = np.arange(self.spec.slots)
        states = np.concatenate([states for _, states in self._motion()])[: len(slots)]
        time_s = slots * self.spec.tr_s
        forcing = np.array([self._script.forcing(time) for time in time_s.tolist()])
        return Truth(time_s, states[..., 0], states[..., 1], forcing, self._measured(slots), self._directions)

    def items(self) -> Iterator[Item]:
        """Readouts and waveforms, in the order in which a scanner would send them."""
        spec = self.spec
        noise, order = np.random.default_rng([spec.seed, 0]), self._line_order()
        yield from mrd.noise_readouts(
            spec.scale * self._noise(np.random.default_rng([spec.seed, 1]), spec.noise_readouts)
        )
        recorder = mrd.Recorder(spec, self._script.forcing if self.forced else None)
        for slots, states in self._motion():
            lines = np.fromiter(order, int, len(slots))
            data = self._readouts(slots, lines, states[..., 0], noise)
            wanted = self._measured(slots)
            yield from recorder.items(slots, lines, data, states[:, 0, 0], wanted)

    def write(self, path: str | Path, *, overwrite: bool = False) -> tuple[Path, ...]:
        """Write NAME.h5 (MRD), and beside it NAME_mask.npy, NAME_truth.csv and NAME_truth.json. Returns the four."""
        from spectrodyn_simulator.files import write_scan

        return write_scan(self, Path(path), overwrite)

    def _motion(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Blocks of slots, with their states [slot, moving compartment, (u, v)]."""
        movers = [
            Mover(self._script, index, None if index else self.spec.initial) for index in range(len(self._directions))
        ]
        for first in range(0, self.spec.slots, _BLOCK_SLOTS):
            slots = np.arange(first, first + _BLOCK_SLOTS)
            yield slots, np.stack([mover.advance(slots * self.spec.tr_s) for mover in movers], axis=1)

    def _measured(self, slots: np.ndarray) -> np.ndarray:
        kept, period = self.spec.keep or (1, 1)
        return (slots % period < kept) & (slots < self.spec.slots)

    def _line_order(self) -> Iterator[int]:
        size, random = self.spec.matrix[0], np.random.default_rng([self.spec.seed, 2])
        lines = np.arange(size)
        if self.spec.line_order == "paper":
            lines = np.argsort(lines % math.ceil(size / 4), kind="stable")
        for _ in count():
            yield from (random.permutation(size) if self.spec.line_order == "random" else lines).tolist()

    def _readouts(
        self, slots: np.ndarray, lines: np.ndarray, u_m: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """complex64 [slot, coil, x]"""
        spec, flaws, time_s = self.spec, self.spec.imperfections, slots * self.spec.tr_s
        first_s, last_s = spec.signal_loss_s or (0.0, 0.0)
        in_slice = np.where((first_s <= time_s) & (time_s < last_s), _REMAINING_SIGNAL, 1).astype(np.float32)
        data = np.zeros((len(slots), spec.coils, spec.matrix[1]), np.complex64)
        for label, body in self._bodies:
            signal = body.readouts(slots, lines, u_m[:, label - 1] if label else None)
            data += signal * in_slice[:, None, None] if label else signal
        phase = flaws.drift_rad_s * time_s + flaws.jitter_rad * random.standard_normal(len(slots))
        data *= np.exp(1j * phase).astype(np.complex64)[:, None, None]
        data += self._noise(random, len(slots))
        for slot in {round(time / spec.tr_s) for time in spec.spikes_s}.intersection(slots.tolist()):
            sample = np.random.default_rng([spec.seed, 3, slot]).integers(spec.matrix[1])
            data[slot - slots[0], :, sample] += math.sqrt(math.prod(spec.matrix) / spec.coils) / 4  # it fills a quarter
        return data * np.float32(spec.scale)

    def _noise(self, random: np.random.Generator, readouts: int) -> np.ndarray:
        spec, coils = self.spec, np.arange(self.spec.coils)
        noise = random.standard_normal((readouts, spec.coils, 2 * spec.matrix[1]), np.float32).view(np.complex64)
        if spec.noise_correlation:
            covariance = spec.noise_correlation ** np.abs(coils[:, None] - coils)
            noise = np.linalg.cholesky(covariance).astype(np.float32) @ noise
        return noise * np.float32(math.sqrt(0.5) / spec.snr)


def simulate(spec: Spec | None = None) -> SimulatedScan:
    """A scan of the phantom; by default dynamic 5 with the published protocol."""
    return SimulatedScan(spec or Spec())
