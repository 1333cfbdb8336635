"""Every setting, with its unit and the reason for its default. Each part of the product defines its own table."""

from typing import Annotated, Literal

import msgspec

from spectrodyn.settings.discovery import DiscoverySettings
from spectrodyn.settings.input import InputSettings, Limits
from spectrodyn.settings.penalty import PenaltySettings
from spectrodyn.settings.service import ServiceSettings
from spectrodyn.settings.table import Table
from spectrodyn.settings.tracking import TrackingSettings
from spectrodyn.settings.warp import WarpSettings


class Settings(Table, frozen=True):
    """The root of a settings file."""

    method: Literal["realtime", "paper", "two-step"] = "realtime"
    """Track in real time, or use a published method, which needs the whole scan as a file."""
    form: Literal["auto", "transport", "warp", "penalty"] = "auto"
    """The motion model. Auto starts with transport, and changes to warp if tissue deforms."""
    lines_per_bin: Annotated[int, msgspec.Meta(ge=1, le=256)] = 4
    """Readouts in a bin. Four at TR 5.5 ms give the published 22 ms."""
    image_rate_hz: Annotated[float, msgspec.Meta(ge=0, le=1000)] = 10.0
    """Images per second; 0 makes none."""
    input: InputSettings = msgspec.field(default_factory=InputSettings)
    limits: Limits = msgspec.field(default_factory=Limits)
    tracking: TrackingSettings = msgspec.field(default_factory=TrackingSettings)
    warp: WarpSettings = msgspec.field(default_factory=WarpSettings)
    discovery: DiscoverySettings = msgspec.field(default_factory=DiscoverySettings)
    penalty: PenaltySettings = msgspec.field(default_factory=PenaltySettings)
    service: ServiceSettings = msgspec.field(default_factory=ServiceSettings)
