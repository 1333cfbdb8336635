"""The captures are bytes that Gadgetron 4.7.2 and its client exchanged on a synthetic scan."""

import contextlib
import struct
import tracemalloc
from itertools import accumulate
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import Acquisition, Waveform
from spectrodyn.formats import wire
from spectrodyn.formats.header import parse_header
from spectrodyn.formats.wire import Parser, encode
from spectrodyn.settings.input import Limits
from tests.formats.files import SEEDED, mutations

CAPTURES = {path.stem: path.read_bytes() for path in sorted((Path(__file__).parent / "captures").glob("*.bin"))}
SCAN = [wire.HeaderXml, *[Acquisition] * 4, Waveform, *[Acquisition] * 4, wire.Close]
KINDS = {
    "connect_client_to_gadgetron": [wire.Config, *SCAN],
    "connect_gadgetron_to_gadget": [wire.Config, *SCAN],
    "execute_client_to_gadgetron": [wire.ConfigName, *SCAN],
    "connect_gadget_to_gadgetron": [wire.ImageMessage, wire.Close],
    "connect_gadgetron_to_client": [wire.ImageMessage, wire.Close],
    "query_client_to_gadgetron": [wire.Query, wire.Close],
    "query_gadgetron_to_client": [wire.Response, wire.Close],
}


def parse(name):
    return list(Parser().feed(CAPTURES[name]))


@pytest.mark.parametrize("name", KINDS)
def test_a_capture_parses_whole_and_encodes_to_the_same_bytes(name):
    assert [type(message) for message in parse(name)] == KINDS[name]
    assert b"".join(map(encode, parse(name))) == CAPTURES[name]


@pytest.mark.parametrize("name", KINDS)
def test_a_capture_parses_byte_by_byte(name):
    parser = Parser()
    messages = [message for byte in CAPTURES[name] for message in parser.feed(bytes([byte]))]
    assert b"".join(map(encode, messages)) == CAPTURES[name]


@pytest.mark.parametrize("name", KINDS)
def test_a_capture_cut_anywhere_gives_its_whole_messages(name):
    ends = [0, *accumulate(len(encode(message)) for message in parse(name))]
    for cut in range(len(CAPTURES[name])):
        parser = Parser()
        count = len(list(parser.feed(CAPTURES[name][:cut])))
        assert ends[count] <= cut < ends[count + 1]
        assert parser.pending == cut - ends[count]


def test_the_captured_values():
    messages = parse("execute_client_to_gadgetron")
    assert messages[0] == wire.ConfigName("tiny.xml")
    assert parse_header(messages[1].xml).encoded.matrix == (16, 8, 1)
    for index, readout in enumerate(message for message in messages if isinstance(message, Acquisition)):
        np.testing.assert_array_equal(readout.data, 100 * index + np.arange(16) + 1j * np.array([[1], [2]]))
        assert (readout.line, readout.time_stamp, readout.centre_sample, readout.dwell_us) == (
            index,
            1000 + 2 * index,
            8,
            5,
        )
    waveform = messages[6]
    assert (waveform.id, waveform.time_stamp, waveform.dwell_us) == (0, 1007, 2500)
    np.testing.assert_array_equal(waveform.data, np.arange(2048, 2060).reshape(2, 6))
    np.testing.assert_array_equal(parse("connect_gadgetron_to_client")[0].pixels, np.arange(128).reshape(1, 1, 8, 16))
    assert parse("query_client_to_gadgetron")[0].text == "gadgetron::version"
    assert parse("query_gadgetron_to_client")[0].text == "4.7.2"


@pytest.mark.parametrize("message", [wire.Text("µ"), wire.Error("no"), wire.Query(7, "q"), wire.Response(7, "")])
def test_text_messages_round_trip(message):
    assert list(Parser().feed(encode(message))) == [message]


def test_a_trajectory_round_trips():
    path = np.arange(8.0).reshape(4, 2)
    (readout,) = Parser().feed(encode(Acquisition.build(np.full((3, 4), 1j), path)))
    np.testing.assert_array_equal(readout.trajectory, path)
    np.testing.assert_array_equal(readout.data, np.full((3, 4), 1j))


def test_messages_before_an_unknown_id_still_come():
    parser = Parser()
    messages = parser.feed(encode(wire.Text("a")) + b"GET / HTTP/1.1")
    assert next(messages) == wire.Text("a")
    with pytest.raises(InputError, match="not an MRD stream"):
        next(messages)
    assert parser.lost


def test_compressed_samples_are_refused_by_name_and_the_stream_can_be_drained():
    parser, head = Parser(), Acquisition.build(np.ones((2, 16)), flags=1 << 53).head
    with pytest.raises(InputError, match="compressed"):
        list(parser.feed(struct.pack("<H", 1008) + head + struct.pack("<I", 5) + b"12345" + encode(wire.Close())))
    assert list(parser.feed(b"")) == [wire.Close()]


def test_a_message_past_the_limit_is_refused_at_once_and_skipped_unstored():
    parser, block = Parser(Limits(message_mb=1)), bytes(2**16)
    with pytest.raises(InputError, match=r"limits\.message_mb"):
        list(parser.feed(struct.pack("<HI", 3, 2**24)))
    tracemalloc.start()
    assert not [message for _ in range(2**8) for message in parser.feed(block)]
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2**19
    assert list(parser.feed(encode(wire.Close()))) == [wire.Close()]


@SEEDED
@given(st.one_of(*map(mutations, CAPTURES.values())), st.integers(1, 999))
def test_damaged_streams_parse_alike_in_any_pieces(data, size):
    def outcome(step):
        parser, found = Parser(), []
        with contextlib.suppress(InputError):
            for start in range(0, len(data), step):
                for message in parser.feed(data[start : start + step]):
                    found.append(encode(message))
        return found

    assert outcome(size) == outcome(len(data) + 1)


@pytest.mark.parametrize(("number", "words"), [(1023, "buffers"), (1024, "image arrays"), (1050, "buckets")])
def test_what_a_later_place_in_the_chain_sends_is_named(number, words):
    with pytest.raises(InputError, match=f"{words}.*before AcquisitionAccumulateTriggerGadget"):
        list(wire.Parser().feed(number.to_bytes(2, "little") + bytes(50)))
