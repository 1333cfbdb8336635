"""The simulated scanner: it samples an object's signal, adds noise and faults, and sends the result as MRD."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from spectrodyn.data.raw import Item
from spectrodyn.formats.header import parse_header
from spectrodyn_simulator import files, mrd
from spectrodyn_simulator.sampling import Block, sampling_of
from spectrodyn_simulator.spec import Spec

_BLOCK_SLOTS = 256  # made at once and always whole, so that a short scan is exactly the start of a long one
_REMAINING_SIGNAL = 0.3  # of a part that has left the slice


class Scan(ABC):
    """Reads like a scan from a file. Items are made as they are asked for, the same each time, in flat memory."""

    mask: np.ndarray
    """uint8 labels [y, x]: the room in which each part moves."""
    axes: np.ndarray = np.eye(3)
    """[(readout, phase, slice), (L, P, S)]: the directions that the readouts state."""

    def __init__(self, spec: Spec, forcing: Callable[[float], float] | None = None) -> None:
        self.spec, self._forcing, self._sampling = spec, forcing, sampling_of(spec)
        self.header = parse_header(mrd.header_xml(spec, forcing=forcing is not None and not spec.surrogate))
        kept, period = spec.keep or (1, 1)
        self.count = spec.slots // period * kept + min(spec.slots % period, kept) + spec.noise_readouts
        """Readouts in all."""

    def items(self) -> Iterator[Item]:
        """Readouts and waveforms, in the order in which a scanner would send them."""
        spec = self.spec
        yield from mrd.noise_readouts(
            spec.scale * self._noise(np.random.default_rng([spec.seed, 1]), spec.noise_readouts), self.axes
        )
        random = np.random.default_rng([spec.seed, 0])
        recorder = mrd.Recorder(spec, self._sampling, self._forcing, self.axes)
        for block, signal, belt_m in self._signals(self._blocks()):
            data = self._received(block.slots, signal, random)
            yield from recorder.items(block, data, belt_m, self._measured(block.slots))

    def write(self, path: str | Path, *, overwrite: bool = False) -> tuple[Path, ...]:
        """Write NAME.h5 (MRD), and beside it NAME_mask.npy and the truth. Returns the paths."""
        beside = {"mask.npy": files.npy_bytes(self.mask), **self._truth_files()}
        return files.write_scan(Path(path), self.header.xml, self.items(), beside, overwrite)

    @abstractmethod
    def _signals(self, blocks: Iterator[Block]) -> Iterator[tuple[Block, np.ndarray, np.ndarray]]:
        """Each block, its signal [readout, coil, sample], and the displacement [readout] that a belt would feel."""

    @abstractmethod
    def _truth_files(self) -> dict[str, Iterator[bytes]]:
        """The contents of the files that hold the truth, by the ending of their names."""

    def _blocks(self) -> Iterator[Block]:
        return self._sampling.blocks(_BLOCK_SLOTS)

    def _measured(self, slots: np.ndarray) -> np.ndarray:
        kept, period = self.spec.keep or (1, 1)
        return (slots % period < kept) & (slots < self.spec.slots)

    def _in_slice(self, time_s: np.ndarray) -> np.ndarray:
        """The share of their signal that the moving parts have at these times."""
        first_s, last_s = self.spec.signal_loss_s or (0.0, 0.0)
        return np.where((first_s <= time_s) & (time_s < last_s), _REMAINING_SIGNAL, 1).astype(np.float32)

    def _received(self, slots: np.ndarray, data: np.ndarray, random: np.random.Generator) -> np.ndarray:
        spec, flaws = self.spec, self.spec.imperfections
        phase = flaws.drift_rad_s * slots * spec.tr_s + flaws.jitter_rad * random.standard_normal(len(slots))
        data *= np.exp(1j * phase).astype(np.complex64)[:, None, None]
        data += self._noise(random, len(slots))
        for slot in {round(time / spec.tr_s) for time in spec.spikes_s}.intersection(slots.tolist()):
            sample = np.random.default_rng([spec.seed, 3, slot]).integers(data.shape[2])
            data[slot - slots[0], :, sample] += math.sqrt(math.prod(spec.matrix) / spec.coils) / 4  # it fills a quarter
        return data * np.float32(spec.scale)

    def _noise(self, random: np.random.Generator, readouts: int) -> np.ndarray:
        spec, coils = self.spec, np.arange(self.spec.coils)
        shape = (readouts, spec.coils, 2 * self._sampling.samples)
        noise = random.standard_normal(shape, np.float32).view(np.complex64)
        if spec.noise_correlation:
            covariance = spec.noise_correlation ** np.abs(coils[:, None] - coils)
            noise = np.linalg.cholesky(covariance).astype(np.float32) @ noise
        bandwidth = spec.spokes.oversampling if spec.spokes else 1
        return noise * np.float32(math.sqrt(0.5 * bandwidth) / spec.snr)
