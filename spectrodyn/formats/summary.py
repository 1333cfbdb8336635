"""What a scan file holds, and whether it can be tracked. Only sizes, counts and times are told: never the patient."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Notice
from spectrodyn.data.grid import Readout
from spectrodyn.data.raw import FORCING_WAVEFORM, Flag, Header, Item, Space, Waveform
from spectrodyn.data.signals import Signal
from spectrodyn.formats.forcing import load_forcing
from spectrodyn.formats.mask import load_mask
from spectrodyn.formats.scan import open_scan
from spectrodyn.formats.text import quoted
from spectrodyn.intake.drive import WAVEFORM_NAMES
from spectrodyn.intake.geometry import recon_shape
from spectrodyn.intake.intake import Intake
from spectrodyn.intake.selection import CHOICES, is_imaging
from spectrodyn.settings.root import Settings


@dataclass(frozen=True)
class Summary:
    """The answer of `summarise`."""

    facts: dict[str, str]
    warnings: list[Notice]
    problems: list[str]
    """Why the scan cannot be tracked with these settings. Empty if it can."""


def summarise(path: str | Path, settings: Settings, mask: Path | None = None, forcing: Path | None = None) -> Summary:
    """Read the whole scan as the engine would. A file that cannot be opened raises InputError."""
    notices: list[Notice] = []
    labels = None if mask is None else load_mask(mask, settings.limits, notices)
    signal = None if forcing is None else load_forcing(forcing, settings.limits, notices)
    with open_scan(path, settings) as scan:
        counts, trial = _ItemCounts(), _IntakeTrial(scan.header, settings, labels, signal)
        try:
            for item in scan.items():
                counts.add(item)
                trial.attempt(item)
            trial.attempt(None)
        except InputError as error:
            trial.problems.append(str(error))
        facts = {"format": scan.kind} | _header_facts(scan.header)
        facts |= counts.facts(scan.header) or {"readouts": str(scan.count or 0)}
        notices += scan.notices + (trial.intake.notices() if trial.intake else [])
        return Summary(facts | trial.facts(), notices, trial.problems)


def _header_facts(header: Header) -> dict[str, str]:
    def space(space: Space) -> str:
        size = " × ".join(str(count) for count in space.matrix[: 3 if space.matrix[2] > 1 else 2])
        fov = "{:g} × {:g} mm".format(*space.fov_mm) if all(space.fov_mm[:2]) else "field of view not stated"
        return f"{size}, {fov}" if space.matrix[0] else "not stated"

    timing = f"{header.tr_ms:g} ms" if header.tr_ms else "not stated"
    return {
        "trajectory": header.trajectory,
        "encoded": space(header.encoded),
        "reconstructed": space(header.recon),
        "mask size [y, x]": "{} × {}".format(*recon_shape(header)),
        "TR": timing + (f", echo spacing {header.echo_spacing_ms:g} ms" if header.echo_spacing_ms else ""),
    }


class _ItemCounts:
    """Counts every item, tracked or not."""

    def __init__(self) -> None:
        self._kinds: Counter[str] = Counter()
        self._waveforms: Counter[int] = Counter()
        self._values: dict[str, set[int]] = defaultdict(set)

    def add(self, item: Item) -> None:
        if isinstance(item, Waveform):
            self._waveforms[item.id] += 1
        elif is_imaging(item):
            self._kinds["imaging"] += 1
            self._values["coils"].add(item.data.shape[0])
            self._values["samples"].add(item.data.shape[1])
            for name in ("line", *CHOICES):
                self._values[name].add(getattr(item, name))
        else:
            flags = (name for name, flag in Flag.__members__.items() if flag is not Flag.REVERSE and item.flags & flag)
            self._kinds[next(flags, "other encodings").lower().replace("_", " ")] += 1

    def facts(self, header: Header) -> dict[str, str]:
        if not self._kinds:
            return {}
        facts = {"readouts": ", ".join(f"{count} {kind}" for kind, count in self._kinds.most_common())}
        if self._kinds["imaging"]:
            lines = self._values["line"]
            facts["coils"], facts["samples"] = _listed(self._values["coils"]), _listed(self._values["samples"])
            facts["lines"] = f"{len(lines)} distinct counters, from {min(lines)} to {max(lines)}"
            if header.centre_line is not None and not header.radial:
                facts["lines"] += f", centre stated at {header.centre_line}"
            facts |= {
                plural: _listed(self._values[name]) for name, plural in CHOICES.items() if len(self._values[name]) > 1
            }
        names = WAVEFORM_NAMES | {FORCING_WAVEFORM: "forcing"}
        names |= {entry.id: quoted(entry.name) for entry in header.waveforms if entry.name}
        kinds = [f"{count} of id {key} ({names.get(key, 'custom')})" for key, count in self._waveforms.most_common(8)]
        return facts | {"waveforms": ", ".join(kinds) or "none"}


class _IntakeTrial:
    """Runs the intake up to its first refusal."""

    def __init__(self, header: Header, settings: Settings, mask: np.ndarray | None, forcing: Signal | None) -> None:
        self.problems: list[str] = []
        self.intake: Intake | None = None
        self._count = 0
        self._last: Readout | None = None
        try:
            self.intake = Intake(header, settings, forcing)
            if mask is not None:
                self.intake.check_mask(mask)
        except InputError as error:
            self.problems.append(str(error))

    def attempt(self, item: Item | None) -> None:
        """None ends the scan."""
        if self.problems or self.intake is None:
            return
        try:
            for readout in self.intake.finish() if item is None else self.intake.standardise(item):
                self._count, self._last = self._count + 1, readout
        except InputError as error:
            self.problems.append(str(error))

    def facts(self) -> dict[str, str]:
        grid = self.intake.grid if self.intake else None
        if self.problems or self.intake is None or grid is None or self._last is None:
            return {}
        (ny, nx), (pixel_y, pixel_x) = grid.shape, grid.pixel_m
        return self.intake.facts() | {
            "tracked on": f"{nx} × {ny} pixels of {1e3 * pixel_x:.4g} × {1e3 * pixel_y:.4g} mm",
            "virtual coils": str(grid.coils),
            "line spacing": f"{1e3 * grid.line_spacing_s:.4g} ms",
            "duration": f"{self._last.time_s + grid.line_spacing_s:.2f} s",
            "gaps": f"{self._last.slot + 1 - self._count} of {self._last.slot + 1} line slots are empty",
            "stable models": "none, until the doubt below is settled" if self.intake.ambiguous else "possible",
        }


def _listed(values: set[int]) -> str:
    ordered = sorted(values)
    return (
        ", ".join(map(str, ordered)) if len(ordered) <= 8 else f"{len(ordered)} values, {ordered[0]} to {ordered[-1]}"
    )
