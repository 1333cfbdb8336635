"""From the penalty form's unknowns to events. It has no measure of its own uncertainty, so every sigma is unknown."""

from collections.abc import Sequence

import numpy as np

from spectrodyn.discovery.discover import UNEXPLAINED
from spectrodyn.events import Basis, Image, Model, Notice, Quality, Settled, Term
from spectrodyn.grid import Bin
from spectrodyn.penalty.basis import SpatialBasis
from spectrodyn.penalty.problem import Layout, Problem
from spectrodyn.penalty.published import Fitted
from spectrodyn.terms import equation_text, term_name


def judge(problem: Problem, bins: Sequence[Bin]) -> tuple[list[Quality], np.ndarray]:
    """Each frame's quality and misfit."""
    settings, misfit = problem.layout.settings, problem.misfit()
    power = np.mean([np.mean(np.abs(readout.samples) ** 2) for bin in bins for readout in bin.readouts] or [0])
    limit = settings.suspect_misfit * (1 + settings.model_error**2 * power)
    quality: list[Quality] = [
        "gap" if not bin.readouts else "good" if value <= limit else "suspect"
        for bin, value in zip(bins, misfit, strict=True)
    ]
    return quality, misfit


class Reporter:
    """Reports in terms of one basis. A compartment's position is the field's mean over its signal in `image`."""

    def __init__(self, layout: Layout, basis: SpatialBasis, mask: np.ndarray, image: np.ndarray) -> None:
        self._layout, self._basis, self._mask = layout, basis, mask
        self.labels: tuple[int, ...] = tuple(np.unique(mask).tolist())
        self._averages = basis.averages(mask, image)

    def positions(self, q: np.ndarray) -> np.ndarray:
        """[..., compartment, (x, y)] of q [..., field]."""
        return np.tensordot(q, self._averages, 1)

    def basis(self) -> list[Basis]:
        """The fields, if they are not rigid."""
        return [] if self._basis.rigid else [Basis(self._basis.names, self._basis.fields, self._layout.grid.pixel_m)]

    def image(self, bin: Bin, pixels: np.ndarray) -> Image:
        grid = self._layout.grid
        fov_m = (grid.shape[0] * grid.pixel_m[0], grid.shape[1] * grid.pixel_m[1])
        return Image(bin.index, bin.time_s, pixels, self._mask, fov_m)

    def settled(
        self,
        bins: Sequence[Bin],
        states: np.ndarray,
        quality: Sequence[Quality],
        misfit: np.ndarray,
        forcing: np.ndarray,
    ) -> Settled:
        """states: [bin, (q, q̇, q̈), field], from `kinematics`."""
        position, velocity, acceleration = np.moveaxis(self.positions(states), 1, 0)
        time_s, sigma = np.array([bin.time_s for bin in bins]), np.full_like(position, np.nan)
        coordinates = None if self._basis.rigid else states[:, 0]
        motion = (position, sigma, velocity, acceleration)
        return Settled(bins[0].index, self.labels, time_s, *motion, tuple(quality), misfit, forcing, coordinates)

    def model(self, field: int, fitted: Fitted, zero_m: float = 0.0, since_s: float = 0.0) -> Model:
        """The model of a coordinate that is reported less `zero_m`, and that the forcing does not push against."""
        equation, average = fitted.equation, self._averages[field]
        compartment = int(np.linalg.norm(average, axis=1).argmax())
        direction = average[compartment] if self._basis.rigid else self._basis.main_axis(field)
        x, y = (direction / np.linalg.norm(direction) + 0.0).tolist()
        pairs = sorted(zip(equation.library, equation.coefficients, strict=True), key=lambda pair: _place(pair[0]))
        terms = tuple(Term(term_name(powers), powers, float(value), None) for powers, value in pairs)
        explained = fitted.fraction <= self._layout.settings.unexplained_fraction
        forced = explained and equation.forcing_sign != 0
        return Model(
            self.labels[compartment],
            (x, y),
            float(equation.origin_m - zero_m) if explained else 0.0,
            "provisional" if explained else "unexplained",
            equation_text(terms, forced) if explained else UNEXPLAINED,
            terms if explained else (),
            forced=forced,
            since_s=since_s,
            l_curve=tuple(enumerate(fitted.l_curve)),
            coordinate=None if self._basis.rigid else self._basis.names[field],
        )

    def doubts(self, fitted: Sequence[Fitted]) -> list[Notice]:
        """A warning if a model is given that fits badly."""
        settings = self._layout.settings
        worst = max((fit.fraction for fit in fitted if fit.fraction <= settings.unexplained_fraction), default=0)
        text = (
            f"A model leaves {worst:.0%} of the acceleration unexplained, so its terms or coefficients may be far off. "
            "The real-time method in its transport form copes better with fast motion, noise and gaps."
        )
        return [Notice("poor_fit", text)] if worst > settings.doubtful_fraction else []


def kinematics(q: np.ndarray, step_s: float) -> np.ndarray:
    """[frame, (q, q̇, q̈), field]. The ends repeat their neighbours' acceleration."""
    acceleration = np.pad(np.diff(q, 2, axis=0), ((1, 1), (0, 0)), mode="edge") / step_s**2
    return np.stack([q, np.gradient(q, step_s, axis=0), acceleration], axis=1)


def _place(powers: tuple[int, int]) -> tuple[int, int]:
    return sum(powers), powers[1]
