import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectrodyn.data.errors import InputError
from spectrodyn.formats.scan import open_scan
from spectrodyn.formats.summary import summarise
from tests.formats.files import COLUMNS, SEEDED, mutations, write_list
from tests.intake.scans import Discs, run, settings_with

GIVEN = {"tr_ms": 5.5, "fov_mm": 320}
DISCS = Discs(ny=24, oversampling=2, noise=1e-4)
ROWS = [(a.data, {"ky": a.line - 12, "dyn": a.repetition}) for a in DISCS.scan()]
ATTRIBUTES = {"kx_range": "-32 31", "ky_range": "-12 11", "kx_oversample_factor": "2.0000", "X-resolution": "32"}
ATTRIBUTES |= {"ky_oversample_factor": "0.7500", "Y-resolution": "32", "X_range": "-16 15", "Y_range": "-16 15"}


def track(path, **settings):
    with open_scan(path, settings_with(**GIVEN, **settings)) as scan:
        return run(scan.items(), scan.header, **{key: value for key, value in settings.items() if key == "echo"})


@pytest.mark.parametrize("columns", [COLUMNS, "typ offset size chan ky sign"])
@pytest.mark.parametrize("suffix", [".list", ".data"])
def test_an_export_with_its_own_columns(tmp_path, columns, suffix):
    intake, readouts = track(write_list(tmp_path / "a.list", ROWS, ATTRIBUTES, columns).with_suffix(suffix))
    assert (intake.grid.shape, intake.grid.pixel_m) == ((24, 32), pytest.approx((0.01, 0.01)))
    assert readouts[-1].time_s == pytest.approx(95 * 0.0055)
    assert DISCS.mismatch(intake, readouts) < 0.015


@pytest.mark.parametrize("backwards", [False, True])
def test_polarity_other_rows_and_a_chosen_echo(tmp_path, backwards):
    rows = [(DISCS.white(300), {"typ": "NOI", "ky": 70000, "echo": -5})]
    for index, (data, values) in enumerate(ROWS):
        sign = (-1) ** index
        rows += [
            (data[:, ::-1] if backwards and sign < 0 else data, values | {"sign": sign, "echo": 1}),
            (0 * data, values),
            (data[:, :5], {"typ": "NAV"}),
        ]
    rows[151] = (rows[151][0], rows[151][1] | {"typ": "REJ"})
    intake, readouts = track(write_list(tmp_path / "a.list", rows, ATTRIBUTES), echo=1)
    assert [readout.slot for readout in readouts] == [slot for slot in range(96) if slot != 50]
    assert DISCS.mismatch(intake, readouts) < 0.015


@pytest.mark.parametrize(("sense", "lines"), [(2, 16), (1.5, 21)])
def test_sense_shrinks_the_encoded_field_of_view_and_folds_the_mask(tmp_path, sense, lines):
    rows = [(a.data, {"ky": a.line - lines // 2}) for a in Discs(ny=lines).scan()]
    attributes = {"X-resolution": "32", "Y-resolution": "32", "Y-direction SENSE factor": str(sense)}
    intake, _ = track(write_list(tmp_path / "a.list", rows, attributes))
    assert intake.grid.shape == (lines, 32)
    assert lines * intake.grid.pixel_m[0] == pytest.approx(0.32 / sense)
    mask = np.zeros((32, 32), np.uint8)
    mask[16, 3] = mask[28, 9] = 1
    assert sorted(np.argwhere(intake.mask_on_grid(mask)).tolist()) == [[(lines // 2 + 12) % lines, 9], [lines // 2, 3]]


def test_channels_join_into_one_readout(tmp_path):
    scan = Discs(coils=3).scan()
    with open_scan(write_list(tmp_path / "a.list", [(a.data, {"ky": a.line - 16}) for a in scan], {})) as opened:
        assert opened.count == 128
        np.testing.assert_array_equal([item.data for item in opened.items()], [a.data for a in scan])


def test_the_ranges_place_the_image(tmp_path):
    ramp = np.exp(2j * np.pi * 5 * np.arange(-32, 32) / 64)
    rows = [(data * ramp * (-1.0) ** values["ky"], values) for data, values in ROWS]
    path = write_list(tmp_path / "a.list", rows, ATTRIBUTES | {"X_range": "-21 10", "Y_range": "-24 -1"})
    assert DISCS.mismatch(*track(path)) < 0.015


@pytest.mark.parametrize(("setting", "x", "y"), [("flip_x", -1, 1), ("flip_y", 1, -1)])
def test_an_axis_is_mirrored_by_a_setting(tmp_path, setting, x, y):
    mirrored = Discs(tuple((x * part[0], y * part[1], *part[2:]) for part in DISCS.parts), ny=24)
    assert mirrored.mismatch(*track(write_list(tmp_path / "a.list", ROWS, ATTRIBUTES), **{setting: True})) < 0.015


def test_what_is_missing_is_named(tmp_path):
    path = write_list(tmp_path / "a.list", ROWS, ATTRIBUTES)
    (problem,) = summarise(path, settings_with()).problems
    assert "--fov-mm" in problem and "--tr-ms" in problem
    path.with_suffix(".data").write_bytes(bytes(800))
    with pytest.raises(InputError, match=r"\.data file is truncated"):
        track(path)
    path.with_suffix(".data").unlink()
    summary = summarise(path, settings_with(**GIVEN))
    assert summary.facts["readouts"] == "96" and "'a.data' is missing" in summary.problems[0]
    for cut, message in ((2000, "Line .* truncated"), (path.read_text().rindex("#"), "no end"))[::-1]:
        path.write_text(path.read_text()[:cut])
        with pytest.raises(InputError, match=message):
            track(path)


@SEEDED
@given(data=st.data())
def test_any_index_gives_a_summary_or_an_input_error(tmp_path, data):
    rows = [(a.data, {"ky": a.line - 2}) for a in Discs(nx=4, ny=4).scan()[:9]]
    attributes = {"kx_range": "-2 1", "ky_range": "-2 1", "X-resolution": "4", "kx_oversample_factor": "1"}
    path = write_list(tmp_path / "a.list", rows, attributes, "typ echo ky chan size offset")
    path.write_bytes(data.draw(mutations(path.read_bytes())))
    with contextlib.suppress(InputError):
        summary = summarise(path, settings_with(**GIVEN))
        assert bool(summary.problems) != ("duration" in summary.facts)
