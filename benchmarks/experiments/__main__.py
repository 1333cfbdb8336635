"""Print one table of the published experiments, or write their figures. Runs that it needs and lacks are made first."""

import argparse
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.experiments.figures import write_figures
from benchmarks.experiments.plan import EXPERIMENTS
from benchmarks.experiments.store import Runs
from benchmarks.experiments.tables import estimates, outcomes

ROOT = Path(__file__).parents[2]
PARTS = {
    **{name: partial(outcomes, name) for name in EXPERIMENTS},
    "coefficients": estimates,
    "figures": partial(write_figures, ROOT / "docs"),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.experiments", description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--scans", type=int, default=2, help="of each case")
    parser.add_argument("--out", type=Path, default=ROOT / "build" / "experiments", help="where finished runs are kept")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        print(PARTS[arguments.part](Runs(arguments.out, arguments.scans)))


if __name__ == "__main__":
    main()
