"""The rule that gives an estimate its quality, in every form, and the live state that carries both."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from spectrodyn.data.events import CompartmentState, Forecast, Quality, TargetState

Source = Literal["model", "linear"]

DOUBTFUL_SHARE = 0.1
"""Of a cycle's readouts. Spikes contradict the estimate in fewer, so beyond this the others agree only by chance."""
LOST_SHARE = 0.4
"""Of a cycle's readouts. If more of them contradict the estimate, there is none."""


def judge(measured: bool, doubted: bool, lost: bool = False) -> Quality:
    """A bin's quality, from whether it has readouts, whether anything speaks against its estimate, and whether the
    tracker has lost the object."""
    return "unknown" if lost else "gap" if not measured else "suspect" if doubted else "good"


judge_each = np.vectorize(judge, otypes=["U7"])


def known(values: Sequence[float]) -> list[float | None]:
    """The values, with None in place of NaN and infinity."""
    return [value if value - value == 0 else None for value in values]


def live_state(
    key: int | str,
    row: Sequence[float],
    quality: Quality,
    horizons_s: Sequence[float] = (),
    source: Source = "linear",
) -> Any:
    """The `CompartmentState` of a label, or the `TargetState` of a name.

    `row` holds x, y, their rates and their sigmas, and then x, y and their sigmas at each horizon. NaN is unknown.
    """
    values: list[Any] = known(row)
    forecast = [Forecast(ahead_s, *values[6 + 4 * i : 10 + 4 * i], source) for i, ahead_s in enumerate(horizons_s)]  # type: ignore[call-arg]
    if quality == "unknown" or values[0] is None or values[1] is None:
        values[:6], quality = [None] * 6, "unknown"
    kind: Any = TargetState if isinstance(key, str) else CompartmentState
    return kind(key, *values[:6], quality, tuple(forecast))
