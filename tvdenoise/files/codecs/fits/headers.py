"""The headers of a FITS file, apart from its pictures: a first pass over them, and what `--strip` leaves of them."""

import math
import re
from typing import Any, BinaryIO

from astropy.io import fits

from ... import limits

BLOCK = 2880  # bytes; headers and data are padded to this
_END = re.compile(rb"(?:.{80})*?END {77}", re.DOTALL)
# The structure, the compression, the meaning of the numbers, and the place on the sky.
_MAY_STAY = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|PCOUNT|GCOUNT|EXTNAME|EXTVER|HDUCLAS\d|EXTTYPE|TFIELDS|THEAP|T(TYPE|FORM)\d+"
    r"|Z(IMAGE|CMPTYPE|BITPIX|NAXIS\d*|TILE\d+|NAME\d+|VAL\d+|QUANTIZ|DITHER0|SIMPLE|TENSION|EXTEND|[PG]COUNT|BLANK)"
    r"|BSCALE|BZERO|BUNIT|BLANK|DATAMIN|DATAMAX|ROWORDER|BAYERPAT|[XY]BAYROFF|WCSAXES|RADE?C?SYS|EQUINOX|(LON|LAT)POLE"
    r"|(CTYPE|CUNIT|CRVAL|CRPIX|CDELT|CROTA)\d+|(CD|PC|PV)\d+_\d+|[AB]P?_(ORDER|\d+_\d+)"
)


def check_sizes(file: BinaryIO) -> None:
    """Hold each HDU to the limits before passing over it, since astropy would unpack them all to count them."""
    pixels = 0
    while (block := file.read(BLOCK)).startswith((b"SIMPLE", b"XTENSION")):
        blocks = [block]
        while not _END.match(blocks[-1]) and len(blocks[-1]) == BLOCK:
            limits.spend(BLOCK, "headers")
            blocks.append(file.read(BLOCK))
        header = fits.Header.fromstring(b"".join(blocks))
        sides = [int(header.get(f"NAXIS{axis}", 0)) for axis in range(1, int(header.get("NAXIS", 0)) + 1)]
        items = math.prod(sides[1:] if header.get("GROUPS") else sides) if sides else 0
        size = abs(int(header["BITPIX"])) // 8 * int(header.get("GCOUNT", 1)) * (int(header.get("PCOUNT", 0)) + items)
        if header.get("XTENSION", "IMAGE") == "IMAGE" and len(sides) >= 2:
            pixels += items
            limits.check_pixels(pixels)
        elif not header.get("ZIMAGE"):
            limits.spend(size, "tables")
        file.seek(max(size + -size % BLOCK, 0), 1)
    limits.check_end(file)
    file.seek(0)


def stripped(header: Any) -> Any:
    """Only the cards that may stay, without their comments."""
    return fits.Header([(card.keyword, card.value) for card in header.cards if _MAY_STAY.fullmatch(card.keyword)])
