"""The terms that a law is made of, and how they print."""

import re
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, Protocol

from spectrodyn.data.expression import Expression, parse, powers_in

Powers = tuple[int, int]


class Variable(NamedTuple):
    """Something other than its own coordinate that an equation may depend on."""

    kind: Literal["u", "v", "signal", "forcing"]
    key: int | str = ""
    """The number of another coordinate, or the name of a surrogate signal."""


class Feature(NamedTuple):
    """A column of the library B: uⁱvʲ · expression(u, v) · otherᵏ, where v = u̇ and u is the equation's coordinate."""

    powers: Powers = (0, 0)
    expression: Expression | None = None
    other: Variable | None = None
    other_power: int = 1

    @classmethod
    def of(cls, text: str) -> "Feature":
        """From a user's text."""
        powers = powers_in(text)
        if powers and powers.keys() <= {"u", "v"}:
            return cls((powers.get("u", 0), powers.get("v", 0)))
        return cls(expression=parse(text))

    @property
    def partner(self) -> int | None:
        """The number of the other coordinate in it."""
        return int(self.other.key) if self.other is not None and self.other.kind in ("u", "v") else None

    @property
    def uses_u(self) -> bool:
        return self.powers[0] > 0 or (self.expression is not None and self.expression.uses("u"))

    def name(self, own: str = "", numbers: Mapping[int, int] | None = None) -> str:
        """Such as "u^2 v", or "u1^2 u2" with `own` = "1". `numbers` renumbers the other coordinates."""
        if self.expression is not None:
            return self.expression.text
        if self.other is not None and self.partner is None:
            return str(self.other.key) or "f"
        factors = [(f"u{own}", self.powers[0]), (f"v{own}", self.powers[1])]
        if self.other is not None and self.partner is not None:
            factors.append((f"{self.other.kind}{(numbers or {}).get(self.partner, self.partner)}", self.other_power))
        return " ".join(symbol if power == 1 else f"{symbol}^{power}" for symbol, power in factors if power) or "1"


CONSTANT, POSITION, FORCING = Feature(), Feature((1, 0)), Feature(other=Variable("forcing"))


class Printable(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def coefficient(self) -> float: ...
    @property
    def expression(self) -> bool: ...


def term_name(powers: Powers) -> str:
    """(2, 1) is "u^2 v"."""
    return Feature(powers).name()


def sum_text(parts: Sequence[tuple[float, str]], tail: Sequence[str] = ()) -> str:
    """Such as "-5.01 u + 2 v", from (coefficient, factor). `tail` holds further parts, each with its sign."""
    signed = [f"{'-' if value < 0 else '+'} {abs(value):.4g} {factor}".rstrip() for value, factor in parts]
    text = " ".join([*signed, *tail]) or "+ 0"
    return f"{'-' if text[0] == '-' else ''}{text[2:]}"


def equation_text(terms: Sequence[Printable], forced: bool, gain: float = 1.0, own: str = "") -> str:
    """Such as "u'' = -5.01 u - 9980 v^3 + f". `gain` is the forcing's, and `own` the number of u in a system."""
    parts = [(term.coefficient, _factor(term, own)) for term in terms]
    if forced and abs(gain) != 1:
        parts.append((gain, "f"))
    return f"u{own}'' = " + sum_text(parts, ["+ f" if gain > 0 else "- f"] * (forced and abs(gain) == 1))


def _factor(term: Printable, own: str) -> str:
    if not term.expression:
        return "" if term.name == "1" else term.name
    text = re.sub(r"\b[uv]\b", rf"\g<0>{own}", term.name.strip())
    return f"({text})" if parse(term.name).steps[-1][0] in ("+", "-") or not text[0].isalpha() else text
