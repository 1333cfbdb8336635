"""A user's term in u and v. Its text is parsed into a list of known operations, and is never run as Python."""

import ast
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TypeVar

LEAVES = ("number", "u", "v")
UNARY = ("neg", "abs", "sign", "sqrt", "exp", "log", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh")
BINARY = ("+", "-", "*", "/", "**", "min", "max")
FUNCTIONS = (*UNARY[1:], "min", "max")
MOST_STEPS = 64  # operations in one term, each of which is evaluated at every point of a fit
_LONGEST_TEXT = 200  # characters, which bounds the depth of the parse
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_POWER = re.compile(r"\s*([uv]\d*)(?:\s*(?:\^|\*\*)\s*([1-9]))?(?:\s*\*(?=\s*[uv])|\s+|$)", re.ASCII)

Value = TypeVar("Value")


@dataclass(frozen=True)
class Expression:
    """`steps` holds (operation, number) in postfix order. Two spellings of the same steps are equal."""

    text: str = field(compare=False)
    steps: tuple[tuple[str, float], ...]

    def uses(self, variable: str) -> bool:
        return any(operation == variable for operation, _ in self.steps)

    def fold(self, leaf: Callable[[str, float], Value], apply: Callable[..., Value]) -> Value:
        """Build a value from the leaves up, with `leaf(operation, number)` and `apply(operation, *operands)`."""
        stack: list[Value] = []
        for operation, number in self.steps:
            count = (operation in UNARY) + 2 * (operation in BINARY)
            operands = [stack.pop() for _ in range(count)][::-1]
            stack.append(apply(operation, *operands) if count else leaf(operation, number))
        return stack[0]


def powers_in(text: str) -> dict[str, int] | None:
    """{"u": 2, "v1": 1} for a plain product such as "u^2 v1" or "u**2 * v1". None for any other text."""
    powers: dict[str, int] = {}
    text, position = text.strip(), 0
    while found := _POWER.match(text, position):
        powers[found[1]], position = powers.get(found[1], 0) + int(found[2] or 1), found.end()
    return powers if powers and position == len(text) else None


@lru_cache(maxsize=256)
def parse(text: str) -> Expression:
    """Raises ValueError with the text and what is wrong with it."""
    try:
        if len(text) > _LONGEST_TEXT or not text.isascii() or not text.isprintable() or "#" in text:
            raise ValueError(f"it must be at most {_LONGEST_TEXT} plain characters on one line, with no comment")
        powers = powers_in(text)
        factors = [name if power == 1 else f"{name}**{power}" for name, power in sorted((powers or {}).items())]
        source = " * ".join(factors) or text.replace("^", "**")
        expression = Expression(text, tuple(_steps(ast.parse(source.strip(), mode="eval").body)))
        if len(expression.steps) > MOST_STEPS:
            raise ValueError(f"it has more than {MOST_STEPS} parts")
        if not (expression.uses("u") or expression.uses("v")):
            raise ValueError("it holds neither u nor v")
    except (ValueError, SyntaxError, OverflowError, MemoryError, RecursionError) as error:
        reason = error if type(error) is ValueError else "it is no formula. Write every product with *"
        raise ValueError(f"the term {text[:_LONGEST_TEXT]!r} is refused: {reason}") from None
    return expression


def _steps(node: ast.expr) -> Iterator[tuple[str, float]]:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool) and math.isfinite(number):
            yield "number", float(number)
        case ast.Name(id="pi"):
            yield "number", math.pi
        case ast.Name(id="u" | "v" as name):
            yield name, 0.0
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            yield from _steps(operand)
            if isinstance(sign, ast.USub):
                yield "neg", 0.0
        case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
            yield from (*_steps(left), *_steps(right), (_OPERATORS[type(operator)], 0.0))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in FUNCTIONS:
            if len(arguments) != 1 + (name in BINARY):
                raise ValueError(f"{name} takes {'two arguments' if name in BINARY else 'one argument'}")
            yield from (*(step for argument in arguments for step in _steps(argument)), (name, 0.0))
        case _:
            part = ast.unparse(node.func if isinstance(node, ast.Call) else node)
            raise ValueError(f"{part!r} is not allowed. Use u, v, numbers, pi, + - * / ^ and {', '.join(FUNCTIONS)}")
