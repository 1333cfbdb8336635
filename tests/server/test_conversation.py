"""What each kind of peer is told."""

import socket

import numpy as np
import pytest

from spectrodyn.data.raw import Acquisition, Flag, Waveform
from spectrodyn.formats import wire
from spectrodyn.formats.targets import as_targets
from spectrodyn.results.images import IMAGE_HEAD
from spectrodyn.settings.root import Settings
from spectrodyn_server.link import Link
from spectrodyn_server.request import Request, write_request
from tests.server.harness import (
    CAPTURES,
    Peer,
    assert_takes_a_scan,
    client_config,
    gadgetron_config,
    of_type,
    phantom,
    serving,
    stream,
)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    np.save(folder / "mask.npy", phantom().mask)
    with serving(files=folder, mask=folder / "mask.npy") as (service, ear):
        yield service.address, ear


def test_a_client_gets_images_and_never_a_readout(served):
    address, ear = served
    replies = Peer(address).send(stream(phantom(), client_config(phantom(), pass_readouts="true"))).replies()
    status, images = ear.scan()[-1], of_type(replies, wire.ImageMessage)
    warnings = [wire.Text(f"[spectrodyn] WARNING: {notice.text}\n") for notice in status.warnings]
    assert status.state == "finished" and len(images) > 3 and replies == [*images, *warnings, wire.Close()]
    assert {notice.code for notice in status.warnings} <= {"rival_terms"}  # the scan is too short to decide its terms
    head = np.frombuffer(images[-1].head, IMAGE_HEAD)[0]
    assert (head["image_series_index"], *head["field_of_view"][:2]) == (900, 320, 320)
    assert b"spectrodyn_x_m" in images[-1].meta


def test_a_chains_name_runs_the_servers_own_settings(served):
    address, ear = served
    Peer(address).send(stream(phantom(), wire.ConfigName("default.xml"))).replies()
    assert ear.scan()[-1].state == "finished"


@pytest.mark.parametrize(("place", "lines", "warnings"), [(1, 2, set()), (2, 2, set()), (30, 4, {"json_late"})])
def test_a_json_configuration_counts_until_the_data_begin(served, place, lines, warnings):
    address, ear = served
    messages = stream(phantom(), wire.ConfigName("openrecon"))
    messages.insert(place, wire.Text('{"parameters": {"linesPerBin": 2, "imageType": "uint16"}}'))
    images = of_type(Peer(address).send(messages).replies(), wire.ImageMessage)
    status = ear.scan()[-1]
    assert (status.state, status.bins) == ("finished", phantom().count // lines)
    assert {notice.code for notice in status.warnings if "json" in notice.code} == warnings
    assert images[-1].pixels.dtype == (np.float32 if warnings else np.uint16)


def test_a_target_outside_the_image_is_refused_before_any_readout_is_sent(served):
    address, ear = served
    config = wire.Config(write_request(Request(targets=as_targets({"far": (0.2, 0)}))))
    peer = Peer(address).send([config, wire.HeaderXml(phantom().header.xml)])
    assert "'far', at x = 200 and y = 0 mm, is outside the image" in ear.scan()[-1].error
    assert "outside the image" in peer.send([wire.Close()]).replies()[0].text


def test_the_clients_query_and_empty_connection_are_not_scans(served):
    address, ear = served
    before = assert_takes_a_scan(address, ear)[-1].scans
    query = Peer(address)
    query.socket.sendall((CAPTURES / "query_client_to_gadgetron.bin").read_bytes())
    response, close = query.replies()
    assert response.text.startswith("spectrodyn ") and close == wire.Close()
    noise = wire.Config(b"<gadgetronStreamConfiguration><gadget><property/></gadget></gadgetronStreamConfiguration>")
    assert Peer(address).send([noise, wire.Close()]).replies() == [wire.Close()]
    assert assert_takes_a_scan(address, ear)[-1].scans == before + 1


@pytest.mark.parametrize(
    ("name", "kind", "cause"),
    [
        ("connect_gadgetron_to_gadget.bin", wire.Error, "alpha"),
        ("connect_client_to_gadgetron.bin", wire.Text, "alpha"),
        ("execute_client_to_gadgetron.bin", wire.Text, "mask"),
    ],
)
def test_each_captured_peer_gets_its_error_in_its_own_form(served, name, kind, cause):
    address, ear = served
    peer = Peer(address)
    peer.socket.sendall((CAPTURES / name).read_bytes())
    error, close = peer.replies()
    assert isinstance(error, kind) and cause in error.text and close == wire.Close()
    assert ear.scan()[-1].error in error.text


def test_gadgetron_is_told_of_an_error_in_a_pause_too(served):
    address, ear = served
    peer = Peer(address).send(stream(phantom(), gadgetron_config(method="paper"))[:50])
    assert "cannot run live" in ear.scan()[-1].error
    assert peer.socket.recv(2, socket.MSG_PEEK) == b"\x08\0"
    error, close = peer.send([wire.Close()]).replies()
    assert "cannot run live" in error.text and close == wire.Close()


def spoil(messages, change):
    index = [index for index, message in enumerate(messages) if isinstance(message, Acquisition)][120]
    return [*messages[:index], change(messages[index]), *messages[index + 1 :]]


def with_nan(readout):
    return Acquisition(readout.head, readout.data * np.nan)


def compressed(_):
    # In place of the samples: their size, 4, and that many bytes.
    return Acquisition.build(np.array([[4, 0]], np.uint32).view(np.complex64), flags=Flag.COMPRESSED & 1 << 53)


@pytest.mark.parametrize(
    ("spoilt", "cause"),
    [
        (lambda messages: spoil(messages, with_nan), "NaN"),
        (lambda messages: spoil(messages, compressed), "compressed"),
        (lambda messages: spoil(messages, lambda _: messages[1]), "second config or header"),
        (lambda messages: [messages[0], wire.HeaderXml(b"<patientName>Doe"), *messages[2:]], "not well-formed"),
        (lambda messages: [messages[0], *messages[2:]], "before the MRD header"),
        (lambda messages: [wire.Config(write_request(Request(mask=np.eye(5)))), *messages[1:]], "mask"),
        (lambda messages: [*messages[:20], wire.Close()], "too short"),
    ],
)
def test_a_bad_scan_fails_by_name_and_the_next_succeeds(served, spoilt, cause):
    address, ear = served
    replies = Peer(address).send(spoilt(stream(phantom()))).replies()
    status = ear.scan()[-1]
    assert status.state == "failed" and cause in status.error and "Doe" not in status.error
    assert status.error in of_type(replies, wire.Text)[-1].text and replies[-1] == wire.Close()
    assert not of_type(replies, wire.Error)
    assert_takes_a_scan(address, ear)


@pytest.mark.parametrize("trouble", ["none", "property", "samples"])
def test_readouts_are_passed_on_unchanged_even_if_tracking_fails(served, trouble):
    address, ear = served
    config = gadgetron_config(pass_readouts="true", mask="none.npy" if trouble == "property" else "mask.npy")
    messages = stream(phantom(motion=3), config)
    messages = spoil(messages, with_nan) if trouble == "samples" else messages
    replies = Peer(address).send(messages).replies()
    sent, passed = (list(map(wire.encode, of_type(side, Acquisition | Waveform))) for side in (messages, replies))
    assert passed == sent and of_type(replies, Waveform)
    assert not of_type(replies, wire.Text)
    assert isinstance(replies[-2], wire.ImageMessage if trouble == "none" else wire.Error)
    assert ear.scan()[-1].state == ("finished" if trouble == "none" else "failed")


@pytest.mark.skipif(not hasattr(socket, "TCP_QUICKACK"), reason="only Linux has TCP_QUICKACK")
def test_the_socket_options_against_delay_are_set_after_every_receive():
    options = []

    class Spy(socket.socket):
        def setsockopt(self, level, option, value):
            options.append(option)
            super().setsockopt(level, option, value)

    with socket.create_server(("127.0.0.1", 0)) as server:
        peer = Peer(server.getsockname())
        link = Link(Spy(fileno=server.accept()[0].detach()), Settings())
    for text in "abc":
        peer.send([wire.Text(text)])
        assert link.receive() == wire.Text(text)
    link.close()
    assert peer.replies() == []
    assert options == [socket.TCP_NODELAY] + [socket.TCP_QUICKACK] * 3
