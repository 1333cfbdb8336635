"""A history that is not explained is solved again from nothing; without a mask, with new compartments too."""

from dataclasses import dataclass, replace

import numpy as np

from spectrodyn.trackers.transport.adequacy import LEAST_CYCLES, explains
from spectrodyn.trackers.transport.cold_start import blank, solve_again
from spectrodyn.trackers.transport.compartments import Compartments
from spectrodyn.trackers.transport.history import History
from spectrodyn.trackers.transport.lines import SHIFT
from spectrodyn.trackers.transport.segmentation import add_compartment

_EXPLAINED = 1.1  # a misfit below this is noise
_MOST_NOISE = 1.3  # over the least possible: any more is misfit that has spread to the weakest lines
_SOMEWHAT_BETTER = 0.995  # of the misfit: beyond what two runs into the same minimum differ by
_BETTER = 0.7  # new compartments must leave at most this share of the misfit above 1
_WORSE = 2.0  # a misfit that has grown by this factor is a new problem, and does not wait for its turn
_MOVING = 1.2  # a still object's misfit above this is motion
_WHOLE = 0.2  # of that misfit: the most that is left if the object moves as one
_DISTINCT = 0.3  # of its own motion: how much a new compartment must move against the others
_LEAST_APART_PX = 0.1  # and at least this, RMS; smaller motion does not sort the signal
_LONGEST_WAIT_S = 32.0  # between attempts: two histories, so that a hopeless scan spends little on them
_CONCLUSIVE_FAILURES = 2  # in a row. The first may have come when a part had only just begun to move.
_CONCLUSIVE_DOUBTS = 6  # the same, where a trial did explain the readouts, but moved too little to be kept


@dataclass(frozen=True)
class Attempts:
    """When rebuilding may next be tried. Data that no translation explains must not pay for it in every job."""

    next_s: float = 0.0
    wait_s: float = 1.5
    excess: float = 0.0
    """The misfit above 1 that the last attempt left."""
    failures: int = 0
    """Attempts in a row in which no trial explained the readouts."""
    doubts: int = 0
    """Attempts in a row after which the solution that was kept did not explain them."""

    @property
    def given_up(self) -> bool:
        """Whether the data have shown that translating compartments do not explain them."""
        return self.failures >= _CONCLUSIVE_FAILURES or self.doubts >= _CONCLUSIVE_DOUBTS


def _noise(history: History) -> float:
    return min(history.signal.noise, _MOST_NOISE * max(1.0, history.least_noise))


def _better(new: float, old: float) -> bool:
    return new - 1 < _BETTER * (old - 1)


def _distinct(history: History) -> bool:
    """Whether the last compartment moves unlike every other. If not, it only mops up coil and contrast effects."""
    shifts = history.states()[..., SHIFT]
    shifts = shifts - shifts.mean(axis=0)
    apart = np.sqrt(((shifts[:, :-1] - shifts[:, -1:]) ** 2).sum(axis=2).mean(axis=0)).min()
    return bool(apart > max(_DISTINCT * np.sqrt((shifts[:, -1] ** 2).sum(axis=1).mean()), _LEAST_APART_PX))


def _still(history: History) -> History:
    """The best account of the readouts in which nothing moves."""
    signal = history.signal
    compartments = Compartments.from_mask(np.zeros_like(signal.compartments.mask), signal.compartments.weight)
    still = blank(signal.axes, signal.settings, compartments, history.lines, history.drive)
    still.learns, still.signal = False, replace(still.signal, pinned=True)
    still.converge(2)
    return still


def moves_as_one(history: History) -> bool:
    """Whether the object moves, and one shift of all of it accounts for most of that."""
    noise = _noise(history)
    still, level = _still(history).misfit() / noise, history.misfit() / noise
    return still > _MOVING and level - 1 < _WHOLE * (still - 1)


def _segment(history: History, startup_s: float, noise: float, afresh: bool) -> tuple[History, bool]:
    """Add moving compartments to `history`, or `afresh` to a still object, while each explains much more.

    Also returns whether a trial explained the readouts, even if it moved too little to be kept.
    """
    best = _still(history) if afresh else history
    level, trial = best.misfit() / noise, None
    # Each costs more than the last, so a third that moves is looked for only once two have been found.
    most = min(history.signal.settings.most_compartments, max(3, len(history.signal.reference) + 1))
    while len(best.signal.reference) < most:
        trial = add_compartment(best, startup_s)
        if trial is not None:
            trial.update_coils()
        if trial is None or not _distinct(trial) or not _better(trial_level := trial.misfit() / noise, level):
            break
        best, level = trial, trial_level
        if level < _EXPLAINED and explains(best):
            break
    return best, trial is not None and explains(trial)


def rebuild(
    history: History, attempts: Attempts, startup_s: float, *, automatic: bool, doubted: bool
) -> tuple[History, Attempts]:
    """`history`, or a solution that explains its readouts better.

    `automatic` lets the compartments change. `doubted` asks for an attempt though the misfit is low: a stretch in a
    wrong minimum can be too short to raise it.
    """
    noise, explained = _noise(history), explains(history)
    level, now_s = history.misfit() / noise, float(history.lines.time_s[-1])
    if explained and level < _EXPLAINED and not doubted:
        return history, Attempts()
    waiting = now_s < attempts.next_s and level < max(1 + _WORSE * attempts.excess, _EXPLAINED)
    if waiting and (explained or attempts.given_up):
        return history, replace(attempts, failures=0, doubts=0) if explained else attempts
    # After a failure the attempt before this one has started from nothing, so this one goes on from its compartments.
    afresh = not (automatic and attempts.failures == 1 and len(history.signal.reference) > 1)
    trial = solve_again(history) if afresh else history
    if (trial_level := trial.misfit() / noise) < _SOMEWHAT_BETTER * level:
        history, level, explained = trial, trial_level, explains(trial)
    explicable = False
    if automatic and (level > _EXPLAINED or not explained):
        trial, explicable = _segment(history, startup_s, noise, afresh)
        if len(trial.signal.reference) > 1 and _better(trial_level := trial.misfit() / noise, level):
            history, level, explained = trial, trial_level, explains(trial)
    failures, doubts = 0 if explained or explicable else attempts.failures + 1, 0 if explained else attempts.doubts + 1
    if 1 / history.absorbed < LEAST_CYCLES:  # two moving compartments are not always told apart yet
        failures = min(failures, _CONCLUSIVE_FAILURES - 1)
    wait_s = min(2 * attempts.wait_s, _LONGEST_WAIT_S)
    return history, Attempts(now_s + attempts.wait_s, wait_s, level - 1, failures, doubts)
