import csv
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from spectrodyn.data.errors import InputError
from spectrodyn.formats.targets import as_targets, load_targets, parse_points, points_csv

PLAIN = "name,x_mm,y_mm\ndôme,-12.5,30\nkidney,40,-7.25\n"
FCSV = "# Markups fiducial file version = 4.11\n# CoordinateSystem = {}\n1,10,20,30,0,0,0,1,1,1,0,dome,,\n"


def loaded(tmp_path, data):
    (tmp_path / "targets").write_bytes(data if isinstance(data, bytes) else data.encode())
    return load_targets(tmp_path / "targets")


def markups(system, **point):
    points = [{"label": "dome", "position": [10, 20, 30]}, {"label": "unplaced", "position": "", **point}]
    return json.dumps({"markups": [{"type": "Fiducial", "coordinateSystem": system, "controlPoints": points}]})


@pytest.mark.parametrize(
    "data",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace("\n", "\r\n").replace(",", "\t").encode("utf-16"),
        PLAIN.replace(",", ";").replace(".", ",").encode("cp1252"),
        PLAIN.replace("\n", "\r"),
        'Liver study\n\n"Y (mm)", "X (mm)", Note, Name\n30, −12.5, "a, b", dôme\n,,,\n-7.25, 4e1, , kidney',
        "sep=;\nname;x_cm;y_cm\n# a comment\ndôme;-1.25;3\nkidney;4;-.725",
    ],
)
def test_a_table_is_read_however_it_was_saved(tmp_path, data):
    points = loaded(tmp_path, data)
    assert points.names == ("dôme", "kidney")
    np.testing.assert_allclose(points.positions_m, [[-0.0125, 0.03], [0.04, -0.00725]])


@pytest.mark.parametrize(
    ("text", "sign"),
    [
        ("name,l_mm,p_mm,s_mm\ndome,10,20,30", 1),
        ("label,r,a,s,defined\ndome,10,20,30,1\nunplaced,0,0,0,0", -1),
        (markups("LPS", positionStatus="undefined"), 1),
        (markups("RAS"), -1),
        (FCSV.format("LPS"), 1),
        (FCSV.format("0"), -1),
    ],
)
def test_patient_coordinates_become_lps_metres(tmp_path, text, sign):
    points = loaded(tmp_path, text)
    assert points.names == ("dome",)
    np.testing.assert_allclose(points.positions_m, [[sign * 0.01, sign * 0.02, 0.03]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,x,y\na,1,2", "no heading with the columns name, x_mm and y_mm"),
        ("name,x_mm,y_mm\n", "There are 0 targets"),
        ("name,x_mm,y_mm\na,1,5,2,5", "Line 2 .* more cells"),
        ("name,x_mm,y_mm\na,1,nan", "Line 2 .*'nan' where a number belongs"),
        ("name,x_mm,y_mm\na,1,2\na,3,4", "Two targets have the name 'a'"),
        ("name,x_mm,y_mm,z_mm\na,1,2,3", "l_mm, p_mm and s_mm"),
        (FCSV.format("IJK"), "LPS or RAS"),
        ('{"points": []}', "not Slicer's markups"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        loaded(tmp_path, text)


def test_a_label_image_gives_regions(tmp_path):
    labels = np.zeros((8, 12), np.uint8)
    labels[1:3, 2:5], labels[5:7, 6:10] = 1, 2
    np.save(tmp_path / "labels.npy", labels)
    Image.fromarray(labels).save(tmp_path / "labels.png")
    for name in ("labels.npy", "labels.png"):
        np.testing.assert_array_equal(load_targets(tmp_path / name).labels, labels)
    with pytest.raises(InputError):
        as_targets(0 * labels)


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.text(""" '"=,;#|-@a1é""", min_size=1, max_size=6).map(str.split).map(" ".join).filter(bool))
def test_any_name_survives_our_own_csv_and_is_no_formula_there(name):
    text = points_csv(as_targets({name: (0.1, -1 / 3)}))
    assert parse_points(text).names == (name,) and list(csv.reader(text.splitlines()))[1][0][0] not in "=-@"
