"""What will be done to a picture."""

from dataclasses import dataclass, replace

from ..base.options import as_words
from ..base.settings import Settings
from ..base.text import numbers
from ..planes.basis import channel_groups
from .model import Denoising
from .stage import Stage


@dataclass(frozen=True)
class Recipe:
    """The settings with every "auto" resolved: small, frozen, and fit to send to a worker."""

    settings: Settings  # with whatever was guessed, except λ and the basis
    color: str  # the basis of `lams` and `sigmas`: "rgb" for the stored channels, or "opponent"
    lams: tuple[float, ...]  # one per channel
    period: int | None = None  # of a colour mosaic, whose phases are solved apart
    stages: tuple[Stage, ...] = ()
    model: Denoising = Denoising()
    sigmas: tuple[float, ...] | None = None  # the noise levels, if they were measured
    span: float = 1.0  # the stored value of 1 on their scale
    uncertain: bool = False  # some grain was left in, because it may be texture
    notes: tuple[str, ...] = ()  # what else the user should know, each to follow the picture's name

    @property
    def isotropic(self) -> bool:
        return self.settings.tv == "isotropic"

    @property
    def chose_lam(self) -> bool:
        return self.settings.lam is None

    @property
    def groups(self) -> list[list[int]]:
        return channel_groups(self.color, len(self.lams))

    def group_of(self, channel: int) -> list[int]:
        return [0, 1, 2] if self.color == "opponent" and channel < 3 else [channel]

    @property
    def changes_pixels(self) -> bool:
        return any(self.lams) or any(stage.mends for stage in self.stages)

    @property
    def reported_lam(self) -> float | tuple[float, ...]:
        """One number if there is one channel, or if it was given so."""
        return self.lams[0] if len(self.settings.lam or self.lams) == 1 else self.lams

    @property
    def reported_sigma(self) -> float | tuple[float, ...] | None:
        if self.sigmas is not None and len(self.sigmas) == 1:
            return self.sigmas[0]
        return self.sigmas

    @property
    def noise(self) -> str:
        return "gaussian" if self.settings.noise == "auto" else self.settings.noise

    @property
    def specks(self) -> str:
        return "keep" if self.settings.specks == "auto" else self.settings.specks

    @property
    def destripe(self) -> str | tuple[str, ...] | None:
        lines = self.settings.destripe
        return lines[0] if lines is not None and len(lines) == 1 else lines

    def unrefined(self) -> "Recipe":
        """Without the filter that follows the solve."""
        stages = tuple(stage for stage in self.stages if not stage.back_margin)
        return replace(self, settings=replace(self.settings, refine=False, sigma=None), stages=stages)

    def other_options(self) -> list[str]:
        """The words after `--lam` that, on the same input, give the same picture."""
        left_out = {"lam", "strength", "color", "bayer", "threads"}
        if not self.settings.refine:  # it only guided λ
            left_out.add("sigma")
        words = ["--color", "opponent"] if self.color == "opponent" else []
        if self.period is not None:
            words.append("--bayer")
        return words + as_words(self.settings, left_out)

    def as_options(self) -> str:
        return " ".join(["--lam", numbers(self.lams), *self.other_options()])
