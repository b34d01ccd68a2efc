"""The header of a JPEG XL codestream (ISO/IEC 18181-1), which imagecodecs neither reports nor lets us set.

Bits are kept as text of 0 and 1 in the order of the stream, so that parts of two headers can be joined.
"""

from dataclasses import dataclass

_LONGEST = 4096  # bytes; a header without its profile is far shorter
_RATIOS = ((1, 1), (12, 10), (4, 3), (3, 2), (16, 9), (5, 4), (2, 1))
_ALPHA, _SPOT_COLOUR, _MOSAIC = 0, 2, 5  # kinds of extra channel
_GREY, _XYB = 1, 2  # colour spaces
_CUSTOM, _D65, _SRGB_PRIMARIES, _SRGB_TRANSFER = 2, 1, 1, 13


class _Bits:
    def __init__(self, data: bytes) -> None:
        self.text, self.at = "".join(f"{byte:08b}"[::-1] for byte in data[:_LONGEST]), 0

    def take(self, count: int = 1) -> int:
        if self.at + count > len(self.text):
            raise ValueError("cut short")
        self.at += count
        return int(self.text[self.at - count : self.at][::-1] or "0", 2)

    def choice(self, *codings: tuple[int, int]) -> int:
        """Two bits pick one of four codings, each a number of further bits and an offset."""
        count, offset = codings[self.take(2)]
        return offset + self.take(count)

    def enum(self) -> int:
        return self.choice((0, 0), (0, 1), (4, 2), (6, 18))

    def size(self) -> tuple[int, int]:
        small = self.take()

        def side() -> int:
            return 8 * (self.take(5) + 1) if small else self.choice((9, 1), (13, 1), (18, 1), (30, 1))

        rows, ratio = side(), self.take(3)
        return rows, rows * _RATIOS[ratio - 1][0] // _RATIOS[ratio - 1][1] if ratio else side()

    def depth(self) -> tuple[int, bool]:
        """The bits of a sample, and whether it is a float."""
        if not self.take():
            return self.choice((0, 8), (0, 10), (0, 12), (6, 1)), False
        bits = self.choice((0, 32), (0, 16), (0, 24), (6, 1))
        self.take(4)
        return bits, True

    def extra_channel(self) -> str:
        if self.take():
            return "alpha"
        kind = self.enum()
        self.depth()
        self.choice((0, 0), (0, 3), (0, 4), (3, 1))  # its subsampling
        self.take(8 * self.choice((0, 0), (4, 0), (5, 16), (10, 48)))  # its name
        if kind == _ALPHA:
            return "premultiplied" if self.take() else "alpha"
        if kind == _SPOT_COLOUR:
            self.take(64)
        if kind == _MOSAIC:
            self.choice((0, 1), (2, 0), (4, 3), (8, 19))
        return "data"

    def points(self, count: int) -> None:
        for _ in range(2 * count):
            self.choice((19, 0), (19, 0), (20, 0), (21, 0))


@dataclass
class JxlHeader:
    rows: int
    columns: int
    bits: int = 8
    floating: bool = False
    extras: tuple[str, ...] = ()
    lossy: bool = True  # it is coded in the XYB space, as lossy files are and lossless ones cannot be
    animated: bool = False
    grey: bool = False
    has_profile: bool = False
    is_srgb: bool = True
    primaries: int = _SRGB_PRIMARIES
    transfer: int | None = _SRGB_TRANSFER  # None for a plain gamma
    # The same facts as they stand in the stream.
    size_bits: str = ""
    depth_at: int = 0  # where the samples' depth stands
    sample_bits: str = ""
    colour_bits: str = "1"
    tone_bits: str = "1"
    length: int = 0  # bytes, if there is no profile and no extension


def parse(stream: bytes) -> JxlHeader:
    bits = _Bits(stream)
    bits.take(16)
    header = JxlHeader(*bits.size())
    header.size_bits = bits.text[: bits.at]
    if bits.take():  # everything else has its default
        return header
    more = bits.take()
    if more:
        bits.take(3)  # the orientation, which the decoder applies
        if bits.take():
            bits.size()
        if bits.take():
            raise ValueError("a preview frame")
        header.animated = bool(bits.take())
        if header.animated:
            return header
    start = header.depth_at = bits.at
    header.bits, header.floating = bits.depth()
    bits.take()
    header.extras = tuple(bits.extra_channel() for _ in range(bits.choice((0, 0), (0, 1), (4, 2), (12, 1))))
    header.lossy = bool(bits.take())
    header.sample_bits, start = bits.text[start : bits.at], bits.at
    if not bits.take():
        _parse_colour(bits, header)
    header.colour_bits, start = bits.text[start : bits.at], bits.at
    if more:
        if not bits.take():
            bits.take(16 + 16 + 1 + 16)
        header.tone_bits = bits.text[start : bits.at]
    header.length = -(-(bits.at + len(_ENDING)) // 8)
    return header


def _parse_colour(bits: _Bits, header: JxlHeader) -> None:
    header.has_profile, space = bool(bits.take()), bits.enum()
    header.grey = space == _GREY
    if header.has_profile:
        return
    white = _D65 if space == _XYB else bits.enum()
    if white == _CUSTOM:
        bits.points(1)
    if space not in (_GREY, _XYB):
        header.primaries = bits.enum()
        if header.primaries == _CUSTOM:
            bits.points(3)
    if bits.take():
        header.transfer = None
        bits.take(24)
    else:
        header.transfer = bits.enum()
    bits.enum()  # the rendering intent
    header.is_srgb = (white, header.primaries, header.transfer) == (_D65, _SRGB_PRIMARIES, _SRGB_TRANSFER)


_OPENING = "01" + "000" + "000"  # not all defaults, and more fields; upright; no display size, preview or animation
_ENDING = "00" + "1"  # no extensions, and the default transform


def with_colour_of(original: JxlHeader, stream: bytes) -> bytes:
    """A lossless stream, relabelled with the original's colour space. Its frames do not depend on that."""
    own = parse(stream)
    text = own.size_bits + _OPENING + own.sample_bits + original.colour_bits + original.tone_bits + _ENDING
    return bytes(int(text[at : at + 8][::-1], 2) for at in range(0, len(text), 8)) + stream[own.length :]


def _enum(value: int) -> str:
    selector, count, offset = (value, 0, value) if value < 2 else (2, 4, 2) if value < 18 else (3, 6, 18)
    return f"{selector:02b}"[::-1] + f"{value - offset:06b}"[::-1][:count]


def labelled(grey: bool, primaries: int = _SRGB_PRIMARIES, transfer: int = _SRGB_TRANSFER) -> JxlHeader:
    """A header that holds only a colour space, with a white of D65."""
    space = _enum(_GREY) + _enum(_D65) if grey else _enum(0) + _enum(_D65) + _enum(primaries)
    return JxlHeader(0, 0, colour_bits="00" + space + "0" + _enum(transfer) + _enum(1))


def as_twelve_bits(header: JxlHeader, stream: bytes) -> bytes:
    """An 8-bit lossy stream that asks the decoder for 12 bits. Its frames do not depend on that."""
    place = header.depth_at + 2  # the upper bit of the choice among 8, 10 and 12
    changed = bytearray(stream)
    changed[place // 8] |= 1 << place % 8
    return bytes(changed)
