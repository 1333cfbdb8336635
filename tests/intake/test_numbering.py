import numpy as np
import pytest

from spectrodyn.formats.header import parse_header
from tests.intake.scans import MOVING, Discs, assert_same, changed, codes, header, run, xml

SCAN = Discs(MOVING).scan()


@pytest.mark.parametrize(
    ("period", "head"),
    [
        (2**16, header(centre=0, last=15)),
        (2**16, header()),
        (2**16, parse_header(xml(centre=0, last=15).replace(b"<minimum>0", b"<minimum>-16"))),
        (2**16, parse_header(xml(centre=0, last=15).replace(b"<minimum>0", b"<minimum>65520"))),
        (32, header(centre=0)),
        (32, header()),
    ],
)
def test_negative_lines_that_wrap_round(period, head):
    intake, readouts = run([changed(a, kspace_encode_step_1=(a.line - 16) % period) for a in SCAN], head)
    assert_same(readouts, run(SCAN)[1])
    assert codes(intake) == {"signed_lines"} and not intake.ambiguous


def stored(acquisition, counter, unit):
    path = np.stack([np.arange(32) - 16, np.full(32, acquisition.line - 16)], axis=1)
    return changed(acquisition, trajectory=unit * path, kspace_encode_step_1=counter)


@pytest.mark.parametrize("unit", [1, 1 / 32, 2 * np.pi / 32])
@pytest.mark.parametrize("counter", [lambda i, _: i % 32, lambda i, _: i, lambda *_: 0, lambda _, a: 31 - a.line])
def test_a_stored_trajectory_overrules_a_counter_that_contradicts_it(unit, counter):
    scan = [stored(a, counter(i, a), unit) for i, a in enumerate(SCAN)]
    intake, readouts = run(scan)
    assert_same(readouts, run(SCAN)[1])
    assert codes(intake) == {"counter_contradicted"} and intake.ambiguous
    assert not codes(run(scan, line_source="trajectory")[0])


def test_a_counter_of_the_acquired_lines_is_told_by_the_trajectory_or_by_the_header():
    scan = Discs().scan(np.tile(np.arange(0, 32, 2), 4))
    assert [r.line for r in run([stored(a, a.line // 2, 1) for a in scan])[1]] == [a.line for a in scan]
    factor = b"<accelerationFactor><kspace_encoding_step_1>2</kspace_encoding_step_1></accelerationFactor>"
    head = parse_header(xml().replace(b"<trajectory>", b"<parallelImaging>%b</parallelImaging><trajectory>" % factor))
    assert not codes(run(scan, head)[0])
    intake, _ = run([changed(a, kspace_encode_step_1=8 + a.line // 2) for a in scan], head)
    assert codes(intake) == {"sense_unstated"} and intake.ambiguous


@pytest.mark.parametrize("scale", [(1, 1), (1 / 32, 1 / 24), (1 / 160, 1 / 120)])
def test_a_trajectory_that_agrees_with_the_counter_is_no_news(scale):
    scan = [stored(a, a.line, np.array(scale)) for a in Discs(ny=24).scan()]
    assert not codes(run(scan, header((32, 24)))[0])
