"""The true motion: displacement and forcing over time, integrated piece by piece so that memory stays flat."""

import math
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from scipy.integrate import ODEintWarning, odeint
from scipy.interpolate import CubicSpline

from spectrodyn.data.errors import InputError
from spectrodyn.data.signals import Signal
from spectrodyn_simulator.equation import SYSTEM_STATE, Equation, Monomial, evaluate, parse_equation
from spectrodyn_simulator.spec import Motion, Spec

DYNAMICS = {
    1: "u'' + 10 u = f",
    2: "u'' + 10 u + 0.5 v = f",
    3: "u'' + 5 u + 1e4 v^3 = 2 f",
    4: "u'' + u - 3 v + 8.333e4 u^2 v = 0",
    5: "u'' - 8 v + 2.22e5 u^2 v + 3.472e5 u^3 + 1875 u^2 = 0",
}
"""The five published dynamics."""

_PULSES = ((0.059, 3.0, 21), (-0.04, 8.9, 17))  # height in m/s², time in s, zeros per period: 10 to 15 mm of motion
_PULSE_PERIOD_S = 15 * math.pi / math.sqrt(10)  # 7.5 periods of the undamped dynamic 1, which so never builds up
_SELF_EXCITED_START_M, _RELEASED_M = 1e-3, 8e-3
_FARTHEST_M = 0.5  # beyond any field of view: the equation has diverged

Law: TypeAlias = Equation | CubicSpline | None
"""What governs a compartment: an equation, a trace, or nothing."""

Advance: TypeAlias = Callable[[np.ndarray], np.ndarray]
"""Gives [time, coordinate, (u, v)] at increasing times, none before those of its last call."""


def pulses(time_s: float) -> float:
    """The test forcing in m/s²: two shifted sinc pulses, in their periodic form so that a long scan keeps moving."""
    total = 0.0
    for height, peak_s, order in _PULSES:
        angle = math.pi * (time_s - peak_s) / _PULSE_PERIOD_S
        total += height * (math.sin(order * angle) / (order * math.sin(angle)) if abs(math.sin(angle)) > 1e-9 else 1.0)
    return total


def law_of(motion: Motion) -> Law:
    if isinstance(motion, Signal):
        return CubicSpline(motion.time_s - motion.time_s[0], motion.values)
    name = str(motion).strip().lower()
    if name in ("0", "still"):
        return None
    if name.isdecimal() and int(name) not in DYNAMICS:
        raise InputError(f"There is no dynamic {name}. Choose 1 to 5, or 0 for a still phantom.")
    return parse_equation(DYNAMICS[int(name)] if name.isdecimal() else name)


class Script:
    """Which law governs each moving compartment, and from when. One forcing acts on all that are forced."""

    def __init__(self, spec: Spec) -> None:
        self.start_s, self._initial = spec.start_s, spec.initial
        self.laws = [[(spec.start_s, law_of(spec.motion))]]
        """[compartment] -> (from when, law), in order of time."""
        if spec.change is not None:
            self.laws[0].append((max(spec.change[0], spec.start_s), law_of(spec.change[1])))
        if spec.second is not None:
            self.laws.append([(spec.start_s, law_of(spec.second))])
        for laws in self.laws:
            for (since_s, law), until_s in zip(laws, [*(time for time, _ in laws[1:]), spec.duration_s], strict=True):
                if isinstance(law, CubicSpline) and law.x[-1] < until_s - since_s - 2 * spec.tr_s:
                    raise InputError(f"The trace lasts only {law.x[-1]:.4g} s. Shorten the scan's duration.")
        self._gains = [[(since, _gain(law)) for since, law in reversed(laws)] for laws in self.laws]
        self.forced = any(gain for gains in self._gains for _, gain in gains)

    def forcing(self, time_s: float) -> float:
        """f in m/s². The first equation in force that has an f sets its size."""
        for gains in self._gains:
            if gain := next((gain for since_s, gain in gains if since_s <= time_s), 0.0):
                return gain * pulses(time_s - self.start_s)
        return 0.0

    def start(self) -> Advance:
        movers = [Mover(self, index, None if index else self._initial) for index in range(len(self.laws))]
        return lambda time_s: np.stack([mover.advance(time_s) for mover in movers], axis=1)


def _gain(law: Law) -> float:
    return law.gain if isinstance(law, Equation) else 0.0


class Mover:
    """One compartment's (u, v), asked for at ever later times."""

    def __init__(self, script: Script, compartment: int, initial: tuple[float, float] | None) -> None:
        self._script, self._coming = script, list(script.laws[compartment])
        first = self._coming[0][1]
        if isinstance(first, CubicSpline):
            initial = (float(first(0.0)), 0.0)
        self_excited = isinstance(first, Equation) and not first.gain
        self._state = np.array(initial or (_SELF_EXCITED_START_M if self_excited else 0.0, 0.0))
        self._law: Law = None
        self._time_s = self._since_s = min(script.start_s, 0.0)

    def advance(self, time_s: np.ndarray) -> np.ndarray:
        """[time, (u, v)] at increasing times, none before those of the last call."""
        pieces = []
        while self._coming and self._coming[0][0] <= time_s[-1]:
            since_s, law = self._coming.pop(0)
            pieces.append(self._follow(np.append(time_s[time_s < since_s], since_s))[:-1])
            self._law, self._since_s, time_s = law, since_s, time_s[time_s >= since_s]
        return np.concatenate([*pieces, self._follow(time_s)])

    def _follow(self, time_s: np.ndarray) -> np.ndarray:
        law, u = self._law, self._state[0]
        if law is None:
            states = np.tile((u, 0.0), (len(time_s), 1))
        elif isinstance(law, Equation):
            states = self._integrate(law, time_s)
        else:  # a trace carries on from where the compartment is
            elapsed = np.minimum(np.append(self._time_s, time_s) - self._since_s, law.x[-1])
            states = np.c_[u + law(elapsed[1:]) - law(elapsed[0]), law(elapsed[1:], 1)]
            _check_range(np.abs(states[:, 0]).max(), time_s[-1])
        self._time_s = time_s[-1]
        if law is not None:
            self._state = states[-1]
        return states

    def _integrate(self, equation: Equation, time_s: np.ndarray) -> np.ndarray:
        def slope(state: np.ndarray, t: float) -> Sequence[float]:
            u, v = state.tolist()
            _check_range(abs(u), t)
            return v, equation.acceleration(u, v, self._script.forcing(t) if equation.gain else 0.0, t)

        return _integrate(slope, self._state, self._time_s, time_s)


class System:
    """Two coordinates whose equations may hold each other's u and v. The first equation with an f sets its size."""

    def __init__(self, spec: Spec, texts: tuple[str, str]) -> None:
        equations = [parse_equation(text, name) for text, name in zip(texts, "12", strict=True)]
        self._spec, self._gain = spec, equations[0].gain or equations[1].gain
        self.forced = bool(self._gain)
        self._rights = [each.right | ({("f",): each.gain / self._gain} if each.gain else {}) for each in equations]

    @property
    def terms(self) -> list[dict[str, float]] | None:
        """Each equation's coefficients, by names such as "u2" and "u1^2 v1". None if one is not a polynomial."""
        if any(factor not in (*SYSTEM_STATE, "f") for right in self._rights for term in right for factor in term):
            return None
        return [{_name(term): value for term, value in right.items()} for right in self._rights]

    def forcing(self, time_s: float) -> float:
        return self._gain * pulses(time_s - self._spec.start_s) if time_s >= self._spec.start_s else 0.0

    def start(self) -> Advance:
        """Unforced, u1 is by default let go from 8 mm."""
        state = np.array([*(self._spec.initial or (0.0 if self.forced else _RELEASED_M, 0.0)), 0.0, 0.0])
        since_s = self._spec.start_s

        def advance(time_s: np.ndarray) -> np.ndarray:
            nonlocal state, since_s
            states = _integrate(self._slope, state, since_s, np.maximum(time_s, since_s))
            state, since_s = states[-1], max(time_s[-1], since_s)
            return states.reshape(-1, 2, 2)

        return advance

    def _slope(self, state: np.ndarray, t: float) -> Sequence[float]:
        values = dict(zip(SYSTEM_STATE, state.tolist(), strict=True), f=self.forcing(t), t=t)
        _check_range(max(abs(values["u1"]), abs(values["u2"])), t)
        return values["v1"], evaluate(self._rights[0], values), values["v2"], evaluate(self._rights[1], values)


def _name(term: Monomial) -> str:
    return " ".join(f"{factor}^{n}" if n > 1 else f"{factor}" for factor, n in Counter(term).items()) or "1"


def _integrate(
    slope: Callable[[np.ndarray, float], Sequence[float]], state: np.ndarray, since_s: float, time_s: np.ndarray
) -> np.ndarray:
    """[time, state], from `state` at `since_s`."""
    times = np.append(since_s, time_s)
    times[np.abs(times - since_s) < 1e-9] = since_s  # the integrator refuses a step of rounding size
    steps = round(1e3 + 1e4 * np.diff(times).max())  # from one output to the next
    with warnings.catch_warnings():
        warnings.simplefilter("error", ODEintWarning)
        try:
            return odeint(slope, state, times, rtol=1e-9, atol=1e-12, mxstep=steps)[1:]
        except (ODEintWarning, OverflowError):
            raise InputError(
                f"The equation cannot be integrated beyond {since_s:.3g} s: it diverges or chatters. "
                "Check its signs and units, and write tanh(v / 1e-3) for sign(v)."
            ) from None


def _check_range(distance_m: float, time_s: float) -> None:
    if not distance_m <= _FARTHEST_M:
        raise InputError(
            f"The motion passes {_FARTHEST_M} m by {time_s:.3g} s. Check its signs, and that units are SI."
        )
