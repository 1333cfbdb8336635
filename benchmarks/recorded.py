"""A scan with the true motion of its targets: from a folder, or else from the simulator."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spectrodyn.data.raw import Header, Item
from spectrodyn.data.targets import Points
from spectrodyn.formats.scan import open_scan
from spectrodyn.formats.targets import load_targets
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.body import simulate_body
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.spec import Spec

FOLDERS = "Each holds scan.h5, targets.csv, and truth.npz with time_s and displacement_m [time, target, (x, y)]."


@dataclass(frozen=True)
class Recorded:
    name: str
    header: Header
    stored: list[Item]
    points: Points
    truth_m: Callable[[np.ndarray], np.ndarray]
    """[time, target, (x, y)] at given times."""
    mask: np.ndarray | None = None

    @classmethod
    def of(cls, folder: Path) -> "Recorded":
        with open_scan(folder / "scan.h5", Settings()) as source, np.load(folder / "truth.npz") as truth:
            header, items, time_s, moved_m = (
                source.header,
                list(source.items()),
                truth["time_s"],
                truth["displacement_m"],
            )
        points = load_targets(folder / "targets.csv", Settings().limits)
        return cls(
            folder.name,
            header,
            items,
            points,
            lambda at_s: np.apply_along_axis(lambda track: np.interp(at_s, time_s, track), 0, moved_m),
        )

    @classmethod
    def simulated(cls, name: str = "simulator's body", **spec: object) -> "Recorded":
        scan = simulate_body(Spec(**{"seed": 1, "duration_s": 28.16, "snr": 40, **spec}))
        points = Points(tuple(scan.targets_m), np.array(list(scan.targets_m.values())))
        return cls(
            name, scan.header, list(scan.items()), points, lambda at_s: scan.displacement_at(at_s, points.positions_m)
        )

    @classmethod
    def phantom(cls, name: str, **spec: object) -> "Recorded":
        """With its mask, and a target in the middle of the piston."""
        scan = simulate(Spec(**spec))
        middle_m = (np.argwhere(scan.mask == 1).mean(axis=0) / scan.mask.shape - 0.5)[::-1] * 1e-3
        points = Points(("piston",), middle_m[None] * scan.header.encoded.fov_mm[:2])
        items = list(scan.items())
        return cls(name, scan.header, items, points, lambda at_s: scan.truth.position_at(at_s)[:, None], scan.mask)

    def items(self) -> list[Item]:
        return self.stored

    def error_mm(self, time_s: np.ndarray, position_m: np.ndarray, live: bool) -> float:
        """RMS about each target's mean error. A live one counts the second half of the scan."""
        late = time_s > (time_s[-1] / 2 if live else -1)
        return 1e3 * float(np.sqrt(np.nanvar((position_m - self.truth_m(time_s))[late], axis=0).sum(axis=1).mean()))
