"""The gradient delays of a radial scan: first from where the echoes lie, and then from the model."""

from dataclasses import replace

import numpy as np

from spectrodyn.operators.radial import Radial
from spectrodyn.trackers.warp.fit import History
from spectrodyn.trackers.warp.frames import Frames

_DELAY_FRAMES = 60  # enough spokes to find three numbers
_DELAY_STEP = 0.05  # of a sample, for the finite differences
_MOST_DELAY = 3.0  # samples
_PHASE_RIDGE = 1e-3  # decides between a delay and a linear phase of the image where the angles cannot


def from_echoes(spokes: Radial, frames: Frames) -> Radial:
    """The spokes with the delays D that put each echo at k = 0.

    Along n, an echo lies at −nᵀDn + aᵀn, where a is the image's own linear phase.
    """
    angles, power = frames.keys[frames.present], (np.abs(frames.samples[frames.present]) ** 2).sum(axis=1)
    places = spokes.delayed(np.zeros(3)).positions(np.zeros(1))[0][0] * spokes.shape[0]
    weights = (power / (power.max(axis=1, keepdims=True) + 1e-30)) ** 2 * (np.abs(places) <= _MOST_DELAY + 1)
    echoes = weights @ places / (weights.sum(axis=1) + 1e-30)
    cos, sin = np.cos(angles), np.sin(angles)
    design = np.column_stack([-(cos**2), -(sin**2), -2 * cos * sin, cos, sin])
    normal = design.T @ design + len(angles) * np.diag([1e-6] * 3 + [_PHASE_RIDGE] * 2)
    return spokes.delayed(np.clip(np.linalg.solve(normal, design.T @ echoes)[:3], -_MOST_DELAY, _MOST_DELAY))


def with_delays(history: History) -> History:
    """The history after one Gauss-Newton step for the gradient delays of a radial scan."""
    model = history.model
    if not isinstance(spokes := model.sampling, Radial):
        return history
    some = history[:: max(len(history.frames) // _DELAY_FRAMES, 1)]
    images, frames = model.warped(some.q).images, some.frames
    steps = _DELAY_STEP * np.eye(4, 3, -1)
    base, *moved = (spokes.delayed(spokes.delays + step).encode(images, model.maps, frames.keys) for step in steps)
    root = np.sqrt(model.weights[spokes.rings(frames.keys)] * frames.present[..., None])[:, :, None]
    columns = np.array([((each - base) * root).ravel() for each in moved]) / _DELAY_STEP
    normal, descent = (
        (columns.conj() @ columns.T).real,
        (columns.conj() @ ((frames.samples - base) * root).ravel()).real,
    )
    step = np.clip(np.linalg.lstsq(normal, descent)[0], -0.5, 0.5)
    delays = np.clip(spokes.delays + step, -_MOST_DELAY, _MOST_DELAY)
    return replace(history, model=replace(model, sampling=spokes.delayed(delays)))
