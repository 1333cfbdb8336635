"""The base of every table of settings, and the ranges that they share."""

from typing import Annotated

import msgspec

# The upper bounds also keep out inf and NaN, which TOML can spell.
Positive = Annotated[float, msgspec.Meta(gt=0, le=1e12)]
Fraction = Annotated[float, msgspec.Meta(ge=0, le=1)]


class Table(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A table of a settings file. A key that it does not define is an error."""
