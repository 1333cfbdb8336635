"""Both pages in real Chromium."""

import json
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
from spectrodyn.formats.targets import as_targets, load_targets
from spectrodyn.settings.root import Settings
from spectrodyn_server.messages import DisplacementMessage, ImageMessage
from spectrodyn_server.request import Request
from spectrodyn_simulator.body import simulate_body
from spectrodyn_simulator.breathing import Breathing
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.replay import replay
from spectrodyn_simulator.spec import Spec
from tests.results.events import LAWS, MARKUP, MODEL, displacement, scan, settled, write
from tests.server.dashboard.stage import dashboard, scripted
from tests.server.harness import Peer, client_config, of_type, phantom, serving, wait_until

ORANGE, DARK_ORANGE = (0xC8, 0x5A, 0x00), (0xFF, 0xA0, 0x40)  # compartment 1's x in each theme; the latter outlines it
BLUE, ARROWS = (0x0B, 0x6F, 0xC2), (0x7D, 0xFF, 0xEA)  # the second trace, and the field
MARKED_MODEL = msgspec.structs.replace(
    MODEL, terms=(Term(MARKUP, (0, 0), 1.0, 0.1),), rivals=(MARKUP,), equation=MARKUP
)


def painted(page, selector, colour):
    """For each column of the canvas that has the colour, its mean row."""
    script = """(canvas, colour) => {
        const { data, width, height } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
        const matches = (at) => data[at + 3] > 150 && colour.every((level, i) => Math.abs(data[at + i] - level) < 25);
        const rows = [...Array(height).keys()];
        const mean = (found) => found.reduce((sum, y) => sum + y, 0) / found.length;
        const column = (_, x) => mean(rows.filter((y) => matches(4 * (y * width + x))));
        return JSON.stringify(Array.from({ length: width }, column));
    }"""
    columns = json.loads(page.locator(f"{selector} canvas").first.evaluate(script, list(colour)))
    return {x: row for x, row in enumerate(columns) if row is not None}


def assert_shows(curve, values, least=0.99):
    """The curve has the shape of `values`, which span it evenly."""
    x = np.array(list(curve))
    expected = np.interp(x, np.linspace(x[0], x[-1], len(values)), values)
    assert len(x) > 200 and np.corrcoef(list(curve.values()), -expected)[0, 1] > least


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
        b"<x>32<", b"<x><![CDATA[<b>]]><"
    )
    with serving() as (service, _):
        page.goto(service.url)
        Peer(service.address).send([client_config(made), wire.HeaderXml(xml), wire.Close()]).replies()
        expect(page.locator("#state")).to_have_text("failed")
        expect(page.locator("#banner")).to_contain_text("matrixSize")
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
        Basis(("stretch", "shear"), np.full((2, 2, 8, 12), 0.5), (0.1, 0.1)),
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


def click(page, selector, right_m, down_m, fov_m=0.32):
    """On the image, this far from its middle."""
    canvas = page.locator(f"{selector} canvas")
    size = canvas.bounding_box()["width"]
    canvas.click(position={"x": size * (0.5 + right_m / fov_m), "y": size * (0.5 + down_m / fov_m)})


def saved_point(page):
    with page.expect_download() as download:
        page.get_by_text("Save as targets").click()
    return load_targets(download.value.path()).positions_m[0]


def test_a_click_on_a_body_follows_that_tissue_in_the_dashboard_and_in_the_report(page, tmp_path):
    body = simulate_body(Spec(matrix=(32, 32), duration_s=8, coils=2, snr=100, seed=2), Breathing(period_s=2.5))
    request = Request({"form": "warp"}, targets=as_targets({MARKUP: body.targets_m["spleen"]}))
    with serving(record=tmp_path) as (service, ear):
        page.goto(service.url)
        expect(page.locator("#state")).to_have_text("idle")
        replay(body.header, ((0.0, item) for item in body.items()), service.address, speed=0, request=request)
        messages = ear.scan()
        expect(page.locator("#state")).to_have_text("finished")
        live = of_type(messages, DisplacementMessage)
        good_s = [bin.time_s for bin in live if {state.quality for state in bin.compartments} == {"good"}]
        start_m, shown_s = np.array(body.targets_m["liver"]), of_type(messages, ImageMessage)[-1].time_s
        now_m = start_m + body.displacement_at(shown_s, start_m)[0] + 0.005  # pixel n // 2 is right of the middle
        on_screen_m = (now_m @ body.axes[:2])[[0, 2]] * [1, -1]  # the patient's left is right, and the head is up
        for image, time_s in [("#image", good_s), ("#movie", np.linspace(0, 8, 400))]:
            expect(page.locator("#form")).to_have_text("warp form")
            expect(page.locator("#modes figcaption").first).to_contain_text("mode 1")
            assert len(painted(page, image, ARROWS)) > 60 and not painted(page, "#targets", BLUE)
            assert_markup_is_text(page, 1)
            click(page, image, *on_screen_m)
            assert_shows(painted(page, "#targets", BLUE), body.displacement_at(time_s, start_m)[:, 0], 0.97)
            np.testing.assert_allclose(saved_point(page), start_m, atol=0.002)
            page.get_by_text("Clear").click()
            assert not painted(page, "#targets", BLUE)
            if image == "#image":
                script = "(at) => scan.bins.filter((b) => b.basis).map((b) => b.basis.displacement(b.coordinates, at))"
                published = [(bin.targets[0].x_m, bin.targets[0].y_m) for bin in live if bin.basis_id is not None]
                np.testing.assert_allclose(page.evaluate(script, body.targets_m["spleen"]), published, atol=2e-5)
                page.emulate_media(reduced_motion="reduce")  # the movie then stays on its last frame
                page.goto(next(tmp_path.glob("*/result/report.html")).as_uri())


def test_systems_their_modes_and_the_pde_are_shown(page, tmp_path):
    page.goto((write(tmp_path, [*scan(), LAWS]).folder / "report.html").as_uri())
    cards = page.locator("#models .model")
    expect(cards).to_have_count(3)
    for index, words in enumerate(
        [
            ["compartment 1", "Normal mode: 0.477 Hz", "1.25\u2009f", "seen from −10.0 to 10.0 mm"],
            ["system of compartment 2, compartment 3", "u2² v3", "m⁻² s⁻¹", "sin(u / 0.008)", "damping ratio 0.020"],
            ["∇²u", "m² s⁻²", "Wave speed: 0.3 m/s", "nabla"],
        ]
    ):
        for word in words:
            expect(cards.nth(index)).to_contain_text(word)
