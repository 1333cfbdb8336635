"""How raw data are read, and how large they may be."""

from spectrodyn.table import Table


class InputSettings(Table, frozen=True):
    """The `[input]` table."""


class Limits(Table, frozen=True):
    """The `[limits]` table."""
