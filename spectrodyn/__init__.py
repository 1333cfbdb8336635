"""Real-time motion estimation and equation discovery from undersampled MRI k-space."""

from importlib import import_module
from typing import TYPE_CHECKING

from spectrodyn.data.errors import InputError
from spectrodyn.data.version import __version__

if TYPE_CHECKING:
    from spectrodyn.api import Stream, reconstruct
    from spectrodyn.data.events import Displacement, Image, Notice, Settled
    from spectrodyn.data.models import Models
    from spectrodyn.formats.config import load_settings
    from spectrodyn.results.result import Result
    from spectrodyn.settings.root import Settings

__all__ = [
    "Displacement",
    "Image",
    "InputError",
    "Models",
    "Notice",
    "Result",
    "Settings",
    "Settled",
    "Stream",
    "__version__",
    "load_settings",
    "reconstruct",
]

# Imported when first used, since the solver takes a second to load and a subscriber needs none of it.
_HOMES = {
    **dict.fromkeys(("Stream", "reconstruct"), "api"),
    **dict.fromkeys(("Displacement", "Image", "Notice", "Settled"), "data.events"),
    "Models": "data.models",
    "load_settings": "formats.config",
    "Result": "results.result",
    "Settings": "settings.root",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'spectrodyn' has no attribute {name!r}")
    return getattr(import_module(f"spectrodyn.{_HOMES[name]}"), name)
