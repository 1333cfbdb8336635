import re
import subprocess
import sys
from pathlib import Path

import pytest
import zmq
import zmq.auth

from spectrodyn import InputError
from spectrodyn_server.client import DEFAULT_ENDPOINT, Curve, Subscriber
from spectrodyn_server.messages import StatusMessage, encode, encode_event
from tests.results.events import displacement, image

PATIENCE_S = 60


@pytest.fixture
def publisher():
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger, socket.rcvtimeo = 0, 1000 * PATIENCE_S
        yield socket


def bound(publisher):
    return f"tcp://127.0.0.1:{publisher.bind_to_random_port('tcp://127.0.0.1')}"


def test_losses_are_counted_per_topic_and_a_restart_or_a_repeat_is_none(publisher):
    with Subscriber(bound(publisher), ["displacement", "status"]) as subscriber:
        assert {publisher.recv() for _ in range(3)} == {b"\1basis", b"\1displacement", b"\1status"}
        status = encode(StatusMessage(scan_id="a", sequence=40, state="tracking"))
        moves = [encode_event(displacement(0), "a", sequence) for sequence in (5, 6, 10, 0, 2)]
        for frames in (status, moves[0], encode_event(image(0), "a", 0), status, *moves[1:]):
            publisher.send_multipart(frames)
        assert [subscriber.receive(PATIENCE_S).lost for _ in range(6)] == [0, 0, 0, 3, 0, 1]
        assert subscriber.receive(0.01) is None
        assert subscriber.lost == {"displacement": 4, "status": 0}


def test_curve(publisher, tmp_path):
    server, client = (zmq.auth.create_certificates(tmp_path, name) for name in ("server", "client"))
    publisher.curve_publickey, publisher.curve_secretkey = zmq.auth.load_certificate(server[1])
    publisher.curve_server = True
    endpoint = bound(publisher)
    with Subscriber(endpoint, ["image"], curve=Curve(server[0], client[1])) as subscriber:
        publisher.recv()
        publisher.send_multipart(encode_event(image(0), "a", 0))
        assert next(iter(subscriber)).pixels.shape == (8, 12)
    for curve, cause in (
        (Curve(server[0], client[0]), "no secret key"),
        (Curve(tmp_path / "x", client[1]), "not a CURVE"),
    ):
        with pytest.raises(InputError, match=cause):
            Subscriber(endpoint, curve=curve)
    with pytest.raises(InputError, match="both"):
        Curve.of(server[0], None)


def test_a_bad_endpoint_or_topic_is_named():
    with pytest.raises(InputError, match="give an endpoint like"):
        Subscriber("no endpoint")
    with pytest.raises(InputError, match="'models'"):
        Subscriber("inproc://unused", ["models"])


def test_the_documented_subscriber_runs(publisher):
    page = (Path(__file__).parents[2] / "docs" / "messages.md").read_text(encoding="utf-8")
    (source,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert len(source.splitlines()) <= 10 and DEFAULT_ENDPOINT in source
    command = [sys.executable, "-u", "-c", source.replace(DEFAULT_ENDPOINT, bound(publisher))]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            publisher.recv()
            publisher.send_multipart(encode_event(displacement(0), "a", 0))
            assert process.stdout.readline().split() == ["0.0", "0.0", "0.0", "good"]
            assert process.stdout.readline().split() == ["0.0", "0.0001", "0.0", "good"]
        finally:
            process.kill()
