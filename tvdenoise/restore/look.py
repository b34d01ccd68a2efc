"""Look at a picture once, and settle what will be done to it."""

import math
from functools import cache, partial

from ..base.kinds import SettingError
from ..base.settings import Settings
from ..base.text import three_digits
from ..noise.bayer import is_mosaic
from ..noise.choose import MEASURED_PIXELS, Measured
from ..planes.basis import channel_groups
from ..planes.patches import take_patches
from ..planes.phases import AllPhases
from ..planes.stack import Source
from .recipe import Recipe

GLANCE = 2**14  # pixels that are enough to see a pattern that covers the picture


def look(source: Source, settings: Settings) -> Recipe:
    color, bayer = _basis(source, settings), _is_mosaic(source, settings)
    if settings.lam is not None:
        lams = _per_channel("lam", settings.lam, source.channels)
        return Recipe(color, lams, one_lam=len(settings.lam) == 1, bayer=bayer)

    seen = AllPhases(source) if bayer else source
    told = None if settings.sigma is None else _per_channel("sigma", settings.sigma, source.channels)
    chosen, noises = [], []
    for group in channel_groups(color, source.channels):
        take = cache(partial(take_patches, seen, group, MEASURED_PIXELS))
        measured = Measured.of(take, None if told is None else [told[channel] for channel in group])
        chosen += measured.lams(math.prod((*seen.planes, *seen.shape)), source.axis_weights, settings)
        noises += measured.noises
    return Recipe(
        color,
        tuple(three_digits(lam) for lam in chosen),
        tuple(three_digits(noise.sigma) for noise in noises),
        one_lam=source.channels == 1,
        bayer=bayer,
        doubted=noises[0].doubted,
    )


def looks_like_mosaic(source: Source) -> bool:
    return source.channels == 1 and is_mosaic(take_patches(source, [0], GLANCE))


def _is_mosaic(source: Source, settings: Settings) -> bool:
    if settings.bayer is None:
        return settings.lam is None and looks_like_mosaic(source)
    if settings.bayer and source.rgb:
        raise SettingError("bayer", "is for a grey picture, and this one is in colour; leave it out")
    if settings.bayer and min(source.shape[-2:]) < 2:
        raise SettingError("bayer", "needs at least two rows and two columns; leave it out")
    return settings.bayer


def _basis(source: Source, settings: Settings) -> str:
    wanted = settings.color == "opponent" or (settings.color == "auto" and settings.lam is None)
    return "opponent" if wanted and source.rgb else "rgb"


def _per_channel(name: str, values: tuple[float, ...], channels: int) -> tuple[float, ...]:
    if len(values) == channels:
        return values
    if len(values) == 1:
        return values * channels
    wanted = "one number" if channels == 1 else f"one number, or {channels}"
    raise SettingError(name, f"has {len(values)} numbers but the image has {channels} channel(s); give {wanted}")
