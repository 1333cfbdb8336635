"""Settings of the service and the gadget."""

from typing import Annotated, Literal

from msgspec import Meta

from spectrodyn.settings.table import Fraction, Table

Port = Annotated[int, Meta(ge=0, le=65535)]
Text = Annotated[str, Meta(min_length=1, max_length=4096, pattern=r"^[^\x00]*$")]
Seconds = Annotated[float, Meta(gt=0, le=86400)]
Megabytes = Annotated[float, Meta(gt=0, le=1e6)]
DEFAULT_ENDPOINT = "tcp://127.0.0.1:5590"


class ServiceSettings(Table, frozen=True):
    """The `[service]` table. A chain may set the keys down to `keep_pace`; the others are the operator's alone."""

    mask: Text | None = None
    forcing: Text | None = None
    basis: Text | None = None
    targets: Text | None = None
    """Files for every scan that brings none of its own. They are read anew each time."""
    send_images: bool = True
    """Send the images back to Gadgetron or its client."""
    image_series: Annotated[int, Meta(ge=0, le=65535)] = 900
    """Their series number, which is high so as to avoid the site's own."""
    image_type: Literal["float32", "uint16"] = "float32"
    """Their pixel type. A scanner's database takes uint16, which uses 12 bits and one scale for the whole scan."""
    pass_readouts: bool = False
    """Send readouts and waveforms on down the chain, for the site's own reconstruction."""
    keep_pace: bool = True
    """Shed work when behind the scanner."""

    host: Text = "127.0.0.1"
    mrd_port: Port = 9020
    """Where the MRD listener is. Port 0 takes a free one."""
    publish: Text = DEFAULT_ENDPOINT
    """The ZeroMQ endpoint."""
    http_host: Text = "127.0.0.1"
    http_port: Port = 8090
    """Where the dashboard, /metrics and /healthz are."""
    http_names: tuple[Text, ...] = ()
    """Host names under which the dashboard answers, besides localhost and IP addresses."""
    files: Text | None = None
    """The folder whose files a chain may name. Unset, a chain can name none."""
    chain_settings: tuple[Text, ...] = ()
    """Settings that a chain may set to any value, though they add work, such as "discovery.*". "*" opens all."""
    record: Text | None = None
    """The folder that keeps each scan's raw stream and results."""
    curve_key: Text | None = None
    curve_allowed: Text | None = None
    """The publisher's secret CURVE certificate, and the folder of its subscribers' public ones."""

    silence_s: Seconds = 120.0
    """A sender that is silent for this long has failed. A scanner may pause for instructions."""
    handover_s: Seconds = 5.0
    """How long a new scan waits for the running one, which fails if it stays silent that long."""
    connections: Annotated[int, Meta(ge=2, le=256)] = 16
    """Most open MRD connections. A newcomer displaces the oldest that is not the running scan."""
    linger_s: Seconds = 2.0
    """How long last messages may take to leave, so that a dead peer holds up no exit."""
    join_s: Seconds = 0.5
    """How long the gadget waits for subscribers. ZeroMQ reconnects within 0.2 s."""
    finish_s: Seconds = 60.0
    """A job, or the closing of a recording, is given up after this long."""
    discovery_wait: Fraction = 0.8
    """With a fast sender, a job is awaited for this share of its time. Below 1, a scanner never waits."""
    shed_images_s: Seconds = 0.25
    shed_sweeps_s: Seconds = 0.5
    shed_readouts_s: Seconds = 2.0
    """The lags from which each is shed. The first exceeds a busy host's hiccup."""
    recover_s: Seconds = 1.0
    """Full work resumes after this long without lag, so that shedding does not flap."""
    backlog_mb: Megabytes = 64.0
    """Bound on each queue, from the peer, to it and to the disk: 5 s of 128×128 with 16 coils."""
    subscriber_messages: Annotated[int, Meta(ge=1, le=1_000_000)] = 1000
    """Messages kept for a subscriber that does not read: about 18 s."""
    free_disk_mb: Megabytes = 100.0
    """Recording stops when less is free, which leaves room to finish the files."""
    switch_interval_s: Annotated[float, Meta(ge=1e-6, le=1)] = 1e-4
    """How long a background thread may keep Python's lock. Python's own 5 ms delays the tracker."""
    background_nice: Annotated[int, Meta(ge=0, le=19)] = 5
    """How much background threads lower their priority on Linux. More starves them on a busy host."""
