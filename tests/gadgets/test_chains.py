from xml.etree import ElementTree

import pytest

from spectrodyn.data.errors import InputError
from spectrodyn.formats.config import load_settings
from spectrodyn.settings.root import Settings
from spectrodyn_cli.chains import chains
from spectrodyn_gadget.chains import find_chain, ready_chains
from spectrodyn_server.plan import make_plan
from spectrodyn_server.request import parse_request


@pytest.mark.parametrize("name", ready_chains())
def test_a_ready_chain_reads_waveforms_and_has_valid_properties(name):
    xml = find_chain(name).read_bytes()
    classes = {element.text for element in ElementTree.fromstring(xml).iter("classname")}
    assert classes >= {"AcquisitionReader", "WaveformReader", "ImageWriter"}
    plan = make_plan(Settings(), parse_request(xml))
    assert plan.settings.service.pass_readouts == (name == "spectrodyn_then_recon") and not plan.notices


def test_the_example_settings_are_the_defaults():
    assert load_settings(find_chain("spectrodyn").with_suffix(".toml")) == Settings()


def test_chains_are_listed_and_printed(capsys):
    chains()
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == list(ready_chains())
    chains("spectrodyn.xml")
    assert capsys.readouterr().out == find_chain("spectrodyn").read_text()
    with pytest.raises(InputError, match="Choose from spectrodyn, "):
        chains("other")


def test_installing_keeps_a_chain_that_the_site_changed(tmp_path, monkeypatch):
    folder = tmp_path / "share/gadgetron/config"
    folder.mkdir(parents=True)
    monkeypatch.setenv("GADGETRON_HOME", str(tmp_path))
    chains(install=True)
    assert {path.stem for path in folder.iterdir()} == set(ready_chains())
    (folder / "spectrodyn.xml").write_text("ours")
    with pytest.raises(InputError, match="--overwrite"):
        chains(install=True)
    assert (folder / "spectrodyn.xml").read_text() == "ours"
    chains("spectrodyn", to=folder, overwrite=True)
    assert (folder / "spectrodyn.xml").read_bytes() == find_chain("spectrodyn").read_bytes()
