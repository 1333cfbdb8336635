"""The cases of the three experiments, and what was published about them."""

from dataclasses import dataclass

from spectrodyn_simulator.spec import ROUGH, Spec

METHODS = ("realtime", "paper", "two-step", "pysindy")
"""pysindy works on two-step's displacements, so it comes after it."""
FIRST_SEED = 11
"""No setting was tuned on those from here on."""

PUBLISHED_ESTIMATES = {
    "d1": {(1, 0): -10.00},
    "d2": {(1, 0): -9.98, (0, 1): -0.51},
    "d3": {(1, 0): -5.03, (0, 3): -1.05e4},
    "d4": {(1, 0): -0.98, (0, 1): 2.91, (2, 1): -8.09e4},
    "d5": {(0, 1): 5.03, (2, 1): -1.31e5, (3, 0): -3.42e5, (2, 0): -2.46e3},
    "d3-gaps-readouts": {(1, 0): -7.21, (0, 3): -1.14e4},
    "d3-gaps-bins": {(1, 0): -7.21, (0, 3): -1.14e4},
}
"""The paper's means of five real scans, with the terms on the right-hand side."""


@dataclass(frozen=True)
class Case:
    name: str
    title: str
    dynamic: int
    angle_deg: float = 0.0
    lines_per_bin: int = 4
    keep: tuple[int, int] | None = None

    def spec(self, seed: int) -> Spec:
        return Spec(motion=self.dynamic, angle_deg=self.angle_deg, keep=self.keep, seed=seed, imperfections=ROUGH)


EXPERIMENTS = {
    "I": (
        *(Case(f"d{dynamic}", f"Dynamic {dynamic}", dynamic) for dynamic in range(1, 5)),
        *(Case(f"d3-{angle}", f"Dynamic 3 at {angle}°", 3, angle_deg=angle) for angle in (45, 90)),
    ),
    "II": (Case("d5", "Dynamic 5", 5), Case("d5-2-lines", "Dynamic 5, bins of 2", 5, lines_per_bin=2)),
    "III": (
        Case("d3-gaps-readouts", "20 of 60 readouts", 3, keep=(20, 60)),
        Case("d3-gaps-bins", "20 of 60 bins", 3, keep=(80, 240)),
    ),
}
CASES = {case.name: case for cases in EXPERIMENTS.values() for case in cases}
