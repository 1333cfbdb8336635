"""Whether translating compartments explain the readouts as well as noise and a scanner's imperfections allow.

Noise leaves the same residual on every line, but an error of the motion model leaves most where the signal is. So the
outer lines give the noise, and the central and the middle lines are each compared with them. A readout d is allowed

    (model_error · |d|)² + Σ_c |m̂_c|² · |q_c − q̄_c|² / field_length²

beyond the noise. The sum is what receive and B0 fields leave, since they stay put while compartment c moves.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from spectrodyn.numerics.jit import kernel
from spectrodyn.trackers.quality import DOUBTFUL_SHARE
from spectrodyn.trackers.transport.coils import correlate
from spectrodyn.trackers.transport.history import History
from spectrodyn.trackers.transport.lines import CENTRAL, LOG_GAIN, MIDDLE, OUTER, SHIFT, Lines
from spectrodyn.trackers.transport.problem import Problem, SignalModel

_CONTRADICTION = 1.5  # over the level at which a readout loses weight; and again on the edge lines, where ringing wraps
_UNEVEN = 0.03  # ρ̂ absorbs more of the noise on some lines than on others: up to this share of it on ideal scans
_CHANCE = 4.0  # standard deviations, for a test that is made once a second
_CHANCE_EACH_BIN = 5.0  # and for one that is made at every bin
_FAILING_SHARE = 0.2  # of the cycles. A body rests near its mean position for most of a breath, and passes then.
_MOST_NOISE = 1.5  # over the intake's estimate, which may be off by `input.noise_agreement`. More is misfit.
_IN_STEP = 4.0  # what follows the motion is allowed this much less, since the coil model has taken most of it
LEAST_CYCLES = 4  # ρ̂ and the regression each take one visit of a line, and two more measure the noise
_RECENT_S = 4.0  # about a breath


@kernel
def _above(
    residual: np.ndarray, power: np.ndarray, line: np.ndarray, inner: np.ndarray, floor: float, share: float
) -> np.ndarray:
    result = np.empty(len(line), np.bool_)
    for n in range(len(line)):
        result[n] = residual[n] > (floor + share * power[n]) * (1.0 if inner[line[n]] else _CONTRADICTION)
    return result


def contradicts(lines: Lines, signal: SignalModel) -> np.ndarray:
    """[readout]: whether its residual alone is far more than noise and a small error of the model explain."""
    floor, share = _CONTRADICTION * signal.settings.outlier_misfit * signal.noise, signal.settings.suspect_fraction**2
    return _above(lines.residual, lines.power, lines.line, signal.axes.inner[0], floor, share)


@kernel
def _scores(
    beyond: np.ndarray, band: np.ndarray, starts: np.ndarray, stops: np.ndarray, least: float, most: float, samples: int
) -> np.ndarray:
    """[stretch, (central, middle)]: by how many standard deviations a band's mean of `beyond` exceeds the noise. NaN
    where a stretch lacks the lines. A readout has this many `samples`.

    The noise is the outer band's mean, kept between `least` and `most`. Each band's worst readout is left out, since it
    may be a spike.
    """
    scores = np.full((len(starts), OUTER), np.nan)
    for stretch in range(len(starts)):
        total, worst, count = np.zeros(OUTER + 2), np.full(OUTER + 2, -np.inf), np.full(OUTER + 2, -1)
        for n in range(starts[stretch], stops[stretch]):
            b = band[n]
            total[b], worst[b], count[b] = total[b] + beyond[n], max(worst[b], beyond[n]), count[b] + 1
        mean = (total - worst) / count
        noise = min(max(mean[OUTER], least), most) if count[OUTER] > 0 else least
        for b in range(OUTER):
            if count[b] > 0:
                variance = (1 / count[b] + 1 / max(count[OUTER], 1)) / samples
                scores[stretch, b] = (mean[b] / noise - 1 - _UNEVEN) / np.sqrt(variance)
    return scores


@kernel
def _allowance(
    power: np.ndarray, normal: np.ndarray, states: np.ndarray, mean_px: np.ndarray, share: float, pixel: np.ndarray
) -> np.ndarray:
    """[readout]: share · power + Σ_c |m̂_c|² · |(q_c − q̄_c) · pixel|².

    m̂_c is its own derivative by the log gain, so |m̂_c|² is on the normal matrix's diagonal.
    """
    allowed = share * power
    for n in range(len(power)):
        for c in range(len(mean_px)):
            energy = normal[n, 4 * c + LOG_GAIN, 4 * c + LOG_GAIN]
            for axis in range(2):
                allowed[n] += energy * ((states[n, c, axis] - mean_px[c, axis]) * pixel[axis]) ** 2
    return allowed


def _allowed(problem: Problem, strictness: float = 1.0) -> np.ndarray:
    """[readout]: the residual that it may have beyond the noise, with both causes divided by `strictness`."""
    signal, settings, data = problem.signal, problem.signal.settings, problem.linearised
    pixel = signal.axes.pixel_m / (settings.field_length_m * strictness * signal.axes.samples**0.5)
    share = (settings.model_error / strictness) ** 2
    return _allowance(problem.lines.power, data.normal, data.states, signal.mean_px, share, pixel)


def _significance(problem: Problem, starts: np.ndarray, stops: np.ndarray, least: float, most: float) -> np.ndarray:
    """`_scores` of a solved problem."""
    lines, axes = problem.lines, problem.signal.axes
    return _scores(lines.residual - _allowed(problem), axes.band[lines.line], starts, stops, least, most, axes.samples)


def _deforms(history: History) -> bool:
    """Whether the residual follows the largest motion, as it does when tissue stretches in step with its shift.

    Each sample's residual is regressed on that shift. That gathers all cycles into one unknown a sample, and finds a
    far weaker deformation than the residual's size does. What the regression leaves is the noise.
    """
    signal, lines, axes, states = history.signal, history.lines, history.signal.axes, history.states()
    by_line = partial(np.bincount, lines.line, minlength=len(axes.ky))
    visits, c = by_line(), int(states[..., SHIFT].var(axis=0).sum(axis=1).argmax())
    shift = states[:, c, SHIFT] @ np.linalg.eigh(np.cov(states[:, c, SHIFT].T))[1][:, 1]
    shift -= (by_line(shift) / np.maximum(visits, 1))[lines.line]
    scale = np.sqrt(history.weights(signal.line_level[lines.line]), dtype=np.float32)[:, None, None]
    residual, (first, stop) = signal.residual(lines, states) * scale, axes.grid.measured
    columns = first + np.flatnonzero(axes.inner[1][first:stop])
    products = correlate(residual, lines.line, states[:, c : c + 1].copy(), shift, axes)[0][..., columns]
    squares = by_line(shift**2 * np.exp(2 * states[:, c, LOG_GAIN])) + 1e-30
    explained = np.mean(np.abs(products) ** 2, axis=(0, 2)) / squares
    noise = (by_line(np.mean(np.abs(residual[..., columns]) ** 2, axis=(1, 2))) - explained) / np.maximum(visits - 2, 1)
    allowed = _allowed(history, _IN_STEP)
    beyond = explained - noise - by_line(allowed)
    bands = [(axes.band == band) & (visits >= LEAST_CYCLES) for band in range(OUTER)]
    return any(beyond[band].sum() > _CHANCE * np.sqrt(2 * (noise[band] ** 2).sum() / axes.samples) for band in bands)


def stretches_fail(problem: Problem, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """[stretch]: whether the readouts from a start to its stop, about one cycle of them, are not explained."""
    scores = _significance(problem, starts, stops, problem.signal.noise, np.inf)
    return np.fmax(scores[:, CENTRAL], scores[:, MIDDLE]) > _CHANCE_EACH_BIN


def explains(history: History) -> bool:
    """Whether the cycles are explained, nearly all and on average, both in the whole history and in its last seconds.

    A spike or a brief loss of signal spoils too few of them to count.
    """
    lines, signal = history.lines, history.signal
    history.linearise()
    if contradicts(lines, signal).mean() > DOUBTFUL_SHARE:
        return False
    history.signal = replace(signal, mean_px=history.states()[..., SHIFT].mean(axis=0))
    cycles = max(len(lines) // len(signal.axes.ky), 1)
    edges = np.linspace(0, len(lines), cycles + 1).astype(np.int64)
    noise = max(1.0, history.least_noise)
    scores = _significance(history, edges[:-1], edges[1:], noise * (1 - history.absorbed), _MOST_NOISE * noise)
    for part in (scores, scores[lines.time_s[edges[1:] - 1] > lines.time_s[-1] - _RECENT_S]):
        pooled = np.nansum(np.minimum(part, _CHANCE), axis=0) / np.sqrt(len(part))
        if (part > _CHANCE).any(axis=1).sum() > max(1, _FAILING_SHARE * len(part)) or (pooled > _CHANCE).any():
            return False
    return not _deforms(history)
