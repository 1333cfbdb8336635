"""A law over a vector of coordinates, q̈ = B(q − origin, q̇, inputs) ξ: its one evaluation, and its solution.

Kernels take a law as `Law.program`, and the variables as x [variable, point]: every u = q − origin, then every
v = q̇, then the inputs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from spectrodyn.data.expression import BINARY, LEAVES, MOST_STEPS, UNARY
from spectrodyn.data.signals import Drive
from spectrodyn.dynamics.terms import Feature, Variable
from spectrodyn.numerics.jit import kernel

_OPERATIONS = (*LEAVES, *UNARY, *BINARY)
_NUMBER, _U, _V = range(len(LEAVES))
_FIRST_BINARY = len(LEAVES) + len(UNARY)
_NEG, _ABS, _SIGN, _SQRT, _EXP, _LOG, _SIN, _COS, _TAN, _ATAN, _SINH, _COSH, _TANH = range(len(LEAVES), _FIRST_BINARY)
_ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _RAISE, _MIN, _MAX = range(_FIRST_BINARY, len(_OPERATIONS))
_EQUATION, _U_POWER, _V_POWER, _OTHER, _OTHER_POWER, _START, _STOP = range(7)  # the columns of a program's table
STEP_S = 0.02  # Runge-Kutta loses 0.1 % of the amplitude a period at 3 Hz with this step, and under 1 % at 5 Hz


@kernel
def _unary(operation: int, a: float) -> tuple[float, float]:
    """The function of a, and its derivative."""
    if operation == _NEG:
        return -a, -1.0
    if operation == _ABS:
        return abs(a), np.sign(a)
    if operation == _SIGN:
        return np.sign(a), 0.0
    if operation == _SQRT:
        return np.sqrt(a), 0.5 / np.sqrt(a) if a != 0 else 0.0
    if operation == _EXP:
        return np.exp(a), np.exp(a)
    if operation == _LOG:
        return np.log(a), 1 / a
    if operation == _SIN:
        return np.sin(a), np.cos(a)
    if operation == _COS:
        return np.cos(a), -np.sin(a)
    if operation == _TAN:
        return np.tan(a), 1 / np.cos(a) ** 2
    if operation == _ATAN:
        return np.arctan(a), 1 / (1 + a * a)
    if operation == _SINH:
        return np.sinh(a), np.cosh(a)
    if operation == _COSH:
        return np.cosh(a), np.sinh(a)
    return np.tanh(a), 1 - np.tanh(a) ** 2


@kernel
def _binary(operation: int, a: float, b: float) -> tuple[float, float, float]:
    """The function of a and b, and its derivatives by each."""
    if operation == _ADD:
        return a + b, 1.0, 1.0
    if operation == _SUBTRACT:
        return a - b, 1.0, -1.0
    if operation == _MULTIPLY:
        return a * b, b, a
    if operation == _DIVIDE:
        return a / b, 1 / b, -a / b**2
    if operation == _RAISE:
        value = a**b
        return value, b * value / a if a != 0 else 1.0 * (b == 1), value * np.log(a) if a > 0 else 0.0
    return (a, 1.0, 0.0) if (a < b) == (operation == _MIN) else (b, 0.0, 1.0)


@kernel
def _expression(code: np.ndarray, u: float, v: float, stack: np.ndarray) -> tuple[float, float, float]:
    """Run code [step, (operation, number)] on a stack of (value, derivative by u, derivative by v)."""
    top = -1
    for step in range(len(code)):
        operation = int(code[step, 0])
        if operation <= _V:
            top += 1
            stack[top, 0] = u if operation == _U else v if operation == _V else code[step, 1]
            stack[top, 1], stack[top, 2] = operation == _U, operation == _V
        elif operation < _FIRST_BINARY:
            stack[top, 0], slope = _unary(operation, stack[top, 0])
            stack[top, 1], stack[top, 2] = slope * stack[top, 1], slope * stack[top, 2]
        else:
            top -= 1
            stack[top, 0], by_a, by_b = _binary(operation, stack[top, 0], stack[top + 1, 0])
            for i in (1, 2):
                stack[top, i] = by_a * stack[top, i] + by_b * stack[top + 1, i]
    return stack[0, 0], stack[0, 1], stack[0, 2]


@kernel
def _power(base: float, exponent: int) -> tuple[float, float]:
    value, slope = 1.0, 0.0
    for _ in range(exponent):
        value, slope = value * base, slope * base + value
    return value, slope


@kernel
def _features(table: np.ndarray, code: np.ndarray, size: int, x: np.ndarray, out: np.ndarray) -> None:
    """out [term, point, 4]: each term's value, and its derivatives by its own u, its own v and its other variable."""
    for term in range(len(table)):
        own, other, start, stop = table[term, _EQUATION], table[term, _OTHER], table[term, _START], table[term, _STOP]
        i, j, k = table[term, _U_POWER], table[term, _V_POWER], table[term, _OTHER_POWER]
        for point in range(x.shape[1]):
            a, by_u = _power(x[own, point], i)
            b, by_v = _power(x[size + own, point], j)
            c, by_other = _power(x[other, point], k)
            out[term, point, 0], out[term, point, 1] = a * b * c, by_u * b * c
            out[term, point, 2], out[term, point, 3] = a * by_v * c, a * b * by_other
        if stop > start:
            stack, steps = np.empty((MOST_STEPS, 3)), code[start:stop]
            for point in range(x.shape[1]):
                value, by_u, by_v = _expression(steps, x[own, point], x[size + own, point], stack)
                rest = out[term, point, 0]
                out[term, point, 0], out[term, point, 3] = rest * value, out[term, point, 3] * value
                out[term, point, 1] = out[term, point, 1] * value + rest * by_u
                out[term, point, 2] = out[term, point, 2] * value + rest * by_v


@kernel
def evaluate(
    table: np.ndarray, code: np.ndarray, coefficients: np.ndarray, size: int, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """q̈ [coordinate, point], its derivatives [coordinate, 2 · size, point] by every u and v, and B [term, point]."""
    count = x.shape[1]
    parts, values = np.empty((len(table), count, 4)), np.empty((len(table), count))
    _features(table, code, size, x, parts)
    total, slopes = np.zeros((size, count)), np.zeros((size, 2 * size, count))
    for term in range(len(table)):
        own, other, coefficient = table[term, _EQUATION], table[term, _OTHER], coefficients[term]
        for point in range(count):
            values[term, point] = parts[term, point, 0]
            total[own, point] += coefficient * parts[term, point, 0]
            slopes[own, own, point] += coefficient * parts[term, point, 1]
            slopes[own, size + own, point] += coefficient * parts[term, point, 2]
            if other < 2 * size:
                slopes[own, other, point] += coefficient * parts[term, point, 3]
    return total, slopes, values


@kernel
def integrate(
    table: np.ndarray,
    code: np.ndarray,
    coefficients: np.ndarray,
    start: np.ndarray,
    time_s: np.ndarray,
    inputs: np.ndarray,
    longest_step_s: float,
) -> np.ndarray:
    """(u…, v…) [time, 2 · size, path] by Runge-Kutta steps, from `start` [2 · size, path] at the first of `time_s`.

    coefficients: [term, path]. inputs: [input, time], taken as linear in between.
    """
    double, paths = start.shape
    size, result = double // 2, np.empty((len(time_s), double, paths))
    x, parts = np.empty((double + len(inputs), paths)), np.empty((len(table), paths, 4))
    state, rate, total = start.copy(), np.zeros((double, paths)), np.empty((double, paths))
    for index in range(len(time_s)):
        span = time_s[index] - time_s[max(index - 1, 0)]
        count = int(np.ceil(abs(span) / longest_step_s - 1e-6))
        for step in range(count):
            for stage in range(4):
                ahead, share = (0.0, 0.5, 0.5, 1.0)[stage], (1 / 6, 1 / 3, 1 / 3, 1 / 6)[stage]
                later = (step + ahead) / count
                for path in range(paths):
                    for i in range(double):
                        x[i, path] = state[i, path] + (ahead * span / count * rate[i, path] if stage else 0.0)
                    for i in range(len(inputs)):
                        x[double + i, path] = (1 - later) * inputs[i, index - 1] + later * inputs[i, index]
                _features(table, code, size, x, parts)
                for path in range(paths):
                    for i in range(size):
                        rate[i, path], rate[size + i, path] = x[size + i, path], 0.0
                    for term in range(len(table)):
                        rate[size + table[term, _EQUATION], path] += coefficients[term, path] * parts[term, path, 0]
                    for i in range(double):
                        total[i, path] = (total[i, path] if stage else 0.0) + share * rate[i, path]
                        if stage == 3:
                            state[i, path] += span / count * total[i, path]
        for i in range(double):
            for path in range(paths):
                result[index, i, path] = state[i, path]
    return result


@lru_cache(maxsize=1024)
def _compile(
    equations: tuple[tuple[Feature, ...], ...], numbers: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray, tuple[Variable, ...]]:
    """The table [term, 7], the code [step, 2] of the expressions, and the inputs."""
    variables = [*(Variable("u", number) for number in numbers), *(Variable("v", number) for number in numbers)]
    rows, code = [], []  # type: list[tuple[int, ...]], list[tuple[int, float]]
    for own, features in enumerate(equations):
        for feature in features:
            if feature.other is not None and feature.other not in variables:
                variables.append(feature.other)
            other = (own, 0) if feature.other is None else (variables.index(feature.other), feature.other_power)
            steps = () if feature.expression is None else feature.expression.steps
            rows.append((own, *feature.powers, *other, len(code), len(code) + len(steps)))
            code += [(_OPERATIONS.index(operation), number) for operation, number in steps]
    table = np.array(rows, np.int64).reshape(-1, 7)
    return table, np.array(code, float).reshape(-1, 2), tuple(variables[2 * len(numbers) :])


@dataclass(frozen=True, eq=False)
class Law:
    """q̈_c = Σ coefficient · feature over the features of equation c, in SI units."""

    equations: tuple[tuple[Feature, ...], ...]
    coefficients: np.ndarray
    """[term]: those of the first equation, then those of the next."""
    origin: np.ndarray
    """[coordinate]: u = q − origin."""
    numbers: tuple[int, ...] = (-1,)
    """By which the features name each coordinate. Any other variable that they name is an input."""
    inputs: tuple[Variable, ...] = field(init=False)
    program: tuple[np.ndarray, np.ndarray] = field(init=False)

    def __post_init__(self) -> None:
        table, code, inputs = _compile(self.equations, self.numbers)
        object.__setattr__(self, "inputs", inputs)
        object.__setattr__(self, "program", (table, code))

    @classmethod
    def single(
        cls,
        features: Sequence[Feature] = (),
        coefficients: Sequence[float] | np.ndarray | None = None,
        origin: float = 0,
    ) -> "Law":
        """The law of one coordinate. The default, q̈ = 0, only smooths."""
        values = np.zeros(len(features)) if coefficients is None else np.array(coefficients, float)
        return cls((tuple(features),), values, np.array([origin], float))

    def read(self, drive: Drive, time_s: np.ndarray) -> np.ndarray:
        """[input, time]. A signal that the scan lacks is 0."""
        values = np.zeros((len(self.inputs), len(time_s)))
        for row, (kind, key) in zip(values, self.inputs, strict=True):
            signal = drive.forcing(time_s) if kind == "forcing" else drive.surrogates(time_s).get(str(key))
            row[:] = 0.0 if signal is None else signal
        return values

    def evaluate(self, q: np.ndarray, v: np.ndarray, *inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`evaluate` at q and v [coordinate, point], with each input [point]."""
        x = np.ascontiguousarray(np.vstack([q - self.origin[:, None], v, *inputs]), float)
        return evaluate(*self.program, self.coefficients, len(self.origin), x)

    def solve(self, start: np.ndarray, time_s: np.ndarray, inputs: np.ndarray, step_s: float = STEP_S) -> np.ndarray:
        """(q…, v…) [time, 2 · size, path], from `start` [2 · size, path] at the first time. inputs: [input, time]."""
        shift = np.append(self.origin, 0 * self.origin)[:, None]
        coefficients = self.coefficients[:, None].repeat(start.shape[1], axis=1)
        start, time_s, inputs = (np.ascontiguousarray(values, float) for values in (start - shift, time_s, inputs))
        return integrate(*self.program, coefficients, start, time_s, inputs, step_s) + shift

    def eigenvalues(self) -> np.ndarray:
        """Those of the first-order system, linearised at rest at the origin. None where it has no derivative there."""
        size = len(self.origin)
        slopes = self.evaluate(self.origin[:, None], np.zeros((size + len(self.inputs), 1)))[1][..., 0]
        matrix = np.vstack([np.eye(size, 2 * size, size), slopes])
        return np.linalg.eigvals(matrix) if np.isfinite(matrix).all() else np.zeros(0)


def library_matrix(u: np.ndarray, v: np.ndarray, library: Sequence[Feature]) -> np.ndarray:
    """B [time, term] of features that depend on u and v alone."""
    return Law.single(library).evaluate(u[None], v[None])[2].T


def parity(feature: Feature) -> int:
    """1 if the feature is the same when u and v change sign, −1 if it changes sign, and 0 if it does neither."""
    if feature.expression is None:
        return -1 if sum(feature.powers) % 2 else 1
    u, v = np.geomspace(1e-4, 0.05, 9), np.geomspace(0.2, 1e-3, 9) * (-1.0) ** np.arange(9)
    here, mirrored = (library_matrix(sign * u, sign * v, [feature]) for sign in (1, -1))
    return next((sign for sign in (1, -1) if np.allclose(mirrored, sign * here, rtol=1e-9, atol=0)), 0)


def mirrored(features: Sequence[Feature], coefficients: np.ndarray) -> np.ndarray:
    """The coefficients of one coordinate's equation once that coordinate has changed sign."""
    return -coefficients * np.array([parity(feature) for feature in features])
