"""A peer's config message: who sent it, and what it asks for. Nothing here is checked against the operator's rules."""

import base64
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import msgspec
import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.events import Notice
from spectrodyn.data.signals import Signal
from spectrodyn.data.targets import Points, Regions, Targets
from spectrodyn.formats.config import setting_types
from spectrodyn.formats.targets import as_targets, parse_points, points_csv
from spectrodyn.formats.text import parse_xml, quoted
from spectrodyn.settings.root import Settings
from spectrodyn.settings.service import ServiceSettings

ERROR_PREFIX, WARNING_PREFIX = "[spectrodyn] ERROR: ", "[spectrodyn] WARNING: "
"""How a text to a client begins."""

FILE_KEYS = ("service.mask", "service.forcing", "service.basis", "service.targets")
"""The settings that name a file for one scan."""

_FLAGS = {name: f"service.{name}" for name in ServiceSettings.__struct_fields__}
_FLAGS |= {"tr_ms": "input.tr_ms", "fov_mm": "input.fov_mm"}
# What may come with a scan in place of a file's name: the type and the number of axes.
_ARRAYS = {"mask": ("u1", 2), "forcing": ("<f8", 2), "basis": ("<f4", 4), "regions": ("u1", 2)}


@dataclass(frozen=True)
class Request:
    """What a scan asks for."""

    properties: Mapping[str, str] = field(default_factory=dict)
    """Values by dotted key. An empty one stands for the default."""
    mask: np.ndarray | None = None
    forcing: Signal | None = None
    basis: np.ndarray | None = None
    from_gadgetron: bool = False
    """Whether the peer is Gadgetron itself, rather than a client that takes us for Gadgetron."""
    problem: str | None = None
    """What is wrong with the message. The scan is refused for it, in the form that this peer accepts."""
    targets: Targets | None = None
    notices: tuple[Notice, ...] = ()


def values_of(settings: Settings) -> dict[str, Any]:
    """Every setting, by its dotted key."""
    return {key: attrgetter(key)(settings) for key in setting_types()}


def properties_for(settings: Settings, *, complete: bool) -> dict[str, str]:
    """The properties that ask for `settings`, but for those that are the operator's.

    They hold what differs from the defaults; or, if `complete`, all that the server's own settings could change.
    """
    defaults = values_of(Settings())
    properties = dict.fromkeys(FILE_KEYS, "") if complete else {}
    for key, value in values_of(settings).items():
        if not key.startswith(("service.", "limits.")) and (complete or value != defaults[key]):
            text = "" if value is None else value
            properties[key] = text if isinstance(text, str) else msgspec.json.encode(text).decode()
    return properties


def parse_request(xml: bytes) -> Request:
    """Gadgetron sends the `<configuration>` of its `<external>` node, and a client sends a whole chain."""
    text = xml.decode("utf-8-sig", "replace")
    if is_json(text):
        return with_json(Request(), text)
    try:
        empty = re.fullmatch(r"\s*(<\?xml[^>]*>\s*)?", text)  # a node may have no configuration
        root = Element("configuration") if empty else parse_xml(text, "chain", "Correct it.")
    except InputError as error:
        return Request(problem=str(error))
    inner = root.tag == "configuration" and root.find("stream") is None
    node = root if inner else _our_configuration(root)
    try:
        properties = dict(map(_property, node.iterfind("{*}property")))
        mask, forcing, basis, regions = (_array(node, tag) for tag in _ARRAYS)
        points = node.findtext("points")
        targets = parse_points(points) if points else None if regions is None else as_targets(regions)
    except InputError as error:
        return Request(from_gadgetron=inner, problem=str(error))
    return Request(properties, mask, None if forcing is None else Signal(*forcing), basis, inner, targets=targets)


def is_json(text: str) -> bool:
    return text.lstrip("\ufeff \t\r\n").startswith("{")


def with_json(request: Request, text: str) -> Request:
    """`request`, with the `parameters` of the JSON configuration that Siemens' FIRE and OpenRecon send as a text.

    Names are matched by their letters and digits, so `inputSlice` is `input.slice`. The message also holds the
    framework's own parameters, so a name that is unknown here gets a warning. An empty value is a field left blank.
    """
    try:
        document = json.loads(text.lstrip("\ufeff"))
        parameters = dict(document.get("parameters", document))
    except (ValueError, TypeError, RecursionError):
        problem = 'The JSON configuration cannot be read. Send it as {"parameters": {"lines_per_bin": 2}}.'
        return replace(request, problem=request.problem or problem)
    keys = {_letters(name): key for name, key in [*((key, key) for key in setting_types()), *_FLAGS.items()]}
    given = {name: value for name, value in parameters.items() if value not in ("", None)}
    ours = {keys[_letters(name)]: value for name, value in given.items() if _letters(name) in keys}
    properties = {key: value if isinstance(value, str) else json.dumps(value) for key, value in ours.items()}
    notices = request.notices
    if unknown := [name for name in given if _letters(name) not in {*keys, "config", "customconfig", "version"}]:
        names = ", ".join(quoted(str(name)) for name in unknown[:5])
        notices += (Notice("json_ignored", f"The JSON configuration's {names} is no setting, and is ignored."),)
    return replace(request, properties={**request.properties, **properties}, notices=notices)


def _letters(name: object) -> str:
    return re.sub("[^a-z0-9]", "", str(name).lower())


def _our_configuration(chain: Element) -> Element:
    for external in chain.iterfind(".//{*}external"):
        execute, configuration = external.find("{*}execute"), external.find("{*}configuration")
        if configuration is not None and (execute is None or execute.get("name") == "spectrodyn_gadget"):
            return configuration
    return Element("configuration")


def _property(element: Element) -> tuple[str, str]:
    name, value = (element.get(part, element.findtext("{*}" + part)) for part in ("name", "value"))
    if name is None or value is None:
        raise InputError('A property of the chain is incomplete. Write <property name="…" value="…"/>.')
    key = name.strip().lower().replace("-", "_")
    return _FLAGS.get(key, key), value.strip()


def _array(node: Element, tag: str) -> np.ndarray | None:
    element = node.find(tag)
    if element is None:
        return None
    dtype, axes = _ARRAYS[tag]
    try:
        shape = [int(length) for length in element.get("shape", "").split()]
        array = np.frombuffer(base64.b64decode(element.text or ""), dtype).reshape(shape).copy()
    except (ValueError, OverflowError):
        array = np.empty(0)
    usable = array.ndim == axes and array.size and (np.abs(array.astype(float)) < 1e12).all()
    if not usable or (tag == "forcing" and (len(array) != 2 or (np.diff(array[0]) <= 0).any())):
        raise InputError(f"The <{tag}> that came with the scan is damaged. Send it with `spectrodyn replay`.")
    return array


def write_request(request: Request) -> bytes:
    """The config message of a client that asks for `request`."""
    chain = Element("configuration")
    node = SubElement(SubElement(SubElement(chain, "stream"), "external"), "configuration")
    for name, value in request.properties.items():
        SubElement(node, "property", name=name, value=value)
    forcing = None if request.forcing is None else np.array([request.forcing.time_s, request.forcing.values])
    regions = request.targets.labels if isinstance(request.targets, Regions) else None
    if isinstance(request.targets, Points):
        SubElement(node, "points").text = points_csv(request.targets)
    for tag, array in zip(_ARRAYS, (request.mask, forcing, request.basis, regions), strict=True):
        if array is not None:
            element = SubElement(node, tag, shape=" ".join(map(str, array.shape)))
            element.text = base64.b64encode(array.astype(_ARRAYS[tag][0]).tobytes()).decode()
    return ElementTree.tostring(chain)
