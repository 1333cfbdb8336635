"""Whatever happens to one scan, the next succeeds."""

import gc
import os
import socket
import struct
import threading
import time

import numpy as np
import pytest

from spectrodyn.engine.engine import Engine
from spectrodyn.formats import wire
from spectrodyn.trackers.protocol import Effort
from spectrodyn_server.messages import DisplacementMessage, ModelMessage, StatusMessage
from tests.server.harness import (
    PATIENCE_S,
    Peer,
    assert_takes_a_scan,
    client_config,
    of_type,
    phantom,
    serving,
    stream,
    wait_until,
)


def codes(status):
    return [notice.code for notice in status.warnings]


def is_untroubled(status):
    """The usual phantom scan is too short to decide its terms, and has no other warning."""
    return codes(status) in ([], ["rival_terms"])


@pytest.mark.parametrize("how", ["closes", "resets", "stops in mid-message", "turns to garbage", "goes silent"])
def test_a_client_that_breaks_off(how):
    with serving(silence_s=1 if how == "goes silent" else 100) as (service, ear):
        peer = Peer(service.address).send(stream(phantom())[:150])
        ear.state("tracking")
        if how == "resets":
            peer.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            peer.socket.close()
        elif how != "goes silent":
            peer.socket.sendall(
                {"stops in mid-message": b"\xf0\x03\x01", "turns to garbage": b"\xff" * 99}.get(how, b"")
            )
            peer.socket.shutdown(socket.SHUT_WR)
        messages = ear.state("failed")
        cause = {"stops in mid-message": "middle of", "turns to garbage": "unknown", "goes silent": "silent"}
        assert cause.get(how, "without a close") in messages[-1].error
        assert of_type(messages, ModelMessage)[-1].final
        assert_takes_a_scan(service.address, ear)
        peer.socket.close()


def test_a_silent_client_gives_way_to_the_next_scan():
    with serving(handover_s=0.3) as (service, ear):
        silent = Peer(service.address).send(stream(phantom())[:-1])
        ear.until(lambda message: isinstance(message, StatusMessage) and message.readouts == phantom().count)
        second = Peer(service.address).send(stream(phantom()))
        assert "another scan began" in ear.state("failed")[-1].error
        status = ear.scan()[-1]
        assert status.state == "finished" and is_untroubled(status)
        assert "another scan began" in of_type(silent.replies(), wire.Text)[-1].text
        assert len(of_type(second.replies(), wire.Text)) == len(status.warnings)


def test_a_second_client_is_refused_and_the_first_undisturbed():
    messages = stream(phantom())
    with serving(handover_s=1.5) as (service, ear):
        first = Peer(service.address).send(messages[:100])
        ear.state("tracking")
        second = Peer(service.address).send(messages)
        while not service.station.metrics.registry.get_sample_value("spectrodyn_refused_connections_total"):
            first.send([wire.Text("still here")])
            time.sleep(0.05)
        refusal, close = second.replies()
        assert "busy" in refusal.text and close == wire.Close()
        first.send(messages[100:]).replies()
        status = ear.state("finished", "failed")[-1]
        assert (status.state, status.readouts, status.scans) == ("finished", phantom().count, 1)
        assert_takes_a_scan(service.address, ear)


def test_garbage_and_idle_connections_are_not_scans():
    garbage = [b"", b"GET / HTTP/1.1\r\n\r\n", b"\x02\x00\xff\xff\xff\xff", np.random.default_rng(0).bytes(300_000)]
    with serving(connections=3, linger_s=0.1) as (service, ear):
        for data in garbage:
            peer = Peer(service.address)
            peer.socket.sendall(data)
            peer.socket.shutdown(socket.SHUT_WR)
            assert "ERROR" in peer.replies()[0].text
        idle = [Peer(service.address) for _ in range(6)]
        assert assert_takes_a_scan(service.address, ear)[-1].scans == 1
        assert "too many connections" in idle[0].replies()[0].text
    for peer in idle:
        peer.socket.close()


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
@pytest.mark.parametrize("fate", ["raises", "exits", "hangs"])
def test_the_death_of_a_discovery_worker(monkeypatch, fate):
    scan, take_job, release, jobs = phantom(5.0), Engine.take_job, threading.Event(), []

    def doomed():
        if fate == "hangs":
            release.wait(PATIENCE_S)
        raise SystemExit if fate == "exits" else MemoryError

    def take_doomed_job(engine):
        if (job := take_job(engine)) is not None:
            jobs.append(job)
        return doomed if job is not None and len(jobs) == 1 else job

    monkeypatch.setattr(Engine, "take_job", take_doomed_job)
    with serving(finish_s=3 if fate == "hangs" else 60) as (service, ear):
        Peer(service.address).send(stream(scan)).replies()
        messages = ear.scan()
        release.set()
        bins = [message.bin for message in of_type(messages, DisplacementMessage)]
        assert bins == list(range(bins[0], messages[-1].bins))
        assert messages[-1].state == "finished"
        assert "discovery_failed" in codes(messages[-1])
        assert len(jobs) > 1 and of_type(messages, ModelMessage)[-1].models
        assert is_untroubled(assert_takes_a_scan(service.address, ear)[-1])


def test_discovery_never_delays_a_displacement(monkeypatch):
    scan, take_job, release = phantom(5.0), Engine.take_job, threading.Event()

    def take_slow_job(engine):
        job = take_job(engine)
        return job and (lambda: release.wait(PATIENCE_S) and job())

    monkeypatch.setattr(Engine, "take_job", take_slow_job)
    with serving() as (service, ear):
        peer = Peer(service.address).send(stream(scan, client_config(scan, keep_pace="true", send_images="false")))
        before = ear.until(lambda message: isinstance(message, DisplacementMessage) and message.time_s > 4.9)
        release.set()
        assert not any(message.models for message in of_type(before, ModelMessage))
        assert ear.state("finished", "failed")[-1].state == "finished"
        peer.replies()


def test_overload_sheds_images_then_sweeps_then_readouts_and_says_so(monkeypatch):
    scan, receive = phantom(2.0), Engine.receive

    def slow_receive(engine, item):
        time.sleep(3 * scan.spec.tr_s if engine.started and engine.effort != Effort.NO_READOUTS else 0)
        return receive(engine, item)

    with serving(shed_images_s=0.1, shed_sweeps_s=0.4, shed_readouts_s=0.8) as (service, ear):
        with monkeypatch.context() as patch:
            patch.setattr(Engine, "receive", slow_receive)
            Peer(service.address).send(stream(scan, client_config(scan, keep_pace="true"))).replies()
        messages = ear.scan()
        levels = [len(status.shedding) for status in of_type(messages, StatusMessage)]
        assert list(dict.fromkeys(levels)) == sorted(set(levels)) and max(levels) == 3
        status = messages[-1]
        assert status.state == "finished" and "overload" in codes(status)
        assert status.gap_bins + status.unknown_bins > 0 and status.readouts == scan.count
        assert is_untroubled(assert_takes_a_scan(service.address, ear)[-1])


def test_a_peer_that_never_reads_holds_up_nothing():
    scan = phantom(8.0, motion=0, size=96)
    with serving(backlog_mb=0.2, linger_s=0.1) as (service, ear):
        peer = Peer(service.address).send(stream(scan, client_config(scan, image_rate_hz="50")))
        status = ear.scan()[-1]
        assert status.state == "finished" and "images_unread" in codes(status)
        assert_takes_a_scan(service.address, ear)
        peer.socket.close()


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="counts descriptors in /proc")
def test_scan_after_scan_leaves_nothing_behind(tmp_path):
    def held():
        return len(os.listdir("/proc/self/fd")), threading.active_count(), len(of_type(gc.get_objects(), Engine))

    with serving(record=tmp_path) as (service, ear):
        gc.collect()
        before = held()
        identities = {assert_takes_a_scan(service.address, ear)[-1].scan_id for _ in range(8)}
        wait_until(lambda: gc.collect() >= 0 and held() <= before)
    assert identities == {folder.name for folder in tmp_path.iterdir()} and len(identities) == 8
