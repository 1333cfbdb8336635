import contextlib
import sys

import h5py
import numpy as np
import pytest
from hypothesis import given

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import Acquisition, Flag, Waveform
from spectrodyn.formats import wire
from spectrodyn.formats.scan import open_scan
from spectrodyn.formats.summary import summarise
from spectrodyn.settings.root import Settings
from spectrodyn_cli.main import main
from tests.formats.files import SEEDED, mutations, write_hdf5
from tests.intake.scans import Discs, changed, settings_with, xml
from tests.intake.test_drive import ramp

SCAN = Discs(coils=2).scan()


def read(path, settings=None):
    with open_scan(path, settings) as scan:
        return [wire.encode(item) for item in scan.items()]


def stream(*messages):
    return b"".join(map(wire.encode, messages))


@pytest.mark.parametrize(("group", "padded"), [("dataset", False), ("study/raw", False), ("dataset", True)])
def test_hdf5_of_any_name_group_and_padding_is_read_and_left_as_it_was(tmp_path, group, padded):
    items = [
        Acquisition.build(np.ones((1, 500)), flags=Flag.NOISE),
        changed(SCAN[0], None, np.ones((32, 2))),
        *SCAN * 3,
    ]
    path = write_hdf5(tmp_path / "scan.mrd", xml(), items, group, padded=padded)
    before = path.read_bytes()
    assert read(path) == list(map(wire.encode, items))
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "change",
    [
        lambda i: {"kspace_encode_step_2": i // 32 % 4},
        lambda i: {"flags": Flag.NOISE},
        lambda i: {"flags": Flag.COIL_CORRECTION},
        lambda i: {"slice": i // 32},
    ],
)
def test_of_several_data_sets_the_dynamic_2d_one_is_read_and_that_is_told(tmp_path, change):
    write_hdf5(tmp_path / "scan.h5", xml(), [changed(a, **change(i)) for i, a in enumerate(SCAN * 3)], "adjustment")
    path = write_hdf5(tmp_path / "scan.h5", xml(), SCAN, "measurement")
    with open_scan(path) as scan:
        assert (scan.count, [notice.code for notice in scan.notices]) == (128, ["several_datasets"])
    assert len(read(path, settings_with(dataset=0))) == 384


@pytest.mark.parametrize("key", [lambda a: a.line, lambda a: (a.repetition, a.line), lambda a: -a.scan_counter])
@pytest.mark.parametrize("lacking", [None, "scan_counter", "acquisition_time_stamp", "stored counter"])
@pytest.mark.parametrize("kind", ["hdf5", "stream"])
def test_a_sorted_file_is_read_in_the_order_of_acquisition(tmp_path, key, lacking, kind):
    stored = sorted(SCAN, key=key)
    if lacking == "stored counter":
        stored = [changed(a, scan_counter=i) for i, a in enumerate(stored)]
    elif lacking:
        stored = [changed(a, **{lacking: 0}) for a in stored]
    if kind == "hdf5":
        write_hdf5(tmp_path / "scan", xml(), stored)
    else:
        (tmp_path / "scan").write_bytes(stream(wire.HeaderXml(xml()), *stored, wire.Close()))
    with open_scan(tmp_path / "scan") as scan:
        np.testing.assert_array_equal([item.data for item in scan.items()], [a.data for a in SCAN])
        assert [notice.code for notice in scan.notices] == ["sorted_file"]


@pytest.mark.parametrize(
    "change",
    [
        lambda i, a: {"scan_counter": i % 32, "acquisition_time_stamp": 5500 * i % 2**16},
        lambda i, a: {"acquisition_time_stamp": a.time_stamp - 3 * (i % 7 == 3)},
        lambda i, a: {"scan_counter": 32 * a.repetition + a.line},
    ],
    ids=["stamps overflow", "stamps jitter", "the counter is a place in k-space"],
)
def test_what_is_no_sign_of_sorting(tmp_path, change):
    scan = [changed(a, **change(i, a)) for i, a in enumerate(SCAN)]
    assert read(write_hdf5(tmp_path / "scan.h5", xml(), scan)) == list(map(wire.encode, scan))


@pytest.mark.parametrize("tick_s", [0.0025, 0.001, None])
def test_waveforms_come_when_a_scanner_would_send_them(tmp_path, tick_s):
    items = [*Discs(tick_s=tick_s).scan(), *ramp(15, 2, tick_s), *ramp(15, 1024, tick_s)]
    with open_scan(write_hdf5(tmp_path / "scan.h5", xml(), items)) as scan:
        timed = list(scan.timed_items())
    assert len(timed) == len(items)
    np.testing.assert_allclose([t for t, item in timed if isinstance(item, Acquisition)], np.arange(128) * 0.0055)
    for time_s, waveform in [entry for entry in timed if isinstance(entry[1], Waveform)][:26]:
        assert abs(time_s + 0.00275 - (waveform.data[0, 0] / 1e6 + 0.051)) <= 0.00276


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["kspace", "ismrmrd_header"], "fastMRI"),
        (["a/image_0/header", "a/image_0/attributes", "a/image_0/data"], "images, not raw data"),
        (["dataset/xml"], "no readouts"),
        (["Data/Acquisition/x"], "HDF5 but not MRD"),
    ],
)
def test_other_hdf5_files_are_named(tmp_path, names, message):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file.update(dict.fromkeys(names, np.zeros(1)))
    with pytest.raises(InputError, match=message):
        read(tmp_path / "scan.h5")


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "does not exist"), (b"", "empty"), (b"some text", "not MRD"), (bytes(128) + b"DICM", "DICOM")],
)
def test_files_that_are_no_scan(tmp_path, content, message):
    path = tmp_path / "Jane Roe.h5"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=message) as error:
        read(path)
    assert "Roe" not in str(error.value)
    assert path.exists() == (content is not None)


def test_truncated_and_oversized_hdf5(tmp_path):
    path = write_hdf5(tmp_path / "scan.h5", xml(), [*SCAN, Acquisition.build(np.ones((4, 9999)))])
    with pytest.raises(InputError, match=r"limits\.message_mb"):
        read(path, settings_with(limits_message_mb=0.1))
    whole = path.read_bytes()
    for size in (9, 100, 3000, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="truncated"):
            read(path)


def test_a_stream_file_must_end_with_its_close_message(tmp_path):
    path, data = tmp_path / "scan.h5", stream(wire.ConfigName("a.xml"), wire.HeaderXml(xml()), *SCAN, wire.Close())
    path.write_bytes(data)
    assert read(path) == list(map(wire.encode, SCAN))
    for cut in (2, 50):
        path.write_bytes(data[:-cut])
        with pytest.raises(InputError, match="truncated"):
            read(path)


@pytest.mark.parametrize(("cut", "count", "warnings"), [(0, 128, 0), (2, 128, 1), (50, 127, 1)])
def test_a_recording_opens_up_to_its_last_whole_message(tmp_path, cut, count, warnings):
    data = stream(wire.RECORDING_MARK, wire.HeaderXml(xml()), *SCAN, wire.Close())
    (tmp_path / "scan").write_bytes(data[: len(data) - cut])
    with open_scan(tmp_path / "scan") as scan:
        assert len(list(scan.items())) == count
        assert [notice.code for notice in scan.notices] == ["recording_cut"] * warnings


@SEEDED
@given(data=mutations(stream(wire.HeaderXml(xml((4, 4))), *Discs(nx=4, ny=4).scan()[:9], *ramp(1), wire.Close())))
def test_any_stream_gives_a_summary_or_an_input_error(tmp_path, data):
    (tmp_path / "scan").write_bytes(data)
    with contextlib.suppress(InputError):
        summary = summarise(tmp_path / "scan", Settings())
        assert bool(summary.problems) != ("duration" in summary.facts)


@pytest.mark.parametrize(
    ("items", "code", "words"),
    [
        ([*SCAN[:90], *SCAN[95:], *ramp(3, 2)], 0, ["5 of 128", "5.5 ms", "3 of id 2 (respiration)", "usable yes"]),
        (SCAN[:32], 2, ["32 imaging", "coils 2", "usable no", "one frame is too short"]),
        ([changed(a, slice=a.line % 3) for a in SCAN], 2, ["slices 0, 1, 2", "input.slice"]),
        ([changed(a, a.data * (-1) ** i) for i, a in enumerate(SCAN)], 0, ["[rf_phase]", "stable models none"]),
        (sorted(SCAN, key=lambda a: a.line), 0, ["[sorted_file]", "stable models possible", "orientation unknown"]),
        ([changed(a, np.ones((0, 0))) for a in SCAN], 2, ["hold no samples"]),
    ],
)
def test_inspect(tmp_path, monkeypatch, capsys, items, code, words):
    monkeypatch.setattr(sys, "argv", ["spectrodyn", "inspect", str(write_hdf5(tmp_path / "Roe.h5", xml(), items))])
    with pytest.raises(SystemExit) as stop:
        main()
    output = " ".join(capsys.readouterr().out.split())
    assert stop.value.code == code
    assert [word for word in words if word not in output] == []
    assert "Roe" not in output


def test_inspect_checks_the_mask_and_the_forcing_too(tmp_path):
    path = write_hdf5(tmp_path / "scan.h5", xml(), SCAN)
    (tmp_path / "f.csv").write_text("time,forcing\n" + "".join(f"{5.5 * i},0\n" for i in range(300)))
    summary = summarise(path, Settings(), forcing=tmp_path / "f.csv")
    assert [notice.code for notice in summary.warnings] == ["forcing_unit", "forcing_time_unit"]
    np.save(tmp_path / "mask.npy", np.ones((16, 32), int))
    assert "16 × 32" in summarise(path, Settings(), mask=tmp_path / "mask.npy").problems[0]
