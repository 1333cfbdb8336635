"""The ready chains in real Gadgetron, driven by its own client. A build without NDEBUG aborts on any error."""

import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from spectrodyn_gadget.chains import find_chain
from spectrodyn_server.messages import ModelMessage
from tests.server.harness import PATIENCE_S, Ear, free_port, of_type, phantom, serving, wait_until

pytestmark = pytest.mark.skipif(
    not (shutil.which("gadgetron") and shutil.which("gadgetron_ismrmrd_client")), reason="gadgetron is not on PATH"
)
SCAN = 14.08, 3, 64


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gadgetron")
    phantom(*SCAN).write(folder / "scan.h5")
    return folder


@pytest.fixture(scope="module")
def gadgetron(folder):
    port, path = free_port(), os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = ["gadgetron", "-p", str(port), "-d", "true", "-W", str(folder)]
    with subprocess.Popen(command, env=os.environ | {"PATH": path, "SPECTRODYN_FILES": str(folder)}) as process:

        def listening():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        try:
            wait_until(listening)
            yield port
        finally:
            process.kill()


def run_client(port, *arguments):
    command = ["gadgetron_ismrmrd_client", "-a", "127.0.0.1", "-p", str(port), "-t", "1000", *map(str, arguments)]
    for _ in range(20):  # now and then it aborts on a race of its own, before it has sent anything
        result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
        if "Bad file descriptor" not in result.stderr:
            break
    assert result.returncode == 0, result.stderr
    return result.stdout


def run_chain(port, folder, out, name, changes, mask="scan_mask.npy"):
    chain = find_chain(name).read_text()
    for old, new in [*changes.items(), ("<!-- Any", f'<property name="mask" value="{mask}"/><!--')]:
        assert old in chain
        chain = chain.replace(old, new)
    (out / "chain.xml").write_text(chain)
    return run_client(port, "-f", folder / "scan.h5", "-C", out / "chain.xml", "-o", out / "out.h5", "-G", "run")


def assert_right_result(ear, out):
    messages = ear.scan()
    assert messages[-1].state == "finished"
    (model,) = of_type(messages, ModelMessage)[-1].models
    assert {term.powers: term.coefficient for term in model.terms} == pytest.approx(phantom(*SCAN).terms, rel=0.03)
    with h5py.File(out / "out.h5") as file:
        images = file["run/image_900"]
        assert images["data"].shape == (sum(message.topic == "image" for message in messages), 1, 1, 64, 64)
        np.testing.assert_array_equal(images["header"][-1]["field_of_view"][:2], [320, 320])
        assert b"spectrodyn_equation" in images["attributes"][-1] and b"spectrodyn_x_m" in images["attributes"][-1]


def test_execute(gadgetron, folder, tmp_path):
    port = free_port()
    with Ear(f"tcp://127.0.0.1:{port}") as ear:
        changes = {"<!-- Any": f'<property name="publish" value="tcp://127.0.0.1:{port}"/><!-- Any'}
        run_chain(gadgetron, folder, tmp_path, "spectrodyn_execute", changes)
        assert_right_result(ear, tmp_path)


@pytest.mark.parametrize("through_gadgetron", [True, False])
def test_connect(gadgetron, folder, tmp_path, through_gadgetron):
    with serving(files=folder) as (service, ear):
        port, changes = gadgetron if through_gadgetron else service.address[1], {"9020": str(service.address[1])}
        run_chain(port, folder, tmp_path, "spectrodyn", changes)
        assert_right_result(ear, tmp_path)
        assert "outside the folder" in run_chain(port, folder, tmp_path, "spectrodyn", changes, mask="../mask.npy")


def test_the_clients_query():
    with serving() as (service, _):
        assert "spectrodyn" in run_client(service.address[1], "-Q", "gadgetron::version")
