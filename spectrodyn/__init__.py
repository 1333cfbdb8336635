"""Real-time motion estimation and equation discovery from undersampled MRI k-space."""

from spectrodyn.errors import InputError
from spectrodyn.version import __version__

__all__ = ["InputError", "__version__"]
