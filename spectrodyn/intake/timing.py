"""The line spacing and the time stamps' tick, neither of which a header states reliably."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import Header
from spectrodyn.intake.notices import Notices
from spectrodyn.settings.input import InputSettings

_SIEMENS_TICK_MS = 2.5
_USUAL_TICKS_MS = (_SIEMENS_TICK_MS, 1.0, 0.1, 0.01, 1e-3, 1e-6, 10.0)
_LONGEST_TR_MS = 50.0
"""A longer TR is more likely a frame's or a shot's than a line's."""
_LEAST_RATE = 0.4
"""Ticks a line. Coarser stamps cannot show a lost readout."""
_LEAST_REGULAR = 0.55
"""The share of steps that must be alike. Stamps that a converter took from its own clock are less even."""
_ROUNDED_TR = 0.03
"""How far, relatively, a header's TR may be from the stamps' spacing and still identify their tick."""


@dataclass(frozen=True)
class Timing:
    """How readouts are placed in time."""

    spacing_s: float
    tick_s: float | None = None
    """None if the stamps are of no use."""
    exact_tick: bool = False
    """Whether the stamps overrule the spacing when the two drift apart. If not, the tick is an estimate."""
    regular: int = 0
    """The number of readouts before the first uneven step."""


def find_timing(
    steps: np.ndarray, unbroken: np.ndarray, header: Header, settings: InputSettings, notices: Notices
) -> Timing:
    """`steps` are the first readouts' stamp differences; `unbroken` marks those across which no counter jumped."""
    stated = [settings.tr_ms] if settings.tr_ms else _stated_spacings(header)
    regular = _regular(steps, unbroken)
    rate = float(steps[regular].mean()) if regular.any() else 0.0
    even = regular.sum() >= _LEAST_REGULAR * unbroken.sum()
    if settings.timing in ("auto", "stamps") and rate >= _LEAST_RATE and (even or settings.timing == "stamps"):
        runs = 1 + np.count_nonzero(regular[1:] & ~regular[:-1])
        # Each run's length is rounded to a tick. With periodic gaps all may err alike; many short ones average out.
        error = max(1.5 * np.sqrt(runs) / regular.sum(), min(runs / regular.sum(), 0.06 * rate))
        spacing_ms, tick_ms, exact = _from_stamps(rate, error, stated, header, settings, notices)
        if exact or rate >= 1 or settings.timing == "stamps":
            return Timing(spacing_ms / 1e3, tick_ms / 1e3, exact, 1 + int(np.append(regular, False).argmin()))
    if settings.timing == "stamps":
        raise InputError('The time stamps do not run, or are too coarse. Set input.timing to "auto".')
    if not stated:
        raise InputError("The scan has neither a TR nor usable time stamps. Give --tr-ms (input.tr_ms).")
    if steps.any() and settings.timing == "auto":
        notices.add("stamps_unused", "The time stamps are too coarse or uneven to use. Time is the line count × TR.")
    if stated[0] > _LONGEST_TR_MS and not settings.tr_ms:
        notices.add("long_tr", f"Lines are taken to be TR = {stated[0]:g} ms apart. If they are not, give --tr-ms.")
    return Timing(stated[0] / 1e3)


def _stated_spacings(header: Header) -> list[float]:
    """The header's candidates in ms, the likelier first."""
    stated = [value for value in (header.tr_ms, header.echo_spacing_ms) if value and 0.05 <= value <= 1e4]
    return stated[::-1] if stated and stated[0] > _LONGEST_TR_MS else stated


def _regular(steps: np.ndarray, unbroken: np.ndarray) -> np.ndarray:
    forward = unbroken & (steps >= 0)
    if not forward.any():
        return forward
    usual = np.quantile(steps[forward], 0.4, method="lower")  # below the median, since gaps only lengthen steps
    return forward & (np.abs(steps - usual) <= max(1, usual / 4))


def _from_stamps(
    rate: float, error: float, stated: Sequence[float], header: Header, settings: InputSettings, notices: Notices
) -> tuple[float, float, bool]:
    """The spacing and the tick in ms, and whether the tick is exact, from `rate` ± `error` ticks a line."""
    known = settings.tick_ms or (_SIEMENS_TICK_MS if header.siemens else None)
    pairs = [(spacing, tick) for tick in ((known,) if known else _USUAL_TICKS_MS) for spacing in stated]
    for spacing, tick in pairs:
        if abs(spacing / tick - rate) <= error + 1e-4 * rate:
            if tick > _SIEMENS_TICK_MS and not (known or settings.tr_ms):
                _say_assumed(spacing, tick, notices)  # as well explained by a TR that spans four lines
            return spacing, tick, True
    if settings.tr_ms:
        return settings.tr_ms, settings.tr_ms / rate, False
    close = next((tick for spacing, tick in pairs if abs(rate * tick / spacing - 1) <= _ROUNDED_TR), None)
    if known or close or not stated or stated[0] > _LONGEST_TR_MS:
        tick = known or close or _SIEMENS_TICK_MS
        spacing = rate * tick
        if not known:
            _say_assumed(spacing, tick, notices)
        if not 0.05 <= spacing <= 1e4:
            raise InputError(f"The time stamps put lines {spacing:.3g} ms apart. Give --tr-ms (input.tr_ms).")
        return spacing, tick, True
    if rate >= 1:
        _say_assumed(stated[0], stated[0] / rate, notices)
    return stated[0], stated[0] / rate, False


def _say_assumed(spacing_ms: float, tick_ms: float, notices: Notices) -> None:
    notices.add(
        "tick_assumed",
        f"The header does not confirm the timing. Lines are taken to be {spacing_ms:.4g} ms apart, and a time stamp's "
        f"tick to be {tick_ms:.4g} ms. The equation depends on this: if it is wrong, give --tr-ms or input.tick_ms.",
    )
