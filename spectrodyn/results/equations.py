"""A model as something to use: a function, LaTeX, Python source, and a simulation."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.models import Model
from spectrodyn.dynamics.terms import FORCING, Feature, Variable
from spectrodyn.results.formulas import identifier, named, right_side, signal_of

if TYPE_CHECKING:
    from spectrodyn.dynamics.law import Law

_LONGEST_STEP_S = 0.012  # Runge-Kutta's error at this step is far below the noise for motion up to about 5 Hz
_DIVERGED_M = 1.0  # larger than any field of view
_START_FIT_SHARES = (0.02, 0.06, 0.25, 1.0)  # the fit takes in ever more of the scan, so that it stays nearly linear
_START_CONDITION = 0.01  # a limit cycle forgets all of its start but the phase: the rest is left as measured
_START_NUDGE = 1e-7  # in m and m/s, for the derivatives with respect to that state


@dataclass(frozen=True)
class Equation:
    """Call it for ü: `equation(u, v, f)`, in SI units, with numbers or arrays. Surrogate signals go by name."""

    model: Model
    count: int = 1
    """Which of its compartment's or coordinate's equations it is."""

    def __call__(self, u: Any, v: Any, f: Any = 0.0, **signals: Any) -> Any:
        if missing := [name for name in self.signals if name not in signals]:
            raise InputError(f"The equation has a surrogate term. Pass its signal as {missing[0]}=...")
        values = np.broadcast_arrays(u, v, *(signals.get(str(key), f) for _, key in self._law.inputs))
        rows = np.reshape(values, (len(values), -1))
        return self._law.evaluate(rows[:1], rows[1:])[0].reshape(values[0].shape)[()]

    @cached_property
    def _law(self) -> "Law":
        from spectrodyn.dynamics.law import Law  # numba, which reading a result does not need

        features = [
            Feature(other=Variable("signal", signal))
            if (signal := signal_of(term))
            else Feature.of(term.name)
            if term.expression
            else Feature(own.powers)
            for own, term in zip(self.model.terms, named(self.model.terms), strict=True)
        ]
        coefficients, forced = [term.coefficient for term in self.model.terms], self.model.forced
        return Law.single(features + [FORCING] * forced, coefficients + [self.model.forcing_gain] * forced)

    @property
    def signals(self) -> list[str]:
        """The names of the surrogate signals in it."""
        return [signal for term in named(self.model.terms) if (signal := signal_of(term))]

    @property
    def name(self) -> str:
        """Of its function in `python`. A compartment's second axis has `_axis_2` after it."""
        coordinate = self.model.coordinate
        name = f"coordinate_{identifier(coordinate)}" if coordinate else f"compartment_{self.model.compartment}"
        return name if self.count == 1 else f"{name}_axis_{self.count}"

    @property
    def latex(self) -> str:
        model = self.model
        return r"\ddot{u} = " + (right_side(named(model.terms), model.forcing_gain * model.forced, "", "latex") or "0")

    @property
    def python(self) -> str:
        """The source of a function that stands alone."""
        model, (x, y) = self.model, self.model.direction
        body = right_side(named(model.terms), model.forcing_gain * model.forced, "", "np") or "0.0 * u"
        along = "q" if model.coordinate else f"{x:.9g} x {y:+.9g} y"
        return (
            f"def {self.name}({', '.join(['u', 'v', 'f=0.0', *['*'] * bool(self.signals), *self.signals])}):\n"
            f'    """{model.status.capitalize()}. u = {along} {-model.origin_m:+.9g} m."""\n'
            + "    import numpy as np\n\n" * ("np." in body)
            + f"    return {body}\n"
        )

    def simulate(self, time_s: np.ndarray, u: float, v: float, forcing: np.ndarray | None = None) -> np.ndarray:
        """u at `time_s` from the state (u, v) at the first, with the forcing at those times. NaN once it diverges."""
        if self.signals:
            raise InputError(
                "An equation with a surrogate term cannot be simulated here. Call it from your own solver."
            )
        inputs = np.zeros((len(self._law.inputs), len(time_s))) + (0.0 if forcing is None else np.asarray(forcing))
        path = self._law.solve(np.array([[u], [v]], float), time_s, inputs, _LONGEST_STEP_S)[:, 0, 0]
        return np.where(np.logical_and.accumulate(np.abs(path) < _DIVERGED_M), path, np.nan)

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
    seen: Counter[str] = Counter()
    equations = []
    for model in models:
        if model.status != "unexplained":
            seen[name := Equation(model).name] += 1
            equations.append(Equation(model, seen[name]))
    return tuple(equations)
