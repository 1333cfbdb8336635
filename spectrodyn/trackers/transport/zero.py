"""Where displacement is zero: at each compartment's mean position during start-up, however long the scan runs.

H fixes only differences of position, so the zero would wander from one history to the next. Once start-up has left the
history, the reference image from that time stands in for it.
"""

from dataclasses import replace
from itertools import count

import numpy as np

from spectrodyn.numerics.fourier import to_image
from spectrodyn.trackers.transport.compartments import Compartments
from spectrodyn.trackers.transport.history import History
from spectrodyn.trackers.transport.lines import GAIN, SHIFT, Axes
from spectrodyn.trackers.transport.problem import Problem
from spectrodyn.trackers.transport.reference import moved


def _register(reference: np.ndarray, anchor: np.ndarray, axes: Axes) -> np.ndarray:
    """The small shifts [C, (x, y)] in pixels that take `anchor` to `reference`, from their phase differences."""
    product = (reference * anchor.conj()).sum(axis=1).reshape(len(anchor), -1)
    product *= np.exp(-1j * np.angle(product.sum(axis=1, keepdims=True)))
    ky, kx = np.meshgrid(axes.ky, axes.kx, indexing="ij")
    slopes = np.stack([-kx.ravel(), -ky.ravel(), np.ones(kx.size)])
    steps = [np.linalg.lstsq(slopes * np.abs(row) @ slopes.T, slopes @ row.imag, rcond=1e-6)[0] for row in product]
    return np.array(steps)[:, :2]


def move_zero(problem: Problem, offset: np.ndarray) -> None:
    """Take the state `offset` [C, 4] out of the trajectory and put it into ρ̂, which leaves m̂ as it is."""
    problem.knots -= offset
    problem.signal.reference[:] = moved(problem.signal.reference, offset, problem.signal.axes.ky)
    if problem.signal.coils is not None:
        problem.signal = replace(problem.signal, coils=problem.signal.coils.rezeroed(offset, problem.signal.axes.ky))


def hold_zero(problem: Problem, startup_s: float, anchor: np.ndarray | None) -> np.ndarray:
    """Move ρ̂ and the trajectory to the zero, and return the anchor for the next history."""
    states, time_s = problem.states(), problem.lines.time_s
    offset = states.mean(axis=0)  # the gains too: the support penalty would shrink ρ̂ without end, and raise them
    if anchor is not None and time_s[0] > 0:
        offset[:, SHIFT] = -_register(problem.signal.reference, anchor, problem.signal.axes)
        move_zero(problem, offset)
        return anchor
    offset[:, SHIFT] = states[time_s <= time_s[0] + startup_s, :, SHIFT].mean(axis=0)
    move_zero(problem, offset)
    return problem.signal.reference.copy()


def inherit(new: History, old: Compartments, old_states: np.ndarray) -> History:
    """`new`, whose compartments were found afresh, with the labels and the zeros that have been published.

    A compartment continues the old one whose mask holds most of its signal, and agrees with it in the first quarter
    of the history, before the change. Of two that continue the same one, the stronger keeps the label.
    """
    signal, parts, first = new.signal, new.signal.compartments, slice(len(new.lines) // 4 + 1)
    energy = (np.abs(to_image(signal.reference)) ** 2).sum(axis=1)
    overlap = np.array([[own[old.mask == label].sum() for label in old.labels] for own in energy])
    parents = overlap.argmax(axis=1)
    offset = np.median(new.states()[first] - old_states[first][:, parents], axis=0)
    offset[:, GAIN] = 0
    move_zero(new, offset)
    labels = [0] * len(parts.labels)
    for c in np.argsort(-overlap.max(axis=1)).tolist():
        if parts.labels[c] and old.labels[parents[c]] not in labels:
            labels[c] = old.labels[parents[c]]
    for c in np.flatnonzero(parts.labels).tolist():
        labels[c] = labels[c] or next(label for label in count(1) if label not in {*labels, *old.labels})
    order, mask = np.argsort(labels), np.array(labels, np.uint8)[np.searchsorted(parts.labels, parts.mask)]
    signal = replace(
        signal,
        compartments=Compartments.from_mask(mask, parts.weight),
        reference=signal.reference[order],
        prior=replace(signal.prior, precision=signal.prior.precision[order]),
        visible=signal.visible[order],
        coils=None,
    )
    renamed = replace(new, signal=signal, knots=np.ascontiguousarray(new.knots[:, order]))
    renamed.update_motion()
    return renamed
