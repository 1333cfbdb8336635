"""OpenIGTLink messages with the version 1 header, which every client reads. Numbers are big-endian, lengths in mm."""

import struct
from functools import cache

import numpy as np

NAME_BYTES = 20
"""The longest device name."""
OK, NOT_READY = 1, 13
"""Codes of a STATUS."""

_POLYNOMIAL = 1 << 64 | 0x42F0E1EBA9EA3693  # ECMA-182
_FLOAT32, _LITTLE_ENDIAN, _RAS = 10, 2, 1  # the protocol's codes in an IMAGE


def transform(name: bytes, time_s: float, position_mm: np.ndarray) -> bytes:
    """A TRANSFORM with no rotation. `time_s` counts from 1970."""
    return _message(b"TRANSFORM", name, time_s, struct.pack(">12f", 1, 0, 0, 0, 1, 0, 0, 0, 1, *position_mm))


def status(name: bytes, time_s: float, code: int, word: str) -> bytes:
    """A STATUS, with `word` as both its name and its text."""
    return _message(b"STATUS", name, time_s, struct.pack(">Hq20s", code, 0, word.encode()) + word.encode() + b"\0")


def image(name: bytes, time_s: float, pixels: np.ndarray, steps_mm: np.ndarray, middle_mm: np.ndarray) -> bytes:
    """An IMAGE of one slice [y, x]. `steps_mm` [(x, y, normal), RAS] go from pixel to pixel."""
    size = (*pixels.shape[::-1], 1)
    head = struct.pack(
        ">H4B3H12f6H", 1, 1, _FLOAT32, _LITTLE_ENDIAN, _RAS, *size, *steps_mm.ravel(), *middle_mm, 0, 0, 0, *size
    )
    return _message(b"IMAGE", name, time_s, head + pixels.astype("<f4").tobytes())


def _message(kind: bytes, name: bytes, time_s: float, body: bytes) -> bytes:
    return struct.pack(">H12s20s3Q", 1, kind, name, int(time_s * 2**32) % 2**64, len(body), crc64(body)) + body


def crc64(data: bytes) -> int:
    """The remainder of data(x) · x⁶⁴ by the polynomial.

    A loop over an image's bytes would hold up the next transform. So the upper part of the whole number is folded
    onto the lower, as high · xⁿ + low ≡ high · (xⁿ mod P) + low, until little is left.
    """
    value = int.from_bytes(data, "big") << 64
    while (length := value.bit_length()) > 128:
        exponent = 1 << (length - 1).bit_length() - 1
        value = _product(value >> exponent, _power(exponent)) ^ value & (1 << exponent) - 1
    return _remainder(value)


def _product(value: int, factor: int) -> int:
    """Of two polynomials over GF(2). `factor` is the short one."""
    total = 0
    for shift in range(factor.bit_length()):
        if factor >> shift & 1:
            total ^= value << shift
    return total


def _remainder(value: int) -> int:
    while (length := value.bit_length()) > 64:
        value ^= _POLYNOMIAL << length - 65
    return value


@cache
def _power(exponent: int) -> int:
    """xⁿ mod P, for n a power of two."""
    return 2 if exponent == 1 else _remainder(_product(half := _power(exponent // 2), half))
