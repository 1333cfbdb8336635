"""Compartments from the data alone.

A new compartment starts where the residual is largest, which gives a first guess of its motion. Then every reference
image is set free of its mask, so that the motion alone sorts the signal between them, and the mask is read off.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from spectrodyn.numerics.fourier import to_image
from spectrodyn.trackers.transport.cold_start import blank, solve_again, solve_cold
from spectrodyn.trackers.transport.compartments import Compartments
from spectrodyn.trackers.transport.history import History
from spectrodyn.trackers.transport.lines import SHIFT
from spectrodyn.trackers.transport.zero import hold_zero

_UNITS = 64  # across the field of view
_SEED_LEVEL = 0.2  # of the largest residual energy
_SEED_RADIUS = 0.25  # of the field of view
_FREE_COST = 0.01  # in readouts: what signal costs where it is welcome
_EMPTY_LEVEL = 0.1  # of the image's brightest magnitudes
_SPECK = 0.15  # of a moving compartment's largest piece: smaller ones go to their neighbours
_TOLERATED = 1.03  # a mask that fits the noise less is no worse
_ROUNDS, _EDGE_ROUNDS = 5, 3
_DIFFUSION_STEPS, _KEPT = 60, 0.97
_SWEEPS = 2  # per round


def _unit(history: History) -> np.ndarray:
    """(y, x) in pixels: the length that seeds and diffusion go by: a share of the field of view, as objects are."""
    return np.maximum(np.array(history.signal.axes.grid.shape) / _UNITS, 1)


def _residual_map(history: History) -> np.ndarray:
    """[y, x]: the energy of the residual's images, one per sampling cycle."""
    lines, (ny, nx) = history.lines, history.signal.axes.grid.shape
    residual = history.signal.residual(lines, history.states())
    # Spikes would light up the whole map.
    residual *= np.sqrt(np.minimum(1, np.quantile(lines.residual, 0.95) / (lines.residual + 1e-9)))[:, None, None]
    cycle = np.arange(len(lines)) // ny
    frames = np.zeros((cycle[-1] + 1, lines.samples.shape[1], ny, nx), np.complex64)
    frames[cycle, :, lines.line] = residual
    energy = ndimage.gaussian_filter((np.abs(to_image(frames)) ** 2).sum(axis=(0, 1)), _unit(history), mode="wrap")
    return energy - np.median(energy)


def _seed(history: History) -> np.ndarray:
    """[y, x]: where the next compartment starts."""
    energy = _residual_map(history)
    y, x = np.indices(energy.shape)
    peak = np.unravel_index(energy.argmax(), energy.shape)
    near = np.hypot((y - peak[0]) / len(energy), (x - peak[1]) / energy.shape[1]) < _SEED_RADIUS
    return ndimage.distance_transform_edt(~near | (energy <= _SEED_LEVEL * energy.max()), 1 / _unit(history)) <= 2


def _edge_evidence(history: History, images: np.ndarray, filled: np.ndarray) -> np.ndarray:
    """[C, y, x]: each compartment's edges across the motion, diffused through the object.

    Motion tells nothing of flat regions, nor of edges along it. They belong with the edges that they are joined to.
    """
    motion = sum(np.cov(shifts.T) for shifts in history.states()[..., SHIFT].transpose(1, 0, 2))
    slopes = np.stack(np.gradient(images, axis=(3, 2)))
    edges = np.einsum("ij,icryx,jcryx->cyx", motion, slopes, slopes.conj()).real ** 2 * filled
    heat, slower = edges, _unit(history).prod()
    neighbours, kept = np.maximum(ndimage.uniform_filter(1.0 * filled, 3), 0.1), _KEPT ** (1 / slower)
    for _ in range(round(_DIFFUSION_STEPS * slower)):
        heat = edges + filled * ndimage.uniform_filter(heat, (0, 3, 3)) / neighbours * kept
    return heat


def _ownership(history: History, by_edges: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each compartment's claim to each pixel, over the strongest [C, y, x], and where there is an object [y, x]."""
    images = to_image(history.signal.reference)
    total = ndimage.gaussian_filter(np.linalg.norm(images.sum(axis=0), axis=0), 0.5)
    filled = total > max(_EMPTY_LEVEL * np.quantile(total, 0.98), 2 * np.quantile(total, 0.05))
    if by_edges:
        claim = _edge_evidence(history, images, filled)
    else:
        claim = ndimage.gaussian_filter((np.abs(images) ** 2).sum(axis=1), (0, 1, 1)).astype(float) ** 2
    return (claim + 1e-30) / (claim + 1e-30).max(axis=0), filled


def _hold(history: History, compartments: Compartments, pinned: bool = True) -> None:
    history.signal = replace(history.signal, compartments=compartments, pinned=pinned)
    history.gauge.curvature = None


def add_compartment(history: History, startup_s: float) -> History | None:
    """The solution with one more moving compartment than `history` has, or None if there is no place for one."""
    signal = history.signal
    weight, label = signal.compartments.weight, signal.compartments.labels[-1] + 1
    seeded = Compartments.from_mask(np.where(_seed(history), label, signal.compartments.mask).astype(np.uint8), weight)
    if len(seeded.labels) <= len(signal.compartments.labels):
        return None
    found = blank(signal.axes, signal.settings, seeded, history.lines, history.drive)
    found.knots[:, :-1], found.signal = history.knots, replace(found.signal, pinned=True)
    solve_cold(found, sweeps=_SWEEPS)
    if not _sort(found, startup_s, None):
        return None
    # A seed is too small to follow a large shift, so stretches of its trajectory may have settled on aliases.
    again = solve_again(found)
    return again if again.misfit() < _TOLERATED * found.misfit() else found


def _sort(history: History, startup_s: float, anchor: np.ndarray | None) -> bool:
    """Free the compartments, and let them claim the pixels, in place. False if one of them is left with none."""
    labels, weight = history.signal.compartments.labels, history.signal.compartments.weight
    costs = np.full(history.signal.compartments.support.shape, _FREE_COST)
    for round in range(_ROUNDS):
        _hold(history, Compartments.from_costs(labels, history.signal.compartments.mask, weight, costs))
        history.converge(_SWEEPS)
        hold_zero(history, startup_s, anchor)
        share, filled = _ownership(history, by_edges=round < _EDGE_ROUNDS)
        costs = _FREE_COST + weight * (1 - filled * share)
    owner = share.argmax(axis=0)
    for c in range(1, len(labels)):
        pieces, _ = ndimage.label(filled & (owner == c))
        sizes = np.bincount(pieces.ravel())
        filled &= (pieces == 0) | (sizes[pieces] >= _SPECK * sizes[1:].max(initial=0))
    nearest = ndimage.distance_transform_edt(~filled, return_distances=False, return_indices=True)
    mask = ndimage.median_filter(np.array(labels, np.uint8)[owner[tuple(nearest)]], 3)
    compartments = Compartments.from_mask(mask, weight)
    if compartments.labels != labels:
        return False
    _hold(history, compartments, pinned=False)
    history.converge(history.signal.settings.startup_sweeps)
    return True


def resegment(history: History, startup_s: float, anchor: np.ndarray | None) -> History:
    """The solution with its mask read off again, unless that explains the readouts less well."""
    signal = replace(history.signal, reference=history.signal.reference.copy())
    trial = replace(history, signal=signal, lines=history.lines.snapshot(), knots=history.knots.copy())
    better = _sort(trial, startup_s, anchor) and trial.misfit() < _TOLERATED * history.misfit()
    return trial if better else history
