"""`spectrodyn demo`."""

from contextlib import suppress
from typing import Annotated

import typer


def demo(
    dynamic: Annotated[int, typer.Option(min=1, max=5, help="Which of the five published dynamics.")] = 5,
    speed: Annotated[float, typer.Option(help="Multiple of the scanner's pace; 0 is as fast as possible.")] = 1.0,
    seed: Annotated[int, typer.Option(min=0, help="Of the noise.")] = 0,
    keep_running: Annotated[bool, typer.Option("--keep-running", help="Scan again and again, until Ctrl-C.")] = False,
    http_port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Port of the dashboard. Default: 8090, or a free one.")
    ] = None,
) -> None:
    """Simulate a scan, send it through the service over real sockets, and compare the found equation with the truth."""
    from spectrodyn_cli.demonstration import demonstrate

    with suppress(KeyboardInterrupt):
        demonstrate(dynamic, speed, seed, keep_running, http_port)
