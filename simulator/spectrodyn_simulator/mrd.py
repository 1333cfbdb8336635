"""The simulated scanner's output as MRD: its header, and readouts and waveforms with their time stamps."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import FORCING_WAVEFORM, Acquisition, Flag, Item, Waveform
from spectrodyn_simulator.sampling import Block, Sampling
from spectrodyn_simulator.spec import Spec
from spectrodyn_simulator.spins import FLIP_DEG

_TICK_S, _FIRST_TICK = 2.5e-3, 14_400_000  # Siemens' clock, at ten in the morning
_WAVEFORM_SAMPLES = 8  # one a tick: a waveform leaves every 20 ms
_RESPIRATION = 2
_FORCING_SCALE, _FORCING_OFFSET = 1e-7, -200.0  # m/s² a count, and at count 0: the middle of uint32
_BELT_ZERO, _BELT_PER_M_S2, _BELT_PER_M = 2**20, 2e5, 1e6  # counts; a reader is not told these


def _geometry(axes: np.ndarray) -> dict[str, Any]:
    return {"read_dir": axes[0], "phase_dir": axes[1], "slice_dir": axes[2], "sample_time_us": 2}


def header_xml(spec: Spec, *, forcing: bool) -> bytes:
    (ny, nx), (height, width) = spec.matrix, spec.fov_mm
    encoded, recon = (
        f"<matrixSize><x>{nx * factor}</x><y>{ny}</y><z>1</z></matrixSize>"
        f"<fieldOfView_mm><x>{width * factor}</x><y>{height}</y><z>15</z></fieldOfView_mm>"
        for factor in (spec.spokes.oversampling if spec.spokes else 1, 1)
    )
    last, centre = ((spec.spokes.repeat or ny) - 1, 0) if spec.spokes else (ny - 1, ny // 2)
    parameters = "".join(
        f"<userParameterDouble><name>forcing_{name}</name><value>{value}</value></userParameterDouble>"
        for name, value in (("scale", _FORCING_SCALE), ("offset", _FORCING_OFFSET))
    )
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">
<acquisitionSystemInformation><systemVendor>spectrodyn simulator</systemVendor>
<receiverChannels>{spec.coils}</receiverChannels></acquisitionSystemInformation>
<experimentalConditions><H1resonanceFrequency_Hz>63870000</H1resonanceFrequency_Hz></experimentalConditions>
<encoding><encodedSpace>{encoded}</encodedSpace><reconSpace>{recon}</reconSpace>
<encodingLimits><kspace_encoding_step_1><minimum>0</minimum><maximum>{last}</maximum><center>{centre}</center>
</kspace_encoding_step_1></encodingLimits><trajectory>{"radial" if spec.spokes else "cartesian"}</trajectory></encoding>
<sequenceParameters><TR>{spec.tr_ms}</TR><flipAngle_deg>{FLIP_DEG}</flipAngle_deg></sequenceParameters>
{f"<userParameters>{parameters}</userParameters>" if forcing else ""}
</ismrmrdHeader>""".encode()


def noise_readouts(noise: np.ndarray, axes: np.ndarray) -> Iterator[Acquisition]:
    for data in noise:
        yield Acquisition.build(data, flags=Flag.NOISE, acquisition_time_stamp=_FIRST_TICK, **_geometry(axes))


class Recorder:
    """Stamps block after block of readouts, and puts each waveform where its last sample falls among them."""

    def __init__(
        self, spec: Spec, sampling: Sampling, forcing: Callable[[float], float] | None, axes: np.ndarray
    ) -> None:
        self._spec, self._forcing = spec, forcing
        self._tick = 0 if forcing or spec.surrogate else math.inf  # of the next waveform's first sample
        self._recent = np.empty((2, 0))  # time and displacement, for a belt that follows the piston
        empty = np.zeros((spec.coils, sampling.samples))
        self._template = Acquisition.build(empty, center_sample=sampling.centre, **_geometry(axes)).fields

    def items(self, block: Block, data: np.ndarray, u_m: np.ndarray, wanted: np.ndarray) -> Iterator[Item]:
        slots, spokes, stored = block.slots, self._spec.spokes, block.stored
        time_s, cycle = slots * self._spec.tr_s, (spokes and spokes.repeat) or self._spec.matrix[0]
        self._recent = np.hstack([self._recent[:, -len(slots) :], [time_s, u_m]])
        ticks = np.floor(time_s / _TICK_S + 1e-6).astype(np.int64)
        heads = np.full(len(slots), self._template)
        heads["scan_counter"], heads["acquisition_time_stamp"] = slots + 1, _FIRST_TICK + ticks
        heads["idx"]["kspace_encode_step_1"], heads["idx"]["repetition"] = block.counters, slots // cycle % 2**16
        heads["trajectory_dimensions"] = 0 if stored is None else stored.shape[2]
        for row in np.flatnonzero(slots < self._spec.slots).tolist():
            while self._tick + _WAVEFORM_SAMPLES - 1 <= ticks[row]:
                yield self._waveform()
            if wanted[row]:
                trajectory = () if stored is None else (stored[row],)
                yield Acquisition(heads[row : row + 1].tobytes(), data[row], *trajectory)
        while slots[-1] + 1 >= self._spec.slots and self._tick * _TICK_S < self._spec.slots * self._spec.tr_s:
            yield self._waveform()

    def _waveform(self) -> Waveform:
        first, self._tick = int(self._tick), self._tick + _WAVEFORM_SAMPLES
        time_s = (first + np.arange(_WAVEFORM_SAMPLES)) * _TICK_S
        if self._forcing is None:
            counts = _BELT_ZERO + _BELT_PER_M * np.interp(time_s, *self._recent)
        else:
            force = np.array([self._forcing(time) for time in time_s.tolist()])
            belt = self._spec.surrogate
            counts = _BELT_ZERO + _BELT_PER_M_S2 * force if belt else (force - _FORCING_OFFSET) / _FORCING_SCALE
        if counts.min() < 0 or counts.max() >= 2**32 - 1:
            raise InputError("The forcing is too large for an MRD waveform. Lower the factor of f.")
        return Waveform.build(
            np.rint(counts)[None],
            time_stamp=_FIRST_TICK + first,
            sample_time_us=1e6 * _TICK_S,
            waveform_id=_RESPIRATION if self._spec.surrogate else FORCING_WAVEFORM,
        )
