"""The time for a whole scan: in the engine, for the command, for the published method, and at ten times the length."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import Costs, timed_events
from spectrodyn.engine.warm import warm
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.spec import Spec


def command_s(spec: Spec, *flags: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        scan, mask, *_ = simulate(spec).write(Path(folder) / "scan.h5")
        arguments = ["reconstruct", scan, "--mask", mask, "--out", Path(folder) / "result", *flags]
        begin = time.perf_counter()
        subprocess.run([sys.executable, "-m", "spectrodyn_cli", *arguments], check=True, capture_output=True)
        return time.perf_counter() - begin


def main() -> None:
    warm()
    warm(Settings(method="paper"))
    print(
        "| dynamic | engine, s | of which jobs | engine without a mask | command, s | `--method paper`, s | ratio |\n"
        + "|---" * 7
        + "|"
    )
    for motion in (3, 5):
        spec, masked, unmasked = Spec(motion=motion), Costs(), Costs()
        for costs in (masked, unmasked):
            for _ in timed_events(simulate(spec), Settings(), costs, masked=costs is masked):
                pass
        command, paper = command_s(spec), command_s(spec, "--method", "paper")
        row = [masked.total, sum(masked.jobs), unmasked.total, command, paper, paper / command]
        print(f"| {motion} | " + " | ".join(f"{value:.1f}" for value in row) + " |", flush=True)
    lengths = 14.08 * np.array([1, 10])
    seconds = [command_s(Spec(motion=5, duration_s=length)) for length in lengths]
    print(
        "\nThe command does "
        + " and ".join(f"{a:.0f} s of scan in {b:.1f} s" for a, b in zip(lengths, seconds, strict=True))
        + "."
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
