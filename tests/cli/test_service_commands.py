"""demo, replay and watch, as a user runs them."""

import io
import json
import re
import signal
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from rich.console import Console

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import CompartmentState, Displacement, Notice
from spectrodyn_cli.laws import law_lines
from spectrodyn_cli.replay import replay
from spectrodyn_cli.terminal import View, follow
from spectrodyn_server.station import Station
from tests.results.events import LAWS
from tests.server.harness import PATIENCE_S, Ear, free_port, phantom, serving, settings_with

COMMAND = [sys.executable, "-m", "spectrodyn_cli"]


def test_the_demo_tracks_a_body_finds_the_pistons_equation_and_can_keep_running():
    command = [*COMMAND, "demo", "--speed", "0", "--http-port", "0", "--duration-s", "10", "--keep-running"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as demo:
        try:
            text = ""
            while text.count("Scanning") < 3:
                text += (line := demo.stdout.readline())
                assert line, text
            demo.send_signal(signal.SIGINT)
            assert "Traceback" not in demo.communicate(timeout=PATIENCE_S)[0] and demo.returncode == 0
        finally:
            demo.kill()
    assert re.search(r"Dashboard: http://127\.0\.0\.1:\d+/", text)
    targets = np.array(re.findall(r"^ [a-z_]+ +([\d.]+) +([\d.]+) +(\d+)%", text, re.MULTILINE), float)
    assert "warp form" in text and len(targets) == 5, text
    assert targets[:, 0].min() > 2 and targets[:, 1].max() < 0.45 and targets[:, 2].min() > 70
    true, found = (
        re.findall(r" [+-]|[uv]\S*", re.search(f"{name}: +u'' =(.*)", text)[1]) for name in ("True", "Found")
    )
    assert true == found and len(true) == 8
    errors = [abs(float(error)) for error in re.findall(r"(\S+) %", text)]
    assert len(errors) == 4 and max(errors) < 3


def test_replay_carries_its_flags_and_watch_prints_json_lines(tmp_path):
    path, mask, *_ = phantom().write(tmp_path / "scan.h5")
    with serving() as (service, _):
        command = [*COMMAND, "watch", service.endpoint, "--json", "--once"]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as watch:
            try:
                assert json.loads(watch.stdout.readline())["state"] == "idle"
                replay(path, to=f"127.0.0.1:{service.address[1]}", speed=0, mask=mask, fov_mm=160)
                bodies = [json.loads(line) for line in watch.stdout]
                assert watch.wait(PATIENCE_S) == 0
            finally:
                watch.kill()
    last = {body["topic"]: body for body in bodies}
    assert last["status"]["state"] == "finished" and last["model"]["final"] and last["displacement"]["bin"] == 49
    assert last["image"]["fov_m"][1] == pytest.approx(0.16)


def test_replay_names_what_went_wrong(tmp_path):
    path, *_ = phantom().write(tmp_path / "scan.h5")
    np.save(tmp_path / "small.npy", np.eye(5))
    with serving() as (service, _), pytest.raises(InputError, match=r"The server reports: .*mask"):
        replay(path, to=f"127.0.0.1:{service.address[1]}", mask=tmp_path / "small.npy")
    nobody = f"127.0.0.1:{free_port()}"
    for flags, cause in [({}, "Start `spectrodyn serve`"), ({"to": "here"}, "HOST:PORT"), ({"speed": -1}, "speed")]:
        with pytest.raises(InputError, match=cause):
            replay(path, **{"to": nobody, **flags})


@pytest.mark.parametrize("terminal", [True, False])
def test_the_view_shows_the_publishers_text_as_text(terminal):
    screen = io.StringIO()
    with (
        closing(Station(settings_with())) as station,
        Ear(station.publisher.endpoint, ["displacement", "status"]) as ear,
    ):
        view = View("")
        station.begin()
        while view.status is None:
            view.take(ear)
        station.publish(Displacement(0, 0.1, (CompartmentState(1, 0.01234, None, 0, 0, 1e-5, None, "good"),)))
        station.warn(Notice("test", "[bold]marked[/bold]"))
        station.end("\x1b]0;title\x07 [/nothing]")
        follow(ear, view, Console(file=screen, force_terminal=terminal, width=120), lambda: view.ended)
    text = screen.getvalue()
    assert "[bold]marked[/bold]" in text and "[/nothing]" in text and "\x1b]" not in text and "\x07" not in text
    assert not terminal or "12.34 ± 0.01" in text


def test_the_laws_in_words_name_each_coordinate_once_with_its_modes_and_the_pde():
    assert law_lines(LAWS.models, LAWS.systems, LAWS.pde) == [
        "compartment 1: u'' = -9 u  (stable)",
        "normal mode of compartment 1: 0.477 Hz, damping ratio 0",
        "system of u2 = compartment 2 along (1.00, 0.00), u3 = compartment 3 along (1.00, 0.00)  (provisional)",
        "  u2'' = 9 u3 - 2 u2^2 v3",
        "  u3'' = -0.1 sin(u / 0.008)",
        "normal mode of compartment 2 and compartment 3: 0.61 Hz, damping ratio 0.02",
        "field: u_tt = 0.09 laplacian(u)  (stable, wave speed 0.3 m/s)",
    ]
