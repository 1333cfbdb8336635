"""Equations of motion written as text, such as "u'' + 5 u + 1e4 v^3 = 2 f". The text is parsed, never executed."""

import ast
import math
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

from spectrodyn.data.errors import InputError

_VARIABLES = ("u", "v", "f", "t")
SYSTEM_STATE = ("u1", "v1", "u2", "v2")
_ACCELERATION = ("a",)
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "abs": abs,
    "cos": math.cos,
    "exp": math.exp,
    "sign": lambda value: (value > 0) - (value < 0),
    "sin": math.sin,
    "tanh": math.tanh,
}
_TOKEN = rf"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|{'|'.join(_FUNCTIONS)}|u''|u'|v'|\*\*|\S"
_SPELLINGS = {"ü": "a", "^": "**", "−": "-", "·": "*", "u'": "v", "u1'": "v1", "u2'": "v2"}
_LONGEST_TEXT = 400  # characters: twice the whole published library, and short of Python's nesting limits
_MOST_TERMS, _HIGHEST_DEGREE = 200, 12  # expanding brackets stays quick

Factor = str | tuple[str, tuple[tuple["Monomial", float], ...]]
"""A variable, or a function with its expanded argument."""
Monomial = tuple[Factor, ...]
Polynomial = dict[Monomial, float]


@dataclass(frozen=True)
class Equation:
    """ü = `right`(u, v, f, t), in SI units. f is the whole forcing: the test pulses times `gain`."""

    right: Polynomial
    gain: float

    @property
    def terms(self) -> dict[tuple[int, int], float] | None:
        """The coefficient of each uⁱvʲ by (i, j), or None if there is more than these and f."""
        right = {monomial: value for monomial, value in self.right.items() if monomial != ("f",)}
        if any(set(monomial) - {"u", "v"} for monomial in right):
            return None
        return {(monomial.count("u"), monomial.count("v")): value for monomial, value in right.items()}

    def acceleration(self, u: float, v: float, f: float, t: float) -> float:
        return evaluate(self.right, {"u": u, "v": v, "f": f, "t": t})


def parse_equation(text: str, coordinate: str = "") -> Equation:
    """Terms may stand on either side; text without "=" is the right side of u'' = ...

    With `coordinate` "1" or "2" it is that coordinate's equation in a system, and its variables are `SYSTEM_STATE`.
    """
    variables = (*SYSTEM_STATE, "f", "t") if coordinate else _VARIABLES
    try:
        if len(text) > _LONGEST_TEXT:
            raise ValueError(f"it is longer than {_LONGEST_TEXT} characters")
        left, right = text.split("=", 1) if "=" in text else ("a", text)
        balance = _sum(_side(right, variables, coordinate), _side(left, variables, coordinate), -1)
        mass = -balance.pop(_ACCELERATION, 0.0)
        if not mass or "'a'" in repr(balance):
            raise ValueError(f"u{coordinate}'' must appear, and only times a number")
        if not all(math.isfinite(value / mass) for value in balance.values()):
            raise ValueError("a number is too large")
    except (ValueError, SyntaxError, ArithmeticError, RecursionError, MemoryError) as error:
        cause = str(error) if type(error) is ValueError else "it is not well-formed"
        example = "u1'' = -22 u1 + 9 u2" if coordinate else "u'' = -5 u - 1e4 v^3 + f"
        raise InputError(
            f'Cannot read the equation: {cause}. Write it like "{example}", with '
            f"{', '.join(variables)}, numbers, + - * / ^ and {', '.join(_FUNCTIONS)}."
        ) from None
    right_side = {monomial: value / mass for monomial, value in balance.items()}
    if ("f",) not in right_side and "'f'" not in repr(right_side):
        return Equation(right_side, 0.0)
    if any("'f'" in repr(monomial) for monomial in right_side if monomial != ("f",)):
        raise InputError("The forcing f can only be added, times a number. Write it like \"u'' = -5 u + 2 f\".")
    return Equation(right_side | {("f",): 1.0}, right_side[("f",)])


def _side(text: str, variables: tuple[str, ...], coordinate: str) -> Polynomial:
    """Spell the text as Python does, with a * between neighbouring operands, and expand its syntax tree."""
    words: list[str] = []
    spellings = _SPELLINGS | {f"u{coordinate}''": "a", f"v{coordinate}'": "a"}
    for token in re.findall(f"[uv][12]'*|{_TOKEN}" if coordinate else _TOKEN, text.lower()):
        word = spellings.get(token, token)
        if not re.fullmatch(r"[-+*/()]|\*\*|\.?[0-9][-+.0-9e]*", word) and word not in (*variables, "a", *_FUNCTIONS):
            raise ValueError(f"{token!r} is unknown")
        ends_operand = bool(words) and words[-1] not in ("+", "-", "*", "/", "**", "(", *_FUNCTIONS)
        words += ["*", word] if ends_operand and word not in ("+", "-", "*", "/", "**", ")") else [word]
    return _expand(ast.parse(" ".join(words), mode="eval").body)


def _expand(node: ast.expr) -> Polynomial:
    match node:
        case ast.Constant(int(value) | float(value)):
            return {(): float(value)}
        case ast.Name(name) if name not in _FUNCTIONS:
            return {(name,): 1.0}
        case ast.Call(ast.Name(name), [argument]):
            return {((name, tuple(_expand(argument).items())),): 1.0}
        case ast.UnaryOp(sign, operand):
            return _sum({}, _expand(operand), -1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right):
            return _sum(_expand(left), _expand(right), -1 if isinstance(sign, ast.Sub) else 1)
        case ast.BinOp(left, ast.Mult(), right):
            return _product(_expand(left), _expand(right))
        case ast.BinOp(left, ast.Div(), right):
            return _product(_expand(left), {(): 1 / _number(right)})
        case ast.BinOp(left, ast.Pow(), right):
            return _power(_expand(left), _number(right))
    raise SyntaxError


def _number(node: ast.expr) -> float:
    polynomial = _expand(node)
    if set(polynomial) - {()}:
        raise ValueError("a divisor or a power must be a number")
    return polynomial.get((), 0.0)


def _sum(first: Polynomial, second: Polynomial, sign: int) -> Polynomial:
    total = {monomial: first.get(monomial, 0.0) + sign * second.get(monomial, 0.0) for monomial in first | second}
    return {monomial: value for monomial, value in total.items() if value}


def _product(first: Polynomial, second: Polynomial) -> Polynomial:
    product: Polynomial = defaultdict(float)
    for left, left_value in first.items():
        for right, right_value in second.items():
            product[tuple(sorted(left + right, key=repr))] += left_value * right_value
    if len(product) > _MOST_TERMS or any(len(monomial) > _HIGHEST_DEGREE for monomial in product):
        raise ValueError(f"it expands to more than {_MOST_TERMS} terms, or beyond degree {_HIGHEST_DEGREE}")
    return dict(product)


def _power(base: Polynomial, exponent: float) -> Polynomial:
    if set(base) == {()}:
        return {(): math.pow(base[()], exponent)}
    if exponent not in range(_HIGHEST_DEGREE + 1):
        raise ValueError(f"a power must be a whole number from 0 to {_HIGHEST_DEGREE}")
    result: Polynomial = {(): 1.0}
    for _ in range(int(exponent)):
        result = _product(result, base)
    return result


def evaluate(polynomial: Polynomial, variables: dict[str, float]) -> float:
    total = 0.0
    for monomial, value in polynomial.items():
        for factor in monomial:
            if isinstance(factor, str):
                value *= variables[factor]
            else:
                value *= _FUNCTIONS[factor[0]](evaluate(dict(factor[1]), variables))
        total += value
    return total
