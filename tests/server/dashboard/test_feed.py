import json
from http.client import HTTPConnection
from urllib.parse import urlsplit

from spectrodyn_server.client import Received
from spectrodyn_server.dashboard.feed import Feed
from spectrodyn_server.messages import decode, encode_event
from tests.results.events import displacement, image
from tests.server.dashboard.stage import dashboard, scripted
from tests.server.harness import wait_until


def received(event, scan_id="a", lost=0):
    frames = encode_event(event, scan_id, 0)
    return Received(*decode(frames), lost, frames[1])


def update(feed, cursor):
    return json.loads(feed.since(cursor, {}))


def test_a_page_gets_what_it_has_not_seen_and_only_of_the_current_scan():
    feed = Feed()
    for event in (displacement(0), image(0), image(1), displacement(1)):
        feed.add(received(event, lost=1))
    everything, rest = update(feed, 0), update(feed, 3)
    assert [[body["bin"] for body in everything[topic]] for topic in ("displacement", "image")] == [[0, 1], [1]]
    assert (len(rest["displacement"]), rest["image"], rest["lost"], "pixels" in rest) == (1, [], 4, False)
    feed.add(received(displacement(9), "b"))
    later = update(feed, 0)
    assert (later["scan_id"], len(later["displacement"]), later["image"], later["lost"]) == ("b", 1, [], 0)


def test_the_feed_is_bounded_however_long_a_page_stalls():
    feed, message = Feed(), received(displacement(0))
    for _ in range(20_000):
        feed.add(message)
    assert len(update(feed, 1)["displacement"]) == 5500


def test_only_the_pages_own_origin_is_answered_and_garbage_is_survived():
    with scripted() as script, dashboard(script, "--http-name", "Console.example") as url:

        def get(path, **headers):
            connection = HTTPConnection(urlsplit(url).netloc, timeout=60)
            connection.request("GET", path, headers={name.replace("_", "-"): value for name, value in headers.items()})
            with connection.getresponse() as response:
                body = response.read()
            connection.close()
            assert response.getheader("access-control-allow-origin") is None
            return response.status, body

        for path in ("/", "/feed"):
            hosts = ("localhost:1", "[::1]:1", "console.example", "rebound.example", "127.0.0.1.rebound.example")
            assert [get(path, Host=host)[0] for host in hosts] == [200, 200, 200, 403, 403]
        assert [get("/feed", Sec_Fetch_Site=site)[0] for site in ("same-origin", "same-site", "cross-site")] == [
            200,
            403,
            403,
        ]
        script.socket.send_multipart([b"status", b"not json"])
        wait_until(lambda: json.loads(get("/feed")[1])["problem"])
        script.status("idle")
        wait_until(lambda: json.loads(get("/feed?after=nonsense")[1])["status"])
