import pytest
from hypothesis import given

from spectrodyn.data.errors import InputError
from spectrodyn.formats.header import parse_header
from tests.formats.files import SEEDED, mutations
from tests.intake.scans import xml


def test_a_sparse_header_with_unknown_and_empty_elements():
    header = parse_header(
        b"<ismrmrdHeader><new/><encoding><encodedSpace><matrixSize><x> 64 </x><y>48.0</y><z/></matrixSize>"
        b"</encodedSpace><trajectory>Cartesian</trajectory></encoding></ismrmrdHeader>\0\0"
    )
    assert (header.encoded.matrix, header.recon.matrix, header.trajectory) == ((64, 48, 0), (0, 0, 0), "cartesian")
    assert header.tr_ms is header.centre_line is header.line_range is None


def test_a_name_in_a_legacy_code_page_does_no_harm_and_is_not_shown():
    text = xml().replace(b"Jane", b"Ren\xe9e")
    header = parse_header(text)
    assert (header.tr_ms, header.centre_line, header.xml) == (5.5, 16, text)
    assert "Roe" not in repr(header)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (xml(z="Jane Roe"), "matrixSize/z is not a whole number"),
        (xml(z=-1), "matrixSize/z"),
        (xml((0, 32)), "matrixSize"),
        (xml()[:200], "not well-formed"),
        (b"<configuration/>", "not an ismrmrdHeader"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><ismrmrdHeader/>', "DOCTYPE"),
    ],
)
def test_errors_name_the_field_and_quote_nothing(text, message):
    with pytest.raises(InputError, match=message) as error:
        parse_header(text)
    assert "Roe" not in str(error.value)


@SEEDED
@given(mutations(xml()))
def test_any_bytes_give_a_header_or_an_input_error(text):
    try:
        assert min(parse_header(text).encoded.matrix[:2]) > 0
    except InputError as error:
        assert "Roe" not in str(error)
