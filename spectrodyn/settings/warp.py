"""Settings of the warp form."""

from typing import Annotated

from msgspec import Meta

from spectrodyn.settings.table import Positive, Table


class WarpSettings(Table, frozen=True):
    """The `[warp]` table: tissue that deforms."""

    most_modes: Annotated[int, Meta(ge=1, le=8)] = 6
    """Most modes. The data choose how many are used, and breathing needs three or four."""
    matrix: Annotated[int, Meta(ge=16, le=256)] = 96
    """The most pixels across the model's image, or two thirds of it for spokes. Finer k-space is left out."""
    intervals: Annotated[int, Meta(ge=2, le=32)] = 26
    """B-spline intervals across the field of view. At 320 mm, 26 resolve the field to about 12 mm."""
    history_s: Annotated[float, Meta(ge=4, le=60)] = 16.0
    """Length of the history."""
    job_time: Positive = 1.0
    """Scales the time allowed for a job. Raise it on a slower host, so that a file's live values stay true."""
    threads: Annotated[int, Meta(ge=1, le=4)] = 1
    """Cores for a job. Results do not depend on it. In a live scan, leave one more core for tracking."""
    suspect_sigma_m: Positive = 0.004
    """A value with a larger standard deviation is not good."""
    smoothness: Positive = 0.8
    """The weight of the fields' curvature against the image's texture. Raise it for tissue with little texture."""
