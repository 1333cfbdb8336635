"""Settings of the transport form."""

from spectrodyn.table import Table


class TrackingSettings(Table, frozen=True):
    """The `[tracking]` table."""
