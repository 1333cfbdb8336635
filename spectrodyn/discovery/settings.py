"""Settings of the ξ block."""

from spectrodyn.table import Table


class DiscoverySettings(Table, frozen=True):
    """The `[discovery]` table."""
