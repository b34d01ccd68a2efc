"""The two levels that bound a sharpened picture: that of a flat, dark sky, and that at which pixels saturate."""

import math

import numpy as np

from ..errors import SettingError
from ..estimation.blocks import cut
from ..estimation.sampler import Sampler
from ..image.stack import one_pixel_of
from ..options import per_channel

_SKY_CELL = 8  # pixels a side, whose mean has an eighth of the noise
_SKY_FRACTION, _SKY_FLATNESS = 0.2, 5  # so much of the picture lies within so many deviations of its darkest cells
_SKY_MARGIN = 0.25  # deviations of a cell's mean; a floor that is too low does less harm than one that is too high
_MOST_LUCK = 3  # deviations of a cell's mean; chance puts the darkest cell at most this far under the sky
_MOST_HIDDEN = 0.05  # of the cells may lie under a given background without a word; correlated noise puts some there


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
    hidden = 0.0
    for cells, background in zip(map(_cells_of, channels), backgrounds, strict=True):
        if len(cells):
            error = math.sqrt(np.median(cells.var(axis=(1, 2)))) / _SKY_CELL
            hidden = max(hidden, float(np.mean(cells.mean(axis=(1, 2)) + (_MOST_LUCK + 1) * error < background)))
    if hidden > _MOST_HIDDEN:
        sampler.notes += (f"about {hidden:.0%} of the picture is darker than --background, and is lost; {remedy}",)


def _cells_of(patches: np.ndarray) -> np.ndarray:
    cells = cut(patches, _SKY_CELL)
    return cells[~np.isnan(cells).any(axis=(1, 2))]


def sky_level(patches: np.ndarray) -> float:
    """The level of a flat, dark ground that fills much of one channel, or −∞ if there is none."""
    cells = _cells_of(patches)
    if len(cells) < 20:
        return -math.inf
    means = cells.mean(axis=(1, 2))
    darkest = np.argsort(means)[: round(_SKY_FRACTION * len(means))]
    error = float(cells[darkest].std(axis=(1, 2)).mean()) / _SKY_CELL
    low, high = float(means[darkest[0]]), float(means[darkest[-1]])
    if high - low > max(_SKY_FLATNESS * error, 0.005 * float(np.ptp(means))):
        return -math.inf
    # The darkest cells are partly so by luck. So they are picked by half of their pixels, and measured in the others.
    picking, measuring = (cells[:, :, first::2].mean(axis=(1, 2)) for first in (0, 1))
    level = float(measuring[np.argsort(picking, kind="stable")[: len(darkest)]].mean())
    return min(level - _SKY_MARGIN * error, low + _MOST_LUCK * error)


def saturation_level(values: np.ndarray) -> float | None:
    """The highest value, if pixels side by side hold it, and far more of them than hold the next value."""
    top = float(np.fmax.reduce(values, None))
    at_top = values == top
    side_by_side = np.count_nonzero(at_top[..., 1:] & at_top[..., :-1])
    below = values[values < top]
    if side_by_side < 2 or not below.size or np.count_nonzero(at_top) < 3 * np.count_nonzero(below == below.max()):
        return None
    return float(round(top)) if abs(top - round(top)) < 1e-6 * abs(top) else top
