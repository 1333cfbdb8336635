"""The tap gives Gadgetron every readout back, whatever the service does."""

import socket
from contextlib import ExitStack

import pytest

from spectrodyn.formats import wire
from tests.gadgets.test_execute import gadget
from tests.server.harness import free_port, gadgetron_config, phantom, serving, stream


@pytest.mark.parametrize("service", ["tracks", "refuses the scan", "is down", "hangs"])
def test_every_readout_comes_back_unchanged(tmp_path, service):
    messages = stream(phantom(motion=3), gadgetron_config(method="paper" if "refuses" in service else "realtime"))
    with ExitStack() as stack:
        if service == "is down":
            port = free_port()
        elif service == "hangs":
            port = stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            messages[2:-1] *= 100  # more than the kernel's buffers hold
        else:
            running, ear = stack.enter_context(serving())
            port = running.address[1]
        (tmp_path / "host.toml").write_text(f"[service]\nmrd_port = {port}\nbacklog_mb = 0.1\nlinger_s = 0.5")
        with gadget("tap", SPECTRODYN_CONFIG=str(tmp_path / "host.toml")) as peer:
            replies = peer.send(messages).replies()
        assert list(map(wire.encode, replies)) == list(map(wire.encode, messages[2:]))
        if service == "tracks":
            status = ear.scan()[-1]
            assert (status.state, status.readouts) == ("finished", phantom().count)
