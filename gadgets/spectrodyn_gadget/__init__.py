"""Gadgetron's entry point: `<execute name="spectrodyn_gadget" target="run" type="python"/>`."""

from typing import Any

__all__ = ["run"]


def run(connection: Any) -> None:
    """Track the scan on a `gadgetron.external.Connection`."""
    from spectrodyn_gadget.execute import execute  # heavy, and `spectrodyn chains` has no need of it

    execute(connection)
