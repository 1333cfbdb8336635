"""How a history is learnt: from nothing at first, and then a little further with each job."""

import logging
from dataclasses import replace

import numpy as np

from spectrodyn.operators.radial import Radial
from spectrodyn.operators.sampling import Sampling
from spectrodyn.operators.warp import Warp
from spectrodyn.settings.warp import WarpSettings
from spectrodyn.trackers.warp import merging, rounds
from spectrodyn.trackers.warp.delays import from_echoes, with_delays
from spectrodyn.trackers.warp.fit import Fit, History, reweighted
from spectrodyn.trackers.warp.frames import Frames
from spectrodyn.trackers.warp.growth import grown, still_history
from spectrodyn.trackers.warp.shift import with_shift

FIRST_S = 3.0
"""The first model is learnt from this much of the scan: most of a breath."""
FIRST_MODES = 3
_FIRST_MERGED = 3  # frames, while the speed of the tissue is unknown
_HELD_OUT = 0.25  # of the readouts that are new to a job
_CROWDING = 2.0  # a mode that stands out this many times more than it must takes the place of the weakest
_PROMINENCE = 2.6  # which a new mode needs: noise and the sampling alone give 1.1 to 2.4
_PASSES = 10  # of the joint fit in a round
_log = logging.getLogger(__name__)


def improved(history: History, settings: WarpSettings, refilter: bool = False) -> History:
    """One round: one more mode if the residual asks for it, the q block, and the joint fit.

    The first mode is always taken, so that every model has a coordinate.
    """
    history = with_delays(history)
    if refilter and len(history.model.modes):
        history = rounds.refiltered(history)
    history, trust = reweighted(history)
    fit = Fit(history, trust, settings)
    larger, prominence = grown(history, fit)
    _log.debug("%d modes, and another of prominence %.1f", len(history.model.modes), prominence)
    if len(history.model.modes) < settings.most_modes:
        history = larger if prominence > _PROMINENCE or not len(history.model.modes) else history
    elif prominence > _CROWDING * _PROMINENCE:
        history = rounds.without_mode(larger, -2)
    return rounds.descended(history, fit, _PASSES)


def first_history(warp: Warp, sampling: Sampling, frames: Frames, settings: WarpSettings) -> History:
    """A model of the last `FIRST_S` of `frames`, and q for all of them."""
    first = max(len(frames) - round(1.3 * FIRST_S / frames.step_s), 0)
    if isinstance(sampling, Radial):
        sampling = from_echoes(sampling, frames[first:])
    history = still_history(warp, sampling, merging.merged_frames(frames[first:], _FIRST_MERGED))
    for _ in range(3 if isinstance(sampling, Radial) else 1):
        history, trust = reweighted(with_delays(history))
        history = rounds.descended(history, Fit(history, trust, settings), 4)
    for _ in range(FIRST_MODES):
        history = improved(history, settings, refilter=True)
    history = merging.unmerged(history, _FIRST_MERGED, frames[first:])
    if not first:
        return history
    q, _ = rounds.follower_from(history, 0).run(frames[:first][::-1])
    return replace(history, frames=frames, q=np.vstack([q[::-1], history.q]))


def extended(history: History, fresh: Frames) -> History:
    """The history with the frames that came after it."""
    q, misfit = rounds.follower_from(history, -1).run(fresh)
    return with_shift(replace(history, frames=history.frames + fresh, q=np.vstack([history.q, q])), misfit)


def renewed(history: History, fresh: int, settings: WarpSettings, refilter: bool) -> History:
    """The history after a round, if that explains readouts that were held out of it better than before.

    They are drawn from the last `fresh` frames, to which the old model was not fitted either.
    """
    frames = history.frames
    held = np.random.default_rng(frames.index[-1]).random((fresh, frames.keys.shape[1])) < _HELD_OUT
    held = frames.present & np.pad(held, ((len(frames) - fresh, 0), (0, 0)))
    old = replace(history, frames=replace(frames, present=frames.present & ~held))
    new, test = improved(old, settings, refilter), replace(frames, present=held)[-fresh:]
    weighed = replace(new.model, weights=old.model.weights, residual_power=old.model.residual_power)
    before = old.model.cost(rounds.q_block(old[-max(fresh, 3) :], 1).history.q[-fresh:], test).sum()
    after = weighed.cost(new.q[-fresh:], test).sum()
    _log.debug("held-out cost %.3f of the former", after / max(before, 1e-30))
    return replace(new, frames=frames) if after <= before else history
