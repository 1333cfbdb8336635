"""Prometheus metrics."""

from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Enum, Gauge, Histogram, ProcessCollector

from spectrodyn.data.events import Quality
from spectrodyn_server.messages import State

_BIN_BUCKETS_S = (0.00025, 0.0005, 0.001, 0.002, 0.005, 0.01, 0.022, 0.05, 0.1, 0.5)  # 22 ms is the usual bin
_JOB_BUCKETS_S = (0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)  # a job is usually due after 0.5 s


class Metrics:
    """Every `spectrodyn_*` series, in a registry of its own."""

    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(namespace="spectrodyn", registry=registry)

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"spectrodyn_{name}", text, labels, registry=registry)

        def histogram(name: str, text: str, buckets: tuple[float, ...]) -> Histogram:
            return Histogram(f"spectrodyn_{name}_seconds", text, buckets=buckets, registry=registry)

        scans = counter("scans", "Scans that have ended", "outcome")
        bins = counter("bins", "Bins published, by their worst compartment", "quality")
        self.scans = {outcome: scans.labels(outcome) for outcome in ("finished", "failed")}
        self.bins = {quality: bins.labels(quality) for quality in get_args(Quality)}
        self.readouts = counter("readouts", "Readouts received")
        self.refused = counter("refused_connections", "Connections that ended in an error without becoming a scan")
        self.shed_bins = counter("shed_bins", "Bins tracked with less than full effort")
        self.discovery_failures = counter("discovery_failures", "Discovery jobs that died or hung")
        self.recording_failures = counter("recording_failures", "Recordings that stopped early")
        self.bin_time = histogram("bin", "From taking a bin's last readout to publishing it", _BIN_BUCKETS_S)
        self.discovery_time = histogram("discovery", "Duration of a discovery job", _JOB_BUCKETS_S)
        self.lag = Gauge("spectrodyn_lag_seconds", "How far the tracker is behind the scanner", registry=registry)
        self.state = Enum("spectrodyn_state", "The state in `status`", states=get_args(State), registry=registry)
