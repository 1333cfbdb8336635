"""The MRD XML header. Real ones have missing, empty and unknown elements, so only what is used is read."""

import math
import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import Header, Space

_PARAMETERS = ("forcing_scale", "forcing_offset")
_TRAJECTORIES = ("cartesian", "epi", "radial", "goldenangle", "spiral")
_LINES = "encoding/encodingLimits/kspace_encoding_step_1"


def parse_header(xml: bytes) -> Header:
    """Parse `xml`. An error names the field, and never quotes the header, which may name a patient."""
    root = _parse(xml)
    encoded = _space(root, "encoding/encodedSpace")
    if not encoded.matrix[0] or not encoded.matrix[1]:
        raise InputError("The MRD header lacks encoding/encodedSpace/matrixSize. Convert the scan again.")
    first, last = _count(root, f"{_LINES}/minimum"), _count(root, f"{_LINES}/maximum")
    trajectory = _text(root, "encoding/trajectory").lower() or "cartesian"
    return Header(
        xml=xml,
        encoded=encoded,
        recon=_space(root, "encoding/reconSpace"),
        trajectory=trajectory if trajectory in _TRAJECTORIES else "other",
        siemens="siemens" in _text(root, "acquisitionSystemInformation/systemVendor").lower(),
        line_range=(first or 0, last) if last else None,
        centre_line=_count(root, f"{_LINES}/center"),
        tr_ms=_positive(root, "sequenceParameters/TR") or None,
        echo_spacing_ms=_positive(root, "sequenceParameters/echo_spacing") or None,
        parameters=_parameters(root),
    )


def _parse(xml: bytes) -> Element:
    # Converters write names in any code page, whatever they declare. All that is read here is ASCII.
    text = re.sub(r"^\s*<\?xml[^>]*>", "", xml.rstrip(b"\0").decode("utf-8-sig", "replace"))
    if "<!DOCTYPE" in text:
        raise InputError("The MRD header has a DOCTYPE, which MRD does not allow. Remove it.")
    try:
        root = ElementTree.fromstring(re.sub("[\0-\x08\x0b\x0c\x0e-\x1f]", "", text))
    except ElementTree.ParseError as error:
        line = error.position[0]
        raise InputError(f"The MRD header is not well-formed XML (line {line}). Convert the scan again.") from None
    if root.tag.rpartition("}")[2] != "ismrmrdHeader":
        raise InputError("The XML header is not an ismrmrdHeader. Convert the scan to MRD.")
    return root


def _text(root: Element, path: str) -> str:
    element: Element | None = root
    for name in path.split("/"):
        element = None if element is None else element.find("{*}" + name)
    return "" if element is None else (element.text or "").strip()


def _number(text: str, name: str) -> float | None:
    if not text:
        return None
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not abs(value) < 1e30:
        raise InputError(f"The MRD header's {name} is not a number. Correct it, or convert the scan again.")
    return value


def _positive(root: Element, path: str) -> float:
    return max(_number(_text(root, path), path) or 0.0, 0.0)


def _count(root: Element, path: str) -> int | None:
    value = _number(_text(root, path), path)
    if value is not None and (value < 0 or value != int(value)):
        raise InputError(f"The MRD header's {path} is not a whole number from 0 up. Correct it.")
    return None if value is None else int(value)


def _space(root: Element, path: str) -> Space:
    nx, ny, nz = (_count(root, f"{path}/matrixSize/{axis}") or 0 for axis in "xyz")
    x, y, z = (_positive(root, f"{path}/fieldOfView_mm/{axis}") for axis in "xyz")
    return Space((nx, ny, nz), (x, y, z))


def _parameters(root: Element) -> dict[str, float]:
    entries = ((_text(entry, "name"), _text(entry, "value")) for entry in root.iterfind("{*}userParameters/*"))
    values = {name: _number(text, name) for name, text in entries if name in _PARAMETERS}
    return {name: value for name, value in values.items() if value is not None}
