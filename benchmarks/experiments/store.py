"""The runs that the tables and figures share. Each is made when first asked for, and kept until the code changes."""

import hashlib
import sys
import warnings
from functools import cache
from pathlib import Path

import msgspec

import spectrodyn
import spectrodyn_simulator
from benchmarks import trial
from benchmarks.experiments import plan, runs
from benchmarks.experiments.plan import CASES, FIRST_SEED
from benchmarks.experiments.runs import Run, run_engine, run_pysindy
from spectrodyn.engine.warm import warm
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.phantom import simulate


def _code_digest() -> str:
    """Of every source file that a run depends on."""
    packages = [Path(package.__path__[0]) for package in (spectrodyn, spectrodyn_simulator)]
    files = [file for package in packages for file in sorted(package.rglob("*.py"))]
    files += [Path(str(module.__file__)) for module in (plan, runs, trial)]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


@cache
def _warm(method: str) -> None:
    """So that no run's time includes loading the kernels."""
    warm(Settings(method=method))


class Runs:
    """By case and method, one a scan."""

    def __init__(self, folder: Path, scans: int) -> None:
        self._folder, self.scans = folder / _code_digest(), scans
        self._folder.mkdir(parents=True, exist_ok=True)

    def __getitem__(self, key: tuple[str, str]) -> list[Run]:
        return [self._load(*key, FIRST_SEED + index) for index in range(self.scans)]

    def _load(self, name: str, method: str, seed: int) -> Run:
        path = self._folder / f"{name}_{method}_{seed}.json"
        if not path.exists():
            print(f"Running {path.stem}", file=sys.stderr, flush=True)
            partial = path.with_suffix(".partial")  # so that an interrupted benchmark can resume
            partial.write_bytes(msgspec.json.encode(self._run(name, method, seed)))
            partial.replace(path)
        return msgspec.json.decode(path.read_bytes(), type=Run)

    def _run(self, name: str, method: str, seed: int) -> Run:
        scan = simulate(CASES[name].spec(seed))
        if method != "pysindy":
            _warm(method)
            return run_engine(scan, CASES[name], method)
        two_step = self._load(name, "two-step", seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a threshold that removes every term is part of its grid
            return run_pysindy(two_step, len(scan.terms))
