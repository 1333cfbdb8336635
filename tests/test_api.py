"""`reconstruct`, as a command and from Python."""

import csv
import json
import subprocess
import sys

import h5py
import ismrmrd
import numpy as np
import pytest

import spectrodyn
from spectrodyn.data.raw import Acquisition
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.spec import Spec


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    scan, mask, *_ = simulate(Spec(motion=5, duration_s=4.4)).write(tmp_path_factory.mktemp("scan") / "scan.h5")
    return scan, mask


def command(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "spectrodyn_cli", "reconstruct", *arguments], capture_output=True, text=True
    )


def test_the_command_and_python_give_the_same_folder(files, tmp_path):
    scan, mask = files
    done = command(scan, "--mask", mask, "--out", tmp_path / "command")
    result = spectrodyn.reconstruct(scan, tmp_path / "python", mask=np.load(mask))
    assert done.returncode == 0
    assert result.models[0].equation in done.stdout
    for name in ("displacement.csv", "model.json"):
        assert (tmp_path / "command" / name).read_bytes() == (tmp_path / "python" / name).read_bytes()
    rows = list(csv.DictReader((tmp_path / "command" / "displacement.csv").read_text().splitlines()))
    assert len(rows) == 2 * 200
    assert (rows[0]["live_x_m"], bool(rows[-1]["live_x_m"])) == ("", True)
    assert len(json.loads((tmp_path / "command" / "model.json").read_text())["models"][0]["terms"]) == 4


def test_a_stream_of_ismrmrd_objects_gives_the_values_of_the_file(tmp_path):
    made = simulate(Spec(motion=3, duration_s=2.2, matrix=(32, 32)))
    given = {"mask": made.mask, "targets": {"piston": (0.0, 0.0)}}
    result = spectrodyn.reconstruct(made.write(tmp_path / "scan.h5")[0], tmp_path / "out", **given)
    stream, live = spectrodyn.Stream(ismrmrd.xsd.CreateFromDocument(made.header.xml), **given), []
    for item in made.items():
        if isinstance(item, Acquisition):
            theirs = ismrmrd.Acquisition(ismrmrd.AcquisitionHeader.from_buffer_copy(item.head))
        else:
            theirs = ismrmrd.Waveform(ismrmrd.WaveformHeader.from_buffer_copy(item.head))
        theirs.data[:] = item.data
        for event in stream.feed(theirs):
            if isinstance(event, spectrodyn.Displacement):
                live.append((event.targets[0].x_m, event.targets[0].y_m))
                np.testing.assert_allclose(stream.displacement_at(event, (0, 0)), live[-1], atol=1e-9)
        theirs.data[:] = 0
    (final,) = (event for event in stream.finish() if isinstance(event, spectrodyn.Models) and event.final)
    assert len(live) > 60 and final.models[0].equation == result.models[0].equation
    np.testing.assert_allclose(live, result.targets["piston"].live_m[-len(live) :], atol=1e-11)
    with pytest.raises(spectrodyn.InputError, match="has finished"):
        stream.feed(theirs)
    with pytest.raises(spectrodyn.InputError, match="is not raw data"):
        spectrodyn.Stream(made.header.xml.decode()).feed(np.zeros(32))


def test_an_earlier_result_is_replaced_only_when_asked(files, tmp_path):
    scan, mask = files
    spectrodyn.reconstruct(scan, tmp_path, mask=mask)
    with pytest.raises(spectrodyn.InputError, match="overwrite"):
        spectrodyn.reconstruct(scan, tmp_path, mask=mask)
    assert spectrodyn.reconstruct(scan, tmp_path, mask=mask, overwrite=True).models


def _nan(scan, path):
    path.write_bytes(scan.read_bytes())
    with h5py.File(path, "r+") as file:
        row = file["dataset/data"][300]
        row["data"][5] = np.nan
        file["dataset/data"][300] = row


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda scan, path: None, "not exist"),
        (lambda scan, path: path.write_bytes(scan.read_bytes()[:100_000]), "truncated"),
        (lambda scan, path: path.write_text("some notes"), "MRD"),
        (_nan, "NaN"),
    ],
    ids=["missing", "truncated", "text", "nan"],
)
def test_a_bad_scan_exits_2_with_its_cause(files, tmp_path, damage, words):
    damage(files[0], tmp_path / "bad.h5")
    done = command(tmp_path / "bad.h5", "--mask", files[1], "--out", tmp_path / "out")
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert words in done.stderr


def test_a_mask_of_the_wrong_size_is_refused_before_anything_is_written(files, tmp_path):
    with pytest.raises(spectrodyn.InputError, match="32 × 64"):
        spectrodyn.reconstruct(files[0], tmp_path / "out", mask=np.ones((32, 64), int))
    assert not (tmp_path / "out").exists()


def test_warming_leaves_no_kernel_to_load_during_a_scan():
    program = """
import gc, numba
from spectrodyn.engine.warm import warm
from spectrodyn_simulator.spec import Spec
from tests.running import Run

def loaded():
    kernels = [item for item in gc.get_objects() if type(item) is numba.core.registry.CPUDispatcher]
    return {(kernel.__module__, kernel.__name__, types) for kernel in kernels for types in kernel.signatures}

warm()
before = loaded()
Run(Spec(motion=3, keep=(200, 260), coils=2, spikes_s=(6,), duration_s=8), mask=None)
print(loaded() - before)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "set()"
