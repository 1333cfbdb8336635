"""When a scanner would have sent each item of a file."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import Acquisition, Header, Item, Waveform, footprint
from spectrodyn.intake.clock import Clock
from spectrodyn.intake.drive import WaveformTimes
from spectrodyn.intake.notices import Notices
from spectrodyn.intake.selection import Line, Opening, Selector
from spectrodyn.settings.root import Settings

_LOOK_AHEAD_BYTES = 2**28
"""How much is read ahead, at most, to find two sampling cycles of the tracked slice."""


def paced(
    items: Iterable[Item], header: Header, settings: Settings, *, strict: bool = True
) -> Iterator[tuple[float, Item, Clock | None]]:
    """Each item with its time and the clock. One that is not tracked takes the time of the last that was.

    Unless `strict`, a scan that cannot be timed goes on without a clock: whoever tracks it will say why.
    """
    selector = Selector(header, settings.input, Notices(), strict=False)
    selected = ((item, selector.select(item) if isinstance(item, Acquisition) else None) for item in items)
    ahead, opening = _look_ahead(selected, Opening(header))
    clock, time_s, failed = None, 0.0, False
    for item, line in chain(ahead, selected):
        if line and opening and not failed:
            try:
                clock = clock or Clock(opening, header, settings, Notices())
                time_s = clock.place(line)[1]
            except InputError:
                if strict:
                    raise
                clock, failed = None, True
        yield time_s, item, clock


def _look_ahead(
    selected: Iterator[tuple[Item, Line | None]], opening: Opening
) -> tuple[list[tuple[Item, Line | None]], list[Line]]:
    ahead, size = [], 0
    for item, line in selected:
        ahead.append((item, line))
        size += footprint(item)
        if (line and opening.add(line)) or size > _LOOK_AHEAD_BYTES:
            break
    return ahead, opening.lines


def interleave(
    acquisitions: Iterable[Acquisition], waveforms: Iterable[Iterator[Waveform]], header: Header, settings: Settings
) -> Iterator[Item]:
    """Put each waveform before the first readout that follows its end. `waveforms` has an iterator for each id."""
    times: dict[int, WaveformTimes] = defaultdict(WaveformTimes)
    waiting = {source: next(source, None) for source in waveforms}
    ends: dict[int, float] = {}
    for time_s, acquisition, clock in paced(acquisitions, header, settings, strict=False):
        for source, waveform in waiting.items():
            while waveform and clock:
                if waveform.id not in ends:
                    ends[waveform.id] = times[waveform.id].place(waveform, clock)[1]
                # One with a senseless stamp must not hold up the rest.
                if time_s < ends[waveform.id] < time_s + settings.limits.gap_s:
                    break
                del ends[waveform.id]
                yield waveform
                waveform = waiting[source] = next(source, None)
        yield acquisition
    for source, waveform in waiting.items():
        yield from chain([waveform] if waveform else [], source)
