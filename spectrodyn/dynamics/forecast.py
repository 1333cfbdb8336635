"""Forecasts from the live estimates: by a trusted ODE, or else by a linear predictor.

Either's variance is scaled by how wrong its own recent forecasts turned out, so that it stays honest when the ODE is
only nearly right, or the forcing does what no one could know.
"""

from collections.abc import Sequence

import numpy as np

from spectrodyn.data.events import Forecast
from spectrodyn.dynamics.ode import Ode, advance
from spectrodyn.numerics.jit import kernel

_LAGS_S = (0.022, 0.044, 0.088, 0.132, 0.2, 0.3, 0.42, 0.57, 0.75, 1.0)  # denser where the past says most
_MEMORY_S = 10.0  # of the predictor and of the error averages: several periods of breathing
_SHORT_MEMORY_S = 0.3  # errors that are growing count at once
AGO_S = np.array([0, 0.022, 0.1, 0.2])  # when the forcing is read: for its value, its rate and its curvature
_STEP_S = 0.01  # of the ODE's integration
_LEARNING_S = 0.4  # a variance is known once forecasts over this long have been checked
LINEAR, MODEL = 0, 1


@kernel
def _features(track: np.ndarray, now: int, lags: np.ndarray, mean: float, out: np.ndarray) -> None:
    """The past of a ring buffer `track`, relative to its value at `now`."""
    here = track[now % len(track)]
    for i in range(len(lags)):
        out[i] = track[max(now - lags[i], 0) % len(track)] - here
    out[len(lags)] = mean - here


@kernel
def _ridge_solve(gram: np.ndarray) -> np.ndarray:
    """The regression in gram [n, n + 1] = [AᵀA, Aᵀb], damped enough that two seconds of data do not overfit."""
    size, work = len(gram), gram.copy()
    for i in range(size):
        work[i, i] += 1e-4 * gram[i, i] + 1e-16
    for i in range(size):
        for row in range(size):
            if row != i:
                share = work[row, i] / work[i, i]
                for j in range(i, size + 1):
                    work[row, j] -= share * work[i, j]
    return np.array([work[i, size] / work[i, i] for i in range(size)])


@kernel
def predict_linear(
    track: np.ndarray, now: int, lags: np.ndarray, steps: np.ndarray, fade: float, mean: np.ndarray, gram: np.ndarray
) -> np.ndarray:
    """Learn from the newest position, and predict each horizon directly: [C, horizon, axis].

    track: ring buffer [C, axis, bin]. steps: [horizon] in bins. mean: [C, axis]. gram: [C, horizon, n, n + 1].
    """
    size, length = len(lags) + 1, track.shape[2]
    result, row = np.empty((len(track), len(steps), 2)), np.empty(size + 1)
    for c in range(len(track)):
        for axis in range(2):
            if np.isfinite(track[c, axis, now % length]):
                mean[c, axis] += (track[c, axis, now % length] - mean[c, axis]) * max(1 - fade, 1 / (now + 1))
        for h in range(len(steps)):
            whole = int(np.ceil(steps[h]))
            then, back = now - whole, whole - steps[h]
            for axis in range(2 if then >= 0 else 0):
                line = track[c, axis]
                _features(line, then, lags, mean[c, axis], row)
                row[size] = (1 - back) * line[now % length] + back * line[(now - 1) % length] - line[then % length]
                if np.isfinite(row.sum()):
                    for i in range(size):
                        for j in range(size + 1):
                            gram[c, h, i, j] = gram[c, h, i, j] * (fade if axis == 0 else 1.0) + row[i] * row[j]
            weights = _ridge_solve(gram[c, h])
            for axis in range(2):
                _features(track[c, axis], now, lags, mean[c, axis], row)
                result[c, h, axis] = track[c, axis, now % length]
                for i in range(size):
                    if np.isfinite(row[i]):
                        result[c, h, axis] += weights[i] * row[i]
    return result


@kernel
def _integrate(
    powers: np.ndarray, coefficients: np.ndarray, u: float, v: float, push: float, ramp: float, horizons: np.ndarray
) -> np.ndarray:
    """u at each of the increasing `horizons`."""
    result, time = np.empty(len(horizons)), 0.0
    for h in range(len(horizons)):
        count = max(int(np.ceil((horizons[h] - time) / _STEP_S)), 1)
        step = (horizons[h] - time) / count
        for _ in range(count):
            u, v = advance(powers, coefficients, u, v, push + ramp * time, ramp, step)
            time += step
        result[h] = u
    return result


@kernel
def predict_ode(
    state: np.ndarray,
    covariance: np.ndarray,
    direction: np.ndarray,
    origin: float,
    powers: np.ndarray,
    coefficients: np.ndarray,
    spread: np.ndarray,
    push: float,
    ramp: float,
    bend: float,
    horizons: np.ndarray,
    out: np.ndarray,
) -> None:
    """out [horizon, (mean, variance), axis], from `state` (x, y, vx, vy) and its covariance [4, 4].

    The variance sums the effects of the state's error, of the coefficients', and of a forcing that leaves its trend.
    """
    dx, dy = direction[0], direction[1]
    u, v = dx * state[0] + dy * state[1] - origin, dx * state[2] + dy * state[3]
    uu = uv = vv = 0.0
    for i in range(2):
        for j in range(2):
            uu += direction[i] * direction[j] * covariance[i, j]
            uv += direction[i] * direction[j] * covariance[i, 2 + j]
            vv += direction[i] * direction[j] * covariance[2 + i, 2 + j]
    path = _integrate(powers, coefficients, u, v, push, ramp, horizons)
    du, dv = np.sqrt(uu), np.sqrt(max(vv - uv * uv / uu, 0.0))
    variance = (_integrate(powers, coefficients, u + du, v + uv / du, push, ramp, horizons) - path) ** 2
    variance += (_integrate(powers, coefficients, u, v + dv, push, ramp, horizons) - path) ** 2
    for offset in spread:
        moved = _integrate(powers, coefficients + offset[:-1], u - offset[-1], v, push, ramp, horizons)
        variance += (moved + offset[-1] - path) ** 2
    across = dy * dy * covariance[0, 0] - 2 * dx * dy * covariance[0, 1] + dx * dx * covariance[1, 1]
    for h in range(len(horizons)):
        along = variance[h] + (ramp * horizons[h] ** 3 / 12) ** 2 + (bend * horizons[h] ** 4 / 24) ** 2
        for axis in range(2):
            out[h, 0, axis] = state[axis] + direction[axis] * (path[h] - u)
            out[h, 1, axis] = direction[axis] ** 2 * along + direction[1 - axis] ** 2 * across


@kernel
def calibrate(
    issued: np.ndarray, track: np.ndarray, now: int, steps: np.ndarray, fades: np.ndarray, errors: np.ndarray
) -> None:
    """Check the forecasts that have come due.

    issued: ring buffer [bin, source, C, horizon, (mean, variance), axis]. errors: [(sum, count), memory, source, C,
    horizon, axis], sums of error² / variance that fade by `fades` [memory] a bin.
    """
    length = len(issued)
    for h in range(len(steps)):
        whole = int(np.ceil(steps[h]))
        then, back = (now - whole) % length, whole - steps[h]
        for source in range(2):
            for c in range(len(track)):
                for axis in range(2):
                    actual = (1 - back) * track[c, axis, now % length] + back * track[c, axis, (now - 1) % length]
                    ratio = (actual - issued[then, source, c, h, 0, axis]) ** 2 / issued[then, source, c, h, 1, axis]
                    for memory in range(len(fades) if np.isfinite(ratio) else 0):
                        for part, value in enumerate((ratio, 1.0)):
                            errors[part, memory, source, c, h, axis] *= fades[memory]
                            errors[part, memory, source, c, h, axis] += value


@kernel
def _announce(issued: np.ndarray, errors: np.ndarray, sources: np.ndarray, enough: float) -> np.ndarray:
    """[C, horizon, (x, y, σx, σy)] from each compartment's source. σ is NaN until `enough` errors have been seen."""
    result = np.full((len(sources), issued.shape[2], 4), np.nan)
    for c, source in enumerate(sources):
        for h in range(issued.shape[2]):
            for axis in range(2):
                result[c, h, axis] = issued[source, c, h, 0, axis]
                total, count = errors[0, :, source, c, h, axis], errors[1, :, source, c, h, axis]
                if count[0] >= enough:
                    # Errors come in runs of about `enough`, so few have been seen: widen as Student's t does.
                    scale = max(total[0] / count[0], total[1] / count[1]) * (1 + 2 * enough / count[0])
                    result[c, h, 2 + axis] = np.sqrt(issued[source, c, h, 1, axis] * scale)
    return result


def known(value: float) -> float | None:
    """None in place of NaN and infinity."""
    return value if value - value == 0 else None


class Forecaster:
    """Takes every bin's estimate in turn."""

    def __init__(self, compartments: int, bin_s: float, horizons_s: Sequence[float]) -> None:
        self._horizons = np.array(sorted(horizons_s), dtype=float)
        self._steps = self._horizons / bin_s
        self._lags = np.unique(np.maximum(np.round(np.array(_LAGS_S) / bin_s), 1)).astype(np.int64)
        self._fades, self._enough = np.exp(-bin_s / np.array([_MEMORY_S, _SHORT_MEMORY_S])), _LEARNING_S / bin_s
        length, count = int(self._lags[-1] + self._steps.max(initial=0)) + 3, len(self._horizons)
        self._track = np.full((compartments, 2, length), np.nan)
        self._mean = np.zeros((compartments, 2))
        self._gram = np.zeros((compartments, count, len(self._lags) + 1, len(self._lags) + 2))
        self._issued = np.full((length, 2, compartments, count, 2, 2), np.nan)
        self._errors = np.zeros((2, 2, 2, compartments, count, 2))
        self._errors[:, :, MODEL] = self._enough  # an ODE's own variance holds until its errors say otherwise
        self._now = -1

    def update(
        self,
        state: np.ndarray,
        covariance: np.ndarray | None = None,
        odes: Sequence[tuple[int, Ode, np.ndarray]] = (),
    ) -> list[tuple[Forecast, ...]]:
        """Each compartment's forecasts. state: [C, (x, y, vx, vy)] in SI units, NaN where unknown.

        `odes` holds (compartment, its trusted ODE, its push at the times `AGO_S` before now), and needs `covariance`.
        """
        self._now += 1
        slot = self._now % len(self._issued)
        self._track[:, :, slot] = state[:, :2]
        calibrate(self._issued, self._track, self._now, self._steps, self._fades, self._errors)
        issued, sources = self._issued[slot], [LINEAR] * len(state)
        issued[MODEL], issued[LINEAR, :, :, 1] = np.nan, 1.0
        issued[LINEAR, :, :, 0] = predict_linear(
            self._track, self._now, self._lags, self._steps, self._fades[0], self._mean, self._gram
        )
        for c, ode, pushes in odes:
            push, last, earlier, earliest = pushes.tolist()
            trend = (push - last) / AGO_S[1], (push - 2 * earlier + earliest) / AGO_S[2] ** 2
            assert covariance is not None
            model = (ode.direction, ode.origin_m, ode.powers, ode.coefficients, ode.spread)
            predict_ode(state[c], covariance[c], *model, push, *trend, self._horizons, issued[MODEL, c])
            sources[c] = MODEL
        rows = _announce(issued, self._errors, np.array(sources), self._enough).tolist()
        return [
            tuple(
                Forecast(horizon, known(x), known(y), known(sx), known(sy), "model" if source == MODEL else "linear")
                for horizon, (x, y, sx, sy) in zip(self._horizons.tolist(), row, strict=True)
            )
            for source, row in zip(sources, rows, strict=True)
        ]
