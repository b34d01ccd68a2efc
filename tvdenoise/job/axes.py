"""What the axes of a layer's samples mean: as the file says, or as `--axes` does."""

import math
from dataclasses import dataclass

from ..base.kinds import SettingError
from ..files.picture import Extent

_PICTURE_SAMPLES = 4  # RGB and alpha


@dataclass(frozen=True)
class Axes:
    """Positions among the axes of the samples, which are stored as (*planes, row, column, sample)."""

    shape: tuple[int, ...]
    letters: str  # one for each axis
    space: tuple[int, ...]  # depth for a volume, rows, columns
    channel: int
    planes: tuple[int, ...]  # the others, except a sample axis of one
    from_option: bool  # they are those of `--axes`

    @classmethod
    def of(cls, extent: Extent, given: str | None, volume: bool) -> "Axes":
        shape = extent.shape
        letters = extent.axes + "YXS" if given is None else _as_stored(given, extent)
        if letters == "SYXS":  # three planes that are colours, unless they are wanted as a volume
            letters = "ZYXS" if volume else "SYXQ"
        last = len(shape) - 1
        channel = letters.rfind("S")
        if "C" in letters and (channel < 0 or shape[channel] == 1):
            channel = letters.index("C")
        space: tuple[int, ...] = (letters.rindex("Y"), letters.rindex("X"))
        others = [axis for axis in range(len(shape)) if axis not in (channel, *space)]
        if last in others and shape[last] == 1:
            others.remove(last)
        depth = _depth(letters, [axis for axis in others if shape[axis] > 1] or others) if volume else None
        if depth is not None:
            space = (depth, *space)
        if channel < 0:  # the last axis has another meaning, so there is no axis to stand for the one channel
            channel = len(shape)
        return cls(shape, letters, space, channel, tuple(axis for axis in others if axis != depth), given is not None)

    @property
    def channels(self) -> int:
        return self.shape[self.channel] if self.channel < len(self.shape) else 1

    @property
    def plane_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.space)

    @property
    def plane_samples(self) -> int:
        return math.prod(self.plane_shape) * self.channels


def _depth(letters: str, candidates: list[int]) -> int | None:
    """Z if there is one, otherwise time, otherwise the last axis that is not channels."""
    for wanted in "ZT":
        for axis in candidates:
            if letters[axis] == wanted:
                return axis
    return next((axis for axis in reversed(candidates) if letters[axis] != "C"), None)


def _as_stored(given: str, extent: Extent) -> str:
    """The user's letters for the axes of the samples. Users leave out a sample axis of one, and a single frame."""
    shape = extent.shape
    left_out = len(shape) - (shape[-1] == 1) - len(given)
    if 0 < left_out <= len(extent.axes) and math.prod(shape[:left_out]) == 1:
        given = "Q" * left_out + given
    if shape[-1] == 1 and len(given) == len(shape) - 1:
        return given + ("Q" if "S" in given else "S")
    if len(given) != len(shape):
        seen = "×".join(map(str, shape[:-1] if shape[-1] == 1 else shape))
        raise SettingError("axes", f"{given} has {len(given)} letters but the data is {seen}; give one for each axis")
    if extent.planar and given.endswith("YX"):  # the file has the samples before the rows, and we have them last
        given = given[:-3] + "YX" + given[-3]
    if "S" in given and shape[given.index("S")] > _PICTURE_SAMPLES:
        count = shape[given.index("S")]
        raise SettingError("axes", f"has S for an axis of {count}, but a colour has at most 4 samples; use C")
    return given
