"""From the penalty form's unknowns to events. It has no measure of its own uncertainty, so every sigma is unknown."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from spectrodyn.data.events import Basis, Displacement, Event, Image, Notice, Quality, Settled
from spectrodyn.data.grid import Bin
from spectrodyn.data.models import Model
from spectrodyn.dynamics.discovery.reports import term, unexplained
from spectrodyn.dynamics.terms import Feature, equation_text
from spectrodyn.operators.basis import SpatialBasis
from spectrodyn.trackers.penalty.problem import Layout, Problem
from spectrodyn.trackers.penalty.published import Fitted
from spectrodyn.trackers.penalty.regression import forcing_sign, own_terms
from spectrodyn.trackers.progress import Bins
from spectrodyn.trackers.quality import judge, known, live_state

_MOST_NOISE = 1.5  # over the intake's estimate, which may be off by `input.noise_agreement`

CONTRADICTED = Notice(
    "contradicted",
    "The data of many bins contradict the motion found, and the penalty form does not weigh them down. Check that the "
    "mask or the basis can describe the motion, and that no signal leaves the slice.",
)


def judge_frames(problem: Problem, bins: Sequence[Bin]) -> tuple[list[Quality], np.ndarray]:
    """Each frame's quality and misfit."""
    settings, misfit = problem.layout.settings, problem.misfit()
    power = np.mean([np.mean(np.abs(readout.samples) ** 2) for bin in bins for readout in bin.readouts] or [0])
    doubted = ~(misfit <= settings.suspect_misfit * (1 + settings.model_error**2 * power))
    if np.isfinite(misfit).any():  # a basis that cannot describe the motion raises the misfit a little, everywhere
        doubted |= np.nanmedian(misfit) > _MOST_NOISE * (1 + settings.typical_error**2 * power)
    return [judge(bool(bin.readouts), doubt) for bin, doubt in zip(bins, doubted, strict=True)], misfit


class Reporter:
    """Reports in terms of one basis. A compartment's position is the field's mean over its signal in `image`."""

    def __init__(self, layout: Layout, basis: SpatialBasis, mask: np.ndarray, image: np.ndarray) -> None:
        self._layout, self.fields, self._mask, self._image = layout, basis, mask, image
        self.labels: tuple[int, ...] = tuple(np.unique(mask).tolist())
        self._averages = basis.averages(mask, image)
        least = layout.settings.least_signal * np.sqrt(layout.coils * np.mean(layout.taper**2))
        self.empty = [label for label in self.labels if image[mask == label].max() < least]
        """The compartments that hold only noise. Their position is unknown, and they get no model."""

    def positions(self, q: np.ndarray) -> np.ndarray:
        """[..., compartment, (x, y)] of q [..., field]."""
        return np.where(np.isin(self.labels, self.empty)[:, None], np.nan, np.tensordot(q, self._averages, 1))

    def turned(self, rotation: np.ndarray) -> "Reporter":
        """The reporter of the coordinates q @ rotation."""
        return Reporter(self._layout, self.fields.turned(rotation), self._mask, self._image)

    def opening(self) -> list[Event]:
        """What precedes the first estimate: the fields if they are not rigid, and a warning of empty labels."""
        events: list[Event] = []
        if not self.fields.rigid:
            events.append(Basis(self.fields.names, self.fields.fields, self._layout.grid.pixel_m))
        if self.empty:
            text = f"The mask's labels {self.empty} hold no signal, so their motion is unknown. Check the mask."
            events.append(Notice("empty_compartment", text))
        return events

    def images(self, problem: Problem, bins: Sequence[Bin], rate_hz: float) -> list[Image]:
        """Those that fall due among `bins`, which are the problem's last."""
        step_s, first, fov_m = self._layout.step_s, len(problem.q) - len(bins), self._layout.grid.fov_m
        return [
            Image(bin.index, bin.time_s, problem.image(frame), self._mask, fov_m)
            for frame, bin in enumerate(bins, first)
            if bin.index * step_s * rate_hz // 1 > (bin.index - 1) * step_s * rate_hz // 1
        ]

    def displacement(self, bin: Bin, state: np.ndarray, quality: Quality) -> Displacement:
        """state: [(q, q̇, q̈), field], NaN if it is unknown."""
        rows = np.hstack([*self.positions(state[:2]), np.full((len(self.labels), 2), np.nan)]).tolist()
        compartments = tuple(live_state(label, row, quality) for label, row in zip(self.labels, rows, strict=True))
        return Displacement(bin.index, bin.time_s, compartments, coordinates=tuple(known(state[0].tolist())))

    def settled(self, bins: Bins, states: np.ndarray, quality: Sequence[Quality], misfit: np.ndarray) -> Settled:
        """states: [bin, (q, q̇, q̈), field], from `kinematics`."""
        position, velocity, acceleration = np.moveaxis(self.positions(states), 1, 0)
        motion = (position, np.full_like(position, np.nan), velocity, acceleration)
        q = None if self.fields.rigid else states[:, 0]
        return Settled(bins.first, self.labels, bins.time_s, *motion, tuple(quality), misfit, bins.forcing_m_s2, q)

    def place(self, field: int) -> tuple[int, np.ndarray, str | None]:
        """What a model of this coordinate is of: its compartment, its direction, and its name if it is not rigid."""
        average = self._averages[field]
        compartment = int(np.linalg.norm(average, axis=1).argmax())
        if self.fields.rigid:
            return self.labels[compartment], average[compartment] / np.linalg.norm(average[compartment]) + 0.0, None
        return self.labels[compartment], self.fields.main_axis(field) + 0.0, self.fields.names[field]

    def model(self, field: int, fitted: Fitted, zero_m: float) -> Model:
        """The model of a coordinate that is reported less `zero_m`, and that the forcing does not push against."""
        equation, (label, direction, name) = fitted.equation, self.place(field)
        model = replace(unexplained(label, direction, l_curve=tuple(enumerate(fitted.l_curve))), coordinate=name)
        if fitted.fraction > self._layout.settings.unexplained_fraction:
            return model
        pairs = sorted(zip(own_terms(equation), equation.coefficients, strict=False), key=lambda pair: _place(pair[0]))
        terms = tuple(term(feature, value) for feature, value in pairs)
        forced, origin_m = forcing_sign(equation) != 0, float(equation.origin[0] - zero_m)
        text = equation_text(terms, forced)
        return replace(
            model,
            origin_m=origin_m,
            status="provisional",
            equation=text,
            terms=terms,
            forced=forced,
            range_seen=fitted.range_seen,
        )

    def doubts(self, fitted: Sequence[Fitted], quality: Sequence[Quality]) -> list[Notice]:
        """Warnings of a model that fits badly or has no clear order, and of data that contradict the motion."""
        settings = self._layout.settings
        given = [fit for fit in fitted if fit.fraction <= settings.unexplained_fraction]
        worst = max((fit.fraction for fit in given), default=0)
        text = (
            f"A model leaves {worst:.0%} of the acceleration unexplained, so its terms or coefficients may be far off. "
            "The real-time method in its transport form copes better with fast motion, noise and gaps."
        )
        notices = [Notice("poor_fit", text)] if worst > settings.doubtful_fraction else []
        if settings.order is None and any(len(own_terms(fit.equation)) == len(fit.l_curve) - 1 for fit in given):
            text = "The L-curve has no corner, so a model's terms are probably wrong. Set penalty.order if you know it."
            notices.append(Notice("no_corner", text))
        if quality.count("suspect") > settings.suspect_share * len(quality):
            notices.append(CONTRADICTED)
        return notices


def kinematics(q: np.ndarray, step_s: float) -> np.ndarray:
    """[frame, (q, q̇, q̈), field]. The ends repeat their neighbours' acceleration."""
    acceleration = np.pad(np.diff(q, 2, axis=0), ((1, 1), (0, 0)), mode="edge") / step_s**2
    return np.stack([q, np.gradient(q, step_s, axis=0), acceleration], axis=1)


def _place(feature: Feature) -> tuple[int, int]:
    return sum(feature.powers), feature.powers[1]
