"""What version 0.1.0 (commit a541289) wrote still opens, and what it reads is still published.

The archive holds its recording of `Spec(motion=2, duration_s=2.2, matrix=(16, 16), snr=200)`, its result of that scan
with an affine basis, its example settings, and the schemas of its messages.
"""

import json
import tarfile
from pathlib import Path

import numpy as np
import pytest
from jsonschema import Draft202012Validator

from spectrodyn import Result, Settings, load_settings
from spectrodyn.results.nifti import export_nifti
from spectrodyn_cli.replay import replay
from spectrodyn_server.client import Subscriber
from tests.server.harness import PATIENCE_S, serving


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(Path(__file__).with_name("0.1.0.tar.xz")) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    return folder


def test_its_results_open_whole(old, tmp_path):
    result, affine = Result.open(old / "recording/result"), Result.open(old / "affine")
    assert (result.version, result.state, result.form, result.targets, result.systems) == (
        "0.1.0",
        "finished",
        None,
        {},
        (),
    )
    assert result.models[0].equation == "u'' = -10.69 u + f" and result.equations[0](0.001, 0) == pytest.approx(
        -0.01069, 1e-3
    )
    np.testing.assert_allclose(result.tracks[1].position_m[50], [-2.72735776e-04, 1.29977298e-05])
    assert result.images().shape == (4, 16, 16) and result.mask.shape == (16, 16) and len(affine.coordinates) == 7
    np.testing.assert_allclose(affine.field(1.5)[:, 8, 8], [1.66258694e-04, -1.35926822e-05], 1e-6)
    assert export_nifti(result, tmp_path) == (4, 4)


def test_its_settings_files_load(old):
    assert load_settings(old / "spectrodyn.toml") == Settings()
    used = load_settings(old / "recording/result/settings_used.toml")
    assert (used.form, used.tracking.memory_s, used.penalty.memory_mb) == ("transport", 6, 4096)


def test_its_recording_replays_to_its_result_in_messages_that_fit_its_schemas(old, tmp_path):
    schemas = {path.stem: Draft202012Validator(json.loads(path.read_text())) for path in old.glob("schemas/*.json")}
    with serving(record=tmp_path) as (service, _), Subscriber(service.endpoint) as subscriber:
        heard = [subscriber.receive(PATIENCE_S)]
        replay(old / "recording", to=f"127.0.0.1:{service.address[1]}", speed=0)
        while getattr(heard[-1].message, "state", "") not in ("finished", "failed"):
            heard.append(subscriber.receive(PATIENCE_S))
    assert {each.message.topic for each in heard} == set(schemas)
    assert heard[-1].message.state == "finished" and b"chain_capped" not in heard[-1].body
    for each in heard:
        schemas[each.message.topic].validate(json.loads(each.body))
    before, now = (Result.open(folder).tracks[1] for folder in (old / "recording/result", *tmp_path.glob("*/result")))
    np.testing.assert_allclose(now.position_m, before.position_m, atol=2e-5)
