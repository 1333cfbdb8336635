import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from spectrodyn.data.events import CompartmentState, Displacement
from spectrodyn.data.models import Models
from spectrodyn_server.messages import TOPICS, MessageError, decode, encode_event
from spectrodyn_server.schemas import schema_of
from tests.results.events import MODEL, displacement, image
from tests.server.harness import Ear, Peer, phantom, serving, stream

SCHEMAS = Path(__file__).parents[2] / "docs" / "schemas"


def committed(topic):
    return json.loads((SCHEMAS / f"{topic}.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("topic", TOPICS)
def test_the_committed_schema_is_current(topic):
    assert committed(topic) == json.loads(json.dumps(schema_of(topic))), "run python -m spectrodyn_server.schemas"
    jsonschema.Draft202012Validator.check_schema(committed(topic))


def test_the_messages_of_a_real_scan_validate():
    validators = {topic: jsonschema.Draft202012Validator(committed(topic)) for topic in TOPICS}
    with serving() as (service, _), Ear(service.endpoint, TOPICS) as ear:
        ear.state("idle")
        Peer(service.address).send(stream(phantom(4.0, motion=5))).replies()
        last = {}
        while getattr(last.get("status"), "state", None) != "finished":
            received = ear.receive(60)
            last[received.message.topic] = received.message
            validators[received.message.topic].validate(json.loads(received.body))
    assert set(last) == set(TOPICS) and last["model"].models
    assert not validators["status"].is_valid(json.loads(received.body) | {"state": "asleep"})


def test_events_come_back_as_they_went():
    assert decode(encode_event(displacement(7), "a", 3))[0].compartments == displacement(7).compartments
    assert decode(encode_event(Models(1.0, (MODEL,), True), "a", 0))[0].models == (MODEL,)
    message, pixels = decode(encode_event(image(2), "a", 0))
    np.testing.assert_array_equal(pixels, image(2).pixels)
    assert (message.mask, message.fov_m) == (image(2).mask.tobytes(), (0.2, 0.3))


def test_unknown_is_null_and_numpy_numbers_are_numbers():
    state = CompartmentState(np.int64(1), float("nan"), np.float32(0.5), np.inf, None, np.float64("nan"), 0.0, "gap")
    (sent,) = json.loads(encode_event(Displacement(0, 0.0, (state,)), "a", 0)[1])["compartments"]
    assert [sent[name] for name in ("label", "x_m", "y_m", "vx_m_s", "sigma_x_m")] == [1, None, 0.5, None, None]


def test_frames_that_are_no_message_are_refused():
    topic, body, pixels = encode_event(image(2), "a", 0)
    newer = body.replace(b'"schema":1', b'"schema":2')
    for frames in (
        [],
        [b"news", b"{}"],
        [topic, b"{"],
        [topic, body],
        [topic, body, pixels[4:]],
        [topic, newer, pixels],
    ):
        with pytest.raises(MessageError):
            decode(frames)
