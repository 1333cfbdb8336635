import socket
import threading
import time

import pytest

from spectrodyn.formats import wire
from spectrodyn_server.link import Link
from tests.server.harness import PATIENCE_S, Peer, settings_with

MESSAGES, TEXT = 400, "x" * 2**17  # 50 MB: more than the kernel buffers


@pytest.mark.parametrize(("backlog_mb", "sender_finishes"), [(64, True), (1, False)])
def test_a_slow_reader_takes_data_ahead_up_to_its_bound(backlog_mb, sender_finishes):
    with socket.create_server(("127.0.0.1", 0)) as server:
        peer = Peer(server.getsockname())
        link = Link(server.accept()[0], settings_with(backlog_mb=backlog_mb))
    sender = threading.Thread(target=peer.send, args=([wire.Text(TEXT)] * MESSAGES,))
    sender.start()
    taken = 0
    while sender.is_alive() and taken < (MESSAGES // 2 if sender_finishes else 20):
        taken += link.receive() == wire.Text(TEXT)
        time.sleep(0.03)
    assert sender.is_alive() != sender_finishes
    assert all(link.receive() == wire.Text(TEXT) for _ in range(MESSAGES - taken))
    sender.join(PATIENCE_S)
    link.close()
    assert peer.replies() == []
