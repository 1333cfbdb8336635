"""`spectrodyn watch`."""

import sys
from contextlib import suppress
from typing import Annotated

import typer

from spectrodyn.settings.service import DEFAULT_ENDPOINT
from spectrodyn_cli import options


def watch(
    endpoint: options.Endpoint = DEFAULT_ENDPOINT,
    json: Annotated[bool, typer.Option("--json", help="Print each message as a line of JSON, with its topic.")] = False,
    topic: Annotated[list[str] | None, typer.Option(help="With --json: only this topic. Repeat for more.")] = None,
    once: Annotated[bool, typer.Option("--once", help="Stop when a scan ends; exit 1 if it failed.")] = False,
    server_key: options.ServerKey = None,
    client_key: options.ClientKey = None,
) -> None:
    """Show the motion and its equation as they are published."""
    from rich.console import Console

    from spectrodyn_cli.terminal import View, follow, print_json
    from spectrodyn_server.client import Curve, Subscriber
    from spectrodyn_server.messages import TOPICS

    curve = Curve.of(server_key, client_key)
    shown = tuple(topic or TOPICS) if json else ("displacement", "model")
    view = View(endpoint)
    with Subscriber(endpoint, {*shown, "status"}, curve=curve) as subscriber, suppress(KeyboardInterrupt):
        if json:
            print_json(subscriber, view, shown, until=lambda: once and view.ended)
        else:
            follow(subscriber, view, Console(), until=lambda: once and view.ended)
    if once and view.ended and view.status is not None and view.status.error is not None:
        sys.exit(1)
