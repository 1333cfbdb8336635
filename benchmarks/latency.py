"""From sending a bin's last readout to its arrival at a subscriber: the service against a relay that computes nothing.

    python -m benchmarks.latency [--rounds 5] [--record] [--no-mask] [--body]

Dynamic 5 is sent at the scanner's pace, to each in turn. The service runs discovery, sends its images back, and
feeds a client that polls as the dashboard's page does. All are separate processes on this host.
"""

import argparse
import json
import os
import socket
import tempfile
import time
from contextlib import ExitStack, suppress
from http.client import HTTPConnection
from typing import NamedTuple

import numpy as np
import zmq

from benchmarks.bodies import points_of
from benchmarks.serving import Ports, child, get, served, timed_items
from spectrodyn.data.raw import Acquisition
from spectrodyn.formats import wire
from spectrodyn_server.request import Request, write_request
from spectrodyn_simulator.body import simulate_body
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.spec import Spec

LINES_PER_BIN = 4
PAGE_POLL_S = 0.06


class Run(NamedTuple):
    """The latencies of one scan, for the bins that were sent after the first displacement arrived."""

    tracking_ms: np.ndarray
    during_jobs_ms: np.ndarray
    """Those of them for which a job was running. Only Linux tells."""


def relay(readout_bytes: int) -> None:
    """Publish a bin's number as soon as its bytes are in."""
    publisher, server = zmq.Context().socket(zmq.PUB), socket.create_server(("127.0.0.1", 0))
    print(server.getsockname()[1], publisher.bind_to_random_port("tcp://127.0.0.1"), flush=True)
    while True:
        with server.accept()[0] as connection:
            received = published = 0
            while data := connection.recv(2**16):
                received += len(data)
                while received >= (published + 1) * LINES_PER_BIN * readout_bytes:
                    publisher.send_multipart([b"displacement", b'{"bin": %d}' % published])
                    published += 1


def browse(port: int) -> None:
    connection, after = HTTPConnection("127.0.0.1", port), ""
    print("polling", flush=True)
    while True:
        update = json.loads(get(connection, f"/feed?after={after}"))
        after = f"{update['run']}-{update['cursor']}"
        time.sleep(PAGE_POLL_S)


def count_threads(pid: int) -> int:
    """A job has a thread of its own, which ends with it."""
    with suppress(OSError):
        return len(os.listdir(f"/proc/{pid}/task"))
    return 0


def measure(ports: Ports, opening: bytes, readouts: list[tuple[float, bytes]], closing: bytes) -> Run:
    sent, threads, arrived = [], [], {}
    with (
        zmq.Context.instance().socket(zmq.SUB) as subscriber,
        socket.create_connection(("127.0.0.1", ports.mrd)) as mrd,
    ):
        subscriber.subscribe("displacement")
        subscriber.connect(ports.endpoint)
        mrd.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        mrd.sendall(opening)
        start = time.perf_counter() + 0.5
        for time_s, data in [*readouts, (readouts[-1][0] + 0.5, closing)]:
            while (wait_s := start + time_s - time.perf_counter()) > 0:
                if subscriber.poll(max(round(1000 * wait_s), 1)):
                    body = subscriber.recv_multipart()[1]
                    arrived[body] = time.perf_counter()
            with suppress(BlockingIOError):
                mrd.recv(2**20, socket.MSG_DONTWAIT)  # images
            threads.append(count_threads(ports.pid))
            sent.append(time.perf_counter())
            mrd.sendall(data)
        mrd.shutdown(socket.SHUT_WR)
        while mrd.recv(2**20):
            pass
    bins = [json.loads(body)["bin"] for body in arrived]
    if bins != list(range(bins[0], len(readouts) // LINES_PER_BIN)):
        raise SystemExit("Some bins did not reach the subscriber.")
    last = LINES_PER_BIN * (np.array(bins) + 1) - 1
    left, came = np.array(sent)[last], np.array(list(arrived.values()))
    latency_ms, tracking, job = 1000 * (came - left), left >= came[0], np.array(threads)[last] > min(threads)
    return Run(latency_ms[tracking], latency_ms[tracking & job])


def compare(rounds: int, record: bool, with_mask: bool, body: bool) -> None:
    scan = simulate_body(Spec(seed=1, duration_s=20)) if body else simulate(Spec(motion=5))
    readouts = [(time_s, wire.encode(item)) for time_s, item in timed_items(scan) if isinstance(item, Acquisition)]
    request = Request(targets=points_of(scan)) if body else Request(mask=scan.mask if with_mask else None)
    config = wire.Config(write_request(request))
    opening = wire.encode(config) + wire.encode(wire.HeaderXml(scan.header.xml))
    runs: dict[str, list[Run]] = {"relay": [], "service": []}
    with ExitStack() as stack:
        flags = ("--record", stack.enter_context(tempfile.TemporaryDirectory())) if record else ()
        service = stack.enter_context(served(*flags))
        stack.enter_context(child("-m", "benchmarks.latency", "--browse", str(service.http)))
        _, ready = stack.enter_context(child("-m", "benchmarks.latency", "--relay", str(len(readouts[0][1]))))
        mrd, publish = ready.split()
        for _ in range(rounds):
            runs["relay"].append(measure(Ports(int(mrd), f"tcp://127.0.0.1:{publish}", 0), b"", readouts, b""))
            runs["service"].append(measure(service, opening, readouts, wire.encode(wire.Close())))
    report(runs)


def report(runs: dict[str, list[Run]]) -> None:
    tracking = {name: np.concatenate([run.tracking_ms for run in each]) for name, each in runs.items()}
    figures = {name: np.percentile(values, [50, 99]) for name, values in tracking.items()}
    figures["service over relay"] = figures["service"] - figures["relay"]
    if len(during_jobs := np.concatenate([run.during_jobs_ms for run in runs["service"]])):
        figures["the same while a job runs"] = np.percentile(during_jobs, [50, 99]) - figures["relay"]
    print("| ms | median | p99 |\n|---|---|---|")
    for name, (median, p99) in figures.items():
        print(f"| {name.capitalize()} | {median:.2f} | {p99:.1f} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rounds", type=int, default=5, help="scans for each of the two")
    parser.add_argument("--record", action="store_true", help="let the service record")
    parser.add_argument("--no-mask", action="store_true", help="let the service find the compartments")
    parser.add_argument("--body", action="store_true", help="send a breathing body, with seven targets and no mask")
    parser.add_argument("--relay", type=int, help=argparse.SUPPRESS)
    parser.add_argument("--browse", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.relay:
        relay(options.relay)
    elif options.browse:
        browse(options.browse)
    else:
        compare(options.rounds, options.record, not options.no_mask, options.body)
