"""What pictures must have in common for one recipe to mean the same in all of them."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

from .image import Spacing, is_same_size
from .planes import Planes


@dataclass(frozen=True)
class PictureKind:
    """Whatever a file does not say is empty or None, and then agrees with anything."""

    channels: int
    rgb: bool
    span: float  # the stored value of 1 on λ's scale
    dimensions: int  # along which it is smoothed
    channel_names: tuple[str, ...] = ()
    voxel_weights: tuple[float, ...] | None = None  # the axis weights that its voxel size calls for
    pixel_size: Spacing | None = None

    @classmethod
    def of(cls, planes: Planes) -> "PictureKind":
        """From the header alone."""
        image = planes.image
        names = tuple(label.name for label in image.named_channels())
        names = names if len(names) == planes.channels and all(names) else ()
        return cls(
            planes.channels, planes.rgb, image.span, len(planes.shape), names, planes.voxel_weights, image.spacing
        )

    @classmethod
    def as_measured(cls, planes: Planes) -> "PictureKind":
        """With only those sizes that the measurement depends on."""
        kind, settings = cls.of(planes), planes.settings
        if settings.axis_weights is not None:
            kind = replace(kind, voxel_weights=None)
        if settings.psf is None or settings.psf.spacing is None:
            kind = replace(kind, pixel_size=None)
        elif kind.pixel_size is not None and kind.dimensions == 2:
            kind = replace(kind, pixel_size=(None, *kind.pixel_size[1:]))
        return kind

    @classmethod
    def commonest(cls, kinds: Iterable["PictureKind"]) -> "PictureKind":
        """With what it does not say filled in from the others. Their order does not matter."""
        counts = Counter(kinds)
        ranked = sorted(counts, key=lambda kind: (-counts[kind], repr(kind)))
        alike = [kind for kind in ranked if ranked[0].difference(kind) is None]
        return replace(
            ranked[0],
            channel_names=next((kind.channel_names for kind in alike if kind.channel_names), ()),
            voxel_weights=next((kind.voxel_weights for kind in alike if kind.voxel_weights), None),
            pixel_size=next((kind.pixel_size for kind in alike if kind.pixel_size), None),
        )

    def difference(self, other: "PictureKind") -> tuple[str, str] | None:
        """What this kind has and what the other has instead, in words; or None if they agree."""
        if self.channels != other.channels or self.rgb != other.rgb:
            return self._channels_in_words(), other._channels_in_words()
        if self.span != other.span:
            return self._depth_in_words(), other._depth_in_words()
        if self.dimensions != other.dimensions:
            return f"{self.dimensions} axes to smooth along", str(other.dimensions)
        if self.channel_names != other.channel_names and sorted(self.channel_names) == sorted(other.channel_names):
            return f"channels in the order {', '.join(self.channel_names)}", ", ".join(other.channel_names)
        for own, theirs in zip(self.voxel_weights or (), other.voxel_weights or (), strict=False):
            if not is_same_size(own, theirs):
                return f"voxels {1 / own:.3g} times as long as wide", f"{1 / theirs:.3g} times"
        for own_size, their_size in zip(self.pixel_size or (), other.pixel_size or (), strict=False):
            if own_size and their_size and not is_same_size(own_size, their_size):
                return f"a pixel size of {own_size * 1e6:.3g} µm", f"{their_size * 1e6:.3g} µm"
        return None

    def _channels_in_words(self) -> str:
        if self.rgb:
            return "RGB colours" if self.channels == 3 else f"RGB colours among {self.channels} channels"
        return "1 channel" if self.channels == 1 else f"{self.channels} channels"

    def _depth_in_words(self) -> str:
        return "floats" if self.span == 1 else f"integers of {self.span + 1:.0f} levels"
