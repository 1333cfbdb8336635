"""The sliding window's ξ block: the real-time method's discovery, run on the penalty form's coordinates."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from spectrodyn.data.models import Model
from spectrodyn.dynamics.discovery.discover import Finding, discover, unexplained
from spectrodyn.dynamics.discovery.series import Series
from spectrodyn.settings.root import Settings
from spectrodyn.trackers.penalty.coordinates import moving_fields, principal_axes
from spectrodyn.trackers.penalty.reports import Reporter
from spectrodyn.trackers.protocol import Setup


@dataclass(frozen=True)
class Outcome:
    findings: Mapping[int, Finding]
    """By field, for the next run."""
    models: tuple[Model, ...]


def find_models(
    setup: Setup, reporter: Reporter, time_s: np.ndarray, q: np.ndarray, firm: np.ndarray, previous: Outcome
) -> Outcome:
    """Model each coordinate of q [time, field] that moves, from the times that are `firm`."""
    penalty, rotation = setup.settings.penalty, principal_axes(reporter.fields, q)
    settings = replace(setup.settings.discovery, term_cost=penalty.window_term_cost)
    reporter, q = reporter.turned(rotation), q @ rotation
    findings, models = {}, []
    for field in moving_fields(reporter.fields, q, setup.settings):
        label, direction, name = reporter.place(field)
        if label in reporter.empty:
            continue
        if not firm.any():
            models.append(_as_reported(unexplained(label, direction), direction, name))
            continue
        pixel_m = min(setup.grid.pixel_m) / float(reporter.fields.peaks[field])
        series = _series(time_s[firm], q[firm, field], pixel_m, setup.settings)
        findings[field] = discover(
            series, setup.drive, settings, compartment=label, direction=direction, previous=previous.findings.get(field)
        )
        models.append(_as_reported(findings[field].model, direction, name))
    return Outcome(findings, tuple(models))


def _series(time_s: np.ndarray, q: np.ndarray, pixel_m: float, settings: Settings) -> Series:
    """q sums velocities, so beside its noise it has a drift."""
    weight = np.full(len(time_s), (settings.penalty.window_error_px * pixel_m) ** -2)
    drift, variance = time_s[:, None] - time_s.mean(), np.array([[(settings.penalty.window_drift_px_s * pixel_m) ** 2]])
    return Series(time_s, q, weight, settings.tracking.knot_spacing_s, drift, variance, absolute_weights=True)


def _as_reported(model: Model, direction: np.ndarray, name: str | None) -> Model:
    """Without standard deviations, which would take q's errors for independent."""
    if name is not None and model.direction @ direction < 0:  # a model of −q, which the results cannot hold
        model = unexplained(model.compartment, direction)
    return replace(model, terms=tuple(replace(term, std=None) for term in model.terms), coordinate=name)
