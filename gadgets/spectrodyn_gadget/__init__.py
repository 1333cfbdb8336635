"""Gadgetron's entry points, as in `<execute name="spectrodyn_gadget" target="run" type="python"/>`."""

import logging
from typing import Any

__all__ = ["run", "tap"]


def run(connection: Any) -> None:
    """Track the scan on a `gadgetron.external.Connection`."""
    from spectrodyn_gadget.execute import execute  # heavy, and `spectrodyn chains` has no need of it

    execute(connection)


def tap(connection: Any) -> None:
    """Pass the scan on unchanged, and copy it to `spectrodyn serve`. The chain goes on whatever the service does."""
    from spectrodyn_gadget.launcher import host_settings, take_over
    from spectrodyn_gadget.relay import relay

    settings, problem = host_settings()
    if problem is not None:
        logging.getLogger(__name__).warning("The default settings are used. %s", problem)
    relay(*take_over(connection), settings)
