"""The penalty form over the last few sampling cycles, warm-started as they slide."""

from collections.abc import Sequence

import numpy as np

from spectrodyn.data.grid import Bin
from spectrodyn.numerics.bcd import sweep
from spectrodyn.operators.basis import SpatialBasis
from spectrodyn.trackers.penalty.problem import Frames, Layout, Problem

_HELD_FRAMES = 2
"""Of q, at the window's start: they carry position and velocity over from the past."""


def start(layout: Layout, basis: SpatialBasis, bins: Sequence[Bin]) -> Problem:
    """Solve the first bins from nothing, as Algorithm 1 does until it has a model."""
    problem = Problem(layout, basis, Frames.of(bins, layout), np.zeros(len(bins)))
    sweep(problem, layout.settings.model_after)
    problem.q -= problem.q[0]
    return problem


def slide(previous: Problem, bins: Sequence[Bin], dropped: int, sweeps: int) -> Problem:
    """Sweep over `bins`, which continue those of `previous` less its first `dropped`.

    All that is kept of earlier bins is the first frame of m̂, which counts as measured in full.
    """
    layout, kspace, q = previous.layout, previous.kspace[dropped:], previous.q[dropped:]
    frames, ahead = Frames.of(bins, layout), np.arange(1, len(bins) - len(q) + 1)
    held = _HELD_FRAMES if dropped else previous.held
    if held:
        frames.data[0], frames.counts[0] = kspace[0], 1
    kspace = np.concatenate([kspace, kspace[-1:].repeat(len(ahead), axis=0)])
    q = np.concatenate([q, q[-1] + np.outer(ahead, q[-1] - q[-2])])
    problem = Problem(layout, previous.basis, frames, np.zeros(len(bins)), (kspace, q))
    problem.held, problem.motion, problem.kspace_steps = held, previous.motion, layout.settings.window_kspace_steps
    sweep(problem, sweeps)
    problem.q -= problem.q[0] - q[0]
    return problem
