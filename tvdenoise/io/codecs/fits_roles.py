"""Which images of a FITS file are pictures, and which only describe one: errors, flags, weights and kernels."""

import re
from typing import Any

import numpy as np
from astropy.io import fits

_DECLARING = ("HDUCLAS2", "EXTTYPE")  # ESO's card and the Rubin Observatory's
_DECLARED_PICTURES = ("DATA", "IMAGE")
_SCIENCE = re.compile(r"SCI(ENCE)?[-_.\d]*$")
# A name is the last resort. The first words count wherever they begin or end a part of it, and the others only alone.
_TELLING = r"ERR(OR)?S?|DQ|PSF|KERNEL|MASK|FLAGS?|WEIGHTS?|WHT|UNCERT[A-Z]*|VARIANCE"
_ALONE = (
    r"QUAL(ITY)?|BPM|BADPIX|I?VAR|INVVAR|STAT|SIGMA|STD(DEV)?|RMS|UNC|WMAP|CON|CTX|EXP(MAP|OSURE)?|SAMP|TIME|AREA"
    r"|WAVE(LENGTH)?|WCSDVARR|D2IMARR|SEG(M|MAP|MENTATION)?|PRF|LSF"
)
_NOT_PICTURES = re.compile(rf"(?<![A-Z])({_TELLING})|({_TELLING})(?![A-Z])|(?<![A-Z])({_ALONE})(?![A-Z])")
# Planes in which any flag means a bad pixel. A MASK may as well mark the good ones, or the stars.
_QUALITY = re.compile(r"(?<![A-Z])(DQ|QUAL(ITY)?|BPM|BADPIX)(?![A-Z])")
_MOST_FLAGGED = 0.5  # of the pixels; with more, the flags are remarks and not faults
_MOST_FLAG_VALUES = 32


def is_image(hdu: Any) -> bool:
    return hdu.is_image and not isinstance(hdu, fits.GroupsHDU) and len(hdu.shape) >= 2 and 0 not in hdu.shape


def _card(hdu: Any, key: str) -> str:
    return str(hdu.header.get(key, "")).strip().upper()


def pictures_among(images: list[Any]) -> list[Any]:
    """Going by their headers."""
    has_science = any(_SCIENCE.match(_card(hdu, "EXTNAME")) for hdu in images)

    def is_picture(hdu: Any) -> bool:
        name, declared = _card(hdu, "EXTNAME"), [_card(hdu, key) for key in _DECLARING]
        if any(_NOT_PICTURES.search(each) for each in declared):
            return False
        if any(each in _DECLARED_PICTURES for each in declared):
            return True
        if has_science and name and name != "PRIMARY":  # the file says which its pictures are
            return bool(_SCIENCE.match(name))
        return not _NOT_PICTURES.search(name)

    return [hdu for hdu in images if is_picture(hdu)]


def holds_flags(values: np.ndarray) -> bool:
    """Whether these are a few whole numbers with gaps between them, which counts of photons would not have."""
    if values.dtype.kind == "f":
        return False
    distinct = np.unique(values.ravel()[:: values.size // 2**16 + 1]).astype(float)
    return len(distinct) <= 2 or (
        len(distinct) <= _MOST_FLAG_VALUES and np.ptp(distinct) > 3 * len(distinct) and 0 in distinct
    )


def holds_a_kernel(values: np.ndarray, picture_shape: tuple[int, ...]) -> bool:
    """Whether this is far smaller than the picture, and has its peak in the middle and next to nothing at the rim."""
    if values.ndim != 2 or 2 * max(values.shape) > min(picture_shape[-2:]):
        return False
    peak = np.unravel_index(values.argmax(), values.shape)
    centred = all(abs(place - size // 2) <= 1 for place, size in zip(peak, values.shape, strict=True))
    return centred and np.abs(values[[0, -1]].astype(float)).max() < 0.05 * values.max()


def quality_plane_of(picture: Any, images: list[Any], pictures: list[Any]) -> Any | None:
    """The one that it names, or that has its version number, or else that follows it."""
    candidates = [
        hdu
        for hdu in images
        if hdu not in pictures
        and hdu.shape in (picture.shape, picture.shape[-2:])
        and hdu.header["BITPIX"] > 0
        and any(_QUALITY.search(_card(hdu, key)) for key in ("EXTNAME", "HDUCLAS2"))
    ]
    named = [hdu for hdu in candidates if _card(hdu, "EXTNAME") == _card(picture, "QUALDATA")]
    versioned = [hdu for hdu in candidates if "EXTVER" in picture.header and hdu.ver == picture.ver]
    following = [hdu for hdu in candidates if images.index(hdu) > images.index(picture)]
    return next(iter(named + versioned + following), None)


def mask_from(flags: np.ndarray) -> np.ndarray | None:
    """As an image has it: zero where a pixel is missing."""
    good = flags == 0
    return good.view(np.uint8)[..., None] if 0 < 1 - good.mean() <= _MOST_FLAGGED else None


def is_in_colour(hdu: Any) -> bool:
    """Astrophotography programs store red, green and blue as three planes, and seldom say so."""
    three_planes = len(hdu.shape) == 3 and hdu.shape[0] == 3
    return three_planes and _card(hdu, "CTYPE3") in ("", "RGB") and "BAYERPAT" not in hdu.header
