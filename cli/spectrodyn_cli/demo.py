"""`spectrodyn demo`."""

from contextlib import suppress
from typing import Annotated

import typer

from spectrodyn import InputError


def demo(
    dynamic: Annotated[
        int, typer.Option(min=1, max=5, help="Which of the five published dynamics the piston obeys.")
    ] = 5,
    speed: Annotated[float, typer.Option(help="Multiple of the scanner's pace; 0 is as fast as possible.")] = 1.0,
    seed: Annotated[int, typer.Option(min=0, help="Of the noise, and of the body's anatomy and breaths.")] = 0,
    keep_running: Annotated[bool, typer.Option("--keep-running", help="Scan again and again, until Ctrl-C.")] = False,
    http_port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="Port of the dashboard. Default: 8090, or a free one.")
    ] = None,
    subject: Annotated[str, typer.Option(metavar="both|body|phantom", help="What to scan.")] = "both",
    duration_s: Annotated[float, typer.Option(min=4, max=600, help="Length of the body's scan.")] = 20.0,
) -> None:
    """Track a simulated breathing body live, find a simulated piston's equation, and compare both with the truth."""
    from spectrodyn_cli.demonstration import DemoScans, demonstrate

    if subject not in ("both", "body", "phantom"):
        raise InputError("Choose --subject both, body or phantom.")
    scans = DemoScans(None if subject == "phantom" else duration_s, None if subject == "body" else dynamic)

    with suppress(KeyboardInterrupt):
        demonstrate(scans, speed, seed, keep_running, http_port)
