"""Settings of the service and the gadget."""

from typing import Annotated, Literal

from msgspec import Meta

from spectrodyn.settings.table import Fraction, Table

Port = Annotated[int, Meta(ge=0, le=65535)]
Text = Annotated[str, Meta(min_length=1, max_length=4096, pattern=r"^[^\x00]*$")]
Seconds = Annotated[float, Meta(gt=0, le=86400)]
Megabytes = Annotated[float, Meta(gt=0, le=1e6)]


class ServiceSettings(Table, frozen=True):
    """The `[service]` table. A chain may set the keys down to `keep_pace`; the others are the operator's alone."""

    mask: Text | None = None
    """A mask file, read anew for each scan. Unset, the compartments are found from the stream."""
    forcing: Text | None = None
    """A forcing CSV, read anew for each scan. Unset, the scan's waveform 1024 is used if it has one."""
    basis: Text | None = None
    """A file of basis fields for the penalty form, read anew for each scan."""
    targets: Text | None = None
    """A file of target points or regions, read anew for each scan."""
    send_images: bool = True
    """Send the images back to Gadgetron or its client."""
    image_series: Annotated[int, Meta(ge=0, le=65535)] = 900
    """Series number of those images. It is high so as not to collide with the site's own series."""
    image_type: Literal["float32", "uint16"] = "float32"
    """Their pixel type. A scanner's database takes uint16, which uses 12 bits and one scale for the whole scan."""
    pass_readouts: bool = False
    """Send readouts and waveforms on down the chain, for the site's own reconstruction."""
    keep_pace: bool = True
    """Shed work when behind the scanner. False, for a sender that can wait, always gives the result of a file run."""

    host: Text = "127.0.0.1"
    """Address of the MRD listener. MRD has no authentication, so it is loopback unless you say otherwise."""
    mrd_port: Port = 9020
    """Port of the MRD listener; 0 takes a free one."""
    publish: Text = "tcp://127.0.0.1:5590"
    """The ZeroMQ endpoint."""
    http_host: Text = "127.0.0.1"
    """Address of the dashboard, /metrics and /healthz, which have no authentication either."""
    http_port: Port = 8090
    """Their port; 0 takes a free one."""
    http_names: tuple[Text, ...] = ()
    """Host names under which the dashboard answers, besides localhost and IP addresses."""
    files: Text | None = None
    """The folder whose files a chain may name. Unset, a chain can name none."""
    chain_settings: tuple[Text, ...] = ()
    """Settings that a chain may set to any value, though they add work, such as "discovery.*". "*" opens all."""
    record: Text | None = None
    """The folder that keeps each scan's raw stream and results."""
    curve_key: Text | None = None
    """The publisher's secret CURVE certificate (`.key_secret`). With it, only allowed subscribers connect."""
    curve_allowed: Text | None = None
    """The folder of the allowed subscribers' public certificates (`.key`)."""

    silence_s: Seconds = 120.0
    """A peer that sends nothing for this long, in s, has failed. A scanner may pause for instructions or a trigger."""
    handover_s: Seconds = 5.0
    """How long, in s, a new scan waits for the running one, and how long that one may then have been silent."""
    connections: Annotated[int, Meta(ge=2, le=256)] = 16
    """Most open MRD connections. A newcomer displaces the oldest that is not the running scan."""
    linger_s: Seconds = 2.0
    """How long, in s, last messages may take to leave when a socket closes, so that a dead peer holds up no exit."""
    join_s: Seconds = 0.5
    """How long, in s, the gadget's endpoint is open before its first message. ZeroMQ reconnects within 0.2 s."""
    finish_s: Seconds = 60.0
    """A discovery job, or the closing of a recording, is given up after this long, in s. Both take about a second."""
    discovery_wait: Fraction = 0.8
    """When data come faster than a scanner's, a job that is due is awaited until it has had this share of the time
    that a scanner would have left it. It is below 1 so that at a scanner's pace nothing ever waits."""
    shed_images_s: Seconds = 0.25
    """Lag, in s, from which images are left out: above a hiccup of a busy host."""
    shed_sweeps_s: Seconds = 0.5
    """Lag, in s, from which sweeps are left out as well."""
    shed_readouts_s: Seconds = 2.0
    """Lag, in s, from which readouts are treated as lost: the last resort, before the scanner would have to wait."""
    recover_s: Seconds = 1.0
    """Full work resumes after this long, in s, without lag, so that shedding does not flap."""
    backlog_mb: Megabytes = 64.0
    """Bound, in MB, on each queue: from the peer, to the peer, to the disk. It is 5 s of 128×128 with 16 coils."""
    subscriber_messages: Annotated[int, Meta(ge=1, le=1_000_000)] = 1000
    """Messages kept for a subscriber that does not read, about 18 s of a scan. It loses the rest."""
    free_disk_mb: Megabytes = 100.0
    """Recording stops when less than this, in MB, is free, which leaves room to finish the files."""
    switch_interval_s: Annotated[float, Meta(ge=1e-6, le=1)] = 1e-4
    """How long, in s, a background thread may keep Python's lock from the tracker. Python's own 5 ms is too long."""
    background_nice: Annotated[int, Meta(ge=0, le=19)] = 5
    """How much the discovery and recording threads lower their priority on Linux. More starves them on a busy host."""
