"""Patches of a picture, as the stages that have been chosen so far leave them."""

from dataclasses import dataclass, field, replace

from ..base import machine
from ..base.kinds import per_channel
from ..base.settings import Settings
from ..noise.choose import MEASURED_PIXELS, Choice, choose
from ..noise.growth import kind_of_noise
from ..noise.mosaic import sigma_between
from ..planes.basis import channel_groups
from ..planes.patches import Patches, take_patches
from ..planes.stack import Box, Index, Source, SourceView, Stack
from .pipeline import StagedPlane
from .recipe import Recipe
from .stage import Stage, as_floats

FEW_PIXELS = 2**16  # enough to see one pixel in a thousand, or how noise grows with brightness
_PHASE_REACH = 64  # pixels round the middle of each phase of a mosaic, in which the phases are compared


@dataclass(frozen=True)
class _Staged(SourceView):
    """A source seen through some stages. Pixels that they found to be damaged count as missing."""

    stages: tuple[Stage, ...]
    threads: int
    _planes: dict[Index, StagedPlane] = field(default_factory=dict)

    def crop(self, plane: Index, box: Box) -> Stack:
        if plane not in self._planes:
            self._planes[plane] = StagedPlane.of(self.source, plane, self.stages, self.threads)
        pixels = self._planes[plane].crop(box)
        return pixels if pixels.damaged is None else pixels.without(pixels.damaged)


class PatchSampler:
    """It holds the recipe while that is being made, and takes each set of patches and measurements only once."""

    def __init__(self, source: Source, recipe: Recipe) -> None:
        self.source, self.recipe = source, recipe
        self._look_through(())

    def _look_through(self, stages: tuple[Stage, ...]) -> None:
        self.staged = _Staged(self.source, stages, self.settings.threads or machine.cores())
        self._patches: dict[tuple[int, ...], Patches] = {}
        self._choices: dict[tuple[int, ...], Choice] = {}
        self._kind: str | None = None

    @property
    def settings(self) -> Settings:
        return self.recipe.settings

    @property
    def automatic(self) -> bool:
        """Guesses are made only if λ is automatic."""
        return self.settings.lam is None

    def add(self, stage: Stage) -> None:
        recipe = self.recipe
        self.recipe = replace(
            recipe,
            settings=stage.named_in(recipe.settings),
            stages=(*recipe.stages, stage),
            notes=recipe.notes + stage.notes,
        )
        if stage.sampled:
            self._look_through((*self.staged.stages, stage))

    def patches(self, group: list[int]) -> Patches:
        if tuple(group) not in self._patches:
            self._patches[tuple(group)] = take_patches(self.staged, group, MEASURED_PIXELS)
        return self._patches[tuple(group)]

    def channels(self, pixels: int = MEASURED_PIXELS) -> list[Patches]:
        """Of each stored channel."""
        groups = channel_groups("opponent" if self.source.rgb else "rgb", self.source.channels)
        together = [self.patches(group).first(pixels) for group in groups]
        return [replace(each, values=channel[None]) for each in together for channel in each.values]

    def kind_of_noise(self) -> str:
        """As `--noise` names it: the user's word, or else a guess."""
        if self.settings.noise != "auto":
            return self.settings.noise
        if self._kind is None:
            self._kind = kind_of_noise(self.channels(FEW_PIXELS)) if self.automatic else "gaussian"
        return self._kind

    def given_sigmas(self, group: list[int]) -> list[float] | None:
        if self.settings.sigma is None:
            return None
        sigmas = per_channel("sigma", self.settings.sigma, self.source.channels)
        return [sigmas[channel] for channel in group]

    def _sigmas_of_mosaic(self) -> list[float] | None:
        """For a period above 2. The source's last axis of planes then counts the phases."""
        if (self.recipe.period or 0) <= 2:
            return None
        *planes, phases = self.source.planes
        *depth, rows, columns = (size // 2 for size in self.source.shape)
        sides = (slice(max(middle - _PHASE_REACH, 0), middle + min(middle, _PHASE_REACH)) for middle in (rows, columns))
        box = (*(slice(middle, middle + 1) for middle in depth), *sides)
        parts = [self.staged.crop((*(size // 2 for size in planes), phase), box) for phase in range(phases)]
        return [sigma_between([as_floats(part).reshape(part.shape[-2:]) / part.span for part in parts])]

    def choice(self, group: list[int]) -> Choice:
        """The noise of a group of channels, and their λ for denoising if that is automatic."""
        if tuple(group) not in self._choices:
            patches, sigmas = self.patches(group), self.given_sigmas(group) or self._sigmas_of_mosaic()
            choice = choose(patches, self.recipe.noise, sigmas, self.source.axis_weights, self.settings)
            self._choices[tuple(group)] = choice
        return self._choices[tuple(group)]
