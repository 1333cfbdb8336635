"""Forcing CSVs and settings files, as people and spreadsheets save them."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spectrodyn.data.errors import InputError
from spectrodyn.formats.config import load_settings, override, setting_types
from spectrodyn.formats.forcing import load_forcing
from spectrodyn.settings.root import Settings
from tests.formats.files import SEEDED, mutations

CSV = "time_s,forcing_m_s2\n0,0.25\n0.5,-1.5e-3\n1.25,2\n"
TOML = 'lines_per_bin = 2\nmethod = "paper"\n\n[input]\ntr_ms = 5.5\nsurrogates = ["ecg"]\n'
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def saved(tmp_path, content):
    (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / "file"


@pytest.mark.parametrize(
    "content",
    [
        *(("Kräfte\n" + CSV).encode(encoding) for encoding in ENCODINGS),
        CSV.replace("\n", "\r\n"),
        CSV.replace("\n", "\r"),
        CSV.replace(",", "\t"),
        CSV.replace(",", "   "),
        CSV.replace(",", " , "),
        CSV.upper(),
        "# " + CSV,
        "sep=;\nRun 3; piston\n;\n" + CSV.replace(",", ";").replace(".", ",").replace("\n", ";\n;;\n\n"),
        '"time_s","forcing_m_s2"\n"0","0,25"\n"0,5","−1,5E-03"\n"1,25","2"',
        "note,Forcing (m/s²),Time [s]\na,0.25,0\n,-0.0015,.5\n,-0.0015,.5\n,+2,1.25\n# the end",
    ],
)
def test_a_forcing_csv_in_any_dress(tmp_path, content):
    signal = load_forcing(saved(tmp_path, content))
    assert (signal.time_s.tolist(), signal.values.tolist()) == ([0, 0.5, 1.25], [0.25, -0.0015, 2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no heading"),
        (CSV.replace("time_s", "when"), "time_s and forcing_m_s2"),
        (CSV.replace("time_s", "time_frames"), "unknown unit 'frames'"),
        (CSV.replace(".", ","), "Line 2 .* semicolons"),
        (CSV.replace("0.25", "nan"), "Line 2 .* 'nan'"),
        (CSV.replace(",2\n", "\n"), "Line 4 .* empty cell"),
        (CSV.replace("1.25", "0.4"), "Line 4 .* Sort"),
        (CSV.replace(",", ";").replace("1.25", "1,250"), "decimal point on line 2 and a decimal comma on line 4"),
        (CSV.replace("0.25", "\x1b[2J"), r"'\\x1b\[2J'"),
        (CSV.replace("0.5", "#N/A"), "Line 3 .* '#N/A'"),
        (CSV[:27], "fewer than two rows"),
        (b"PK\x03\x04\x14\0\0\0", "not a text file"),
    ],
)
def test_a_bad_forcing_csv_names_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load_forcing(saved(tmp_path, content))


@SEEDED
@given(content=mutations(CSV.encode()))
def test_any_bytes_give_a_forcing_or_an_input_error(tmp_path, content):
    with contextlib.suppress(InputError):
        signal = load_forcing(saved(tmp_path, content))
        assert (np.diff(signal.time_s) > 0).all() and np.isfinite(signal.values).all()


@pytest.mark.parametrize(
    "content",
    [*(("# Müller\n" + TOML).encode(encoding) for encoding in ENCODINGS), TOML.replace("\n", "\r"), TOML.upper()],
)
def test_a_settings_file_in_any_dress(tmp_path, content):
    settings = load_settings(saved(tmp_path, content))
    assert (settings.lines_per_bin, settings.method) == (2, "paper")
    assert (settings.input.tr_ms, settings.input.surrogates) == (5.5, ("ecg",))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TOML.replace("per_bin", "per_bim"), "'lines_per_bim'. Did you mean 'lines_per_bin'"),
        ("tr_ms = 5", "Did you mean 'input.tr_ms'"),
        ("[inptu]", "no setting 'inptu'"),
        (TOML.replace("5.5", "5,5"), "Line 5 .* with a point"),
        (TOML.replace("5.5", "inf"), "input.tr_ms cannot be 'inf'"),
        (TOML.replace("paper", "quick"), "Choose from realtime"),
        (TOML.replace('"paper"', "“paper”"), "straight quotes"),
        (TOML + "TR_MS = 3\n", "input.tr_ms' twice"),
        ("My settings\n" + TOML, "Line 1 .* title"),
    ],
)
def test_a_bad_settings_file_names_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load_settings(saved(tmp_path, content))


def test_overrides_convert_text_and_skip_none():
    values = {"lines-per-bin": "2", "input.flip_x": "Yes", "input.surrogates": "ecg, 7", "input.tr_ms": None}
    settings = override(override(load_settings(None), {"input.tr_ms": 4}), values)
    assert (settings.lines_per_bin, settings.input.flip_x) == (2, True)
    assert (settings.input.surrogates, settings.input.tr_ms) == (("ecg", 7), 4)
    assert override(Settings(), {}) == Settings()


@SEEDED
@given(content=mutations(TOML.encode()), key=st.sampled_from(list(setting_types())), text=st.text(max_size=9))
def test_any_settings_are_taken_or_give_an_input_error(tmp_path, content, key, text):
    with contextlib.suppress(InputError):
        assert 1 <= load_settings(saved(tmp_path, content)).lines_per_bin <= 256
    with contextlib.suppress(InputError):
        assert override(Settings(), {key: text}) == override(Settings(), {key.upper(): f" {text} "})


@pytest.mark.parametrize(
    ("heading", "seconds", "m_s2", "warned"),
    [
        ("Time (µs),Forcing (m/s²)", 1e-6, 1, False),
        ("time_ms,forcing_mm_s2", 1e-3, 1e-3, False),
        ("t [msec],Acceleration [cm/s^2]", 1e-3, 1e-2, False),
        ("time in microseconds,f (g)", 1e-6, 9.80665, False),
        ("Time/min,forcing (millimetres per second squared)", 60, 1e-3, False),
        ("time_ns,forcing_m_s-2", 1e-9, 1, False),
        ("time,forcing\n[ms],[mm/s²]", 1e-3, 1e-3, False),
        ("time,forcing", 1, 1, True),
        ("time_s,Force (N)", 1, 1, True),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_units_come_from_the_heading(tmp_path, heading, seconds, m_s2, warned, encoding):
    notices = []
    signal = load_forcing(saved(tmp_path, f"{heading}\n0,3\n2,5\n".encode(encoding)), None, notices)
    assert [*signal.time_s, *signal.values] == pytest.approx([0, 2 * seconds, 3 * m_s2, 5 * m_s2], rel=1e-12)
    assert [notice.code for notice in notices] == ["forcing_unit"] * warned


def test_columns_with_similar_names_are_passed_over(tmp_path):
    text = "time of day,time_s,force_N,forcing note,forcing_m_s2\na,0,7,b,1\na,1,7,b,2\n"
    assert load_forcing(saved(tmp_path, text)).values.tolist() == [1, 2]
