"""What `spectrodyn igtl` adds: the time from a target's publication to its arrival over OpenIGTLink.

    python -m benchmarks.bridge

The service, the bridge and the sender are separate processes. A second client connects and never reads.
"""

import socket
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import zmq

from benchmarks.serving import child, served
from spectrodyn_server.client import Subscriber
from spectrodyn_server.messages import DisplacementMessage
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.spec import Spec


def delays_ms(subscriber: Subscriber, client: socket.socket) -> tuple[list[float], list[float]]:
    """From publication to arrival over one scan: by ZeroMQ, and by OpenIGTLink."""
    poller, direct, bridged = zmq.Poller(), [], []
    poller.register(subscriber.socket, zmq.POLLIN)
    poller.register(client.fileno(), zmq.POLLIN)
    while True:
        ready, now = dict(poller.poll()), time.time()
        if client.fileno() in ready:
            _, kind, _, stamp, size, _ = struct.unpack(">H12s20s3Q", client.recv(58, socket.MSG_WAITALL))
            client.recv(size, socket.MSG_WAITALL)
            bridged += [1e3 * (now - stamp / 2**32)] * kind.startswith(b"TRANSFORM")
        if received := subscriber.receive(0):
            if isinstance(received.message, DisplacementMessage):
                direct.append(1e3 * (now - received.message.published_at))
            elif getattr(received.message, "state", "") in ("finished", "failed"):
                return direct, bridged


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        scan, mask, *_ = simulate(Spec(motion=5)).write(Path(folder, "scan.h5"))
        (targets := Path(folder, "targets.csv")).write_text("name,x_mm,y_mm\npiston,0,0\n")
        with (
            served("--mask", str(mask), "--targets", str(targets)) as ports,
            child("-m", "spectrodyn_cli", "igtl", ports.endpoint, "--port", "0") as (_, ready),
            socket.create_connection(address := ("127.0.0.1", int(ready.rpartition(":")[2]))) as client,
            socket.create_connection(address),
            Subscriber(ports.endpoint, ["displacement", "status"]) as subscriber,
            subprocess.Popen(
                [sys.executable, "-m", "spectrodyn_cli", "replay", scan, "--to", f"127.0.0.1:{ports.mrd}"],
                stdout=subprocess.DEVNULL,
            ),
        ):
            direct, bridged = (np.percentile(delays, [50, 99]) for delays in delays_ms(subscriber, client))
    print("| from publication to | median, ms | 99th percentile, ms |\n|---|---|---|")
    for name, row in {"a Python subscriber": direct, "an OpenIGTLink client": bridged}.items():
        print(f"| {name} | {row[0]:.2f} | {row[1]:.2f} |")


if __name__ == "__main__":
    main()
