"""Settings of the service and the gadget."""

from spectrodyn.table import Table


class ServiceSettings(Table, frozen=True):
    """The `[service]` table."""
