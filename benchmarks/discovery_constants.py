"""How discovery's outcomes on random laws change when one of its empirical constants is halved or doubled.

Each scan is tracked once. Its last history is then searched from nothing, twice, since a law is `stable` from its
second run on.
"""

import argparse
from collections import defaultdict
from dataclasses import replace
from types import ModuleType
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import table
from benchmarks.discovery import OUTCOMES, judge, outcomes
from benchmarks.random_laws import random_spec
from benchmarks.trial import Trial
from spectrodyn.dynamics.discovery import adequacy, equation, library, search, selection, systems
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.phantom import simulate

CONSTANTS: dict[ModuleType, tuple[str, ...]] = {
    adequacy: ("_FOUND", "_RESOLVED", "_SIGNIFICANT_CHI2"),
    equation: ("_SHARED_NOISE", "_RIVAL_PRICE", "_SHOWN_GAIN"),
    library: ("_COUPLING_PRICE",),
    search: ("_CROSSTALK", "_TURN_STD"),
    selection: ("_EXTENSION_PRICE",),
    systems: ("_FREE_RUN_ERROR", "_MIMIC_ERROR"),
}


def sweep(seed: int) -> dict[str, dict[str, Any]]:
    """One scan's outcome by change."""
    family, spec = random_spec(seed)
    with patch.object(search, "assemble", wraps=search.assemble) as spy:
        run = Trial.of(simulate(spec), Settings())
    axes, drive, settings = spy.call_args.args
    bodies = [*{id(axis.body): axis.body for axis in axes}.values()]

    def outcome() -> dict[str, Any]:
        laws = search.find_laws(bodies, drive, settings, search.find_laws(bodies, drive, settings, systems.Laws()))
        models = replace(run.models, models=laws.models, systems=laws.systems)
        return judge(family, replace(run, events=[*run.events, models]))

    found = {"none": outcome()}
    for module, names in CONSTANTS.items():
        for name in names:
            for value in (getattr(module, name) / 2, getattr(module, name) * 2):
                with patch.object(module, name, value):
                    found[f"{name} = {value:g}"] = outcome()
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=48)
    parser.add_argument("--first", type=int, default=0, help="seed. Those from 1000 on are kept for the manual.")
    arguments, results, rows = parser.parse_args(), defaultdict(list), []
    for seed in range(arguments.first, arguments.first + arguments.scans):
        for change, outcome in sweep(seed).items():
            results[change].append(outcome)
    for change, group in results.items():
        scores = np.concatenate([outcome["scores"] for outcome in group])
        rows.append([change, *outcomes(group), f"{np.sqrt(np.mean(scores**2)):.2f}"])
    print(table(["change", *OUTCOMES, "coefficients' error over σ, RMS"], rows))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
