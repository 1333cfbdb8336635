"""The HTTP side of the service: the dashboard at /, /metrics and /healthz."""

import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import uvicorn
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from spectrodyn.data.version import __version__
from spectrodyn_server.dashboard.app import Dashboard
from spectrodyn_server.publisher import LOCAL_ENDPOINT
from spectrodyn_server.station import Station


@contextmanager
def serve_http(bound: socket.socket, station: Station, ready: Callable[[], bool]) -> Iterator[None]:
    """Answer on `bound`, from a thread, for the length of the block."""
    settings = station.settings.service

    async def metrics(_: Request) -> Response:
        return Response(generate_latest(station.metrics.registry), media_type=CONTENT_TYPE_LATEST)

    async def health(_: Request) -> Response:
        """Healthy means able to take a scan, so a scan that failed does not count against it."""
        healthy = ready()
        body = {"status": "ok" if healthy else "unavailable", "state": station.status["state"], "version": __version__}
        return JSONResponse(body, 200 if healthy else 503)

    board = Dashboard(LOCAL_ENDPOINT, context=station.publisher.context, hosts=settings.http_names)
    routes = [Route("/metrics", metrics), Route("/healthz", health), *board.routes]
    config = uvicorn.Config(
        Starlette(routes=routes, lifespan=board.lifespan),
        log_config=None,
        log_level="error",
        access_log=False,
        ws="none",
        timeout_graceful_shutdown=1,
    )
    server = uvicorn.Server(config)
    bound.listen()
    thread = threading.Thread(target=server.run, args=([bound],), name="http", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join()
