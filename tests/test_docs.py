import re
import subprocess
import sys

import numpy as np
import pytest

from spectrodyn import Result, load_settings
from spectrodyn.formats.settings_page import settings_page
from tests.manual import ROOT, Reader

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]


def block(page, language):
    return re.search(f"```{language}\n(.*?)```", page, re.DOTALL)[1]


def test_the_settings_page_is_current_and_its_example_loads(tmp_path):
    assert (ROOT / "docs/settings.md").read_text(encoding="utf-8") == settings_page()
    (tmp_path / "example.toml").write_text(block(settings_page(), "toml"), encoding="utf-8")
    assert load_settings(tmp_path / "example.toml").discovery.horizons_s == (0.15, 0.3)
    assert '| `timing` | `"auto"` (or `"stamps"`, `"counter"`, `"order"`) |' in settings_page()


@pytest.mark.parametrize("page", ["deployment.md", "discovery.md"])
def test_an_example_of_settings_loads(tmp_path, page):
    (tmp_path / "example.toml").write_text(block((ROOT / "docs" / page).read_text("utf-8"), "toml"), encoding="utf-8")
    assert load_settings(tmp_path / "example.toml") != load_settings(None)


def test_each_warning_has_an_entry_that_is_bold_if_it_is_a_doubt():
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("[sg]*/**/*.py"))
    raised = re.findall(r'(Notice|notices\.add|notices\.doubt)\(\s*"(\w+)"', source)
    entries = re.findall(r"^\| (.*?) \|", (ROOT / "docs/warnings.md").read_text(encoding="utf-8"), re.MULTILINE)
    bold = {code: bool(mark) for mark, code in re.findall(r"(\*\*)?`(\w+)`", " ".join(entries))}
    doubts = {code for how, code in raised if how == "notices.doubt"}
    assert len(raised) > 50
    assert {code: bold.get(code) for _, code in raised} == {code: code in doubts for _, code in raised}


def followed(folder, page):
    """What following the page prints."""
    with Reader(folder) as reader:
        reader.follow((ROOT / page).read_text(encoding="utf-8"))
    return reader.printed


def test_the_readme(tmp_path):
    assert "Results are in" in followed(tmp_path, "README.md")


def test_the_first_result(tmp_path):
    printed = followed(tmp_path, "docs/first-result.md")
    assert re.search(r"u'' = -[45]\.?\d* u - (9\d{3}|1(\.0\d*)?e\+04) v\^3 \+ f  \(stable\)", printed)
    liver = Result.open(tmp_path / "body_result").targets["liver"]
    assert np.ptp(liver.position_m[:, 0]) > 0.005 and np.mean(liver.quality == "good") > 0.9
    assert (tmp_path / "liver.png").exists()


def test_your_own_scan(tmp_path):
    printed = followed(tmp_path, "docs/own-scan.md")
    assert "in the warp form" in printed and "nan" not in printed and (tmp_path / "my_nifti/images.nii.gz").exists()


def test_live(tmp_path):
    assert len(re.findall(r"^[\d.]+ \(.*, .*, .*\)$", followed(tmp_path, "docs/live.md"), re.MULTILINE)) > 50
    assert Result.open(next(tmp_path.glob("recordings/*/result"))).state == "finished"


def test_the_site_builds_strictly_with_a_reference_made_from_the_code(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for page, words in {
        "commands": "--image-axes",
        "message-fields": "position_lps_m",
        "python": "Stream.feed",
    }.items():
        assert words in (tmp_path / f"{page}.html").read_text(encoding="utf-8")
    assert "Default: <code>14.08</code>" in (tmp_path / "python.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
