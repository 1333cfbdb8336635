"""Which settings a chain may change. Anyone who reaches the MRD port can send one, so it may not add to the work."""

from fnmatch import fnmatchcase
from typing import Any

_OPEN = (
    *("method", "form", "lines_per_bin", "image_rate_hz"),
    *("input.*", "tracking.*", "warp.*", "discovery.*", "penalty.*"),
)
"""A chain may set these, within the caps below."""
_AT_MOST = ("*.memory_mb", "*.history_s", "*.window_cycles", "tracking.search_m")
"""Time or memory grows with these, as it does with every count of steps, terms or coils."""
_AT_LEAST = ("*.interval_s", "*.knot_spacing_s", "warp.job_time")
_NO_COUNT = ("lines_per_bin", "input.slice", "input.echo", "input.set", "input.centre_*", "input.forcing_*")
"""Whole numbers that choose something, and cost nothing."""
_TERM_LISTS = ("discovery.library", "discovery.extra_terms")


def permitted(key: str, value: Any, granted: Any, opened: tuple[str, ...]) -> bool:
    """Whether a chain may put `value` in place of the operator's `granted`. `opened` is `service.chain_settings`."""
    if _among(key, opened):
        return True
    if not _among(key, _OPEN):
        return False
    if value is None or granted is None:
        return True
    if key in _TERM_LISTS:
        return len(value) <= len(granted)
    if _among(key, _AT_MOST) or (type(value) is int and not _among(key, _NO_COUNT)):
        return value <= granted
    return not _among(key, _AT_LEAST) or value >= granted


def _among(key: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatchcase(key, pattern) for pattern in patterns)
