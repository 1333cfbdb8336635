"""How a history is learnt: from nothing at first, and then a little further with each job."""

import logging
from dataclasses import replace

import numpy as np

from spectrodyn.operators.radial import Radial
from spectrodyn.operators.sampling import Sampling
from spectrodyn.operators.warp import Warp
from spectrodyn.settings.warp import WarpSettings
from spectrodyn.trackers.warp import rounds
from spectrodyn.trackers.warp.filter import Filter
from spectrodyn.trackers.warp.fit import Fit, History, reweighted
from spectrodyn.trackers.warp.follower import Follower, landmarks_of
from spectrodyn.trackers.warp.frames import Frames
from spectrodyn.trackers.warp.growth import grown, still_history
from spectrodyn.trackers.warp.shift import with_shift

FIRST_S = 3.5
"""The first model is learnt from this much of the scan: most of a breath."""
FIRST_MODES = 3
_HELD_OUT = 0.25  # of the readouts that are new to a job
_CROWDING = 2.0  # a mode that stands out this many times more than it must takes the place of the weakest
_PROMINENCE = 2.6  # which a new mode needs: noise and the sampling alone give 1.1 to 2.4
_PASSES = 10  # of the joint fit in a round
_log = logging.getLogger(__name__)


def improved(history: History, settings: WarpSettings, refilter_s: float | None = None) -> History:
    """One round: one more mode if the residual asks for it, the q block, and the joint fit.

    With `refilter_s`, the length of a frame, q is first found afresh.
    """
    history = rounds.with_delays(history)
    if refilter_s is not None and len(history.model.modes):
        history = rounds.refiltered(history, refilter_s)
    history, trust = reweighted(history)
    larger, prominence = grown(history, Fit(history, trust, settings))
    _log.debug("%d modes, and another of prominence %.1f", len(history.model.modes), prominence)
    if len(history.model.modes) < settings.most_modes:
        history = larger if prominence > _PROMINENCE else history
    elif prominence > _CROWDING * _PROMINENCE:
        history = rounds.without_mode(larger, -2)
    history, _, data = rounds.q_block(history)
    return rounds.descended(rounds.gauged(history), data.normal, _PASSES, settings)


def first_history(warp: Warp, sampling: Sampling, frames: Frames, frame_s: float, settings: WarpSettings) -> History:
    """A model of the last `FIRST_S` of `frames`, and q for all of them."""
    first = int(np.searchsorted(frames.time_s, frames.time_s[-1] - FIRST_S - 0.5))
    first = min(first, max(len(frames) - round(FIRST_S / frame_s / 2), 0))
    history = reweighted(still_history(warp, sampling, frames[first:]))[0]
    for _ in range(3 if isinstance(sampling, Radial) else 1):
        history, _, data = rounds.q_block(rounds.with_delays(history), 1)
        history = rounds.descended(history, data.normal, 4, settings)
    for _ in range(FIRST_MODES):
        history = improved(history, settings, frame_s)
    if not first:
        return history
    q, _ = _follower(history, 0, frame_s).run(frames[:first][::-1])
    return replace(history, frames=frames, q=np.vstack([q[::-1], history.q]))


def _follower(history: History, frame: int, frame_s: float) -> Follower:
    """It starts at one of the history's frames."""
    filter = Filter(history.model, history.precision, frame_s)
    state = filter.start(float(history.frames.time_s[frame]), history.q[frame], 0.01 * np.eye(history.q.shape[1]))
    return Follower(filter, landmarks_of(history.q), state)


def extended(history: History, fresh: Frames, frame_s: float) -> History:
    """The history with the frames that came after it."""
    q, misfit = _follower(history, -1, frame_s).run(fresh)
    return with_shift(replace(history, frames=history.frames + fresh, q=np.vstack([history.q, q])), misfit, frame_s)


def renewed(history: History, fresh: int, count: int, settings: WarpSettings, refilter_s: float | None) -> History:
    """The history after `count` rounds, if that explains readouts that were held out of them better than before.

    They are drawn from the last `fresh` frames, to which the old model was not fitted either.
    """
    frames = history.frames
    held = np.random.default_rng(frames.index[-1]).random((fresh, frames.keys.shape[1])) < _HELD_OUT
    held = frames.present & np.pad(held, ((len(frames) - fresh, 0), (0, 0)))
    old = new = replace(history, frames=replace(frames, present=frames.present & ~held))
    for _ in range(count):
        new = improved(new, settings, refilter_s)
    test = replace(frames, present=held)[-fresh:]
    weighed = replace(new.model, weights=old.model.weights, residual_power=old.model.residual_power)
    old_q = rounds.q_block(old[-fresh:], 1).history.q if fresh > 2 else old.q[-fresh:]
    before, after = old.model.cost(old_q, test).sum(), weighed.cost(new.q[-fresh:], test).sum()
    _log.debug("held-out cost %.3f of the former", after / max(before, 1e-30))
    return replace(new, frames=frames) if after <= before else history
