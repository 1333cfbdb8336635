"""The right-hand side of an equation as source for numpy or SymPy, and as LaTeX.

A user's expression is written out from its parsed steps, so none of the user's text becomes source.
"""

import keyword
import re
from collections.abc import Sequence
from typing import Literal

from spectrodyn.data.expression import parse, powers_in
from spectrodyn.data.models import NamedTerm, Term
from spectrodyn.dynamics.terms import term_name

Dialect = Literal["np", "sp", "latex"]
_RENAMED = {
    "np": {"atan": "arctan", "min": "minimum", "max": "maximum"},
    "sp": {"abs": "Abs", "min": "Min", "max": "Max"},
}
_TAKEN = re.compile(r"[uv]\d*|[ftxy]|np|sp|state|(system_|compartment_|coordinate_|pde).*")


def identifier(name: str) -> str:
    """A name that is safe in Python source, in LaTeX and as a CSV column."""
    word = re.sub(r"\W", "_", name, flags=re.ASCII)
    return word if word[:1].isalpha() and not keyword.iskeyword(word) else f"s_{word}"


def named(terms: Sequence[Term]) -> list[NamedTerm]:
    """A model's terms as a system's, whose names say all."""
    return [
        NamedTerm(term_name(t.powers) if any(t.powers) else t.name, t.coefficient, t.std, t.expression) for t in terms
    ]


def signal_of(term: NamedTerm) -> str | None:
    """The name by which a surrogate signal is passed, if the term is one."""
    if term.expression or term.name == "1" or powers_in(term.name):
        return None
    name = identifier(term.name)
    return f"s_{name}" if _TAKEN.fullmatch(name) else name


def right_side(terms: Sequence[NamedTerm], gain: float, own: str, dialect: Dialect) -> str:
    """Σ terms + gain · f. An expression is in the u and v of the coordinate numbered `own`."""
    parts = [(term.coefficient, _factor(term, own, dialect)) for term in terms]
    if abs(gain) not in (0, 1):
        parts.append((gain, "f"))
    return " ".join([signed_sum(parts, dialect), *["+ f" if gain > 0 else "- f"] * (abs(gain) == 1)]).strip(" +")


def signed_sum(parts: Sequence[tuple[float, str]], dialect: Dialect) -> str:
    """From (coefficient, factor)."""
    times = r"\," if dialect == "latex" else " * "
    return " ".join(
        f"{'-' if value < 0 else '+'} {times.join(filter(None, [_number(abs(value), dialect), factor]))}"
        for value, factor in parts
    ).removeprefix("+ ")


def _number(value: float, dialect: Dialect) -> str:
    if dialect != "latex":
        return repr(float(value))
    mantissa, _, exponent = f"{value:.4g}".partition("e")
    return f"{mantissa}\\times 10^{{{int(exponent)}}}" if exponent else mantissa


def _variable(name: str, dialect: Dialect) -> str:
    if dialect != "latex":
        return name
    return (r"\dot{u}" if name[0] == "v" else "u") + (f"_{{{name[1:]}}}" if name[1:] else "")


def _factor(term: NamedTerm, own: str, dialect: Dialect) -> str:
    if term.expression:
        return _expression(term.name, own, dialect)
    if signal := signal_of(term):
        return "s_\\mathrm{" + signal.replace("_", r"\_") + "}" if dialect == "latex" else signal
    raised, times = ("{}^{{{}}}", "") if dialect == "latex" else ("{}**{}", " * ")
    factors = [(_variable(name, dialect), power) for name, power in (powers_in(term.name) or {}).items()]
    return times.join(symbol if power == 1 else raised.format(symbol, power) for symbol, power in factors)


def _expression(text: str, own: str, dialect: Dialect) -> str:
    def leaf(operation: str, number: float) -> str:
        return _number(number, dialect) if operation == "number" else _variable(operation + own, dialect)

    def source(operation: str, a: str, b: str = "") -> str:
        if operation == "neg" or not operation.isalpha():
            return f"({a} {operation} {b})" if b else f"(-{a})"
        return f"{dialect}.{_RENAMED[dialect].get(operation, operation)}({', '.join(filter(None, [a, b]))})"

    def latex(operation: str, a: str, b: str = "") -> str:
        forms = {"neg": r"\left(-@\right)", "abs": r"\left|@\right|", "sqrt": r"\sqrt{@}", "*": r"@\,#"}
        forms |= {
            "/": r"\frac{@}{#}",
            "**": r"\left(@\right)^{#}",
            "+": r"\left(@ + #\right)",
            "-": r"\left(@ - #\right)",
        }
        form = forms.get(operation, rf"\mathrm{{{operation}}}\left({'@, #' if b else '@'}\right)")
        return form.replace("@", a).replace("#", b)

    return parse(text).fold(leaf, latex if dialect == "latex" else source)
