"""Scan after scan through one `spectrodyn serve --record`: do its memory, descriptors and time per bin stay flat?

    python -m benchmarks.service_endurance [--scans 200] [--seconds 14.08]

The five dynamics take turns, unpaced. The figures are the service's own, from /metrics (Linux).
"""

import argparse
import shutil
import tempfile
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.serving import get, served, timed_items
from spectrodyn_server.request import Request
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.replay import replay
from spectrodyn_simulator.spec import Spec

BLOCKS = 10
SERIES = (
    "process_resident_memory_bytes",
    "process_open_fds",
    "process_cpu_seconds_total",
    "bin_seconds_sum",
    "bin_seconds_count",
)


def sample(port: int) -> list[float]:
    with closing(HTTPConnection("127.0.0.1", port)) as connection:
        families = text_string_to_metric_families(get(connection, "/metrics"))
    values = {sample.name: sample.value for family in families for sample in family.samples}
    return [values[f"spectrodyn_{name}"] for name in SERIES]


def main(count: int, seconds: float) -> None:
    scans = [simulate(Spec(motion=dynamic, duration_s=seconds)) for dynamic in range(1, 6)]
    items = [timed_items(scan) for scan in scans]
    with tempfile.TemporaryDirectory() as folder, served("--record", folder) as ports:
        samples = [sample(ports.http)]
        for index in range(count):
            scan, address = scans[index % len(scans)], ("127.0.0.1", ports.mrd)
            replay(scan.header, items[index % len(scans)], address, speed=0, request=Request(mask=scan.mask))
            samples.append(sample(ports.http))
            for recording in Path(folder).iterdir():
                shutil.rmtree(recording)
    table, rows = np.array(samples), []
    print(f"{'scans':>10}{'memory MB':>12}{'descriptors':>13}{'CPU ms/bin':>12}{'tracking ms/bin':>17}")
    for block in np.array_split(np.arange(1, count + 1), min(BLOCKS, count)):
        cpu_s, tracking_s, bins = (table[block[-1]] - table[block[0] - 1])[2:]
        memory, descriptors = np.median(table[block, :2], axis=0)
        rows.append((memory / 2**20, descriptors, 1000 * cpu_s / bins, 1000 * tracking_s / bins))
        print(f"{block[0]:5}-{block[-1]:<4}" + "{:12.1f}{:13.0f}{:12.2f}{:17.2f}".format(*rows[-1]))
    ratios = np.divide(rows[-1], rows[min(1, len(rows) - 1)])
    print(f"{'last / 2nd':>10}" + "{:12.3f}{:13.2f}{:12.2f}{:17.2f}".format(*ratios))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scans", type=int, default=200)
    parser.add_argument("--seconds", type=float, default=14.08, help="length of each scan")
    options = parser.parse_args()
    main(options.scans, options.seconds)
