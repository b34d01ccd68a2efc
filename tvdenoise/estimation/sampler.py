"""Patches of a picture, and what has been measured in them and decided so far."""

from dataclasses import replace
from typing import Any

from ..image.colour import channel_groups
from ..image.image import Spacing
from ..image.patches import FEW_PIXELS, MEASURED_PIXELS, Patches, take_patches
from ..image.phases import AllPhases
from ..image.stack import Source, as_floats
from ..options import per_channel
from ..settings import Settings
from .basis import are_separate
from .choose import Choice, Measurement, choose, measure
from .growth import GrowthCurve, curves_of, kind_of_noise
from .mosaic import sigma_between
from .transforms import Transform, fitted_transforms

_PHASE_REACH = 64  # pixels round the middle of each phase of a mosaic, in which the phases are compared


class Sampler:
    """Each stage is measured with it in turn. It takes each set of patches, and each measurement, only once."""

    def __init__(
        self,
        source: Source,
        settings: Settings,
        color: str,
        period: int | None,
        spacing: Spacing | None,
        pooled_shape: tuple[int, ...] | None = None,
    ) -> None:
        """The phases of a mosaic of that `period` are measured as so many more planes.

        If the source is a pool of excerpts, `pooled_shape` holds a plane of any of the pictures that they come from.
        """
        self.source: Source = source if period is None else AllPhases(source, period)
        self.settings, self.color, self.period, self.spacing = settings, color, period, spacing
        self.is_pool, self.plane_shape = pooled_shape is not None, pooled_shape or source.shape
        self.notes: tuple[str, ...] = ()  # what the user should know
        self.look_at(self.source)

    def look_at(self, seen: Source) -> None:
        """From now on, measure the picture as this view of it shows it."""
        self.seen = seen
        self._patches: dict[tuple[int, ...], Patches] = {}
        self._measurements: dict[tuple[int, ...], Measurement] = {}
        self._choices: dict[tuple[int, ...], Choice] = {}
        self._curves: dict[int, list[GrowthCurve | None]] = {}  # by the pixels that they were measured in
        self._kinds: dict[int, str] = {}  # likewise

    @property
    def automatic(self) -> bool:
        """Guesses are made only if λ is automatic."""
        return self.settings.lam is None

    @property
    def groups(self) -> list[list[int]]:
        return channel_groups(self.color, self.source.channels)

    def adopt(self, **options: Any) -> None:
        """Record a guess as the options that name it, so that the summary can be typed back."""
        self.settings = replace(self.settings, **options)

    def patches(self, group: list[int]) -> Patches:
        if tuple(group) not in self._patches:
            self._patches[tuple(group)] = take_patches(self.seen, group, MEASURED_PIXELS)
        return self._patches[tuple(group)]

    def channels(self, pixels: int = MEASURED_PIXELS) -> list[Patches]:
        """Of each stored channel."""
        groups = channel_groups("opponent" if self.source.rgb else "rgb", self.source.channels)
        together = [self.patches(group).first(pixels) for group in groups]
        return [replace(each, values=channel[None]) for each in together for channel in each.values]

    def has_separate_channels(self) -> bool:
        """For an RGB picture."""
        return are_separate(self.patches([0, 1, 2]).first(FEW_PIXELS))

    def kind_of_noise(self, pixels: int = FEW_PIXELS) -> str:
        """As `--noise` names it: the user's word, or else a guess from so many pixels."""
        if self.settings.noise != "auto":
            return self.settings.noise
        if not self.automatic:
            return "gaussian"
        if pixels not in self._kinds:
            channels = self.channels(pixels)
            self._curves[pixels] = curves_of(channels)
            self._kinds[pixels] = kind_of_noise(channels, self._curves[pixels])
        return self._kinds[pixels]

    def given_sigmas(self, group: list[int]) -> list[float] | None:
        if self.settings.sigma is None:
            return None
        sigmas = per_channel("sigma", self.settings.sigma, self.source.channels)
        return [sigmas[channel] for channel in group]

    def _sigmas_of_mosaic(self) -> list[float] | None:
        """For a period above 2. The source's last axis of planes then counts the phases."""
        if (self.period or 0) <= 2:
            return None
        *planes, phases = self.source.planes
        *depth, rows, columns = (size // 2 for size in self.source.shape)
        sides = (slice(max(middle - _PHASE_REACH, 0), middle + min(middle, _PHASE_REACH)) for middle in (rows, columns))
        box = (*(slice(middle, middle + 1) for middle in depth), *sides)
        parts = [self.seen.crop((*(size // 2 for size in planes), phase), box) for phase in range(phases)]
        return [sigma_between([as_floats(part).reshape(part.shape[-2:]) / part.span for part in parts])]

    def measure(self, patches: Patches) -> Measurement:
        """Any patches of the picture as it is now seen."""
        return measure(patches, self.settings.noise)

    def measurement(self, group: list[int]) -> Measurement:
        """Of the whole picture."""
        if tuple(group) not in self._measurements:
            self._measurements[tuple(group)] = self.measure(self.patches(group))
        return self._measurements[tuple(group)]

    def revise(self, group: list[int], measurement: Measurement) -> None:
        """Put another in its place, before the choice is made."""
        self._measurements[tuple(group)] = measurement

    def choice(self, group: list[int]) -> Choice:
        """The noise of a group of channels, and their λ for denoising if that is automatic."""
        if tuple(group) not in self._choices:
            self._choices[tuple(group)] = self.choice_in(self.patches(group), self.measurement(group), group)
        return self._choices[tuple(group)]

    def choice_in(self, patches: Patches, measurement: Measurement, group: list[int]) -> Choice:
        """The same, for any patches of those channels."""
        sigmas = self.given_sigmas(group) or self._sigmas_of_mosaic()
        return choose(patches, measurement, sigmas, self.source.axis_weights, self.settings)

    def fit_transforms(self, kind: str) -> tuple[Transform, ...]:
        """Adopt "poisson" or "speckle" as the kind of noise, and fit its transform to each stored channel."""
        transforms, notes = fitted_transforms(kind, self.channels(), self._curves.get(MEASURED_PIXELS))
        if kind == "speckle" or self.settings.noise == kind:  # a guess of photons that changes little needs no word
            self.notes += notes
        self.adopt(noise=kind)
        return transforms
