"""From the colour space that a file declares to sRGB, which browsers and plots take for granted."""

from dataclasses import dataclass

import imagecodecs
import numpy as np

from ..io.picture import NEAR_SRGB, SRGB_CHROMATICITY, SRGB_GAMMA, UNSPECIFIED, Metadata

# By the codes of ITU-T H.273: x and y of white, red, green and blue.
_CHROMATICITIES = {
    1: SRGB_CHROMATICITY,
    UNSPECIFIED: SRGB_CHROMATICITY,
    9: (0.3127, 0.329, 0.708, 0.292, 0.17, 0.797, 0.131, 0.046),  # BT.2020
    12: (0.3127, 0.329, 0.68, 0.32, 0.265, 0.69, 0.15, 0.06),  # Display P3
}
# Likewise, the gamma of each transfer curve. Viewers show those of television as they do sRGB's.
_GAMMAS = {8: 1.0, **dict.fromkeys((1, UNSPECIFIED, 4, 6, 13, 14, 15), SRGB_GAMMA)}
_CURVE_POINTS = 1024
_SPACES = {1: "gray", 3: "rgb", 4: "cmyk"}  # Little CMS's names, by the number of samples
_PROBED_LEVELS = np.linspace(0, 255, 6).astype(np.uint8)


class UnusableProfileError(Exception):
    """It is damaged, is for other samples, or is of a kind that is not known here, such as HDR."""


@dataclass(frozen=True)
class Profile:
    icc: bytes
    samples: int  # in one colour

    def to_srgb(self, colours: np.ndarray) -> np.ndarray:
        """From (row, column, sample) in 8 or 16 bits to 8 bits. Grey stays one sample."""
        rgb = imagecodecs.cms_transform(
            np.ascontiguousarray(colours[..., 0] if self.samples == 1 else colours),
            self.icc,
            imagecodecs.cms_profile("srgb"),
            colorspace=_SPACES[self.samples],
            outcolorspace="rgb",
            outdtype=np.uint8,
            # The quick way for 16 bits interpolates in a table, and is off by several levels in dark or pure colours.
            flags=0 if colours.dtype == np.uint8 else imagecodecs.CMS.FLAGS.NOOPTIMIZE,
        )
        return rgb[..., 1:2] if self.samples == 1 else rgb

    def is_srgb(self) -> bool:
        """Whether it changes no colour by more than rounding does. Most cameras' files have such a profile."""
        colours = np.stack(np.meshgrid(*[_PROBED_LEVELS] * self.samples), axis=-1).reshape(1, -1, self.samples)
        shown = self.to_srgb(colours)
        return shown.shape == colours.shape and np.abs(shown.astype(int) - colours).max() <= 1


def profile_of(metadata: Metadata, samples: int) -> Profile | None:
    """For colours of so many samples, or None if the file declares nothing."""
    if metadata.icc is not None:
        icc = metadata.icc
    elif metadata.cicp is not None:
        primaries, transfer = metadata.cicp
        if primaries not in _CHROMATICITIES or transfer not in _GAMMAS:
            raise UnusableProfileError
        icc = _icc_for(_CHROMATICITIES[primaries], _GAMMAS[transfer], samples)
    elif metadata.chromaticity or metadata.gamma:
        icc = _icc_for(metadata.chromaticity or SRGB_CHROMATICITY, metadata.gamma or SRGB_GAMMA, samples)
    else:
        return None
    profile = Profile(icc, samples)
    try:
        profile.to_srgb(np.zeros((1, 1, samples), np.uint8))
    except imagecodecs.CmsError as error:
        raise UnusableProfileError from error
    return profile


def _icc_for(chromaticity: tuple[float, ...], gamma: float, samples: int) -> bytes:
    stored = np.linspace(0, 1, _CURVE_POINTS, dtype=np.float32)
    if abs(gamma - SRGB_GAMMA) < NEAR_SRGB:  # the curve of IEC 61966-2-1
        light = np.where(stored <= 0.04045, stored / 12.92, ((stored + 0.055) / 1.055) ** 2.4)
    else:
        light = stored ** (1 / gamma)
    white, *primaries = ([x, y, 1.0] for x, y in zip(chromaticity[::2], chromaticity[1::2], strict=True))
    try:
        return imagecodecs.cms_profile(
            "gray" if samples == 1 else "rgb",
            whitepoint=white,
            primaries=[value for primary in primaries for value in primary],
            transferfunction=light,
        )
    except imagecodecs.CmsError as error:
        raise UnusableProfileError from error
