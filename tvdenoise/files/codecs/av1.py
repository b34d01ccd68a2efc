"""The colour space in an AV1 sequence header, which is where an AVIF file without a `colr` box states it."""

import re
from typing import NamedTuple

# A sequence header's unit begins a frame's data, after a temporal delimiter or without one.
_SEQUENCE_HEADER = re.compile(rb"(?:\x12\x00|mdat)\x0a([\x04-\x7f])", re.DOTALL)


class Colours(NamedTuple):
    primaries: int
    transfer: int
    matrix: int


class _Bits:
    """From the most significant on."""

    def __init__(self, data: bytes) -> None:
        self.value, self.left = int.from_bytes(data), 8 * len(data)

    def take(self, count: int = 1) -> int:
        self.left -= count
        if self.left < 0:
            raise ValueError("cut short")
        return self.value >> self.left & (1 << count) - 1


def colours_in(data: bytes) -> Colours | None:
    """Those of the first sequence that describes any; an alpha plane's does not."""
    for found in _SEQUENCE_HEADER.finditer(data):
        try:
            colours = _parse(_Bits(data[found.end() : found.end() + found[1][0]]))
        except ValueError:
            continue
        if colours is not None and colours[:2] != (2, 2):  # "unspecified"
            return colours
    return None


def _parse(bits: _Bits) -> Colours | None:
    """Section 5.5 of the AV1 specification, as far as `color_config`."""
    profile, _, reduced = bits.take(3), bits.take(), bits.take()
    if reduced:
        bits.take(5)  # the level
    else:
        if bits.take():
            raise ValueError("timing, which only films have")
        has_delay = bits.take()
        for _ in range(bits.take(5) + 1):  # the operating points
            bits.take(12)
            bits.take(int(bits.take(5) > 7))  # the level, and perhaps its tier
            if has_delay and bits.take():
                bits.take(4)
    bits.take(bits.take(4) + bits.take(4) + 2)  # the largest frame
    if not reduced and bits.take():
        bits.take(7)  # the frames' numbers
    bits.take(3)  # superblocks, and two filters
    if not reduced:
        bits.take(4)  # tools for motion
        ordered = bits.take()
        bits.take(2 * ordered)
        if (bits.take() or bits.take()) and not bits.take():  # tools for screen content
            bits.take()
        bits.take(3 * ordered)
    bits.take(3)  # three more filters
    if bits.take() and profile == 2:  # more than 8 bits, and perhaps 12
        bits.take()
    bits.take(int(profile != 1))  # whether it is grey
    return Colours(bits.take(8), bits.take(8), bits.take(8)) if bits.take() else None
