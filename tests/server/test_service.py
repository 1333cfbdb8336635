"""The service from outside: what subscribers and HTTP clients get."""

import json
import socket
from http.client import HTTPConnection

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Displacement
from spectrodyn.data.raw import Acquisition
from spectrodyn.engine.engine import Engine, run_inline
from spectrodyn.formats import wire
from spectrodyn.formats.pace import paced
from spectrodyn.settings.root import Settings
from spectrodyn_server import service as service_module
from spectrodyn_server.messages import TOPICS, DisplacementMessage, ModelMessage
from spectrodyn_server.request import Request
from spectrodyn_server.service import Service
from spectrodyn_simulator.replay import replay
from tests.server.harness import (
    Ear,
    Peer,
    assert_takes_a_scan,
    client_config,
    free_port,
    of_type,
    phantom,
    serving,
    settings_with,
    stream,
)


def get(port, path):
    connection = HTTPConnection("127.0.0.1", port)
    connection.request("GET", path)
    with connection.getresponse() as response:
        answer = response.status, response.read().decode()
    connection.close()
    return answer


def timed(scan):
    return [(time_s, item) for time_s, item, _ in paced(scan.items(), scan.header, Settings())]


def test_a_fast_replay_gives_the_values_of_a_file_run_and_the_true_equation():
    scan = phantom(14.08, motion=3, size=64)
    with serving() as (service, ear):
        outcome = replay(scan.header, timed(scan), service.address, speed=0, request=Request(mask=scan.mask))
        messages = ear.scan()
        with Ear(service.endpoint) as late:
            greeting = {message.topic: message for message in (late.receive(10).message, late.receive(10).message)}
    engine = Engine(scan.header, Settings(), mask=scan.mask)
    expected = of_type([event for item in scan.items() for event in run_inline(engine, item)], Displacement)
    published = of_type(messages, DisplacementMessage)
    assert [(m.bin, m.compartments) for m in published] == [(e.bin, e.compartments) for e in expected]
    assert [m.bin for m in published] == list(range(published[0].bin, 640))
    final = of_type(messages, ModelMessage)[-1]
    assert final.final and greeting["model"] == final and greeting["status"].state == "finished"
    assert {term.powers: term.coefficient for term in final.models[0].terms} == pytest.approx(scan.terms, rel=0.03)
    assert {message.topic for message in messages} == set(TOPICS) - {"basis"} and not any(ear.lost.values())
    assert (outcome.readouts, outcome.images) == (2560, sum(message.topic == "image" for message in messages))


def test_each_bin_is_published_without_waiting_for_the_next_readout():
    scan = phantom()
    messages = stream(scan, client_config(scan, keep_pace="true"))
    ends = [index + 1 for index, message in enumerate(messages) if isinstance(message, Acquisition)][3::4]
    with serving() as (service, ear):
        peer = Peer(service.address).send(messages[: ends[30]])
        for bin in range(30, 40):
            ear.until(lambda message, bin=bin: isinstance(message, DisplacementMessage) and message.bin == bin)
            peer.send(messages[ends[bin] : ends[bin + 1]])
        peer.send([wire.Close()]).replies()


def test_replay_keeps_the_scanners_pace(monkeypatch):
    from spectrodyn_simulator import replay as module

    class Clock:
        now = 0.0

        def monotonic(self):
            return self.now

        def sleep(self, seconds):
            self.now += seconds

    scan, clock, times = phantom(), Clock(), []
    monkeypatch.setattr(module, "time", clock)
    with serving() as (service, _):
        request = Request(mask=scan.mask)
        replay(
            scan.header, timed(scan), service.address, speed=2, request=request, sent=lambda _: times.append(clock.now)
        )
    np.testing.assert_allclose(times, np.arange(scan.count) * scan.spec.tr_s / 2, atol=1e-9)


def test_the_penalty_form_is_a_property():
    scan = phantom(2.0)
    with serving() as (service, ear):
        Peer(service.address).send(stream(scan, client_config(scan, form="penalty"))).replies()
        messages = ear.scan()
    assert messages[-1].state == "finished"
    assert of_type(messages, DisplacementMessage) and of_type(messages, ModelMessage)[-1].final


def test_metrics_health_and_dashboard_share_a_port():
    port = free_port()
    with serving(http_port=port) as (service, ear):
        published = of_type(assert_takes_a_scan(service.address, ear), DisplacementMessage)
        Peer(service.address).send([*stream(phantom())[:9], wire.Close()]).replies()
        ear.state("failed")
        (code, health), (_, metrics), (_, page) = (get(port, path) for path in ("/healthz", "/metrics", "/"))
    samples = [sample for family in text_string_to_metric_families(metrics) for sample in family.samples]
    values = {(sample.name, *sample.labels.values()): sample.value for sample in samples}
    assert all(sample.name.startswith("spectrodyn_") for sample in samples)
    assert values["spectrodyn_scans_total", "finished"] == values["spectrodyn_scans_total", "failed"] == 1
    assert values["spectrodyn_readouts_total",] == phantom().count + 7
    assert sum(value for key, value in values.items() if key[0] == "spectrodyn_bins_total") == len(published)
    assert values["spectrodyn_state", "failed"] == 1
    assert (code, json.loads(health)["state"]) == (200, "failed")
    assert "<html" in page


def test_a_browser_that_stalls_holds_up_neither_a_scan_nor_others_nor_the_exit():
    port = free_port()
    with socket.socket() as stalled, serving(http_port=port) as (service, ear):
        stalled.connect(("127.0.0.1", port))
        stalled.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n" * 500)
        assert_takes_a_scan(service.address, ear)
        assert get(port, "/feed")[0] == 200


def test_no_scan_is_accepted_until_the_kernels_are_warm(monkeypatch):
    mrd_port, http_port, seen = free_port(), free_port(), []

    def warm(_):
        with socket.socket() as probe:
            seen.append((probe.connect_ex(("127.0.0.1", mrd_port)) == 0, get(http_port, "/healthz")[0]))

    monkeypatch.setattr(service_module, "warm_once", warm)
    with Service(settings_with(mrd_port=mrd_port, http_port=http_port)):
        warm(None)
    assert seen == [(False, 503), (True, 200)]


def test_what_would_spoil_every_scan_is_refused_at_the_start(tmp_path):
    (tmp_path / "file").touch()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for flags, cause in [
            ({"mrd_port": taken.getsockname()[1]}, "--mrd-port"),
            ({"http_port": taken.getsockname()[1]}, "--http-port"),
            ({"mask": tmp_path / "none.npy"}, "mask file"),
            ({"record": tmp_path / "file"}, "Cannot record"),
            ({"files": tmp_path / "none"}, "not a folder"),
        ]:
            with pytest.raises(InputError, match=cause):
                Service(settings_with(**flags))
