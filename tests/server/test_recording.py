import errno
import shutil
import signal
import stat
import subprocess
import sys
import threading
from contextlib import contextmanager

import numpy as np
import pytest

from spectrodyn.data.raw import Acquisition, Waveform
from spectrodyn.data.signals import Signal
from spectrodyn.formats import wire
from spectrodyn.formats.scan import open_scan
from spectrodyn.results.result import Result
from spectrodyn.results.writer import ResultWriter
from spectrodyn.settings.root import Settings
from spectrodyn_cli.replay import replay
from spectrodyn_server.messages import DisplacementMessage
from spectrodyn_server.request import Request, write_request
from tests.server.harness import (
    PATIENCE_S,
    Ear,
    Peer,
    assert_takes_a_scan,
    free_port,
    of_type,
    phantom,
    serving,
    stream,
    wait_until,
)


def recorded_items(folder):
    with open_scan(folder / "raw.mrd", Settings()) as scan:
        return [wire.encode(item) for item in scan.items()]


def encoded_items(messages):
    return [wire.encode(item) for item in of_type(messages, Acquisition | Waveform)]


def test_a_recording_is_private_and_replays_to_the_same_result_on_another_server(tmp_path):
    scan = phantom(4.0, motion=3)
    forcing = Signal(scan.truth.time_s, scan.truth.forcing_m_s2 / 3)
    config = wire.Config(write_request(Request({"lines_per_bin": "2", "keep_pace": "false"}, scan.mask, forcing)))
    with serving(record=tmp_path / "first") as (service, ear):
        Peer(service.address).send(stream(scan, config)).replies()
        status = ear.scan()[-1]
    first = tmp_path / "first" / status.scan_id
    assert (status.state, status.recording) == ("finished", "on")
    assert recorded_items(first) == encoded_items(stream(scan))
    assert {stat.S_IMODE(path.stat().st_mode) for path in [first.parent, *first.parent.rglob("*")]} == {0o600, 0o700}
    np.save(tmp_path / "other.npy", 1 - scan.mask)
    with serving(record=tmp_path / "second", mask=tmp_path / "other.npy") as (service, ear):
        for source in (first, first / "raw.mrd"):
            replay(source, to=f"127.0.0.1:{service.address[1]}", speed=0)
            second = tmp_path / "second" / ear.scan()[-1].scan_id
            for name in ("displacement.csv", "model.json"):
                assert (second / "result" / name).read_bytes() == (first / "result" / name).read_bytes()
    assert Result.open(first / "result").models


@pytest.mark.parametrize("slip", [Request(mask=np.eye(5)), Request({"lines_per_bun": "2"})])
def test_a_refused_scan_is_recorded_to_its_end(tmp_path, slip):
    messages = stream(phantom(), wire.Config(write_request(slip)))
    with serving(record=tmp_path) as (service, ear):
        Peer(service.address).send(messages).replies()
        status = ear.scan()[-1]
    assert status.state == "failed"
    assert recorded_items(tmp_path / status.scan_id) == encoded_items(messages)


@pytest.mark.parametrize("trouble", ["little room", "no room", "too slow"])
def test_a_bad_disk_stops_the_recording_loudly_but_not_the_tracking(tmp_path, monkeypatch, caplog, trouble):
    usage, release = shutil.disk_usage(tmp_path), threading.Event()

    def add(*_):
        if trouble == "too slow":
            release.wait(PATIENCE_S)
        raise OSError(errno.ENOSPC, "")

    scan = phantom(2.0)
    messages = stream(scan, wire.Config(write_request(Request({"send_images": "false"}, scan.mask))))
    with serving(record=tmp_path, backlog_mb=0.25) as (service, ear):
        with monkeypatch.context() as patch:
            if trouble == "little room":
                patch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=1000))
            else:
                patch.setattr(ResultWriter, "add", add)
            peer = Peer(service.address).send(messages[:100])
            ear.state("tracking")
            if trouble != "too slow":
                wait_until(lambda: "recording stopped" in caplog.text)
            peer.send(messages[100:-1])
            status = ear.until(lambda message: getattr(message, "recording", None) == "failed")[-1]
            release.set()
            peer.send(messages[-1:]).replies()
        cause = {"little room": "disk is full", "no room": "no space left", "too slow": "does not keep up"}[trouble]
        (notice,) = status.warnings
        assert (status.state, notice.code) == ("tracking", "recording_failed") and cause in notice.text
        status = ear.state("finished", "failed")[-1]
        assert (status.state, status.readouts, status.recording) == ("finished", scan.count, "failed")
        assert assert_takes_a_scan(service.address, ear)[-1].recording == "on"


@contextmanager
def serve_process(folder):
    port, endpoint = free_port(), f"tcp://127.0.0.1:{free_port()}"
    flags = ["--mrd-port", str(port), "--http-port", "0", "--publish", endpoint, "--record", str(folder)]
    with subprocess.Popen([sys.executable, "-m", "spectrodyn_cli", "serve", *flags], stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline().startswith(b"Ready")
            with Ear(endpoint) as ear:
                ear.state("idle")
                yield process, ("127.0.0.1", port), ear
        finally:
            process.kill()


def test_after_kill_9_the_stream_opens_up_to_its_last_whole_message(tmp_path):
    messages = stream(phantom())[:-1]
    with serve_process(tmp_path) as (process, address, ear):
        peer = Peer(address).send(messages)
        raw = tmp_path / ear.state("tracking")[-1].scan_id / "raw.mrd"
        wait_until(lambda: raw.exists() and raw.read_bytes().endswith(wire.encode(messages[-1])))
        process.kill()
    peer.socket.close()
    assert recorded_items(raw.parent) == encoded_items(messages)
    raw.write_bytes(raw.read_bytes()[:-10])  # as if the kill had come during a write
    assert recorded_items(raw.parent) == encoded_items(messages)[:-1]
    with serving(record=tmp_path) as (service, ear):
        replay(raw, to=f"127.0.0.1:{service.address[1]}", speed=0)
        assert ear.scan()[-1].state == "finished"


def test_sigterm_finishes_the_files_and_tells_everyone(tmp_path):
    messages = stream(phantom())[:-1]
    with serve_process(tmp_path) as (process, address, ear):
        peer = Peer(address).send(messages)
        ear.until(lambda message: isinstance(message, DisplacementMessage) and message.bin == 49)
        process.send_signal(signal.SIGTERM)
        status = ear.state("failed")[-1]
        assert "stopped" in status.error and "stopped" in of_type(peer.replies(), wire.Text)[-1].text
        assert process.wait(PATIENCE_S) == 0
    result = Result.open(tmp_path / status.scan_id / "result")
    assert (result.state, len(result.tracks[1].time_s)) == ("failed", 50)
    assert len(result.images()) and (result.folder / "report.html").exists()
    assert recorded_items(result.folder.parent) == encoded_items(messages)
