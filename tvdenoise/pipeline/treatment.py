"""What will be done to a picture."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

from ..image.colour import channel_groups
from ..image.stack import Limits, StoredPixels
from ..options import as_words
from ..settings import Settings
from ..solvers.driver import method_for
from ..solvers.method import Method
from ..solvers.problem import Problem
from ..text import numbers, shell_line
from .stage import Stage

if TYPE_CHECKING:
    from ..entries import Entry
    from ..estimation.choose import Choice
    from ..estimation.sampler import Sampler
    from ..image.kind import PictureKind
    from ..image.patches import Patches


class Model(Protocol):
    """The kind of problem that is solved between the stages."""

    # Whether a pixel's light reaches others. If it does, the duals of tiles cannot be stitched into one proof.
    spreads_light: ClassVar[bool]

    @staticmethod
    def method(settings: Settings, dimensions: int) -> type[Method]:
        """What solves it, which also says how much memory that takes."""

    @staticmethod
    def reach(settings: Settings, dimensions: int) -> tuple[int, ...]:
        """How far light spreads along each axis, in pixels. Tiles need so much more margin."""

    @classmethod
    def measure(cls, sampler: "Sampler") -> "Model":
        """The model for this picture."""

    def record(self) -> object:
        """What a recipe's file must hold of it, beside the options."""

    @classmethod
    def recall(cls, entry: "Entry", settings: Settings, channels: int) -> "Model":
        """From that record. It needs `for_shape` before it is used."""

    def for_shape(self, settings: Settings, shape: tuple[int, ...]) -> "Model":
        """For planes or volumes of another size than those that were measured."""

    def faithful_range(self, channel: int, span: float) -> Limits:
        """As that of a stage. `span` is the stored value of 1."""

    def choose(self, sampler: "Sampler", group: list[int]) -> "Choice":
        """The noise of a group of channels, and their λ if that is automatic."""

    def build(self, problem: Problem, stored: StoredPixels, group: list[int], channel: int) -> Problem:
        """This kind of problem, from the plain one for the same pixels."""

    def limits(self, stored: StoredPixels, group: list[int]) -> Limits:
        """What a group's stored samples may become."""


@dataclass(frozen=True)
class Denoising:
    """½‖y − θ‖² + λ·TV(θ)"""

    spreads_light: ClassVar[bool] = False

    @staticmethod
    def method(settings: Settings, dimensions: int) -> type[Method]:
        return method_for(settings, dimensions, isotropic=settings.tv == "isotropic")

    @staticmethod
    def reach(settings: Settings, dimensions: int) -> tuple[int, ...]:
        return (0,) * dimensions

    @classmethod
    def measure(cls, sampler: "Sampler") -> "Denoising":
        return cls()

    def record(self) -> None:
        return None

    @classmethod
    def recall(cls, entry: "Entry", settings: Settings, channels: int) -> "Denoising":
        return cls()

    def for_shape(self, settings: Settings, shape: tuple[int, ...]) -> "Denoising":
        return self

    def faithful_range(self, channel: int, span: float) -> Limits:
        return -math.inf, math.inf

    def choose(self, sampler: "Sampler", group: list[int]) -> "Choice":
        return sampler.choice(group)

    def build(self, problem: Problem, stored: StoredPixels, group: list[int], channel: int) -> Problem:
        return problem

    def limits(self, stored: StoredPixels, group: list[int]) -> Limits:
        return stored.range_of(group)


def model_for(settings: Settings) -> type[Model]:
    if settings.psf is None:
        return Denoising
    from ..deconvolution.model import Deconvolution  # it needs SciPy, which is slow to import

    return Deconvolution


class Origin(NamedTuple):
    """What a recipe was measured on."""

    kind: "PictureKind"
    pictures: int
    weighted: bool  # with a map of weights
    guessed_nodata: bool  # its no-data value is padding that was found, and was not given


@dataclass(frozen=True)
class Treatment:
    """The settings with every "auto" resolved: small, frozen, and fit to send to a worker."""

    settings: Settings  # with whatever was guessed, except λ and the basis
    color: str  # the basis of `lams` and `sigmas`: "rgb" for the stored channels, or "opponent"
    lams: tuple[float, ...]  # one per channel
    period: int | None = None  # of a colour mosaic, whose phases are solved apart
    automatic_lams: tuple[float, ...] | None = None  # at strength 1, if λ was chosen
    stages: tuple[Stage, ...] = ()
    model: Model = Denoising()
    sigmas: tuple[float, ...] | None = None  # the noise levels, if they were measured
    span: float = 1.0  # the stored value of 1 on their scale
    uncertain: bool = False  # some grain was left in, because it may be texture
    notes: tuple[str, ...] = ()  # what else the user should know
    origin: Origin | None = None  # if it is a recipe, and so need not have been measured on this picture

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
        return any(self.lams) or any(stage.repairs for stage in self.stages)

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

    def mark_padding(self, patches: "Patches") -> None:
        """As NaN, in place. Padding that was guessed is not missing in the source that the patches come from."""
        if self.settings.nodata is not None:
            patches.values[patches.values == self.settings.nodata / self.span] = math.nan

    def faithful_range(self, channel: int) -> Limits:
        """On λ's scale: the values of a stored channel that neither a stage nor the model cuts off."""
        ranges = [
            self.model.faithful_range(channel, self.span),
            *(stage.faithful_range(channel) for stage in self.stages),
        ]
        return max(low for low, _ in ranges), min(high for _, high in ranges)

    def method(self, dimensions: int = 2) -> type[Method]:
        return self.model.method(self.settings, dimensions)

    def solved_with(self, **options: Any) -> "Treatment":
        """The same problem, under other options of the solver."""
        return replace(self, settings=replace(self.settings, **options))

    def unrefined(self) -> "Treatment":
        """Without the correction that follows the solve."""
        stages = tuple(stage for stage in self.stages if not stage.refines)
        return replace(self, settings=replace(self.settings, refine=False, sigma=None), stages=stages)

    def other_options(self) -> list[str]:
        """The words after `--lam` that, on the same input, give the same picture."""
        left_out = {"lam", "strength", "color", "bayer", "threads"}
        if not self.settings.refine:  # it only guided λ
            left_out.add("sigma")
        if self.settings.roughness is not None and not any(self.settings.soft or ()):  # it has taken its place
            left_out.add("soft")
        if self.noise == "gaussian":  # with a given λ nothing else is guessed
            left_out.add("noise")
        if self.specks == "keep":
            left_out.add("specks")
        words = ["--color", "opponent"] if self.color == "opponent" else []
        if self.period is not None:
            words.append("--bayer")
        return words + as_words(self.settings, left_out)

    def words(self) -> list[str]:
        return ["--lam", numbers(self.lams), *self.other_options()]

    def as_options(self) -> str:
        """For a shell."""
        return shell_line(self.words())
