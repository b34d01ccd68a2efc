"""How sure it is that a picture's grain is noise, and not grass, print or terrain.

Two things must both hold. Its spectrum is unlike a picture's, which falls as a power of the frequency, and about as
fast in every direction. And it is even: noise lies under everything, while texture comes and goes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .blocks import BLOCK, CELL, cut, transformed
from .floor import TINY, by_half, quietest, ramp
from .grain import BANDS, CENTRES, Grain, Survey, audible, smoothed, whitened_energy

# The shape. Its measures are all on the scale of an exponent: 0 for a power law.
_ODD = (0.7, 1.2)  # from no trust to full; lenses and resampling bend a clean picture's spectrum by up to the first
_GENTLEST_FALL = 1.3  # exponent; a picture's spectrum falls at least this fast at low frequencies
_USUAL_BIAS = 2.0  # logarithm of the energy along one axis over that along the other, which pictures reach
_PEAKED = (2.0, 1.4)  # see `_peak`, from no trust to full; chance alone stays under the second
_CORNER = 3  # frequencies next to an axis that count as along it
# A sensor's noise is as strong in colour as in brightness, and a texture's colour is some twenty times weaker.
_COLOUR_SAY, _FULL_COLOUR = 2.0, 0.3

# Evenness, as the logarithm of a ratio of energies: 0 for Gaussian noise.
_SHARES = (0.05, 0.4)  # of the blocks: the very quietest, and as many as are flat in most pictures
_QUIET_CELLS = 0.25  # share
# The more there is to lose, the more even the grain must be. Faint noise has mostly been through a camera's own
# denoiser and JPEG, which leave it patchy, and smoothing it by mistake changes little.
_USUAL_GRAIN, _USUAL_UNEVENNESS, _CAUTION = 0.04, 0.85, 0.7  # of the picture's range; allowed there; an exponent
_PLAINLY_FLAT = (1.0, 2.0)  # noise that was white before JPEG is uneven, but so flat that twice as much is allowed
_UNEVEN = (1.25, 0.85)  # times what is allowed, from no trust to full
_FAINT = (0.04, 0.02)  # of the picture's range: from strong grain to faint
_MOST_CORRECTION = 0.4  # as a logarithm: a factor of one and a half


class Verdict(NamedTuple):
    trust: float  # from 0 to 1
    correction: float  # the noise's variance over the grain's, if it is noise
    patchy: float  # from 0 to 1


def judge(grain: Grain, survey: Survey, patchy: float, colours: Sequence[np.ndarray]) -> Verdict:
    """For a picture that spans about 1. `colours` are the same blocks of any colour differences."""
    shape = ramp(_oddness(grain, _colour_share(grain, survey, colours)), *_ODD)
    shape *= ramp(_peak(grain.spectrum), *_PEAKED)
    tail = max(_tailing_off(grain, survey), 0)
    allowed = _USUAL_UNEVENNESS * (_USUAL_GRAIN / math.sqrt(grain.bands.middle)) ** _CAUTION
    allowed *= 1 + ramp(_flatness(grain), *_PLAINLY_FLAT)
    # Where faint noise is uneven, a camera has thinned it out in the quiet blocks, and there is more elsewhere.
    # Where strong grain is uneven, even the quiet blocks hold some texture.
    faint = ramp(math.sqrt(grain.spectrum.mean()), *_FAINT)
    more = grain.softness * min(max(patchy, 0), _MOST_CORRECTION)
    less = min(tail, _MOST_CORRECTION)
    return Verdict(
        shape * ramp((tail + patchy) / allowed, *_UNEVEN),
        math.exp(faint * more - (1 - faint) * less),
        faint * more / _MOST_CORRECTION,
    )


def _peak(spectrum: np.ndarray) -> float:
    """How far the middle frequencies rise above both the lower and the higher ones, as for a fence or a weave."""
    low, middle, high, top = ((spectrum * band).max() for band in BANDS)
    return float(middle / max(low, high, top))


def _oddness(grain: Grain, colour_share: float) -> float:
    """The most by which the spectrum departs from a picture's: by levelling off, being flat, or running one way."""
    _, middle, high, _ = grain.bands
    late_fall = math.log(middle / high) / math.log(CENTRES[2] / CENTRES[1])
    bend = late_fall - _early_fall(grain) + _COLOUR_SAY * min(colour_share, _FULL_COLOUR)
    spectrum = grain.spectrum.reshape(BLOCK, BLOCK)
    bias = abs(math.log(spectrum[:_CORNER, BLOCK // 2 :].mean() / spectrum[BLOCK // 2 :, :_CORNER].mean()))
    return max(bend, _flatness(grain), bias - _USUAL_BIAS)


def _early_fall(grain: Grain) -> float:
    """The exponent with which the spectrum falls from the low band to the middle one."""
    return math.log(grain.bands.low / grain.bands.middle) / math.log(CENTRES[1] / CENTRES[0])


def _flatness(grain: Grain) -> float:
    return 2 * (_GENTLEST_FALL - _early_fall(grain))


def _colour_share(grain: Grain, survey: Survey, colours: Sequence[np.ndarray]) -> float:
    """In the quiet blocks and the lowest band, the energy of a colour difference over that of brightness."""
    if not colours:
        return 0.0
    quiet = grain.quiet.ravel()
    energies = [transformed(each[survey.order[quiet]]) ** 2 @ BANDS[0] / grain.local[quiet] for each in colours]
    return float(np.mean(energies)) / BANDS[0].sum() / grain.bands.low


def _tailing_off(grain: Grain, survey: Survey) -> float:
    """How far the quietest blocks tail off below the others, where noise would pile them up on its floor."""
    overall = smoothed((1 / grain.local) @ survey.power / len(grain.local))
    weights = audible(grain.spectrum) * (grain.spectrum / overall) ** 2  # listen where the grain stands out
    energies = whitened_energy(survey, grain.spectrum, weights) / grain.local
    lowest, typical = (np.take_along_axis(energies, quietest(energies, share), axis=1).mean() for share in _SHARES)
    return math.log((typical + TINY) / (lowest + TINY))


def patchiness(grain: Grain, survey: Survey, blocks: np.ndarray, brightness: np.ndarray, at: np.ndarray) -> float:
    """How much quieter the quietest cells of the quiet blocks are than the rest, as are the gaps between letters."""
    quiet = survey.order[grain.quiet.ravel()]
    growth = np.interp(cut(brightness[quiet], CELL).mean(axis=(1, 2)), at, grain.growth)
    power = transformed(cut(blocks[quiet], CELL)) ** 2 / growth[:, None]
    energies = by_half(power, 1 / (power.mean(axis=0) + TINY))
    gaps = np.take_along_axis(energies, quietest(energies, _QUIET_CELLS), axis=1)
    return math.log((energies.mean() + TINY) / (gaps.mean() + TINY))
