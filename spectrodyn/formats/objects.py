"""The objects of the `ismrmrd` package, as this library's own types."""

from typing import Any

import numpy as np

from spectrodyn.data.errors import InputError
from spectrodyn.data.raw import ACQUISITION_HEAD, WAVEFORM_HEAD, Acquisition, Header, Item, Waveform
from spectrodyn.formats.header import parse_header


def as_header(given: Any) -> Header:
    """From XML, or from an `ismrmrd.xsd.ismrmrdHeader`."""
    if isinstance(given, Header):
        return given
    if hasattr(given, "encoding") and hasattr(given, "experimentalConditions"):
        from xsdata.formats.dataclass.serializers import XmlSerializer  # ismrmrd 1.14's ToXML fails with a new xsdata

        given = XmlSerializer().render(given)
    if not isinstance(given, str | bytes):
        raise InputError(f"The header is a {type(given).__name__}. Give the MRD header's XML, or an ismrmrdHeader.")
    return parse_header(given.encode() if isinstance(given, str) else given)


def as_item(given: Any) -> Item:
    """A copy of an `ismrmrd.Acquisition` or `ismrmrd.Waveform`, so that the caller may fill that one anew."""
    if isinstance(given, Acquisition | Waveform):
        return given
    head = bytes(given.getHead()) if hasattr(given, "getHead") else b""
    if len(head) == ACQUISITION_HEAD.itemsize:
        return Acquisition(head, np.array(given.data, np.complex64), np.array(given.traj, np.float32))
    if len(head) == WAVEFORM_HEAD.itemsize:
        return Waveform(head, np.array(given.data, np.uint32))
    raise InputError(f"A {type(given).__name__} is not raw data. Give an ismrmrd.Acquisition or an ismrmrd.Waveform.")
