"""Run what is missing of the three experiments, then write their tables and figures."""

import argparse
import warnings
from itertools import product
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.experiments.plan import CASES, METHODS, SEEDS
from benchmarks.experiments.runs import load, path_of, run_engine, run_pysindy
from spectrodyn.engine.warm import warm
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.phantom import simulate

ROOT = Path(__file__).parents[2]


def run_missing(folder: Path, methods: list[str]) -> None:
    warmed = {"pysindy"}
    for seed, case, method in product(SEEDS, CASES.values(), methods):
        if (path := path_of(folder, case, method, seed)).exists():
            continue
        if method not in warmed:
            warm(Settings(method=method))
            warmed.add(method)
        scan = simulate(case.spec(seed))
        if method == "pysindy":
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a threshold that removes every term is part of its grid
                run = run_pysindy(load(path_of(folder, case, "two-step", seed)), len(scan.terms))
        else:
            run = run_engine(scan, case, method)
        run.save(path)
        right = sum(powers in scan.terms for powers, _ in run.terms)
        print(
            f"{case.name:17} {method:9} seed {seed}  {right}/{len(scan.terms)} terms  {run.seconds:.1f} s", flush=True
        )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.experiments", description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "build" / "experiments", help="where finished runs are kept")
    parser.add_argument("--docs", type=Path, default=ROOT / "docs", help="where validation.md and its figures go")
    parser.add_argument("--redo", nargs="+", default=[], choices=METHODS, help="discard these methods' runs first")
    parser.add_argument("--only", nargs="+", default=METHODS, choices=METHODS, help="run no other method now")
    arguments = parser.parse_args()
    folder = arguments.out
    (folder / "runs").mkdir(parents=True, exist_ok=True)
    redo = {*arguments.redo, *["pysindy"] * ("two-step" in arguments.redo)}
    only = {*arguments.only, *["two-step"] * ("pysindy" in arguments.only)}
    for case, method, seed in product(CASES.values(), redo, SEEDS):
        path_of(folder, case, method, seed).unlink(missing_ok=True)
    with threadpool_limits(1):
        run_missing(folder, [method for method in METHODS if method in only])

    paths = {
        (name, method): [path_of(folder, CASES[name], method, seed) for seed in SEEDS]
        for name in CASES
        for method in METHODS
    }
    if missing := sum(not path.exists() for group in paths.values() for path in group):
        print(f"{missing} runs are missing. Run again without --only for the tables and figures.")
        return
    from benchmarks.experiments.figures import write_figures
    from benchmarks.experiments.tables import write_tables

    runs = {key: [load(path) for path in group] for key, group in paths.items()}
    write_figures(runs, arguments.docs / "validation")
    write_tables(runs, arguments.docs / "validation.md")
    print(f"Wrote {arguments.docs / 'validation.md'} and its figures.")


if __name__ == "__main__":
    main()
