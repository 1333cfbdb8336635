import gc
import json
import stat
import tracemalloc

import numpy as np
import pytest
from PIL import Image as Picture

from spectrodyn import InputError
from spectrodyn.data.events import Basis, Convergence, Notice
from spectrodyn.data.models import Models
from spectrodyn.formats.config import load_settings, override
from spectrodyn.results.report_data import ReportData
from spectrodyn.results.result import Result
from spectrodyn.results.tables import unknown_targets
from spectrodyn.results.writer import ResultWriter
from spectrodyn.settings.root import Settings
from tests.results.events import BIN_S, HEADER, MODEL, displacement, image, scan, settled, true_x, write


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_folder_holds_what_the_interface_promises(tmp_path):
    result = write(tmp_path, [Notice("late", "It began late."), *scan()])
    lines = (tmp_path / "displacement.csv").read_text().splitlines()
    assert lines[0] == "time_s,compartment,x_m,y_m,sigma_x_m,sigma_y_m,live_x_m,live_y_m,quality"
    assert (len(lines), lines[2]) == (401, "0,1,0,0,2e-05,2e-05,,,good")
    body = json.loads((tmp_path / "model.json").read_text())
    assert body["schema"] == 1
    assert body["models"][0]["terms"] == [{"name": "u", "powers": [1, 0], "coefficient": -9, "std": 0.01}]
    assert len((tmp_path / "model_history.jsonl").read_text().splitlines()) == 4
    assert (result.state, result.models, result.warnings) == ("finished", (MODEL,), (Notice("late", "It began late."),))
    assert not any(b"Jane" in data for data in contents(tmp_path).values())


def test_the_arrays_read_back(tmp_path):
    result = write(tmp_path, scan())
    track = result.tracks[1]
    np.testing.assert_allclose(track.position_m[:, 0], true_x(track.time_s), atol=1e-11)
    np.testing.assert_allclose(track.acceleration_m_s2, -9 * track.position_m, atol=1e-10)
    np.testing.assert_allclose(track.live_m[10:, 0] - track.position_m[10:, 0], 1e-4, atol=1e-10)
    assert np.isnan(track.live_m[:10]).all() and set(track.quality) == {"good"}
    np.testing.assert_array_equal(result.images()[[0, -1]], [image(4).pixels, image(199).pixels])
    np.testing.assert_array_equal(result.mask, image(0).mask)
    with Picture.open(tmp_path / "mask_used.png") as picture:
        assert picture.size == (512, 341)
        assert len(set(picture.getpixel((9, 170)))) > 1 and len(set(picture.getpixel((9, 9)))) == 1


def test_the_settings_load_again_without_the_services_paths(tmp_path):
    settings = override(Settings(), {"lines_per_bin": 2, "input.tr_ms": 3.25})
    write(tmp_path, [], settings=override(settings, {"service.mask": "doe.npy"}))
    assert load_settings(tmp_path / "settings_used.toml") == settings


def test_labels_may_change_and_live_values_may_be_missing(tmp_path):
    result = write(tmp_path, [displacement(3), settled(0, 5, labels=(0,)), settled(5, 9, labels=(0, 1, 2))])
    assert {label: len(track.time_s) for label, track in result.tracks.items()} == {0: 9, 1: 4, 2: 4}
    assert np.isfinite(result.tracks[0].live_m[:, 0]).tolist() == [bin == 3 for bin in range(9)]
    assert (result.models, result.mask, len(result.images())) == ((), None, 0)


def test_a_failed_scan_keeps_what_it_had(tmp_path):
    result = write(tmp_path, scan(stop=70), "The stream broke.")
    track = result.tracks[1]
    assert (result.state, result.error, result.models) == ("failed", "The stream broke.", (MODEL,))
    assert track.quality.tolist() == ["good"] * 50 + ["unknown"] * 20
    assert np.isnan(track.position_m[50:]).all() and np.isfinite(track.live_m[50:]).all()
    assert b"The stream broke." in (tmp_path / "report.html").read_bytes()


def test_a_result_opens_while_it_is_written_even_with_half_a_row(tmp_path):
    writer = ResultWriter(tmp_path, HEADER, Settings())
    for event in scan(stop=60):
        writer.add(event)
    with (tmp_path / "displacement.csv").open("a") as file:
        file.write("1.1,0,0.00")
    result = Result.open(tmp_path)
    assert (result.state, result.models, len(result.tracks[1].time_s)) == ("running", (MODEL,), 50)
    writer.close()


def test_an_earlier_result_is_replaced_only_when_asked_and_only_by_a_new_one(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    write(tmp_path, scan())
    before = contents(tmp_path)
    with pytest.raises(InputError, match="--overwrite"):
        write(tmp_path, scan())
    write(tmp_path, [Notice("odd", "Odd.")], "Too short.", overwrite=True)
    assert contents(tmp_path) == before
    assert write(tmp_path, [settled(0, 5)], overwrite=True).mask is None
    assert contents(tmp_path)["notes.txt"] == b"mine"


def test_of_two_writers_that_start_together_one_gets_the_folder(tmp_path):
    second = ResultWriter(tmp_path, HEADER, Settings())
    write(tmp_path, scan())
    before = contents(tmp_path)
    with pytest.raises(InputError, match="Another run"):
        second.add(displacement(0))
    second.close("Another run")
    assert contents(tmp_path) == before


def test_a_refused_scan_leaves_no_folder(tmp_path):
    ResultWriter(tmp_path / "out", HEADER, Settings()).close("Too short.")
    assert not list(tmp_path.iterdir())
    with pytest.raises(InputError, match="no readable result"):
        Result.open(tmp_path / "out")


def test_private_files_are_their_owners_alone(tmp_path):
    folder = write(tmp_path / "out", scan(), private=True).folder
    assert {stat.S_IMODE(path.stat().st_mode) for path in folder.iterdir()} == {0o600}
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700


def test_a_basis_gives_coordinates_and_a_field(tmp_path):
    fields = np.random.default_rng(0).normal(size=(2, 2, 8, 12)).astype(np.float32)
    coordinates = np.outer(np.arange(20), [1e-3, -2e-3])
    events = [Basis(("x", "=y, y"), fields, (0.025, 0.025)), settled(0, 20, labels=(), coordinates=coordinates)]
    result = write(tmp_path, [*events, Convergence(*np.array([[3.0, 2], [5, 4], [7, np.nan]])), Models(1.0, (), True)])
    assert list(result.coordinates) == ["time_s", "x_m", "s__y__y_m"]
    np.testing.assert_allclose(result.field(2.5 * BIN_S), 2.5e-3 * fields[0] - 5e-3 * fields[1], atol=1e-8)
    assert np.isnan(result.field(99)).all()
    np.testing.assert_array_equal(result.convergence.dynamics, [7, np.nan])


def test_memory_is_flat_once_the_reports_window_is_full(tmp_path, monkeypatch):
    for name, size in {
        "report_data._DETAIL_BINS": 200,
        "report_data._MOVIE_FRAMES": 20,
        "images._BLOCK_BYTES": 3840,
    }.items():
        monkeypatch.setattr(f"spectrodyn.results.{name}", size)
    writer, held = ResultWriter(tmp_path, HEADER, Settings()), []
    tracemalloc.start()
    for first, stop in ((0, 300), (300, 1300)):
        for event in scan(first, stop):
            writer.add(event)
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    writer.close()
    assert held[1] - held[0] < 30_000  # keeping the 1000 bins would take twenty times that


def test_the_outline_of_an_hour_keeps_the_extremes():
    kept = ReportData()
    for first in range(0, 164_000, 20_500):
        event = settled(first, first + 20_500)
        event.position_m[77, 1, 1] = 0.05 * (first == 0)
        kept.add_settled(event, event.position_m, unknown_targets((), len(event.time_s)))
    least, most = kept.ranges[1][:, :900]
    np.testing.assert_allclose([least[:, 0], -most[:, 0]], -0.01, rtol=1e-3)
    assert (kept.step_s, np.flatnonzero(most[:, 1]).tolist()) == (4, [0])
