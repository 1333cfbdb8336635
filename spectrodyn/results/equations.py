"""A model as something to use: a function, LaTeX, Python source, and a simulation."""

import keyword
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.models import Model, Term
from spectrodyn.results import layout

_LONGEST_STEP_S = 0.012  # Runge-Kutta's error at this step is far below the noise for motion up to about 5 Hz
_DIVERGED_M = 1.0
_START_FIT_SHARES = (0.02, 0.06, 0.25, 1.0)  # the fit takes in ever more of the scan, so that it stays nearly linear
_START_CONDITION = 0.01  # a limit cycle forgets all of its start but the phase: the rest is left as measured
_START_NUDGE = 1e-7  # in m and m/s, for the derivatives with respect to that state

_PYTHON_PREAMBLE = '"""Equations found by spectrodyn. Each gives the acceleration from u, v and f, in SI units."""\n'


def identifier(name: str) -> str:
    """A name that is safe in Python source, in LaTeX and as a CSV column."""
    word = re.sub(r"\W", "_", name, flags=re.ASCII)
    return word if word[:1].isalpha() and not keyword.iskeyword(word) else f"s_{word}"


@dataclass(frozen=True)
class Equation:
    """Call it for ü: `equation(u, v, f)`, in SI units, with numbers or arrays. Surrogate signals go by name."""

    model: Model

    def __call__(self, u: Any, v: Any, f: Any = 0.0, **signals: Any) -> Any:
        total = f if self.model.forced else 0.0 * u
        for term in self.model.terms:
            i, j = term.powers
            if not (i or j) and identifier(term.name) not in signals:
                raise InputError(f"The equation has a surrogate term. Pass its signal as {identifier(term.name)}=...")
            total = total + term.coefficient * (u**i * v**j if i or j else signals[identifier(term.name)])
        return total

    @property
    def signals(self) -> list[str]:
        """The names of the surrogate signals in it."""
        return [identifier(term.name) for term in self.model.terms if not any(term.powers)]

    @property
    def name(self) -> str:
        """Of its function in `python`."""
        coordinate = self.model.coordinate
        return f"coordinate_{identifier(coordinate)}" if coordinate else f"compartment_{self.model.compartment}"

    @property
    def latex(self) -> str:
        parts = [
            f"{'-' if term.coefficient < 0 else '+'} {_latex_number(abs(term.coefficient))}\\,{_latex_factors(term)}"
            for term in self.model.terms
        ]
        return r"\ddot{u} = " + (" ".join(parts + ["+ f"] * self.model.forced).removeprefix("+ ") or "0")

    @property
    def python(self) -> str:
        """The source of a function that needs no import."""
        model, (x, y) = self.model, self.model.direction
        parts = [f"{float(term.coefficient)!r} * {_python_factors(term)}" for term in model.terms] + [
            "f"
        ] * model.forced
        along = "q" if model.coordinate else f"{x:.9g} x {y:+.9g} y"
        return (
            f"def {self.name}({', '.join(['u', 'v', 'f=0.0', *['*'] * bool(self.signals), *self.signals])}):\n"
            f'    """{model.status.capitalize()}. u = {along} {-model.origin_m:+.9g} m."""\n'
            f"    return {' + '.join(parts).replace('+ -', '- ') or '0.0 * u'}\n"
        )

    def simulate(self, time_s: np.ndarray, u: float, v: float, forcing: np.ndarray | None = None) -> np.ndarray:
        """u at `time_s` from the state (u, v) at the first, with the forcing at those times. NaN once it diverges."""
        from spectrodyn.dynamics.ode import advance  # numba, which reading a result does not need

        if self.signals:
            raise InputError(
                "An equation with a surrogate term cannot be simulated here. Call it from your own solver."
            )
        powers = np.array([term.powers for term in self.model.terms], np.int64).reshape(-1, 2)
        coefficients = np.array([term.coefficient for term in self.model.terms], float)
        pushes = np.zeros(len(time_s)) if forcing is None or not self.model.forced else np.asarray(forcing, float)
        result, u, v = np.full(len(time_s), np.nan), float(u), float(v)
        result[:1] = u
        spans = zip(np.diff(time_s).tolist(), pushes.tolist(), np.diff(pushes).tolist(), strict=False)
        for index, (span_s, push, rise) in enumerate(spans, 1):
            steps = max(math.ceil(span_s / _LONGEST_STEP_S), 1)
            for step in range(steps if span_s else 0):
                u, v = advance(powers, coefficients, u, v, push + rise * step / steps, rise / span_s, span_s / steps)
            if not abs(u) < _DIVERGED_M:
                break
            result[index] = u
        return result

    def follow(self, time_s: np.ndarray, u: np.ndarray, v: float, forcing: np.ndarray) -> np.ndarray:
        """The free-running simulation nearest to the measured u. Only its start, from (u[0], v), is fitted."""
        start = np.array([u[0], v])
        for share in _START_FIT_SHARES:
            span = slice(max(round(share * len(u)), 3))
            start = self._better_start(start, time_s[span], u[span], forcing[span])
        return self.simulate(time_s, start[0], start[1], forcing)

    def _better_start(self, start: np.ndarray, time_s: np.ndarray, u: np.ndarray, forcing: np.ndarray) -> np.ndarray:
        """One Gauss-Newton step, if it helps."""

        def error(state: np.ndarray) -> np.ndarray:
            return (self.simulate(time_s, state[0], state[1], forcing) - u)[np.isfinite(u)]

        before = error(start)
        slopes = np.column_stack([error(start + nudge) - before for nudge in _START_NUDGE * np.eye(2)])
        if not np.isfinite(slopes).all():
            return start
        trial = start - _START_NUDGE * np.linalg.lstsq(slopes, before, rcond=_START_CONDITION)[0]
        return trial if np.linalg.norm(error(trial)) < np.linalg.norm(before) else start


def equations_of(models: Sequence[Model]) -> tuple[Equation, ...]:
    """An unexplained motion has none."""
    return tuple(Equation(model) for model in models if model.status != "unexplained")


def python_module(equations: Sequence[Equation]) -> str:
    return "\n\n".join([_PYTHON_PREAMBLE, *(equation.python for equation in equations)])


def latex_fragment(equations: Sequence[Equation]) -> str:
    blocks = (f"% {equation.name}, {equation.model.status}\n\\[ {equation.latex} \\]\n" for equation in equations)
    return "".join(["% Equations found by spectrodyn, in SI units.\n", *blocks])


def exports(found: layout.ModelFile) -> dict[str, str]:
    """The text of each file of the result folder that holds the equations, by its name."""
    equations = equations_of(found.models)
    return {layout.MODEL_PYTHON: python_module(equations), layout.MODEL_LATEX: latex_fragment(equations)}


def _latex_number(value: float) -> str:
    mantissa, _, exponent = f"{value:.4g}".partition("e")
    return f"{mantissa}\\times 10^{{{int(exponent)}}}" if exponent else mantissa


def _latex_factors(term: Term) -> str:
    factors = zip(("u", r"\dot{u}"), term.powers, strict=True)
    text = "".join(symbol if power == 1 else f"{symbol}^{{{power}}}" for symbol, power in factors if power)
    return text or "s_\\mathrm{" + identifier(term.name).replace("_", r"\_") + "}"


def _python_factors(term: Term) -> str:
    factors = zip("uv", term.powers, strict=True)
    text = " * ".join(symbol if power == 1 else f"{symbol}**{power}" for symbol, power in factors if power)
    return text or identifier(term.name)
