import json
import subprocess
import sys
from contextlib import closing

import ismrmrd
import numpy as np
import pytest

from spectrodyn import InputError
from spectrodyn.data.raw import Acquisition, Waveform
from spectrodyn.formats.scan import open_scan
from spectrodyn.settings.root import Settings
from spectrodyn_simulator.body import simulate_body
from spectrodyn_simulator.breathing import Breathing
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.spec import Spec, Spokes
from spectrodyn_simulator.trace import load_trace


def run(*arguments):
    command = [sys.executable, "-m", "spectrodyn_cli", "simulate", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def test_a_written_scan_reads_back_with_ismrmrd_and_with_our_reader(tmp_path):
    scan = simulate(Spec(motion=2, duration_s=6, coils=2, matrix=(16, 24)))
    path, mask, truth, terms = scan.write(tmp_path / "scan.h5")
    with closing(ismrmrd.Dataset(path, create_if_needed=False)) as file:
        assert ismrmrd.xsd.CreateFromDocument(file.read_xml_header()).encoding[0].encodedSpace.matrixSize.x == 24
        assert file.number_of_acquisitions() == scan.count
        assert (file.read_acquisition(1).data.shape, file.read_waveform(0).waveform_id) == ((2, 24), 1024)
    for kind in (Acquisition, Waveform):
        with open_scan(path, Settings()) as read:
            made, back = (
                [(item.time_stamp, item.data.tobytes()) for item in each.items() if isinstance(item, kind)]
                for each in (scan, read)
            )
        assert back == made
    np.testing.assert_array_equal(np.load(mask), scan.mask)
    np.testing.assert_allclose(load_trace(truth).values, scan.truth.u_m[:, 0], atol=1e-10)
    assert json.loads(terms.read_text())["compartments"][0]["terms"][0] == {"powers": [1, 0], "coefficient": -10}


def test_files_are_replaced_only_when_asked_and_only_by_whole_ones(tmp_path):
    paths = simulate(Spec(duration_s=0.1)).write(tmp_path / "scan.h5")
    before = [path.read_bytes() for path in paths]
    with pytest.raises(InputError, match="--overwrite"):
        simulate(Spec(duration_s=0.2)).write(paths[0])
    with pytest.raises(InputError, match="passes"):
        simulate(Spec(motion="u'' = u")).write(paths[0], overwrite=True)
    assert [path.read_bytes() for path in paths] == before and len(list(tmp_path.iterdir())) == 4


def test_a_sensor_trace_is_smoothed_and_scaled_and_the_piston_follows_it(tmp_path):
    time_s = np.arange(8000) / 1000
    counts = np.round(2000 + 300 * np.sin(np.pi * time_s / 2) + np.random.default_rng(0).normal(0, 2, 8000))
    np.savetxt(tmp_path / "belt.txt", counts, header="Simple Text Format\nSampling Rate (Hz):= 1000.00\nLabels:= Resp")
    scan = simulate(Spec(motion=load_trace(tmp_path / "belt.txt"), duration_s=7.5))
    np.testing.assert_allclose(scan.truth.u_m[20:, 0], 0.012 * np.sin(np.pi * scan.truth.time_s[20:] / 2), atol=5e-5)
    assert scan.terms is None


def test_a_trace_from_a_spreadsheet(tmp_path):
    (tmp_path / "trace.csv").write_text("Trace\ntime_s;u_m\n0;0\n0,5;0,002\n;\n1;0,004\n1,5;0,001\n", "utf-16")
    trace = load_trace(tmp_path / "trace.csv")
    assert (trace.time_s.tolist(), trace.values.tolist()) == ([0, 0.5, 1, 1.5], [0, 0.002, 0.004, 0.001])


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "rows of numbers"), ("1\n2\n3\n4\n", "no clock"), ("0,1\n1,nan\n2,1\n3,1\n", "rows of numbers")],
)
def test_a_bad_trace_is_refused(tmp_path, text, cause):
    (tmp_path / "trace.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_trace(tmp_path / "trace.csv")


def test_the_command_passes_its_options_on(tmp_path):
    options = "--matrix 32x24 --fov-mm 320x240 --duration-s 1.1 --keep 10/20 --second 4 --change 0.5:2 --angle 90"
    done = run("--ode", "u'' = -9 u", "--out", tmp_path / "a.h5", *options.split())
    assert done.returncode == 0 and done.stdout.startswith("100 readouts")
    assert np.load(tmp_path / "a_mask.npy").shape == (24, 32)
    piston, block = json.loads((tmp_path / "a_truth.json").read_text())["compartments"]
    assert (len(piston["terms"]), len(block["terms"]), piston["direction"][1]) == (2, 3, 1)


def test_the_command_writes_a_radial_scan_of_a_body(tmp_path):
    options = "--subject body --depth-mm 20 --trajectory radial --delays 0.4,0,0.1 --matrix 16 --duration-s 0.11"
    done = run("--out", tmp_path / "a.h5", *options.split())
    assert done.returncode == 0 and "a_targets.csv" in done.stdout
    spec = Spec(spokes=Spokes(delays=(0.4, 0, 0.1)), matrix=(16, 16), duration_s=0.11)
    expected = list(simulate_body(spec, Breathing(depth_mm=20)).items())[7]
    with closing(ismrmrd.Dataset(tmp_path / "a.h5", create_if_needed=False)) as file:
        np.testing.assert_array_equal(file.read_acquisition(7).data, expected.data)
        np.testing.assert_array_equal(file.read_acquisition(7).traj, expected.trajectory)


@pytest.mark.parametrize(
    ("options", "cause"),
    [("--dynamic 1 --ode u", "only one"), ("--matrix big", "--matrix 96x64"), ("--sigh-s 3", "--subject body")],
)
def test_the_command_exits_2_on_bad_input(tmp_path, options, cause):
    done = run("--out", tmp_path / "a.h5", *options.split())
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert cause in done.stderr and "Traceback" not in done.stderr
