"""Small scans of discs, whose k-space is known in closed form."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import j1

from spectrodyn.data.grid import Readout
from spectrodyn.data.raw import ACQUISITION_HEAD, Acquisition, Header, Item
from spectrodyn.formats.config import override
from spectrodyn.formats.header import parse_header
from spectrodyn.intake.intake import Intake
from spectrodyn.settings.root import Settings

Motion = Callable[[float], tuple[float, float]]


def still(_: float) -> tuple[float, float]:
    return 0.0, 0.0


def swing(amplitude: float, hertz: float) -> Motion:
    """Along x, with the amplitude in fields of view."""
    return lambda time_s: (amplitude * np.sin(2 * np.pi * hertz * time_s + 0.4), 0.0)


MOVING = ((-0.2, -0.12, 0.2, 1.0, still), (0.22, -0.22, 0.15, 0.8, still), (0.05, 0.25, 0.1, 1.2, swing(0.04, 1.0)))
AXIAL = {"read_dir": (1, 0, 0), "phase_dir": (0, 1, 0), "slice_dir": (0, 0, 1)}
OBLIQUE = {"read_dir": (2 / 3, 2 / 3, 1 / 3), "phase_dir": (-2 / 3, 1 / 3, 2 / 3), "slice_dir": (1 / 3, -2 / 3, 2 / 3)}


def xml(encoded=(32, 32), recon=None, *, pixel_mm=5.0, z=1, centre=None, last=None, tr_ms=5.5, **extra) -> bytes:
    """Sizes are (x, y). `extra` may hold `vendor`, `trajectory`, `sequence` and `tail`."""

    def space(nx, ny):
        fov = f"<fieldOfView_mm><x>{nx * pixel_mm}</x><y>{ny * pixel_mm}</y><z>8</z></fieldOfView_mm>"
        return f"<matrixSize><x>{nx}</x><y>{ny}</y><z>{z}</z></matrixSize>{fov}"

    return (
        '<?xml version="1.0"?><ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">'
        f"<acquisitionSystemInformation><systemVendor>{extra.get('vendor', '')}</systemVendor>"
        "</acquisitionSystemInformation><subjectInformation><patientName>Jane Roe</patientName></subjectInformation>"
        f"<encoding><encodedSpace>{space(*encoded)}</encodedSpace><reconSpace>{space(*(recon or encoded))}</reconSpace>"
        f"<encodingLimits><kspace_encoding_step_1><minimum>0</minimum><maximum>{last or encoded[1] - 1}</maximum>"
        f"<center>{encoded[1] // 2 if centre is None else centre}</center></kspace_encoding_step_1></encodingLimits>"
        f"<trajectory>{extra.get('trajectory', 'cartesian')}</trajectory></encoding>"
        f"<sequenceParameters><TR>{tr_ms or ''}</TR>{extra.get('sequence', '')}</sequenceParameters>"
        f"{extra.get('tail', '')}</ismrmrdHeader>"
    ).encode()


def header(*args, **options) -> Header:
    return parse_header(xml(*args, **options))


@dataclass
class Discs:
    """Each part is (x, y, radius, brightness, motion), in fields of view."""

    parts: tuple = (
        (-0.2, -0.12, 0.2, 1.0, still),
        (0.22, -0.22, 0.15, 0.8, still),
        (0.05, 0.25, 0.1, 1.2, still),
    )
    nx: int = 32
    ny: int = 32
    noise: float = 0.02
    coils: int = 1
    oversampling: int = 1
    spacing_s: float = 0.0055
    tick_s: float | None = 0.0025
    random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def signal(self, kx: np.ndarray, ky: np.ndarray | float, time_s: float = 0.0) -> np.ndarray:
        """[coil, sample], in which brightness 1 gives a pixel of 1. Each coil sees each part with its own weight."""
        total = np.zeros((self.coils, len(kx)), complex)
        for number, (x, y, radius, brightness, motion) in enumerate(self.parts):
            dx, dy = motion(time_s)
            argument = 2 * np.pi * radius * np.hypot(kx, ky) + 1e-9
            disc = 2 * np.pi * radius**2 * j1(argument) / argument * np.sqrt(self.nx * self.ny) * brightness
            weights = np.exp(1.3j * number * np.arange(self.coils))
            total += np.outer(weights, disc * np.exp(-2j * np.pi * (kx * (x + dx) + ky * (y + dy))))
        return total

    def white(self, count: int) -> np.ndarray:
        return self.random.normal(size=(self.coils, count, 2)) @ [1, 1j] * self.noise / np.sqrt(2)

    def order(self, cycles: int) -> np.ndarray:
        return np.tile(np.argsort(np.arange(self.ny) % max(self.ny // 4, 1), kind="stable"), cycles)

    def scan(self, lines: Iterable[int] | None = None, *, first_stamp=1000, dwell_us=10.0) -> list[Acquisition]:
        count = self.nx * self.oversampling
        kx = (np.arange(count) - count // 2) / self.oversampling
        return [
            Acquisition.build(
                self.signal(kx, line - self.ny // 2, slot * self.spacing_s) + self.white(count),
                kspace_encode_step_1=line,
                scan_counter=slot,
                repetition=slot // self.ny,
                sample_time_us=dwell_us,
                acquisition_time_stamp=first_stamp + int(slot * self.spacing_s / self.tick_s + 1e-6)
                if self.tick_s
                else 0,
            )
            for slot, line in enumerate(self.order(4) if lines is None else lines)
        ]

    def mismatch(self, intake: Intake, readouts: list[Readout]) -> float:
        """The relative RMS difference of one-coil readouts from the truth on their grid, up to a positive scale."""
        (ny, nx), measured = intake.grid.shape, slice(*intake.grid.measured)
        kx = (np.arange(nx) - nx // 2)[measured]
        true = np.array([self.signal(kx, r.line - ny // 2, r.time_s)[0] for r in readouts])
        found = np.array([r.samples[0, measured] for r in readouts])
        return float(np.linalg.norm(found / np.linalg.norm(found) - true / np.linalg.norm(true)))


def changed(acquisition: Acquisition, data=None, trajectory=None, **fields) -> Acquisition:
    """A copy with other samples or fields."""
    old = acquisition.fields
    kept = {name: old[name] for name in ACQUISITION_HEAD.names if name not in ("idx", "trajectory_dimensions")}
    kept |= {name: old["idx"][name] for name in old["idx"].dtype.names}
    path = acquisition.trajectory if trajectory is None else trajectory
    return Acquisition.build(acquisition.data if data is None else data, path, **(kept | fields))


def settings_with(**values) -> Settings:
    """Keys of `[input]` as they are; those of `[limits]` as `limits_<key>`."""
    keys = {key: key.replace("_", ".", 1) if key.startswith("limits_") else f"input.{key}" for key in values}
    return override(Settings(), {keys[key]: value for key, value in values.items()})


def run(items: Iterable[Item], head: Header | None = None, forcing=None, **settings) -> tuple[Intake, list[Readout]]:
    intake = Intake(head or header(), settings_with(**settings), forcing)
    return intake, [readout for item in items for readout in intake.standardise(item)] + intake.finish()


def assert_same(first, second, tolerance=0.0):
    """The same slots, times and lines, and the same samples to within `tolerance` of the largest."""
    assert [(r.slot, r.time_s, r.line) for r in first] == [(r.slot, r.time_s, r.line) for r in second]
    found, true = (np.array([r.samples for r in readouts]) for readouts in (first, second))
    np.testing.assert_allclose(found, true, rtol=0, atol=tolerance * np.abs(true).max())


def codes(intake: Intake) -> set[str]:
    return {notice.code for notice in intake.notices()}
