import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spectrodyn.data.errors import InputError
from spectrodyn.data.signals import Signal
from spectrodyn.formats.config import override, setting_types
from spectrodyn.settings.root import Settings
from spectrodyn_server.plan import make_plan, passes_readouts
from spectrodyn_server.request import Request, parse_request, properties_for, values_of, with_json, write_request
from tests.server.harness import gadgetron_config, settings_with

MASK = np.eye(8, dtype=np.uint8)


def plan_for(operator=None, **properties):
    return make_plan(operator or Settings(), parse_request(gadgetron_config(**properties).xml), "tcp://127.0.0.1:1")


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "open").mkdir()
    for path in ("secret.npy", "open/mask.npy"):
        np.save(tmp_path / path, MASK)
    (tmp_path / "open/link.npy").symlink_to(tmp_path / "secret.npy")
    (tmp_path / "open/loop").symlink_to(tmp_path / "open/loop")
    return tmp_path / "open"


def test_properties_are_named_as_flags_and_settings():
    plan = plan_for(**{"lines_per_bin": "2", "tr-ms": "4.5", "input.fov_mm": "300", "pass_readouts": "true"})
    assert (plan.settings.lines_per_bin, plan.settings.input.tr_ms, plan.settings.input.fov_mm) == (2, 4.5, 300)
    assert plan.settings.service.pass_readouts


def test_the_two_kinds_of_peer_are_told_apart():
    node = "<configuration><property><name>form</name><value>penalty</value></property></configuration>"
    other = '<external><execute name="other"/><configuration><property name="a" value="1"/></configuration></external>'
    chain = f'<configuration><stream>{other}<external><connect port="1"/>{node}</external></stream></configuration>'
    assert parse_request(node.encode()) == Request({"form": "penalty"}, from_gadgetron=True)
    assert parse_request(chain.encode()) == Request({"form": "penalty"})
    assert parse_request(b'<?xml version="1.0"?>\n') == Request(from_gadgetron=True)
    assert parse_request(b'<gadgetronStreamConfiguration xmlns="http://gadgetron.sf.net/gadgetron"/>') == Request()


def test_a_chain_may_name_a_file_in_the_open_folder(folder):
    for name in ("mask.npy", str(folder / "mask.npy")):
        np.testing.assert_array_equal(plan_for(settings_with(files=folder), mask=name).mask, MASK)
    with pytest.raises(InputError, match="no folder is open"):
        plan_for(mask=str(folder / "mask.npy"))


@pytest.mark.parametrize("key", ["mask", "service.forcing", "Basis", "targets"])
@pytest.mark.parametrize("name", ["../secret.npy", "{parent}/secret.npy", "link.npy", "loop", "none", ".", "x" * 400])
def test_a_chain_names_no_other_file(folder, key, name):
    with pytest.raises(InputError, match="outside the folder"):
        plan_for(settings_with(files=folder), **{key: name.format(parent=folder.parent)})


def test_only_the_known_settings_name_files():
    """A new text setting outside [service] could name a file, and would then need the same confinement."""
    free_text = []
    for key in setting_types():
        try:
            override(Settings(), {key: "/some/file"})
        except InputError:
            continue
        free_text.append(key)
    assert [key for key in free_text if not key.startswith("service.")] == ["input.forcing_waveform"]  # only a name


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("record", "elsewhere", "cannot set service.record"),
        ("files", "/", "cannot set service.files"),
        ("http_port", "1", "cannot set service.http_port"),
        ("limits.coils", "200", "cannot raise limits.coils"),
        ("method", "paper", "cannot run live"),
        ("lines_per_bun", "2", "lines_per_bin"),
    ],
)
def test_what_a_chain_cannot_do(key, value, cause):
    with pytest.raises(InputError, match=cause):
        plan_for(**{key: value})


@pytest.mark.parametrize(
    ("key", "more", "less"),
    [
        ("penalty.memory_mb", "100000", "100"),
        ("discovery.most_terms", "6", "2"),
        ("discovery.history_s", "100", "8"),
        ("discovery.interval_s", "0.2", "2"),
        ("discovery.library", str([[i, j] for i in range(1, 7) for j in range(6)]), "[[1, 0], [7, 0]]"),
        ("tracking.history_sweeps", "200", "1"),
        ("input.virtual_coils", "32", "1"),
    ],
)
def test_a_chain_may_lower_the_work_but_not_raise_it_unless_the_operator_allows(key, more, less):
    own = values_of(Settings())[key]
    capped, lowered = plan_for(**{key: more}), plan_for(**{key: less})
    (notice,) = capped.notices
    assert values_of(capped.settings)[key] == own and key in notice.text
    assert values_of(lowered.settings)[key] != own and not lowered.notices
    opened = plan_for(settings_with(chain_settings=[key.partition(".")[0] + ".*"]), **{key: more})
    assert values_of(opened.settings)[key] == values_of(override(Settings(), {key: more}))[key] and not opened.notices


def test_opening_every_setting_leaves_the_operators_own_closed():
    for key in ("record", "chain_settings", "limits.coils"):
        with pytest.raises(InputError, match="A chain cannot"):
            plan_for(settings_with(chain_settings=["*"]), **{key: "200"})


def test_a_json_configuration_gives_properties_and_warns_of_unknown_names():
    text = """{"version": "1.1.0", "parameters": {"config": "spectrodyn", "options": "", "mask": "", "linesPerBin": 2,
        "input.slice": "1", "sendImages": false, "discoveryHorizonsS": [0.3], "sendOriginal": "True"}}"""
    for request in (with_json(Request(), text), parse_request(text.encode())):
        plan = make_plan(Settings(), request)
        wanted = {"lines_per_bin": 2, "input.slice": 1, "service.send_images": False, "discovery.horizons_s": [0.3]}
        (notice,) = plan.notices
        assert plan.settings == override(Settings(), wanted) and "'sendOriginal' is no setting" in notice.text
    for broken in ("{", '{"parameters": 1}', '{"parameters": {"record": "here"}}', '{"lines_per_bin": {}}'):
        with pytest.raises(InputError):
            make_plan(Settings(), with_json(Request(), broken))


def test_an_empty_value_does_not_undo_the_operator():
    with pytest.raises(InputError, match=r"cannot set service\.record"):
        plan_for(settings_with(record="kept"), record="")
    with pytest.raises(InputError, match="cannot raise"):
        plan_for(override(Settings(), {"limits.coils": 2}), **{"limits.coils": ""})


def test_a_chain_opens_no_endpoint():
    plan = plan_for(publish="tcp://127.0.0.1:2")
    assert plan.settings.service.publish == Settings().service.publish
    assert [notice.code for notice in plan.notices] == ["publish_ignored"]
    assert plan_for(publish="tcp://127.0.0.1:1").notices == ()


def test_readouts_are_passed_to_gadgetron_alone():
    wanted = {"service.pass_readouts": "true"}
    assert passes_readouts(Settings(), Request(wanted, from_gadgetron=True))
    assert not passes_readouts(Settings(), Request(wanted))
    assert not passes_readouts(Settings(), Request(from_gadgetron=True))


def test_a_complete_request_gives_its_settings_on_any_server(folder):
    wanted = override(Settings(), {"lines_per_bin": 2, "input.surrogates": ["ecg"], "input.fov_mm": 1 / 3 + 300})
    operator = override(settings_with(mask=folder / "mask.npy"), {"input.tr_ms": 9, "image_rate_hz": 1})
    forcing = Signal(np.array([0, 0.1]), np.array([1 / 3, 2]))
    sent = write_request(Request(properties_for(wanted, complete=True), forcing=forcing))
    plan = make_plan(operator, parse_request(sent))
    assert properties_for(plan.settings, complete=True) == properties_for(wanted, complete=True)
    assert plan.mask is None
    np.testing.assert_array_equal(plan.forcing.values, forcing.values)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.data())
def test_a_damaged_request_is_an_input_error(data):
    forcing = Signal(np.arange(3.0), np.ones(3))
    xml = bytearray(write_request(Request({"lines_per_bin": "2"}, MASK, forcing)))
    for _ in range(data.draw(st.integers(1, 3))):
        xml[data.draw(st.integers(0, len(xml) - 1))] = data.draw(st.sampled_from(b'0 9-/A<"\xff'))
    try:
        plan = make_plan(Settings(), parse_request(bytes(xml)))
    except InputError as error:
        assert str(error)
    else:
        assert plan.forcing is None or (np.diff(plan.forcing.time_s) > 0).all()
