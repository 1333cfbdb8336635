"""The sliding window: the last two sampling cycles, and everything older folded into sums."""

from dataclasses import dataclass, replace

import numpy as np

from spectrodyn.data.signals import Drive
from spectrodyn.numerics import spline
from spectrodyn.numerics.jit import kernel
from spectrodyn.trackers.transport.adequacy import contradicts
from spectrodyn.trackers.transport.estimates import estimate
from spectrodyn.trackers.transport.history import History
from spectrodyn.trackers.transport.lines import LOG_GAIN, POSITION, SHIFT, Lines, LineStore
from spectrodyn.trackers.transport.problem import Linearisation, Problem, SignalModel
from spectrodyn.trackers.transport.reference import Sums
from spectrodyn.trackers.transport.search import relocate

_SEARCH_READOUTS = 4  # the most that a search takes as standing still
_FORESEEN_PX = 0.2  # a prediction this sure needs no search
_RELINEARISED_KNOTS = 8  # new readouts change the trajectory over about this many
_RECENT_KNOTS = 4  # over which the innovations are summed
_FEW_LINES, _LINES_A_KNOT = 64, 16  # τ grows by a knot for each further 16 lines, and so is largest from 128 on
_MOST_STEADY_KNOTS = 4.0  # it cuts the live error without a law by a third at 128 lines, but adds a seventh at 64


@kernel
def _innovation_cost(normal: np.ndarray, gradient: np.ndarray, weight: np.ndarray, least_px: float) -> np.ndarray:
    """[C]: the χ² that these readouts would gain from one shift of a compartment, if that exceeds `least_px`."""
    gain = np.zeros(gradient.shape[1] // 4)
    for c in range(len(gain)):
        x, y = 4 * c, 4 * c + 1
        xx, xy, yy, gx, gy = 1e-9, 0.0, 1e-9, 0.0, 0.0
        for n in range(len(weight)):
            xx, xy, yy = (
                xx + weight[n] * normal[n, x, x],
                xy + weight[n] * normal[n, x, y],
                yy + weight[n] * normal[n, y, y],
            )
            gx, gy = gx + weight[n] * gradient[n, x], gy + weight[n] * gradient[n, y]
        dx, dy = (yy * gx - xy * gy) / (xx * yy - xy * xy), (xx * gy - xy * gx) / (xx * yy - xy * xy)
        if np.hypot(dx, dy) > least_px:
            gain[c] = dx * gx + dy * gy
    return gain


@kernel
def _carry(
    before: np.ndarray,
    normal: np.ndarray,
    gradient: np.ndarray,
    states: np.ndarray,
    fresh_normal: np.ndarray,
    fresh_gradient: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The quadratics about the states `before`, moved to the first of `states`, and followed by the fresh ones."""
    old, size = gradient.shape
    normals, gradients = np.concatenate((normal, fresh_normal)), np.concatenate((gradient, fresh_gradient))
    for n in range(old):
        for j in range(size):
            change = states[n, j // 4, j % 4] - before[n, j // 4, j % 4]
            for i in range(size):
                gradients[n, i] -= normal[n, j, i] * change
    return normals, gradients


@kernel
def _continue(knots: np.ndarray, coast: bool) -> None:
    """Fill knots [knot, C, 4] from their first two. The shifts coast on or stand still; the gains stay."""
    for n in range(2, len(knots)):
        for c in range(knots.shape[1]):
            for i in range(4):
                last = knots[n - 1, c, i]
                knots[n, c, i] = last + (last - knots[n - 2, c, i]) if coast and i < LOG_GAIN else last


def _usual_range(history: History) -> np.ndarray:
    """[(low, high), C, (x, y)]: where the compartments mostly are, without stretches that went astray."""
    return np.quantile(history.knots[..., SHIFT], [0.1, 0.9], axis=0)


@dataclass
class _WindowProblem(Problem):
    """A problem whose m̂ block also knows the readouts that have left it."""

    folded: Sums | None = None
    unfolded: int = 0
    """The first of its readouts that `folded` does not hold."""
    first: int = 0
    """The number of its first readout in the scan."""
    kept: Linearisation | None = None
    """Of its first readouts, with the same ρ̂."""

    @property
    def steady_knots(self) -> float:
        """The more lines a cycle has, the longer the prior carries the estimate through those that say little."""
        knots = (len(self.signal.axes.ky) - _FEW_LINES) / _LINES_A_KNOT
        return min(max(super().steady_knots, knots), _MOST_STEADY_KNOTS)

    def _data_term(self, lines: Lines, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Old readouts hardly move any more, so their quadratic is only shifted."""
        if self.kept is None:
            return super()._data_term(lines, states)
        normal, gradient, weight, before = self.kept
        return _carry(
            before, normal, gradient, states, *super()._data_term(lines[len(weight) :], states[len(weight) :])
        )

    def sums(self) -> Sums:
        assert self.folded is not None
        return self.add_to(self.folded.scaled(1.0), part=slice(self.unfolded, None))


class Window:
    """The live state. It keeps the history's trajectory too, as the next job's warm start."""

    def __init__(self, store: LineStore, drive: Drive, history: History, sums: Sums) -> None:
        self._store, self._drive = store, drive
        self.signal: SignalModel = history.signal
        self._knots, self._base = history.knots, history.first_knot
        self._stop = self._base + len(self._knots)
        self._folded, self._folded_stop = sums, store.stop
        self.doubt_px = 0.0
        """What a search in the last bin left open."""
        self._usual = _usual_range(history)
        self._lost = False
        """Whether the last bin needed a search. The trajectory's last slope then means nothing."""
        self._length = round(self.signal.settings.window_cycles * len(self.signal.axes.ky))
        self.problem = self._problem(store.stop, float(history.lines.time_s[-1]))

    def knots(self, first: int) -> np.ndarray:
        """The trajectory from knot `first` on."""
        return self._knots[first - self._base : self._stop - self._base]

    def _extend(self, time_s: float, coast: bool) -> None:
        """Add knots up to `time_s`."""
        stop = spline.knots_needed(self.signal.axes.at(time_s, 0))
        if stop - self._base > len(self._knots):
            oldest_s = self._store.time_of(self._store.first)
            first = min(max(int(self.signal.axes.at(oldest_s, 0)), self._base), self._stop - 4)
            kept = self.knots(first)
            self._knots, self._base = np.zeros((2 * (stop - first), *kept.shape[1:])), first
            self._knots[: len(kept)] = kept
        _continue(self._knots[self._stop - self._base - 2 : stop - self._base], coast)
        self._stop = max(stop, self._stop)

    def _problem(self, stop: int, time_s: float) -> _WindowProblem:
        """The window that ends with readout `stop`, and reaches `time_s`."""
        signal, store = self.signal, self._store
        reach_s = signal.settings.longest_bridge_s + self._length * signal.axes.grid.line_spacing_s
        first = min(max(stop - self._length, store.index_at(time_s - reach_s)), stop - 1)
        lines = store.since(first, stop)
        first_knot = int(signal.axes.at(store.time_of(first), 0))
        knots = self.knots(first_knot)[: spline.knots_needed(signal.axes.at(time_s, first_knot))]
        problem = _WindowProblem(signal, lines, knots, first_knot, self._drive, signal.settings.reference_steps)
        problem.folded, problem.unfolded, problem.first = self._folded, max(self._folded_stop - first, 0), first
        return problem

    def advance(self, stop: int, fresh: int, time_s: float, hurry: bool = False) -> None:
        """The q block, once the last `fresh` readouts before `stop` are in. With none, it predicts to `time_s`."""
        signal, previous, self.doubt_px = self.signal, self.problem, 0.0
        seen_s, next_s = self._store.time_of(stop - fresh - 1), self._store.time_of(stop - max(fresh, 1))
        self._extend(time_s, coast=time_s - seen_s < signal.settings.longest_bridge_s and not self._lost)
        self.problem = problem = self._problem(stop, time_s)
        old = slice(problem.first - previous.first, -_RELINEARISED_KNOTS * signal.axes.slots_per_knot)
        if old.start >= 0 and previous.signal.reference is signal.reference:
            problem.kept = Linearisation(*[each[old] for each in previous.linearised])
        if next_s - seen_s > 2 * signal.axes.knot_s and not self._foreseen(previous, next_s):
            self._pick_up(previous, fresh, seen_s)
        if hurry:
            problem.update_motion()
            return
        rejections, self._lost = self._solve(fresh)
        if fresh and (rejected := [c for c, ode in enumerate(signal.prior.odes) if ode and rejections[c]]):
            for c in rejected:
                self.signal = problem.signal = replace(self.signal, prior=self.signal.prior.without_ode(c))
            problem.dynamics_cost[rejected] = 0
            _, self._lost = self._solve(fresh)
        if self._lost:
            self._try_search(previous, fresh, seen_s)

    def _solve(self, fresh: int) -> tuple[list[bool], bool]:
        """Step until the trajectory rests and fits the fresh readouts.

        Returns whose models they still reject, and whether they still contradict the trajectory.
        """
        for _ in range(self.signal.settings.motion_steps):
            self.problem.update_motion()
            rejections = self._rejections()
            contradicted = fresh > 0 and True in contradicts(self.problem.lines, self.signal)[-fresh:].tolist()
            if self.problem.step_px < self.signal.settings.settled_px and not (any(rejections) or contradicted):
                break
        return rejections, contradicted

    def _rejections(self) -> list[bool]:
        """[C]: whether the latest readouts disagree with the trajectory, or the trajectory with its model."""
        settings, recent = self.signal.settings, slice(-_RECENT_KNOTS * self.signal.axes.slots_per_knot, None)
        normal, gradient, weight, _ = self.problem.linearised
        cost = _innovation_cost(normal[recent], gradient[recent], weight[recent], settings.rejection_px)
        return (np.maximum(cost, self.problem.dynamics_cost) > settings.rejection_cost).tolist()

    def _prediction_covariance(self, previous: Problem) -> np.ndarray:
        """[C, 2, 2] in pixel²: of the shifts at the end of the last window."""
        axes = self.signal.axes
        ends_s = axes.time_s(np.array([len(previous.knots) - 3.0]), previous.first_knot)
        return np.nan_to_num(
            estimate(previous, ends_s)[1][0, :, POSITION, POSITION] / np.outer(axes.pixel_m, axes.pixel_m)
        )

    def _foreseen(self, previous: Problem, time_s: float) -> bool:
        """Whether trusted models have carried every moving compartment across the gap that ends at `time_s`."""
        signal = self.signal
        bridged = signal.axes.at(time_s, previous.first_knot) < len(previous.knots) - 1
        modelled = all(
            ode or not label for ode, label in zip(signal.prior.odes, signal.compartments.labels, strict=True)
        )
        return bool(bridged and modelled and self._prediction_covariance(previous).max() < _FORESEEN_PX**2)

    def _pick_up(self, previous: Problem, fresh: int, seen_s: float) -> None:
        """Search for the compartments in the fresh readouts, around where they were seen last, and move there."""
        problem, axes = self.problem, self.signal.axes
        lines = problem.lines[-fresh:][:_SEARCH_READOUTS]
        at = axes.at(lines.time_s, problem.first_knot)
        state = spline.evaluate(problem.knots, at.mean(keepdims=True))[0]
        centre = spline.evaluate(previous.knots, np.atleast_1d(axes.at(seen_s, previous.first_knot)))[0, :, SHIFT]
        found, self.doubt_px = relocate(
            self.signal, lines, state, centre.clip(*self._usual), self._prediction_covariance(previous)
        )
        problem.knots[int(at[0]) :, :, SHIFT] = found[:, SHIFT]

    def _try_search(self, previous: Problem, fresh: int, seen_s: float) -> None:
        """The fresh readouts contradict the trajectory. Keep a search's answer if it explains them."""
        problem = self.problem
        saved = problem.knots.copy(), problem.lines.residual.copy(), problem.cholesky, self.doubt_px
        self._pick_up(previous, fresh, seen_s)
        if self._solve(fresh)[1]:
            problem.knots[:], problem.lines.residual[:], problem.cholesky, self.doubt_px = saved

    def update_reference(self) -> None:
        """Fold the readouts that have left the window into the sums, then run the m̂ block."""
        problem, store, axes = self.problem, self._store, self.signal.axes
        first = store.index_at(problem.lines.time_s[0])
        if first > (start := max(self._folded_stop, store.first)):
            lines = store.since(start, first)
            first_knot = int(axes.at(lines.time_s[0], 0))
            fade = np.exp(-len(lines) * axes.grid.line_spacing_s / self.signal.settings.memory_s)
            left = Problem(self.signal, lines, self.knots(first_knot), first_knot, self._drive, 0)
            self._folded = problem.folded = left.add_to(self._folded.scaled(fade))
            self._folded_stop, problem.unfolded = first, 0
        problem.update_kspace()
        problem.kept = None
        problem.linearise()  # here, so that the next bin need not

    def adopt(self, history: History, sums: Sums) -> None:
        """Take over a job's solution, and track the readouts that have come since."""
        store, axes = self._store, self.signal.axes
        now_s = axes.time_s(self._stop - 3.5, 0)
        first = store.index_at(history.lines.time_s[0])
        stop = first + len(history.lines)
        store.since(first, stop).residual[:] = history.lines.residual
        self._folded, self._folded_stop = sums, stop
        same = history.signal.compartments is self.signal.compartments
        self.signal, self._usual = history.signal, _usual_range(history)
        # The last knots of a trajectory rest on few readouts; the window's have since seen more.
        firm = len(history.knots) - 3
        ours = self.knots(history.first_knot)
        if same and np.abs(change := (history.knots[:firm] - ours[:firm])[-4:].mean(axis=0))[:, SHIFT].max() < 0.5:
            ours[:firm] = history.knots[:firm]
            ours[firm:] += change
        else:
            self._knots, self._base = history.knots, history.first_knot
            self._stop = self._base + len(self._knots)
            self.problem = self._problem(stop, float(history.lines.time_s[-1]))
            for start in range(stop, store.stop, axes.slots_per_knot):
                end = min(start + axes.slots_per_knot, store.stop)
                self.advance(end, end - start, store.time_of(end - 1), hurry=not history.signal.explained)
        if now_s - store.time_of(store.stop - 1) < self.signal.settings.longest_bridge_s:
            self.advance(store.stop, 0, now_s)
