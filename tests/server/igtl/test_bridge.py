import io
import socket
import struct
import threading
from contextlib import closing
from dataclasses import replace

import numpy as np
import pyigtl
import pytest
from pyigtl.messages import CRC64

from spectrodyn.data.events import Displacement, Image, TargetState
from spectrodyn.data.geometry import Geometry, Orientation, TargetPlace
from spectrodyn_server.client import Received, Subscriber
from spectrodyn_server.igtl.bridge import TOPICS, Bridge
from spectrodyn_server.igtl.translator import Translator, device_names
from spectrodyn_server.igtl.wire import crc64
from spectrodyn_server.messages import StatusMessage, decode, encode_event
from spectrodyn_server.ports import bind
from spectrodyn_server.station import Station
from tests.server.harness import PATIENCE_S, settings_with
from tests.server.igtl.listening import parse, read_all

SAGITTAL = Orientation((0.05, 0.0, 0.0), (0.0, 0.0, -1.0), (0.0, 1.0, 0.0), (1.0, 0.0, 0.0))
GEOMETRY = Geometry((256, 256), (1e-3, 1e-3), 0.01, SAGITTAL, (TargetPlace("dome", 0.01, 0.02, (0.05, 0.02, -0.01)),))
IMAGE = Image(0, 0.0, np.ones((256, 256), np.float32), np.zeros((256, 256), np.uint8), (0.256, 0.256))


def moved(x_m, quality="good"):
    return Displacement(0, 0.0, (), (TargetState("dome", x_m, 0.0, 0.0, 0.0, 1e-4, 1e-4, quality),))


def translated(geometry, events, **options):
    """Each transform as its position, each status as its code and word."""
    translator = Translator(**options)
    status = Received(StatusMessage(scan_id="a", sequence=0, state="tracking", geometry=geometry), None, 0, b"")
    heard = [status, *(Received(*decode(encode_event(event, "a", 0)), 0, b"") for event in events)]
    sent = [parse(io.BytesIO(data).read) for each in heard for _, _, data in translator.translate(each)]
    return [
        each.matrix[:3, 3].round(3).tolist() if hasattr(each, "matrix") else (each.code, each.word) for each in sent
    ]


@pytest.mark.parametrize("size", [0, 1, 7, 8, 9, 48, 1000, 16456])
def test_the_checksum_is_that_of_another_library(size):
    data = np.random.default_rng(size).bytes(size)
    assert crc64(data) == CRC64(data)


def test_only_a_good_value_is_a_transform_and_a_status_tells_of_each_change():
    events = [moved(0.001), moved(0.002), moved(0.003, "suspect"), moved(0.003, "suspect"), moved(None), moved(0.004)]
    assert translated(GEOMETRY, events) == [
        *([-50, -20, -11], (1, "good"), [-50, -20, -12]),
        *((13, "suspect"), (13, "unknown"), [-50, -20, -14], (1, "good")),
    ]


def test_without_an_orientation_nothing_is_placed_unless_that_is_asked_for():
    unknown = replace(GEOMETRY, orientation=None, targets=(TargetPlace("dome", 0.01, 0.02),))
    assert translated(unknown, [moved(0.001), IMAGE]) == [(13, "no orientation")]
    assert translated(unknown, [moved(0.001)], image_axes=True) == [[-11, -20, 0], (1, "good")]


def test_long_names_stay_apart_and_whole_characters():
    names = ["é" * 11 + "a", "é" * 11 + "b", "é" * 9 + "~1", "short"]
    assert [device_names(names)[name].decode() for name in names] == ["é" * 9 + "~5", "é" * 9 + "~2", *names[2:]]


def test_a_stalled_and_a_lost_client_cost_another_nothing_and_silence_is_told():
    stop = threading.Event()
    with (
        closing(Station(settings_with())) as station,
        Subscriber(station.publisher.endpoint, TOPICS) as subscriber,
        bind("127.0.0.1", 0, "") as listener,
    ):
        address = listener.getsockname()
        threading.Thread(target=Bridge(subscriber, listener, Translator()).run, args=[stop.is_set], daemon=True).start()
        station.begin()
        station.announce(geometry=GEOMETRY)
        stalled, lost = (socket.create_connection(address, PATIENCE_S) for _ in range(2))
        with stalled, read_all(address) as sent:
            sent.until(lambda message: message.word == "starting")
            lost.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            lost.close()
            for step in range(1, 41):  # 10 MB of images
                station.publish(IMAGE)
                station.publish(moved(step / 1000))
                sent.until(lambda message, step=step: hasattr(message, "matrix") and message.matrix[2, 3] < -9.5 - step)
            sent.until(lambda message: getattr(message, "word", "") == "stale")
            late, read = [], stalled.makefile("rb").read
            while getattr(message := parse(read), "word", "") != "stale":
                late.append(message)
            stop.set()
    assert sum(isinstance(message, pyigtl.ImageMessage) for message in sent.messages) == 40
    positions = [message.matrix[2, 3] for message in late if hasattr(message, "matrix")]
    assert len(positions) < 10 and positions[-1] == pytest.approx(-50)
