"""`python -m gadgetron PORT spectrodyn_gadget run`, against a socket that behaves as Gadgetron does."""

import os
import socket
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest

from spectrodyn.data.raw import Acquisition
from spectrodyn.formats import wire
from spectrodyn_server.messages import DisplacementMessage, ModelMessage
from tests.server.harness import PATIENCE_S, Ear, Peer, free_port, gadgetron_config, of_type, phantom, stream


@contextmanager
def gadget(target="run", **environment):
    """Gadgetron's end of the connection. The process must then exit by itself, cleanly."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(PATIENCE_S)
        command = [sys.executable, "-m", "gadgetron", str(server.getsockname()[1]), "spectrodyn_gadget", target]
        with subprocess.Popen(command, env=os.environ | environment, stderr=subprocess.PIPE, text=True) as process:
            try:
                peer = Peer(server.accept()[0])
                with peer.socket:
                    yield peer
                log = process.communicate(timeout=PATIENCE_S)[1]
            finally:
                process.kill()
    assert process.returncode == 0 and "Traceback" not in log, log


@pytest.fixture
def files(tmp_path):
    np.save(tmp_path / "mask.npy", phantom().mask)
    return {"SPECTRODYN_FILES": str(tmp_path)}


def test_a_subscriber_that_stays_gets_each_scan_whole(files):
    endpoint, identities = f"tcp://127.0.0.1:{free_port()}", set()
    with Ear(endpoint) as ear:
        for lines in (4, 2):
            config = gadgetron_config(publish=endpoint, mask="mask.npy", lines_per_bin=str(lines))
            with gadget(**files) as peer:
                replies = peer.send([config, *stream(phantom())[1:-1], wire.Text("hello"), wire.Close()]).replies()
            messages = ear.scan()
            displacements = of_type(messages, DisplacementMessage)
            assert (messages[-1].state, messages[-1].bins) == ("finished", phantom().count // lines)
            assert [message.sequence for message in displacements] == list(range(len(displacements)))
            assert of_type(messages, ModelMessage)[-1].final
            assert replies[:-1] == of_type(replies, wire.ImageMessage) != [] and replies[-1] == wire.Close()
            identities.add(messages[-1].scan_id)
    assert len(identities) == 2


def test_the_penalty_form_is_a_property(files):
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    with Ear(endpoint) as ear:
        with gadget(**files) as peer:
            config = gadgetron_config(publish=endpoint, mask="mask.npy", form="penalty", keep_pace="false")
            assert peer.send(stream(phantom(), config)).replies()[-1] == wire.Close()
        messages = ear.scan()
    time_s, x_m = np.array([(m.time_s, m.compartments[1].x_m) for m in of_type(messages, DisplacementMessage)]).T
    truth = phantom().truth.u_at(time_s, 1)
    assert messages[-1].state == "finished"
    assert np.std(x_m - truth) < 0.3 * truth.std()


def test_a_busy_endpoint_is_an_error_and_the_readouts_still_pass():
    with socket.create_server(("127.0.0.1", 0)) as taken, gadget() as peer:
        config = gadgetron_config(publish=f"tcp://127.0.0.1:{taken.getsockname()[1]}", pass_readouts="true")
        *passed, error, close = peer.send(stream(phantom(), config)).replies()
    assert isinstance(error, wire.Error) and "is busy" in error.text and close == wire.Close()
    assert len(of_type(passed, Acquisition)) == phantom().count


def test_a_chain_cannot_put_a_socket_in_place_of_a_file(tmp_path):
    (tmp_path / "kept").write_text("kept")
    with gadget() as peer:
        error, _ = peer.send(stream(phantom(), gadgetron_config(publish=f"ipc://{tmp_path}/kept"))).replies()
    assert "must be like" in error.text and (tmp_path / "kept").read_text() == "kept"


def test_a_bad_settings_file_reaches_the_operator(tmp_path):
    (tmp_path / "settings.toml").write_text("lines_per_bun = 2")
    with gadget(SPECTRODYN_CONFIG=str(tmp_path / "settings.toml")) as peer:
        error, _ = peer.send(stream(phantom(), gadgetron_config())).replies()
    assert isinstance(error, wire.Error) and "lines_per_bun" in error.text


def test_the_process_exits_when_gadgetron_dies(files):
    endpoint = f"tcp://127.0.0.1:{free_port()}"
    with Ear(endpoint) as ear:
        with gadget(**files) as peer:
            peer.send(stream(phantom(), gadgetron_config(publish=endpoint, mask="mask.npy"))[:150])
            ear.state("tracking")
        assert "connection ended" in ear.state("failed")[-1].error
