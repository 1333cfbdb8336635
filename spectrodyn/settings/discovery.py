"""Settings of the ξ block."""

from typing import Annotated, Literal

from msgspec import Meta, structs

from spectrodyn.data.expression import parse
from spectrodyn.settings.table import Fraction, Positive, Table

Power = Annotated[int, Meta(ge=0, le=7)]
Terms = Annotated[tuple[str, ...], Meta(max_length=8)]
Known = Annotated[float, Meta(ge=-1e30, le=1e30)] | Literal["negative", "positive"]


PAPER_LIBRARY: tuple[tuple[int, int], ...] = (
    *((degree - j, j) for degree in range(1, 5) for j in range(degree + 1)),
    (3, 2),
    (2, 3),
    (3, 3),
)
"""The published 17 terms: all of degree 1 to 4, and three more. There is no constant."""


class DiscoverySettings(Table, frozen=True):
    """The `[discovery]` table: the ξ block."""

    library: Annotated[tuple[tuple[Power, Power], ...], Meta(min_length=1, max_length=36)] = PAPER_LIBRARY
    """The candidate terms uⁱvʲ, as pairs [i, j]. The default is the published 17."""
    extra_terms: Terms = ()
    """Further candidates, as expressions in u and v."""
    exact_terms: Terms = ()
    """The terms of the equation, if they are known. They replace `library` and `extra_terms`."""
    coefficients: dict[str, Known] = {}  # noqa: RUF012 - msgspec copies it
    """By term: its coefficient, or its sign as `"negative"` or `"positive"`."""
    gradient_nonlinearity: Fraction = 0.015
    """The scanner's relative error of position, 100 mm from the image's centre. It widens the error bars."""
    most_terms: Annotated[int, Meta(ge=1, le=6)] = 5
    """Most terms in one equation."""
    feedback: bool = True
    """Whether a stable model replaces the smoothness prior in the q block."""
    interval_s: Annotated[float, Meta(ge=0.2, le=60)] = 1.0
    delay_s: Annotated[float, Meta(ge=0, le=60)] = 0.5
    """Scan time between jobs, and from a job's start until its result takes effect."""
    history_s: Annotated[float, Meta(ge=4, le=100)] = 16.0
    """Length of the history."""
    least_motion_m: Positive = 0.0002
    """A coordinate gets a model if its RMS displacement exceeds this, and three times its noise."""
    second_axis_fraction: Fraction = 0.15
    """A compartment's second axis counts as moving above this fraction of its first. Less is a bent straight path."""
    tolerance: Annotated[float, Meta(ge=1e-4, le=1)] = 0.02
    """While terms are chosen, ü may stray from an equation by this fraction of its RMS, as imperfections make it."""
    least_noise: Fraction = 0.005
    """No measurement counts as surer than this fraction of u's RMS, below which errors are systematic."""
    longest_gap_s: Positive = 2.0
    """The longest gap that an equation spans. Beyond it, the phase error is too large."""
    forcing_gain_std: Positive = 0.02
    """How far imperfections may take the forcing's gain from 1. Beyond 1.5 times this, it is reported."""
    term_cost: Fraction = 0.02
    least_term_chi2: Positive = 25.0
    """A term must lower χ² by this fraction and this amount, which chance does not reach among thousands of subsets."""
    unexplained_misfit: Annotated[float, Meta(ge=1, le=1e6)] = 1.5
    """The motion is unexplained if the best χ² per measurement exceeds this."""
    stable_fraction: Fraction = 0.1
    """The relative error to which a stable model's coefficients must be known."""
    stable_noise: Positive = 0.2
    """The most noise, over u's RMS, for a stable model. More biases the terms."""
    stable_error: Fraction = 0.01
    """The share by which a term from outside the library may change a stable model's acceleration."""
    horizons_s: Annotated[tuple[Annotated[float, Meta(gt=0, le=2)], ...], Meta(max_length=8)] = (0.1, 0.2, 0.4)
    """How far ahead each displacement message forecasts."""

    def __hash__(self) -> int:
        values = (frozenset(value.items()) if isinstance(value, dict) else value for value in structs.astuple(self))
        return hash(tuple(values))

    def __post_init__(self) -> None:
        if len(set(self.library)) < len(self.library) or (0, 0) in self.library:
            raise ValueError("library must name each term once, and no constant [0, 0]")
        texts = self.exact_terms or self.extra_terms
        steps = [parse(text).steps for text in texts]
        if twice := [text for index, text in enumerate(texts) if steps[index] in steps[:index]]:
            raise ValueError(f"the term {twice[0]!r} is listed twice")
        if self.exact_terms and self.extra_terms:
            raise ValueError("exact_terms leaves no room for extra_terms. Give one of the two")
        if not self.exact_terms:
            steps += [parse(" ".join([f"u^{i}"] * (i > 0) + [f"v^{j}"] * (j > 0))).steps for i, j in self.library]
        if unknown := [text for text in self.coefficients if parse(text).steps not in steps]:
            raise ValueError(f"coefficients names {unknown[0]!r}, which is no candidate. Add it to extra_terms")
