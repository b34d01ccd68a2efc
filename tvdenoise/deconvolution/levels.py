"""The two levels that bound a sharpened picture: that of a flat, dark sky, and that at which pixels saturate."""

import math

import numpy as np

from ..errors import SettingError
from ..estimation.ground import share_under, sky_level
from ..estimation.sampler import Sampler
from ..image.stack import one_pixel_of
from ..options import per_channel


def settled_levels(sampler: Sampler, *, guesses_saturation: bool) -> tuple[tuple[float, ...], float | None]:
    """Each channel's background, and the saturation, in stored units. They are guessed if λ is automatic."""
    settings, count = sampler.settings, sampler.source.channels
    if sampler.automatic or settings.background is not None:
        span = one_pixel_of(sampler.source).span
        channels = [each.values[0] * span for each in sampler.channels()]  # one that is mostly blank has fewer patches
        if settings.background is not None:
            _check_backgrounds(sampler, channels, per_channel("background", settings.background, count))
        elif max(skies := [sky_level(channel) for channel in channels]) > -math.inf:
            sampler.adopt(background=tuple(float(f"{sky:.6g}") for sky in skies))
        if guesses_saturation and sampler.automatic and settings.saturation is None:
            sampler.adopt(saturation=saturation_level(np.concatenate(channels)))
    return per_channel("background", sampler.settings.background or (-math.inf,), count), sampler.settings.saturation


def _check_backgrounds(sampler: Sampler, channels: list[np.ndarray], backgrounds: tuple[float, ...]) -> None:
    """A background is a floor, so whatever is darker is lost."""
    remedy = "give the stored value of the darkest part, or leave it out"
    if np.less([np.fmax.reduce(channel, None) for channel in channels], backgrounds).all():
        raise SettingError("background", f"is above the whole picture, which would come out blank; {remedy}")
    if hidden := max(map(share_under, channels, backgrounds)):
        sampler.notes += (f"about {hidden:.0%} of the picture is darker than --background, and is lost; {remedy}",)


def saturation_level(values: np.ndarray) -> float | None:
    """The highest value, if pixels side by side hold it, and far more of them than hold the next value."""
    top = float(np.fmax.reduce(values, None))
    at_top = values == top
    side_by_side = np.count_nonzero(at_top[..., 1:] & at_top[..., :-1])
    below = values[values < top]
    if side_by_side < 2 or not below.size or np.count_nonzero(at_top) < 3 * np.count_nonzero(below == below.max()):
        return None
    return float(round(top)) if abs(top - round(top)) < 1e-6 * abs(top) else top
