import re
from pathlib import Path

import pytest

from spectrodyn import load_settings
from spectrodyn.formats.settings_page import settings_page
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.spec import Spec

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def block(page, language):
    return re.search(f"```{language}\n(.*?)```", page, re.DOTALL)[1]


def test_the_settings_page_is_current_and_its_example_loads(tmp_path):
    assert (ROOT / "docs/settings.md").read_text(encoding="utf-8") == settings_page()
    (tmp_path / "example.toml").write_text(block(settings_page(), "toml"), encoding="utf-8")
    assert load_settings(tmp_path / "example.toml").discovery.horizons_s == (0.15, 0.3)


def test_the_python_example_in_the_readme_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    simulate(Spec(motion=5, duration_s=4)).write(tmp_path / "scan.h5")
    exec(block((ROOT / "README.md").read_text(encoding="utf-8"), "python"), {})
    assert "u^2 v" in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
