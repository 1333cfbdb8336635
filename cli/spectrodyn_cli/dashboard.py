"""`spectrodyn dashboard`: the live page for any publisher."""

from contextlib import suppress
from typing import Annotated

import typer
from typer import Option

from spectrodyn.settings.service import DEFAULT_ENDPOINT
from spectrodyn_cli import options


def dashboard(
    endpoint: options.Endpoint = DEFAULT_ENDPOINT,
    http_port: Annotated[int, Option(min=0, max=65535, help="Port of the page; 0 takes a free one.")] = 8091,
    http_host: Annotated[str, Option(help="Address of the page, which has no authentication.")] = "127.0.0.1",
    http_name: Annotated[list[str] | None, Option(help="A host name of the page. May be repeated.")] = None,
    server_key: options.ServerKey = None,
    client_key: options.ClientKey = None,
) -> None:
    """Show a publisher's scans in the browser."""
    import uvicorn
    from starlette.applications import Starlette

    from spectrodyn_server.client import Curve
    from spectrodyn_server.dashboard.app import Dashboard
    from spectrodyn_server.ports import address_of, bind

    with bind(http_host, http_port, "--http-port") as bound, suppress(KeyboardInterrupt):
        board = Dashboard(endpoint, curve=Curve.of(server_key, client_key), hosts=[http_host, *(http_name or ())])
        app = Starlette(routes=board.routes, lifespan=board.lifespan)
        bound.listen()
        typer.echo(f"Dashboard at http://{address_of(bound)}/")
        uvicorn.Server(uvicorn.Config(app, log_level="error", ws="none", timeout_graceful_shutdown=1)).run([bound])
