"""The intake's CPU time for each readout, beside the TR that it must fit in."""

import time

from threadpoolctl import threadpool_limits

from spectrodyn.data.raw import Acquisition
from spectrodyn.intake.intake import Intake
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.spec import Spec, Spokes

SCANS = {
    "64×64, 1 coil": Spec(duration_s=5),
    "128×128 radial, 4 coils": Spec(duration_s=2, matrix=(128, 128), coils=4, tr_ms=3, spokes=Spokes()),
    "256×256, 8 coils": Spec(duration_s=3, matrix=(256, 256), coils=8, tr_ms=3),
}


def main() -> None:
    print("| scan | calibration, ms | each readout, µs | share of TR, % |\n|---|---|---|---|")
    for name, spec in SCANS.items():
        scan = simulate(spec)
        items, once_s, each_s = [item for item in scan.items() if isinstance(item, Acquisition)], [], []
        for _ in range(5):
            intake, begin = Intake(scan.header, Settings()), time.process_time()
            later = items[1 + next(index for index, item in enumerate(items) if intake.standardise(item)) :]
            calibrated = time.process_time()
            for item in later:
                intake.standardise(item)
            once_s.append(calibrated - begin)
            each_s.append((time.process_time() - calibrated) / len(later))
        print(f"| {name} | {1e3 * min(once_s):.0f} | {1e6 * min(each_s):.0f} | {100 * min(each_s) / spec.tr_s:.1f} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
