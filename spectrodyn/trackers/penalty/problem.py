"""The penalty form's unknowns over a run of bins, with its m̂ block and its q block."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from spectrodyn.data.grid import Bin, Grid
from spectrodyn.dynamics.law import Law
from spectrodyn.numerics.fourier import frequencies, to_image
from spectrodyn.operators.basis import SpatialBasis
from spectrodyn.settings.penalty import PenaltySettings
from spectrodyn.trackers.penalty.kspace import KspaceSolver
from spectrodyn.trackers.penalty.motion import MotionCost
from spectrodyn.trackers.penalty.motion_term import motion_gram, wavenumbers_of

_UNMEASURED_WEIGHT = 1e-3
"""Over λG: draws the samples that the scan never measures to zero, within about 30 frames."""


@dataclass(frozen=True)
class Layout:
    """What stays the same over a scan. A frame of m̂ is a bin."""

    grid: Grid
    settings: PenaltySettings
    step_s: float
    """From one frame to the next."""
    cycle: int
    """Frames in which every line can be measured once."""
    coils: int

    @property
    def least_frames(self) -> int:
        """G learns only from lines that it sees twice, and R needs a few second differences."""
        return max(2 * self.cycle, 8)

    @cached_property
    def taper(self) -> np.ndarray:
        """float32 [y, x]: the ringing filter on the data, 0 where the readouts hold no samples."""
        along_y, along_x = (1 - self.settings.taper * np.sin(frequencies(size) / 2) ** 2 for size in self.grid.shape)
        first, stop = self.grid.measured
        along_x[:first] = along_x[stop:] = 0
        return np.outer(along_y, along_x).astype(np.float32)


@dataclass(frozen=True)
class Frames:
    """Bins on the full grid: all of a bin's readouts count as measured at its time."""

    data: np.ndarray
    """d, tapered: complex64 [frame, coil, y, x], 0 where nothing was measured."""
    counts: np.ndarray
    """EᴴE: float32 [frame, y, x], how often each sample was measured."""

    @classmethod
    def of(cls, bins: Sequence[Bin], layout: Layout) -> "Frames":
        grid, coils = layout.grid, layout.coils
        data = np.zeros((len(bins), coils, *grid.shape), np.complex64)
        counts = np.zeros((len(bins), *grid.shape), np.float32)
        for frame, bin in enumerate(bins):
            for readout in bin.readouts:
                count, mean = counts[frame, readout.line], data[frame, :, readout.line]
                count[slice(*grid.measured)] += 1
                mean += (readout.samples[:coils] * layout.taper[readout.line] - mean) / count.max()
        return cls(data, counts)

    def spans(self) -> np.ndarray:
        """[frame − 1, y]: the frames between a line's measurements around each step; inf if it lacks one of them."""
        frames = np.where(self.counts.any(axis=2), np.arange(len(self.counts))[:, None], np.nan)
        spans = np.fmin.accumulate(frames[::-1])[::-1][1:] - np.fmax.accumulate(frames)[:-1]
        return np.nan_to_num(spans, nan=np.inf)


class Problem:
    """m̂, q and ξ. It starts from zero, or from `start`, which is (m̂, q)."""

    def __init__(
        self,
        layout: Layout,
        basis: SpatialBasis,
        frames: Frames,
        forcing: np.ndarray,
        start: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> None:
        self.layout, self.basis, self.frames, self.forcing = layout, basis, frames, forcing
        self.equations: dict[int, Law] = {}
        """ξ, by field."""
        self.dynamics_time_s = layout.settings.smoothing_time_s
        """Sets λR·β."""
        self.kspace_steps = layout.settings.kspace_steps
        self._wavenumbers, self._spans = wavenumbers_of(layout.grid), frames.spans()
        weights = frames.counts / np.float32(layout.settings.motion_weight)
        weights += np.float32(_UNMEASURED_WEIGHT) * ~frames.counts.any(axis=0)
        self._solver = KspaceSolver(frames.data, weights, self._wavenumbers)
        self.kspace = self._solver.still() if start is None else start[0]
        self.q: np.ndarray = np.zeros((len(forcing), len(basis.names))) if start is None else start[1]
        self.held = 0
        """How many of the first frames of q are no longer changed."""
        self.motion = 0.0
        """G after the last q block."""
        self._gram, self._steps = np.empty(0), np.empty(0)

    def update_kspace(self) -> None:
        """The m̂ block."""
        settings, flow = self.layout.settings, self.basis.flow(np.diff(self.q, axis=0))
        if self.q.any() or self.held:  # else `still` has solved it
            self._solver.improve(self.kspace, flow, self.kspace_steps, settings.kspace_tolerance * self.motion)

    def update_motion(self) -> None:
        """The q block."""
        basis, self._steps = self.basis, np.diff(self.q, axis=0).astype(np.float32)
        # Before a line's first measurement and after its last, m̂ only follows q, and would hold q where it is.
        counted = np.isfinite(self._spans)
        self._gram = motion_gram(self.kspace, self._steps, basis.kernel_shapes, basis.mix, self._wavenumbers, counted)
        cost = self.cost()
        self.q = cost.minimise(self.q, self.layout.settings.motion_steps, self.held)
        self.motion = float(cost.motion(self.q).sum())

    def cost(self) -> MotionCost:
        """What the q block minimises.

        Each field's λR is in proportion to its own curvature of G, so that neither the data's scale nor the size of a
        compartment changes the balance.
        """
        step_s, curvature = self.layout.step_s, np.diag(self._gram.mean(axis=0))[:-1]
        ridge = 0.0 if self.basis.rigid else self.layout.settings.empty_fraction * curvature.mean()
        weights = (curvature + ridge) * (self.dynamics_time_s * step_s) ** 2
        return MotionCost(self._gram, self._steps, ridge, weights, self.equations, self.forcing, step_s)

    def turn(self, rotation: np.ndarray) -> None:
        """Go over to the coordinates q @ rotation. The equations are the caller's to adapt."""
        self.basis, self.q, self._steps = self.basis.turned(rotation), self.q @ rotation, self._steps @ rotation
        augmented = block_diag(rotation, 1)
        self._gram = augmented.T @ self._gram @ augmented

    def data_term(self) -> float:
        """H."""
        return self._solver.misfit(self.kspace) * self.layout.settings.motion_weight

    def misfit(self) -> np.ndarray:
        """[frame]: G about each frame over what unit noise alone would give. NaN where no line spans it."""
        expected = 2 * self.layout.coils * self._spans**-2.0 @ np.sum(self.layout.taper**2, axis=1)
        ratio = self.cost().motion(self.q) / np.where(expected > 0, expected, np.nan)
        return np.append(ratio, ratio[-1])

    def image(self, frame: int) -> np.ndarray:
        """float32 [y, x]: the root sum of squares over the coils."""
        return np.linalg.norm(to_image(self.kspace[frame]), axis=0).astype(np.float32)
