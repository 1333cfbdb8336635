"""Settings of the penalty form."""

from spectrodyn.table import Table


class PenaltySettings(Table, frozen=True):
    """The `[penalty]` table."""
