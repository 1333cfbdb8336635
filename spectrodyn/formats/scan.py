"""Opening a scan file, whose format is told by its content."""

import re
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

from spectrodyn.data.errors import InputError
from spectrodyn.formats.hdf5 import Hdf5Scan
from spectrodyn.formats.philips import PhilipsScan, sibling
from spectrodyn.formats.source import Scan
from spectrodyn.formats.stream import StreamScan
from spectrodyn.formats.text import decode, open_file
from spectrodyn.formats.wire import OPENING_IDS
from spectrodyn.settings.root import Settings

_SNIFFED_BYTES = 2**16  # holds the comments at the top of a .list file, and an HDF5 user block of up to 32 kB
_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, *(2**power for power in range(9, 16)))  # a user block doubles from 512 bytes
_LIST = re.compile(r"^(#\s*typ\s+\w|\.\s+\d+\s+\d+\s+\d+\s+\S|# === DATA DESCRIPTION FILE)", re.MULTILINE)
_OTHERS = {
    (128, b"DICM"): "a DICOM image, not raw data",
    (344, b"n+1\0"): "a NIfTI image, not raw data",
    (0, b"\x1f\x8b"): "compressed with gzip, so unpack it first",
    (0, b"PK\x03\x04"): "a ZIP archive, so unpack it first",
    (0, b"yardl"): "MRD version 2, and only version 1 is read",
    (0, b"version https://git-lfs"): "a Git LFS pointer, not the data",
}


def open_scan(path: str | Path, settings: Settings | None = None) -> Scan:
    """Open MRD HDF5, an MRD stream, or either file of a Philips .list/.data export. Nothing is ever written."""
    path, settings = Path(path), settings or Settings()
    files = ExitStack()
    try:
        return _reader(files.enter_context(open_file(path, "scan file")), path, settings, files)
    except BaseException:
        files.close()
        raise


def _reader(file: BinaryIO, path: Path, settings: Settings, files: ExitStack) -> Scan:
    start = file.read(_SNIFFED_BYTES)
    file.seek(0)
    if any(start.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS):
        return Hdf5Scan(file, settings, files)
    if path.suffix.lower() == ".data" and (index := sibling(path, ".list")).is_file():
        return PhilipsScan(files.enter_context(open_file(index, ".list file")), index, settings, files)
    if int.from_bytes(start[:2], "little") in OPENING_IDS:
        return StreamScan(file, settings, files)
    if _LIST.search(decode(start)):
        return PhilipsScan(file, path, settings, files)
    if path.suffix.lower() == ".data":
        raise InputError("The .data file has no .list file beside it. Put the export's two files in one folder.")
    others = (name for (offset, mark), name in _OTHERS.items() if start.startswith(mark, offset))
    what = next(others, "not MRD raw data") if start else "empty"
    raise InputError(f"The scan file is {what}. Give an MRD file (HDF5 or stream) or a Philips .list/.data export.")
