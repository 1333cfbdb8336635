"""The dashboard's routes: the page at /, and /feed, which the page asks for new messages."""

import asyncio
import ipaddress
import secrets
import time
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from functools import cached_property
from importlib.resources import files

import zmq
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from spectrodyn.results.page import render_page
from spectrodyn_server.client import Curve, Subscriber
from spectrodyn_server.dashboard.feed import Feed
from spectrodyn_server.messages import TOPICS, MessageError

_PERIOD_S = 0.05  # messages are taken in batches: waking for each would take Python's lock from the tracker
_BATCH = 500  # at most, after which requests get their turn
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "SAMEORIGIN",
    "Cross-Origin-Resource-Policy": "same-origin",
}


class Dashboard:
    """Put `routes` and `lifespan` in a Starlette app. `hosts` are its names, besides localhost and IP addresses."""

    def __init__(
        self,
        endpoint: str,
        *,
        context: zmq.Context | None = None,
        curve: Curve | None = None,
        hosts: Iterable[str] = (),
    ) -> None:
        self._subscriber = Subscriber(endpoint, TOPICS, context=context, curve=curve)  # a bad one is refused now
        self._hosts = {"localhost", *(host.lower() for host in hosts)}
        self._feed = Feed()
        self._run = secrets.token_hex(8)  # tells a page that its cursor is from before a restart
        self._received_at: float | None = None
        self._problem: str | None = None
        self.routes = [Route("/", self._show_page), Route("/feed", self._show_feed)]

    @asynccontextmanager
    async def lifespan(self, _app: object) -> AsyncIterator[None]:
        with self._subscriber:
            listening = asyncio.create_task(self._listen())
            try:
                yield
            finally:
                listening.cancel()

    async def _listen(self) -> None:
        while True:
            await asyncio.sleep(_PERIOD_S if self._take_batch() else 0)

    def _take_batch(self) -> bool:
        """Whether that was all."""
        for _ in range(_BATCH):
            try:
                received = self._subscriber.receive(0)
            except MessageError as error:
                self._problem = str(error)
                continue
            if received is None:
                return True
            self._feed.add(received)
            self._received_at, self._problem = time.monotonic(), None
        return False

    @cached_property
    def _page(self) -> bytes:
        body, script = ((files(__package__) / name).read_text(encoding="utf-8") for name in ("page.html", "page.js"))
        return render_page("spectrodyn", body, script)

    async def _show_page(self, request: Request) -> Response:
        return self._refusal(request) or Response(self._page, headers=_HEADERS, media_type="text/html")

    async def _show_feed(self, request: Request) -> Response:
        if refusal := self._refusal(request):
            return refusal
        if request.headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
            return PlainTextResponse("Only the dashboard's own page may read this.", 403, _HEADERS)
        run, _, cursor = request.query_params.get("after", "").partition("-")
        fresh = run != self._run or not (cursor.isdecimal() and len(cursor) < 20)
        silence_s = None if self._received_at is None else time.monotonic() - self._received_at
        extras = {"run": self._run, "fresh": fresh, "silence_s": silence_s, "problem": self._problem}
        return Response(self._feed.since(0 if fresh else int(cursor), extras), 200, _HEADERS, "application/json")

    def _refusal(self, request: Request) -> Response | None:
        """A foreign site can point its own name at this address (DNS rebinding), but then its name is in Host."""
        host = request.headers.get("host", "").lower()
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        try:
            if name in self._hosts or ipaddress.ip_address(name):
                return None
        except ValueError:
            pass
        text = "Unknown host name. Use the IP address, or allow the name with service.http_names or --http-name."
        return PlainTextResponse(text, 403, _HEADERS)
