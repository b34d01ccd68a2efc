"""Which images of a FITS file are pictures, and which only describe one: errors, flags, weights and kernels."""

import itertools
import math
import re
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from ...image.storage import Samples, pieces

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
# Planes whose flags tell of bad pixels. A MASK may as well mark the good ones, or the stars.
_QUALITY = re.compile(r"(?<![A-Z])(DQ|QUAL(ITY)?|BPM|BADPIX)(?![A-Z])")
_MOST_FLAGGED = 0.5  # of the pixels; with more, flags of unknown meaning are remarks and not faults
_MOST_FLAG_VALUES = 32
_SAMPLED = 2**16  # pixels that are looked at to tell flags
_LONGEST_KERNEL_SIDE = 2048  # pixels; a kernel is read whole to be recognised
_SERIOUS_FLAGS = ("SDQFLAGS", "QUALMASK")  # Hubble's card and ESO's, for the bits that mean a bad pixel
_ALL_FLAGS = 2**32 - 1  # no plane of flags has more bits
# In these telescopes' files only the lowest bit marks a bad pixel. The others tell what was noticed and corrected.
_WITH_DO_NOT_USE, _DO_NOT_USE = ("JWST", "ROMAN"), 1
_CELESTIAL = re.compile(r"RA--|DEC-|.LON|.LAT|..LN|..LT")  # the start of a CTYPE, in the standard for coordinates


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


def holds_flags(samples: Samples) -> bool:
    """Whether these are a few whole numbers with gaps between them, which counts of photons would not have."""
    if samples.dtype.kind == "f":
        return False
    step = math.prod(samples.shape) // _SAMPLED + 1
    distinct = np.unique(np.concatenate([samples[piece].ravel()[::step].copy() for piece in pieces(samples)]))
    distinct = distinct.astype(float)
    return len(distinct) <= 2 or (
        len(distinct) <= _MOST_FLAG_VALUES and np.ptp(distinct) > 3 * len(distinct) and 0 in distinct
    )


def holds_a_kernel(samples: Samples, picture_shape: tuple[int, ...]) -> bool:
    """Whether this is far smaller than the picture, and has its peak in the middle and next to nothing at the rim."""
    shape = samples.shape[:-1]
    if len(shape) != 2 or max(shape) > min(min(picture_shape[-2:]) / 2, _LONGEST_KERNEL_SIDE):
        return False
    values = samples[()][..., 0]
    peak = np.unravel_index(values.argmax(), values.shape)
    centred = all(abs(place - size // 2) <= 1 for place, size in zip(peak, values.shape, strict=True))
    return centred and np.abs(values[[0, -1]].astype(float)).max() < 0.05 * values.max()


class Flags(NamedTuple):
    """A plane of flags, and what they mean."""

    hdu: Any
    bad_bits: int | None = None  # those that mark a missing pixel; None for all
    one_is_good: bool = False  # it is no set of bits, but 1 for a good pixel and 0 for a missing one

    def are_good(self, values: np.ndarray) -> np.ndarray:
        if self.one_is_good:
            return values != 0
        return values == 0 if self.bad_bits is None else values.astype(np.int64) & self.bad_bits == 0


def flags_of(picture: Any, images: list[Any], pictures: list[Any], primary: Any) -> Flags | None:
    """As their owners define them. Where the file does not say, any flag marks a missing pixel."""
    hdu = _quality_plane_of(picture, images, pictures)
    if hdu is None:
        return None
    if _card(hdu, "HDUCLAS3") == "MASKONE":  # ESO's word
        return Flags(hdu, one_is_good=True)
    for holder, key in itertools.product((hdu, picture, primary), _SERIOUS_FLAGS):
        if isinstance(bits := holder.header.get(key), int):
            return Flags(hdu, bits & _ALL_FLAGS)
    if any(_card(holder, "TELESCOP") in _WITH_DO_NOT_USE for holder in (primary, picture)):
        return Flags(hdu, _DO_NOT_USE)
    return Flags(hdu)


def _quality_plane_of(picture: Any, images: list[Any], pictures: list[Any]) -> Any | None:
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


def marks_faults(flags: Flags, mask: Samples) -> bool:
    """Whether their mask hides any pixel. Flags that nobody has defined are mere remarks if they hide too many."""
    good = sum(np.count_nonzero(mask[piece]) for piece in pieces(mask))
    hidden = 1 - good / math.prod(mask.shape)
    are_defined = flags.bad_bits is not None or flags.one_is_good
    return hidden > 0 and (are_defined or hidden <= _MOST_FLAGGED)


def axes_of(hdu: Any) -> str:
    """With a last one for the sample. The sky is the picture, even in a cube that has its spectrum first."""
    count = len(hdu.shape)
    if is_in_colour(hdu):
        return "SYXQ"
    on_sky = [axis for axis in range(count) if _CELESTIAL.match(_card(hdu, f"CTYPE{count - axis}"))]
    rows, columns = (
        on_sky if len(on_sky) == 2 and all(hdu.shape[axis] > 1 for axis in on_sky) else (count - 2, count - 1)
    )
    return "".join({rows: "Y", columns: "X"}.get(axis, "Q") for axis in range(count)) + "S"


def is_in_colour(hdu: Any) -> bool:
    """Astrophotography programs store red, green and blue as three planes, and seldom say so."""
    three_planes = len(hdu.shape) == 3 and hdu.shape[0] == 3
    return three_planes and _card(hdu, "CTYPE3") in ("", "RGB") and "BAYERPAT" not in hdu.header
