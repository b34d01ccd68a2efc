"""Settle, once for a whole picture, what will be done to it.

Each stage is measured on patches that have been through the stages before it. A stage that is named gets the same
numbers as one that is guessed, so the summary's options give the same picture.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from .. import machine
from ..errors import SettingError
from ..estimation.mosaic import period_of
from ..image.image import Image, Spacing
from ..image.patches import take_patches
from ..image.stack import Box, Index, Source, SourceView, Stack, one_pixel_of
from ..options import per_channel
from ..settings import Settings
from ..text import three_digits
from .pipeline import StagedPlane
from .stage import Stage
from .treatment import Denoising, Treatment, model_for

if TYPE_CHECKING:
    from ..estimation.sampler import Sampler


# Those that no stage reads. An option that is missing here costs a run some imports, and nothing else.
_PLAIN_OPTIONS = frozenset(
    ["lam", "volume", "color", "tv", "axis_weights", "method", "tol", "max_iter", "rho", "linear_solver", "threads"]
)
_SMALLEST = 1e-150  # its square still fits float64
_GLANCED_PIXELS = 2**12


def wanted_stages(settings: Settings) -> list[type[Stage]]:
    """The stages are not even imported for a run that gives λ and sets nothing but the plain problem's options."""
    if settings.lam is not None and settings.given <= _PLAIN_OPTIONS:
        return []
    from .stages import STAGES

    return [stage for stage in STAGES if stage.is_wanted(settings)]


def estimate_treatment(
    source: Source, settings: Settings, image: Image | None = None, recipe: Treatment | None = None
) -> Treatment:
    """`image` is the one that the source reads, for what its file declares.

    With a `recipe`, nothing is measured. The settings are then the recipe's, and the picture has passed `check_suits`.
    """
    is_class_map = image is not None and image.classes
    if is_class_map and settings.lam is None:
        left = "the picture is a map of classes or flags, and was left as it is; give a --lam to blend them even so"
        return Treatment(Settings(lam=(0.0,), threads=settings.threads), "rgb", (0.0,) * source.channels, notes=(left,))
    if recipe is not None:
        treatment = recipe.solved_with(threads=settings.threads)
        treatment = replace(treatment, model=recipe.model.for_shape(settings, source.shape), notes=())
    elif image is not None:
        treatment = measured_treatment(source, settings, image.spacing, declared_mosaic=image.mosaic)
    else:
        treatment = measured_treatment(source, settings)
    if is_class_map and treatment.changes_pixels:
        blended = "the picture is a map of classes, and they were blended (a palette into RGB)"
        return replace(treatment, notes=(*treatment.notes, f"{blended}; leave out --lam to keep it as it is"))
    return treatment


def measured_treatment(
    source: Source,
    settings: Settings,
    spacing: Spacing | None = None,
    *,
    declared_mosaic: bool = False,
    pooled_shape: tuple[int, ...] | None = None,
) -> Treatment:
    """For pixels that are a picture, and no map of classes. `pooled_shape` is as `Sampler` takes it."""
    lams = (0.0,) * source.channels if settings.lam is None else per_channel("lam", settings.lam, source.channels)
    _check_size(source, settings)
    mixes = settings.color == "opponent" or (settings.color == "auto" and settings.lam is None)
    period = _mosaic_period(source, settings, declared_mosaic)
    treatment = Treatment(settings, "opponent" if mixes and source.rgb else "rgb", lams, period)
    if settings.lam is not None and not wanted_stages(settings) and model_for(settings) is Denoising:
        return treatment
    with machine.one_blas_thread():
        return _with_stages_and_lams(treatment, source, spacing, pooled_shape)


def _with_stages_and_lams(
    treatment: Treatment, source: Source, spacing: Spacing | None, pooled_shape: tuple[int, ...] | None
) -> Treatment:
    """The treatment with its stages, its kind of problem, and the λ for it unless that was given."""
    from ..estimation.sampler import Sampler  # the estimators are slow to import
    from .stages.specks import notes_on_kept_specks

    sampler = Sampler(source, treatment.settings, treatment.color, treatment.period, spacing, pooled_shape)
    _check_sigma(sampler)
    if treatment.color == "opponent" and treatment.settings.color == "auto" and sampler.has_separate_channels():
        sampler.color = "rgb"
    stages = _measured_stages(sampler)
    model = model_for(sampler.settings).measure(sampler)
    settings = sampler.settings
    treatment = replace(
        treatment, settings=settings, color=sampler.color, stages=stages, model=model, notes=sampler.notes
    )
    if settings.lam is not None and not settings.refine:
        return treatment
    choices = [model.choose(sampler, group) for group in treatment.groups]
    if settings.lam is None:
        treatment = _with_automatic_lams(treatment, [lam for each in choices for lam in each.lams], source)
    return replace(
        treatment,
        sigmas=tuple(three_digits(noise.sigma) for each in choices for noise in each.noises),
        span=one_pixel_of(source).span,
        uncertain=any(each.uncertain for each in choices),
        notes=treatment.notes + notes_on_kept_specks(sampler),
    )


def _with_automatic_lams(treatment: Treatment, automatic: list[float], source: Source) -> Treatment:
    settings, notes = treatment.settings, treatment.notes
    rounded = tuple(map(three_digits, automatic))
    pairs = zip(settings.strengths(source.channels), rounded, strict=True)
    if len(settings.strengths()) > 1 and source.rgb and settings.color == "auto" and treatment.color == "rgb":
        notes += ("the colours are solved apart here, so the numbers of --strength are for red, green and blue",)
    lams = tuple(three_digits(strength * lam) for strength, lam in pairs)
    return replace(treatment, lams=lams, automatic_lams=rounded, notes=notes)


def _measured_stages(sampler: "Sampler") -> tuple[Stage, ...]:
    """A guess can make a later stage wanted, as specks do inpainting."""
    from .stages import STAGES

    stages: list[Stage] = []
    for kind in STAGES:
        stage = kind.measure(sampler, stages) if kind.is_wanted(sampler.settings) else None
        if stage is None:
            continue
        stages.append(stage)
        if stage.sampled:
            sampler.look_at(seen_through(sampler.source, stages, sampler.settings))
    return tuple(stages)


def seen_through(source: Source, stages: Sequence[Stage], settings: Settings) -> Source:
    """The picture as it is measured after these stages."""
    sampled = tuple(each for each in stages if each.sampled)
    return _Staged(source, sampled, settings.threads or machine.cores()) if sampled else source


@dataclass(frozen=True)
class _Staged(SourceView):
    """A source seen through some stages. Pixels that they found to be damaged count as missing."""

    stages: tuple[Stage, ...]
    threads: int
    _planes: dict[Index, StagedPlane] = field(default_factory=dict)

    def crop(self, plane: Index, box: Box) -> Stack:
        if plane not in self._planes:
            self._planes[plane] = StagedPlane.of(self.source, plane, self.stages, self.threads)
        return self._planes[plane].as_sampled(box)


def _mosaic_period(source: Source, settings: Settings, declared: bool) -> int | None:
    if settings.bayer and source.rgb:
        raise SettingError("bayer", "is for a grey picture, and this one is in colour; leave it out")
    if settings.bayer and min(source.shape[-2:]) < 2:
        raise SettingError("bayer", "needs at least two rows and two columns; leave it out")
    may_guess = settings.bayer is None and settings.lam is None and settings.psf is None
    if not (settings.bayer or may_guess):
        return None
    period = period_of(source)
    if period is None and (settings.bayer or (declared and min(source.shape[-2:]) >= 2)):
        return 2
    return period


def _check_size(source: Source, settings: Settings) -> None:
    """A λ of an ordinary size rightly leaves a tiny picture flat, so then the picture is not even looked at."""
    is_ordinary = settings.lam is not None and not any(0 < lam < _SMALLEST for lam in settings.lam)
    if is_ordinary or one_pixel_of(source).samples.dtype.itemsize < np.float64().itemsize:
        return
    for channel in range(source.channels):
        if 0 < np.fmax.reduce(np.abs(take_patches(source, [channel], _GLANCED_PIXELS).values), None) < _SMALLEST:
            raise ValueError(f"the image's pixels are all under {_SMALLEST:g}, too small to compute with; scale it up")


def _check_sigma(sampler: "Sampler") -> None:
    """Noise cannot be stronger than the type's whole range. Such a level was meant in stored values."""
    sigma, pixel = max(sampler.settings.sigma or (0.0,)), one_pixel_of(sampler.source)
    if pixel.span > 1 and sigma >= 1:
        scale = f"is on the scale of λ, on which this picture runs from 0 to 1; for {sigma:g} levels"
        raise SettingError("sigma", f"{scale}, write {sigma:g}/{pixel.span:.0f}")
