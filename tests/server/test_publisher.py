import json
import shutil
import stat
from contextlib import ExitStack, closing

import numpy as np
import pytest
import zmq

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Basis, Displacement
from spectrodyn_server.client import Curve
from spectrodyn_server.keys import create_keys
from spectrodyn_server.publisher import Publisher
from spectrodyn_server.station import Station
from tests.server.harness import PATIENCE_S, Ear, settings_with


def raw_subscriber(endpoint, *prefixes, **options):
    socket = zmq.Context.instance().socket(zmq.SUB)
    socket.linger, socket.rcvtimeo = 0, round(1000 * PATIENCE_S)
    for name, value in options.items():
        setattr(socket, name, value)
    for prefix in prefixes:
        socket.subscribe(prefix)
    socket.connect(endpoint)
    return socket


def say(publisher, topic, padding=b""):
    publisher.send(topic, lambda sequence: [topic.encode(), b"%d" % sequence + padding])


def test_only_the_newcomer_is_greeted():
    with closing(Publisher(settings_with().service)) as publisher:
        for topic in ("status", "status", "model", "displacement"):
            say(publisher, topic)
        with raw_subscriber(publisher.endpoint, "") as first:
            assert sorted([first.recv_multipart(), first.recv_multipart()]) == [[b"model", b"0"], [b"status", b"1"]]
            with raw_subscriber(publisher.endpoint, "model") as second:
                assert second.recv_multipart() == [b"model", b"0"]
                say(publisher, "status")
                say(publisher, "model")
                assert second.recv_multipart() == [b"model", b"1"]
            assert [first.recv_multipart(), first.recv_multipart()] == [[b"status", b"2"], [b"model", b"1"]]


def test_a_new_scan_is_not_greeted_with_the_model_of_the_last():
    with closing(Station(settings_with())) as station:
        say(station.publisher, "model")
        scan_id = station.begin()
        with raw_subscriber(station.publisher.endpoint, "") as socket:
            greeting, heartbeat = socket.recv_multipart(), socket.recv_multipart()
    assert [greeting[0], heartbeat[0]] == [b"status", b"status"]
    assert json.loads(greeting[1])["scan_id"] == scan_id
    assert json.loads(heartbeat[1])["sequence"] == json.loads(greeting[1])["sequence"] + 1


def test_a_stalled_subscriber_loses_only_its_own_messages():
    with ExitStack() as stack:
        publisher = stack.enter_context(closing(Publisher(settings_with(subscriber_messages=20).service)))
        say(publisher, "status")
        stalled = stack.enter_context(raw_subscriber(publisher.endpoint, "", rcvhwm=1))
        greeting = stalled.recv_multipart()
        live = stack.enter_context(raw_subscriber(publisher.endpoint, ""))
        assert live.recv_multipart() == greeting
        for sequence in range(500):
            say(publisher, "image", b" " * 100_000)
            assert int(live.recv_multipart()[1]) == sequence
        kept = 0
        while stalled.poll(300):
            kept += bool(stalled.recv_multipart())
    assert 0 < kept < 250


def test_a_busy_or_malformed_endpoint_is_named():
    with closing(Publisher(settings_with().service)) as first, pytest.raises(InputError, match="is busy"):
        Publisher(settings_with(publish=first.endpoint).service)
    with pytest.raises(InputError, match="Give an endpoint like"):
        Publisher(settings_with(publish="5590").service)


def test_curve_admits_only_allowed_keys(tmp_path):
    server, friend, stranger = (create_keys(tmp_path, name) for name in ("server", "friend", "stranger"))
    (tmp_path / "allowed").mkdir()
    shutil.copy(friend[0], tmp_path / "allowed")
    with closing(Station(settings_with(curve_key=server[1], curve_allowed=tmp_path / "allowed"))) as station:
        station.announce()
        endpoint = station.publisher.endpoint
        with (
            Ear(endpoint) as plain,
            Ear(endpoint, curve=Curve(server[0], stranger[1])) as unknown,
            Ear(endpoint, curve=Curve(server[0], friend[1])) as allowed,
        ):
            allowed.until(lambda status: status.sequence >= 1)
            assert plain.receive(0.2) is None and unknown.receive(0) is None
    assert stat.S_IMODE(server[1].stat().st_mode) == 0o600


def test_curve_is_never_half_on(tmp_path):
    public, secret = create_keys(tmp_path, "server")
    (tmp_path / "empty").mkdir()
    for keys, cause in [
        ({"curve_key": secret}, "needs both"),
        ({"curve_key": public, "curve_allowed": tmp_path}, "key_secret"),
        ({"curve_key": secret, "curve_allowed": tmp_path / "empty"}, "holds no .key"),
    ]:
        with pytest.raises(InputError, match=cause):
            Publisher(settings_with(**keys).service)
    with pytest.raises(InputError, match="exists"):
        create_keys(tmp_path, "server")


def test_a_late_subscriber_gets_the_basis_of_this_scan_and_so_the_field():
    fields = np.arange(2 * 2 * 8 * 12, dtype=np.float32).reshape(2, 2, 8, 12)
    with closing(Station(settings_with())) as station:
        station.begin()
        for number in range(2):
            station.publish(Basis(("a", "b"), number * fields, (0.01, 0.01), number))
        with Ear(station.publisher.endpoint, ["displacement", "status"]) as ear:
            ear.state("starting")
            for basis_id in (1, 2):
                station.publish(Displacement(0, 0.0, (), basis_id=basis_id, coordinates=(0.5, 2.0)))
            heard = (each for each in ear if each.message.topic == "displacement")
            np.testing.assert_allclose(next(heard).field(), 0.5 * fields[0] + 2 * fields[1], 1e-6)
            assert next(heard).field() is None
        station.begin()
        with raw_subscriber(station.publisher.endpoint, "basis", "status") as late:
            assert late.recv_multipart()[0] == b"status"
