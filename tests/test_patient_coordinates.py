"""A known motion in a doubly oblique slice, from every place that gives patient coordinates."""

import csv
import json
import subprocess
import sys

import numpy as np
import pyigtl
import pytest
import SimpleITK as sitk
from scipy.ndimage import binary_erosion, center_of_mass
from scipy.spatial.transform import Rotation

from spectrodyn import Result
from spectrodyn.data.raw import ACQUISITION_HEAD, Acquisition
from spectrodyn.formats import wire
from spectrodyn.formats.targets import load_targets
from spectrodyn_cli.export import export
from spectrodyn_server.request import Request, write_request
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.spec import Spec
from tests.server.harness import PATIENCE_S, Ear, Peer, serving
from tests.server.igtl.listening import read_all

SCAN = simulate(Spec(motion=2, angle_deg=30, duration_s=7, matrix=(32, 40), fov_mm=(288.0, 320.0)))
AXES = Rotation.from_euler("xy", [25, -40], degrees=True).as_matrix() * [[1], [1], [-1]]  # left-handed, as Siemens' are
CENTRE_MM, PIXEL_MM, TO_RAS = np.array([12.0, -30.0, 55.0]), np.array([8.0, 9.0]), np.array([-1, -1, 1])
PIXEL = np.round(center_of_mass(binary_erosion(SCAN.mask == 1, iterations=2))[::-1]) + np.array([1, 0])
START_MM = CENTRE_MM + (PIXEL - [20, 16]) * PIXEL_MM @ AXES[:2]
FINAL_MM, LIVE_MM = 0.04, 0.2


def true_lps_mm(time_s):
    start = SCAN.truth.position_at(np.linspace(0, 0.7, 100)).mean(axis=0)
    return START_MM + 1e3 * (SCAN.truth.position_at(np.asarray(time_s)) - start) @ AXES[:2]


def assert_near(found_mm, true_mm, limit_mm):
    assert np.ptp(true_mm, axis=0).min() > 3  # it moves along all three axes
    assert np.sqrt(np.mean((found_mm - true_mm) ** 2) * 3) < limit_mm


def placed(item):
    if isinstance(item, Acquisition):
        head = np.frombuffer(item.head, ACQUISITION_HEAD).copy()
        head["position"], head["read_dir"], head["phase_dir"], head["slice_dir"] = CENTRE_MM, *AXES
        return Acquisition(head.tobytes(), item.data)
    return item


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The target is given as Slicer saves it, in RAS. Gives the result, the ZeroMQ messages and the OpenIGTLink's."""
    folder = tmp_path_factory.mktemp("oblique")
    point = {"label": "piston", "position": (TO_RAS * START_MM).tolist()}
    (folder / "F.mrk.json").write_text(json.dumps({"markups": [{"coordinateSystem": "RAS", "controlPoints": [point]}]}))
    request = Request({"keep_pace": "false"}, SCAN.mask, targets=load_targets(folder / "F.mrk.json"))
    with serving(record=folder / "kept") as (service, _), Ear(service.endpoint) as ear:
        command = [sys.executable, "-m", "spectrodyn_cli", "igtl", service.endpoint, "--port", "0"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as bridge:
            try:
                host, port = bridge.stdout.readline().split()[-1].split(":")
                with read_all((host, int(port))) as sent:
                    assert host == "127.0.0.1" and "connected" in bridge.stderr.readline()
                    ear.state("idle")
                    opening = [wire.Config(write_request(request)), wire.HeaderXml(SCAN.header.xml)]
                    Peer(service.address).send([*opening, *map(placed, SCAN.items()), wire.Close()]).replies()
                    received = [ear.receive(PATIENCE_S)]
                    while getattr(received[-1].message, "state", "") != "finished":
                        received.append(ear.receive(PATIENCE_S))
                    sent.until(lambda message: getattr(message, "word", "") == "finished")
                    bridge.terminate()
                assert bridge.wait(PATIENCE_S) == 0
            finally:
                bridge.kill()
    return Result.open(next(folder.glob("kept/*/result"))), received, sent.messages


def test_the_csv_and_the_result(run):
    result = run[0]
    rows = list(csv.DictReader((result.folder / "targets_lps.csv").read_text().splitlines()))
    time_s, *columns = (
        [float(row[name]) for row in rows] for name in ("time_s", "l_m", "p_m", "s_m", "dl_m", "dp_m", "ds_m")
    )
    position_mm, moved_mm = np.split(1e3 * np.transpose(columns), 2, axis=1)
    assert_near(position_mm, true_lps_mm(time_s), FINAL_MM)
    np.testing.assert_allclose(position_mm - moved_mm, np.broadcast_to(START_MM, moved_mm.shape), atol=1e-3)
    np.testing.assert_allclose(1e3 * result.targets["piston"].position_lps_m, position_mm, atol=1e-5)


def test_the_messages_and_the_clients_field(run):
    live = [each for each in run[1] if each.message.topic == "displacement"]
    targets = [each.message.targets[0] for each in live]
    true_mm = true_lps_mm([each.message.time_s for each in live])
    assert_near(1e3 * np.array([target.position_lps_m for target in targets]), true_mm, LIVE_MM)
    assert_near(1e3 * np.array([target.displacement_lps_m for target in targets]), true_mm - START_MM, LIVE_MM)
    x, y = PIXEL.astype(int)
    for each, target in zip(live[::20], targets[::20], strict=True):
        np.testing.assert_allclose(each.field()[:, y, x], (target.x_m, target.y_m), atol=1e-7)


def test_openigtlink_as_pyigtl_reads_it(run):
    _, received, sent = run
    times_s = {
        round(each.message.published_at, 5): each.message.time_s
        for each in received
        if each.message.topic == "displacement"
    }
    stamps = np.array(list(times_s))
    transforms = [message for message in sent if isinstance(message, pyigtl.TransformMessage)]
    time_s = [times_s[stamps[np.abs(stamps - message.sent_at).argmin()]] for message in transforms]
    assert len(transforms) > 100 and {message.device_name for message in transforms} == {"piston"}
    assert_near(np.array([message.matrix[:3, 3] for message in transforms]), TO_RAS * true_lps_mm(time_s), LIVE_MM)
    image = [message for message in sent if isinstance(message, pyigtl.ImageMessage)][-1]
    np.testing.assert_array_equal(image.image[0], [each.pixels for each in received if each.pixels is not None][-1])
    assert image.world_coordinate_system == "ras"
    np.testing.assert_allclose((image.ijk_to_world_matrix @ [*PIXEL, 0, 1])[:3], TO_RAS * START_MM, atol=1e-3)


def test_the_nifti_field_as_simpleitk_applies_it(run, tmp_path):
    export(run[0].folder, tmp_path)
    rows = list(csv.DictReader((tmp_path / "frames.csv").read_text().splitlines()))
    fields = (sitk.ReadImage(tmp_path / row["field"], sitk.sitkVectorFloat64) for row in rows)
    moved_mm = [sitk.DisplacementFieldTransform(field).TransformPoint(START_MM.tolist()) for field in fields]
    assert_near(np.array(moved_mm), true_lps_mm([float(row["time_s"]) for row in rows]), FINAL_MM)
    images = sitk.ReadImage(tmp_path / "images.nii.gz")
    np.testing.assert_array_equal(sitk.GetArrayFromImage(images)[:, 0], run[0].images())
    np.testing.assert_allclose(images[..., 0].TransformContinuousIndexToPhysicalPoint([*PIXEL, 0]), START_MM, atol=1e-3)
    assert {row["quality"] for row in rows} == {"good"}
