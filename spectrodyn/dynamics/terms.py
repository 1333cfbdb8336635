"""The term library B: monomials uⁱvʲ with v = u̇, and how they print."""

from collections.abc import Sequence

import numpy as np

from spectrodyn.data.models import Term

Powers = tuple[int, int]


def library_matrix(u: np.ndarray, v: np.ndarray, library: Sequence[Powers]) -> np.ndarray:
    """B(q): [time, term]."""
    powers = np.array(library, dtype=np.int64).reshape(-1, 2)
    return u[:, None] ** powers[:, 0] * v[:, None] ** powers[:, 1]


def term_name(powers: Powers) -> str:
    """(2, 1) is "u^2 v"."""
    return " ".join(
        symbol if power == 1 else f"{symbol}^{power}" for symbol, power in zip("uv", powers, strict=True) if power
    )


def equation_text(terms: Sequence[Term], forced: bool) -> str:
    """For example "u'' = -5.01 u - 9980 v^3 + f"."""
    parts = [f"{'-' if term.coefficient < 0 else '+'} {abs(term.coefficient):.4g} {term.name}" for term in terms]
    text = " ".join([*parts, "+ f"] if forced else parts) or "+ 0"
    return f"u'' = {'-' if text[0] == '-' else ''}{text[2:]}"
