"""Scans through a real `spectrodyn serve` at the scanner's pace: what a subscriber gets, and when.

python -m benchmarks.at_pace [FOLDER ...]
"""

import argparse
import threading
import time
from pathlib import Path

import numpy as np

from benchmarks.recorded import FOLDERS, Recorded
from benchmarks.serving import Ports, served, timed_items
from spectrodyn_server.client import Subscriber
from spectrodyn_server.messages import DisplacementMessage, StatusMessage
from spectrodyn_server.request import Request
from spectrodyn_simulator.replay import replay
from spectrodyn_simulator.spec import Spokes

_FAST = {"tr_ms": 3.0, "duration_s": 24}
_LARGEST = "256×256, 8 coils, TR 3 ms"
SIMULATED = {
    "64×64, 1 coil": {},
    "128×128, 8 coils, TR 3 ms": {"matrix": (128, 128), "coils": 8, **_FAST},
    _LARGEST: {"matrix": (256, 256), "coils": 8, **_FAST},
    "radial 128×128, 4 coils, TR 3 ms": {
        "matrix": (128, 128),
        "coils": 4,
        "spokes": Spokes(delays=(0.5, -0.3, 0.1)),
        **_FAST,
    },
}


def follow(scan: Recorded, ports: Ports) -> None:
    items, address = timed_items(scan), ("127.0.0.1", ports.mrd)
    sender = threading.Thread(
        target=replay,
        args=(scan.header, items, address),
        kwargs={"request": Request(mask=scan.mask, targets=scan.points)},
    )
    bins, shed, lag_s = [], set(), 0.0
    with Subscriber(ports.endpoint, topics=("displacement", "status")) as subscriber:
        time.sleep(0.5)
        sender.start()
        while (received := subscriber.receive(0.5)) or sender.is_alive():
            if received and isinstance(message := received.message, DisplacementMessage):
                bins.append((time.perf_counter(), message))
            elif received and isinstance(message, StatusMessage):
                shed, lag_s = shed | set(message.shedding), max(lag_s, message.lag_s or 0)
    arrived_s, time_s = np.array([(at, bin.time_s) for at, bin in bins]).T
    arrived_s -= (arrived_s - time_s).min()
    good = np.array([[state.quality == "good" for state in bin.targets] for _, bin in bins])
    position_m = np.array([[(state.x_m, state.y_m) for state in bin.targets] for _, bin in bins], float)
    first = int(good.any(axis=1).argmax())
    missing = bins[-1][1].bin - bins[first][1].bin + 1 - len(bins[first:])
    row = [
        f"{scan.error_mm(time_s, position_m, live=True):.2f}",
        f"{arrived_s[first]:.1f}" if good.any() else "never",
        missing,
    ]
    row += [f"{100 * good[first:].mean():.0f}", ", ".join(sorted(shed)) or "nothing", f"{lag_s:.2f}"]
    print(f"| {scan.name} |", " | ".join(map(str, row)), "|", flush=True)


def main(folders: tuple[Path, ...] = ()) -> None:
    print("| scan | live, mm | first good, s | bins missing | good after that, % | shed | largest lag, s |")
    print("|---" * 7 + "|")
    with served() as ports:
        simulated = (Recorded.simulated(name, **spec) for name, spec in SIMULATED.items())
        for scan in map(Recorded.of, folders) if folders else simulated:
            follow(scan, ports)
        if not folders:
            spec = {**SIMULATED[_LARGEST], "motion": 5}
            follow(Recorded.phantom("256×256 phantom with its mask, 8 coils, TR 3 ms", **spec), ports)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="*", type=Path, help=FOLDERS)
    main(tuple(parser.parse_args().folders))
