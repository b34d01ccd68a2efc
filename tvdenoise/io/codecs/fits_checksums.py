"""The CHECKSUM and DATASUM cards of a FITS header."""

from collections.abc import Iterable
from typing import Any

import numpy as np

_WORD = 4  # bytes
_ALL_ONES = 2**32 - 1
_PUNCTUATION = frozenset([*range(0x3A, 0x41), *range(0x5B, 0x61)])  # between the digits and the letters


def _ones_complement_sum(parts: Iterable[bytes], start: int = 0) -> int:
    """Of the words that the parts make together. A word may begin in one part and end in the next."""
    total, rest = start, b""
    for part in parts:
        data = rest + part
        words = len(data) // _WORD
        total += int(np.frombuffer(data, ">u4", words).sum(dtype=np.uint64))
        rest = data[words * _WORD :]
    while total > _ALL_ONES:
        total = (total & _ALL_ONES) + (total >> 32)
    return total


def _as_text(value: int) -> str:
    """Sixteen letters and digits that add `value` more to the sum than sixteen zeros do."""
    columns = []
    for byte in value.to_bytes(4):
        quarter = ord("0") + byte // 4
        codes = [quarter + byte % 4, quarter, quarter, quarter]
        for first in (0, 2):
            while _PUNCTUATION.intersection(codes[first : first + 2]):
                codes[first] += 1
                codes[first + 1] -= 1
        columns.append(codes)
    text = "".join(chr(codes[row]) for row in range(4) for codes in columns)
    return text[-1] + text[:-1]  # the value starts at the last byte of a word


def renew_checksums(header: Any, data: Iterable[bytes]) -> None:
    of_data = _ones_complement_sum(data)
    header["CHECKSUM"] = ("0" * 16, "HDU checksum")
    header["DATASUM"] = (str(of_data), "data unit checksum")
    header["CHECKSUM"] = _as_text(_ALL_ONES - _ones_complement_sum([header.tostring().encode("latin-1")], of_data))
