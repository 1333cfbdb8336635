"""The MRD XML header. Real ones have missing, empty and unknown elements, so only what is used is read."""

import itertools
import math
import re
from xml.etree.ElementTree import Element

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import FORCING_WAVEFORM, Header, Space, WaveformInformation, signed
from spectrodyn.formats.text import parse_xml

_PARAMETERS = ("forcing_scale", "forcing_offset")
_TRAJECTORIES = ("cartesian", "epi", "radial", "goldenangle", "spiral")
_WAVEFORM_IDS = {"ecg": 0, "pulse": 1, "respiratory": 2}  # by waveformType, as MRD numbers them
_LINES = "encoding/encodingLimits/kspace_encoding_step_1"


def parse_header(xml: bytes) -> Header:
    """Parse `xml`. An error names the field, and never quotes the header, which may name a patient."""
    root = _parse(xml)
    numbers = _Numbers(root)
    encoded, recon = numbers.space("encoding/encodedSpace"), numbers.space("encoding/reconSpace")
    if not encoded.matrix[0] or not encoded.matrix[1]:
        raise InputError("The MRD header lacks encoding/encodedSpace/matrixSize. Convert the scan again.")
    first, last, centre = (numbers.line(f"{_LINES}/{name}") for name in ("minimum", "maximum", "center"))
    trajectory = _text(root, "encoding/trajectory").lower() or "cartesian"
    return Header(
        xml=xml,
        encoded=encoded,
        recon=recon,
        trajectory=trajectory if trajectory in _TRAJECTORIES else "other",
        siemens="siemens" in _text(root, "acquisitionSystemInformation/systemVendor").lower(),
        line_range=(first or 0, last) if last and last > (first or 0) else None,
        centre_line=centre,
        tr_ms=numbers.positive("sequenceParameters/TR") or None,
        echo_spacing_ms=numbers.positive("sequenceParameters/echo_spacing") or None,
        parameters=numbers.parameters(root),
        acceleration=numbers.positive("encoding/parallelImaging/accelerationFactor/kspace_encoding_step_1") or 1.0,
        waveforms=_waveforms(root, numbers),
        unreadable=tuple(numbers.unreadable),
    )


def _parse(xml: bytes) -> Element:
    # Converters write names in any code page, whatever they declare. All that is read here is ASCII.
    text = re.sub("[\0-\x08\x0b\x0c\x0e-\x1f]", "", xml.decode("utf-8-sig", "replace"))
    root = parse_xml(text, "MRD header", "Convert the scan again.")
    if root.tag.rpartition("}")[2] != "ismrmrdHeader":
        raise InputError("The XML header is not an ismrmrdHeader. Convert the scan to MRD.")
    return root


def _text(root: Element, path: str) -> str:
    element: Element | None = root
    for name in path.split("/"):
        element = None if element is None else element.find("{*}" + name)
    return "" if element is None else (element.text or "").strip()


class _Numbers:
    """Reads the header's numbers, and keeps the names of the fields that hold something else."""

    def __init__(self, root: Element) -> None:
        self._root = root
        self.unreadable: list[str] = []

    def parse(self, text: str, name: str) -> float | None:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if abs(value) < 1e30:
            return value
        if text and name not in self.unreadable:
            self.unreadable.append(name)
        return None

    def positive(self, path: str) -> float:
        return max(self.parse(_text(self._root, path), path) or 0.0, 0.0)

    def line(self, path: str) -> int | None:
        value = self.parse(_text(self._root, path), path)
        return None if value is None else signed(round(value))

    def space(self, path: str) -> Space:
        nx, ny, nz = (self._size(f"{path}/matrixSize/{axis}") for axis in "xyz")
        x, y, z = (self.positive(f"{path}/fieldOfView_mm/{axis}") for axis in "xyz")
        return Space((nx, ny, nz), (x, y, z))

    def parameters(self, parent: Element) -> dict[str, float]:
        values = {name: self.parse(text, name) for name, text in _entries(parent).items() if name in _PARAMETERS}
        return {name: value for name, value in values.items() if value is not None}

    def _size(self, path: str) -> int:
        value = self.parse(_text(self._root, path) or "0", path)
        if value is None or value < 0 or value != int(value):
            raise InputError(f"The MRD header's {path} is not a whole number from 0 up. Correct it.")
        return int(value)


def _entries(parent: Element) -> dict[str, str]:
    return {_text(entry, "name"): _text(entry, "value") for entry in parent.iterfind("{*}userParameters/*")}


def _waveforms(root: Element, numbers: _Numbers) -> tuple[WaveformInformation, ...]:
    """MRD's manual gives each entry a waveformId, but its schema has none. Without one, the id follows from the type,
    and the entries of other types count up from 1024."""
    found, custom = [], itertools.count(FORCING_WAVEFORM)
    for entry in root.iterfind("{*}waveformInformation"):
        entries = {name.lower().replace("_", ""): text for name, text in _entries(entry).items()}
        stated = numbers.parse(_text(entry, "waveformId") or entries.get("waveformid", ""), "waveformId")
        number = _WAVEFORM_IDS.get(_text(entry, "waveformType").lower()) if stated is None else round(stated)
        number = next(custom) if number is None else number
        found.append(WaveformInformation(number, _text(entry, "waveformName"), numbers.parameters(entry)))
    return tuple(found)
