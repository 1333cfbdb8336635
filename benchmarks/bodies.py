"""Random bodies from the simulator, with default settings: their errors, and whether any diverges while `good`.

python -m benchmarks.bodies [--scans 100] [--first 0] [--seconds 10]
"""

import argparse
import sys
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import Costs, timed_events
from spectrodyn.data.events import Displacement, Event, FormChosen, Notice, Settled
from spectrodyn.data.targets import Points
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.body import simulate_body
from spectrodyn_simulator.breathing import Breathing
from spectrodyn_simulator.spec import Spec
from spectrodyn_simulator.tissue import TissueScan

DIVERGED_MM = 3.0
"""A good value has diverged if it is further than this, and than three sigmas, from the truth."""


class Estimates(NamedTuple):
    """The live or the final values of some targets."""

    time_s: np.ndarray
    error_mm: np.ndarray
    """[bin, target, (x, y)]"""
    sigma_mm: np.ndarray
    """[bin, target]"""
    quality: np.ndarray

    def rms_mm(self, since_s: float = 0.0) -> float:
        """Over the good values, about each target's mean error."""
        good = np.where((self.quality == "good")[..., None], self.error_mm, np.nan)[self.time_s > since_s]
        return float(np.sqrt(np.ma.masked_invalid(good).var(axis=0).sum(axis=1).filled(np.nan).mean()))

    def misleading(self, beyond_mm: float) -> np.ndarray:
        """[bin, target]: good, but further from the truth than `beyond_mm` and three sigmas."""
        return (self.quality == "good") & (
            np.linalg.norm(self.error_mm, axis=2) > np.maximum(3 * self.sigma_mm, beyond_mm)
        )

    def of(self, targets: slice | int) -> "Estimates":
        return Estimates(self.time_s, *(each[:, np.r_[targets]] for each in self[1:]))


@dataclass
class Tracks:
    """A body's scan, and what came of it. Its targets are the body's usual ones, and then the awkward ones."""

    scan: TissueScan
    points: Points
    events: list[Event]
    costs: Costs

    def of(self, kind: type) -> list:
        return [event for event in self.events if isinstance(event, kind)]

    @property
    def notices(self) -> set[str]:
        return {notice.code for notice in self.of(Notice)}

    def _estimates(self, time_s: np.ndarray, values_m: np.ndarray, quality: np.ndarray) -> Estimates:
        error_m = values_m[..., :2] - self.scan.displacement_at(time_s, self.points.positions_m)
        return Estimates(time_s, 1e3 * error_m, 1e3 * np.linalg.norm(values_m[..., 2:], axis=2), quality)

    @cached_property
    def all_final(self) -> Estimates:
        blocks = self.of(Settled)
        values_m = np.concatenate([np.dstack([block.targets.position_m, block.targets.sigma_m]) for block in blocks])
        quality = np.concatenate([block.targets.quality for block in blocks])
        return self._estimates(np.concatenate([block.time_s for block in blocks]), values_m, quality)

    @cached_property
    def all_live(self) -> Estimates:
        bins = self.of(Displacement)
        values_m = np.array([[(s.x_m, s.y_m, s.sigma_x_m, s.sigma_y_m) for s in bin.targets] for bin in bins], float)
        quality = np.array([[state.quality for state in bin.targets] for bin in bins])
        return self._estimates(np.array([bin.time_s for bin in bins]), values_m, quality)

    @property
    def final(self) -> Estimates:
        return self.all_final.of(slice(len(self.scan.targets_m)))

    @property
    def live(self) -> Estimates:
        return self.all_live.of(slice(len(self.scan.targets_m)))

    @property
    def first_good_s(self) -> float:
        return float(self.live.time_s[(self.live.quality == "good").any(axis=1)].min(initial=np.inf))


def points_of(scan: TissueScan) -> Points:
    places = scan.targets_m | scan.awkward_m
    return Points(tuple(places), np.array(list(places.values())))


def track(scan: TissueScan, settings: Settings) -> Tracks:
    costs, points = Costs(), points_of(scan)
    return Tracks(scan, points, list(timed_events(scan, settings, costs, masked=False, targets=points)), costs)


def random_spec(seed: int, duration_s: float) -> Spec:
    """The TR falls as the matrix grows, as it would on a scanner."""
    random = np.random.default_rng([seed, 1])
    size = int(random.choice([64, 80, 96, 128], p=[0.55, 0.2, 0.15, 0.1]))
    return Spec(
        seed=seed,
        duration_s=duration_s,
        angle_deg=random.uniform(0, 360),
        matrix=(size, size),
        tr_ms={64: 5.5, 80: 4.4}.get(size, 3.0),
        coils=int(random.choice([1, 2, 4, 8])),
        line_order=str(random.choice(["paper", "random", "linear"])),
        snr=np.exp(random.uniform(np.log(15), np.log(100))),
    )


def report(rows: list[tuple[float, ...]]) -> None:
    print(
        f"| of {len(rows)} scans | final, mm | live, mm | first good, s | good, % | misleading, % | diverged values |"
    )
    print("|---" * 7 + "|")
    for name, summary in (("Least", np.nanmin), ("Median", np.nanmedian), ("Most", np.nanmax)):
        print(f"| {name} |", " | ".join(f"{value:.3g}" for value in np.round(summary(rows, axis=0), 2)), "|")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scans", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first scan's seed")
    parser.add_argument("--seconds", type=float, default=10)
    options, rows = parser.parse_args(), []
    for seed in range(options.first, options.first + options.scans):
        spec = random_spec(seed, options.seconds)
        run = track(simulate_body(spec, Breathing()), Settings())
        both = (run.final, run.live)
        misleading = np.concatenate([each.misleading(1.0) for each in both]).mean()
        diverged = sum(each.misleading(DIVERGED_MM).sum() for each in both)
        good = np.mean(run.final.quality == "good")
        rows.append((run.final.rms_mm(), run.live.rms_mm(), run.first_good_s, 100 * good, 100 * misleading, diverged))
        scan = f"{seed} {spec.matrix[0]} {spec.coils} {spec.line_order} {spec.snr:.0f} {run.of(FormChosen)[-1].form}"
        print(scan, "|", *(f"{value:.3g}" for value in rows[-1]), file=sys.stderr, flush=True)
    report(rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
