"""Both pages in real Chromium."""

from dataclasses import replace
from urllib.parse import urlsplit

import msgspec
import numpy as np
from playwright.sync_api import expect

from spectrodyn.api import reconstruct
from spectrodyn.data.events import Basis, Convergence, Notice
from spectrodyn.data.models import Models, Term
from spectrodyn.formats import wire
from spectrodyn.formats.scan import open_scan
from spectrodyn.settings.root import Settings
from spectrodyn_server.request import Request
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.replay import replay
from spectrodyn_simulator.spec import Spec
from tests.dashboard.stage import dashboard, scripted
from tests.results.events import MARKUP, MODEL, displacement, scan, settled, write
from tests.server.harness import Peer, client_config, phantom, serving, wait_until

ORANGE, DARK_ORANGE = (0xC8, 0x5A, 0x00), (0xFF, 0xA0, 0x40)  # compartment 1's x in each theme; the latter outlines it
MARKED_MODEL = msgspec.structs.replace(
    MODEL, terms=(Term(MARKUP, (0, 0), 1.0, 0.1),), rivals=(MARKUP,), equation=MARKUP
)


def painted(page, selector, colour):
    """For each column of the canvas that has the colour, its mean row."""
    script = """(canvas, colour) => {
        const { data, width, height } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        const matches = (at) => data[at + 3] > 150 && colour.every((level, i) => Math.abs(data[at + i] - level) < 25);
        const rows = [...Array(height).keys()];
        return Array.from({ length: width }, (_, x) => rows.filter((y) => matches(4 * (y * width + x))));
    }"""
    columns = page.locator(f"{selector} canvas").first.evaluate(script, list(colour))
    return {x: np.mean(rows) for x, rows in enumerate(columns) if rows}


def assert_shows(curve, values):
    """The curve has the shape of `values`, which span it evenly."""
    x = np.array(list(curve))
    expected = np.interp(x, np.linspace(x[0], x[-1], len(values)), values)
    assert len(x) > 200 and np.corrcoef(list(curve.values()), -expected)[0, 1] > 0.99


def assert_markup_is_text(page, times):
    expect(page.get_by_text(MARKUP).nth(times - 1)).to_be_visible()
    assert page.locator("img, b").count() == 0 and "spectrodyn" in page.title()


def test_a_replayed_scan_shows_its_plots_and_its_equation(page, tmp_path):
    made = simulate(Spec(motion=5, duration_s=8))
    with serving(keep_pace=False) as (service, _), open_scan(made.write(tmp_path / "scan.h5")[0], Settings()) as file:
        page.goto(service.url)
        expect(page.locator("#state")).to_have_text("idle")
        replay(file.header, file.timed_items(), service.address, speed=4, request=Request({}, made.mask))
        for _ in ("as it went", "opened afterwards"):
            expect(page.locator("#state")).to_have_text("finished")
            expect(page.locator("#models .badge")).to_have_text("stable")
            expect(page.locator("#models td:first-child")).to_have_count(4)
            assert set(page.locator("#models td:first-child").all_inner_texts()) == {"v", "u²", "u³", "u² v"}
            assert (
                page.locator(".equation math mo", has_text="±").count() == page.locator("#history canvas").count() == 4
            )
            assert_shows(painted(page, "#displacement", ORANGE), made.truth.u_m[126:, 0])
            assert len(painted(page, "#phase", ORANGE)) > 100 and len(painted(page, "#image", DARK_ORANGE)) > 600
            page.reload()
        expect(page.locator("#state")).to_have_text("finished")
        page.emulate_media(color_scheme="dark")
        page.set_viewport_size({"width": 800, "height": 1100})
        wait_until(lambda: len(painted(page, "#displacement", DARK_ORANGE)) > 200)
        assert page.evaluate("document.documentElement.scrollWidth") == 800


def test_markup_in_a_header_never_reaches_the_page(page):
    made = phantom()
    xml = made.header.xml.replace(b"spectrodyn simulator", b"&lt;b&gt;Doe&lt;/b&gt;").replace(
        b">5.5<", b"><![CDATA[<b>]]><"
    )
    with serving() as (service, _):
        page.goto(service.url)
        Peer(service.address).send([client_config(made), wire.HeaderXml(xml), wire.Close()]).replies()
        expect(page.locator("#state")).to_have_text("failed")
        expect(page.locator("#banner")).to_contain_text("TR")
        assert page.locator("b").count() == 0 and "Doe" not in page.content()


def test_every_state_is_plain_markup_stays_text_and_the_page_reconnects(page):
    state = page.locator("#state")
    with scripted() as script:
        with dashboard(script) as url:
            page.goto(url)
            expect(state).to_have_text("waiting")
            script.scan_id = MARKUP
            script.events(scan(stop=100))
            script.sequence["displacement"] += 3
            script.events([displacement(103, "suspect"), Models(2.3, (MARKED_MODEL,), False)])
            wait_until(lambda: script.events([displacement(104)]) or state.inner_text() == "tracking")
            expect(state).to_have_text("stale")
            expect(page.locator("#panels")).to_have_class("outdated")
            expect(page.locator("#now")).not_to_contain_text("forecast")
            wait_until(lambda: script.events([displacement(105)]) or "from the equation" in page.inner_text("#now"))
            script.status("failed", error=MARKUP, warnings=(Notice("odd", MARKUP),))
            expect(state).to_have_text("failed")
            expect(page.locator("#displacement figcaption")).to_contain_text("suspect")
            expect(page.locator("dt:text('messages lost') + dd")).to_have_text("3")
            assert_markup_is_text(page, 6)
        expect(state).to_have_text("disconnected")
        with dashboard(script, port=urlsplit(url).port):
            script.scan_id = "next"
            script.status("finished")
            expect(state).to_have_text("finished")
            expect(page.locator("#models")).to_have_text("No model yet.")
            assert not painted(page, "#displacement", ORANGE)


def test_the_report_of_a_scan(page, tmp_path):
    made = simulate(Spec(motion=2, duration_s=8))
    result = reconstruct(made.write(tmp_path / "scan.h5")[0], tmp_path / "out", mask=made.mask)
    page.goto((result.folder / "report.html").as_uri())
    expect(page.locator("#models td:first-child")).to_have_text(["u", "v"])
    assert_shows(painted(page, "#motion", ORANGE), made.truth.u_m[:, 0])
    assert page.locator("#motion canvas").count() == 4
    expect(page.locator("#simulation")).to_contain_text("RMS 0.0")
    assert painted(page, "#l-curve", ORANGE) and painted(page, "#phase", ORANGE)
    expect(page.locator("#residuals canvas")).to_be_visible()
    expect(page.locator("#movie .time")).not_to_have_text(page.inner_text("#movie .time"))
    page.get_by_text("LaTeX and Python").click()
    expect(page.get_by_text(result.equations[0].latex)).to_be_visible()
    canvas, whole = page.locator("#motion canvas").first, painted(page, "#simulation", ORANGE)
    canvas.drag_to(canvas, source_position={"x": 300, "y": 50}, target_position={"x": 600, "y": 50})
    assert painted(page, "#simulation", ORANGE) != whole
    canvas.dblclick()
    assert painted(page, "#simulation", ORANGE) == whole


def test_the_reports_of_a_failed_a_long_a_non_rigid_and_an_empty_scan(page, tmp_path):
    def show(name, events, error=None):
        page.goto((write(tmp_path / name, events, error).folder / "report.html").as_uri())

    show("failed", [Notice("odd", MARKUP), *scan(stop=70), Models(1.5, (MARKED_MODEL,), False)], MARKUP)
    expect(page.locator("#state")).to_have_text("failed")
    assert_markup_is_text(page, 4)
    show("long", [settled(0, 9000)])
    expect(page.locator("#overview canvas")).to_be_visible()
    expect(page.locator("#extent")).to_contain_text("The last 66 s")
    bins = settled(0, 300)
    stretch = replace(settled(0, 300, labels=()), coordinates=bins.position_m[:, 1])
    basis, model = (
        Basis(("stretch", "shear"), np.zeros((2, 2, 8, 12)), (0.1, 0.1)),
        msgspec.structs.replace(MODEL, coordinate="stretch"),
    )
    show(
        "non-rigid", [basis, stretch, Models(6.0, (model,), True), Convergence(*np.logspace(0, -5, 30).reshape(3, 10))]
    )
    assert_shows(painted(page, "#motion", ORANGE), bins.position_m[:, 1, 0])
    expect(page.locator("#simulation")).to_contain_text("RMS 0.00")
    expect(page.locator("#convergence canvas")).to_have_count(3)
    show("empty", [])
    expect(page.locator("#models")).to_contain_text("No model")
