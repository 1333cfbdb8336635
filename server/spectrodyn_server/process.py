"""Settings of the Python process that keep its latency low."""

import gc
import os
import sys
import threading
from contextlib import suppress

from threadpoolctl import threadpool_limits

from spectrodyn.engine.warm import warm
from spectrodyn.settings.root import Settings
from spectrodyn.settings.service import ServiceSettings

_warm_forms: set[str] = set()


def tune_process(settings: ServiceSettings) -> None:
    """For a process that exists to track: one BLAS thread unless the environment says otherwise, and quick switches."""
    if os.environ.setdefault("OPENBLAS_NUM_THREADS", "1") == "1":
        threadpool_limits(1)  # a library that is loaded already has read the environment
    sys.setswitchinterval(settings.switch_interval_s)


def warm_once(settings: Settings) -> None:
    """Load the kernels of the settings' form, and keep what is loaded out of the garbage collector's pauses."""
    if settings.form not in _warm_forms:
        warm(settings)
        _warm_forms.add(settings.form)
        gc.collect()
        gc.freeze()


def lower_priority(settings: ServiceSettings) -> None:
    """Let the tracker go before the calling thread. Only Linux keeps a priority per thread."""
    if sys.platform == "linux":
        with suppress(OSError):
            thread = threading.get_native_id()
            os.setpriority(os.PRIO_PROCESS, thread, os.getpriority(os.PRIO_PROCESS, thread) + settings.background_nice)
