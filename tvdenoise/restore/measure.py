"""Measure the stages and the noise, one after another.

Each is measured on patches that have been through the stages before it. A stage that is named gets the same numbers as
one that is chosen, so the summary's options give the same picture.
"""

from collections.abc import Callable
from dataclasses import replace

from ..base.kinds import SettingError
from ..base.text import three_digits
from ..planes.phases import AllPhases
from ..planes.stack import Source, one_pixel_of
from .recipe import Recipe
from .sampler import PatchSampler
from .stage import Stage
from .stages import inpainting, refine, specks, stabilise, stripes, targets, varying, zeros

# The stages, in the order in which they run before the solve.
STAGES: list[Callable[[PatchSampler], Stage | None]] = [
    zeros.measure,
    specks.measure,  # while salt and pepper still have their exact values
    stripes.measure_rows,
    stripes.measure_columns,
    inpainting.measure,
    targets.measure,
    stabilise.measure,
    varying.measure,
    refine.measure,
]


def measured(recipe: Recipe, source: Source) -> Recipe:
    """The recipe with its stages, its kind of problem, and the λ for it unless that was given."""
    sampler = PatchSampler(source if recipe.period is None else AllPhases(source, recipe.period), recipe)
    _check_sigma(sampler)
    for measure in STAGES:
        stage = measure(sampler)
        if stage is not None:
            sampler.add(stage)
    if recipe.settings.psf is not None:
        from .deconvolution import with_deconvolution

        sampler.recipe = with_deconvolution(sampler)
    recipe = sampler.recipe
    if recipe.settings.lam is not None and not recipe.settings.refine:
        return recipe

    choices = [recipe.model.choose(sampler, group) for group in recipe.groups]
    chosen = tuple(three_digits(recipe.settings.strength * three_digits(lam)) for each in choices for lam in each.lams)
    return replace(
        recipe,
        lams=chosen or recipe.lams,
        sigmas=tuple(three_digits(noise.sigma) for each in choices for noise in each.noises),
        span=one_pixel_of(source).span,
        uncertain=any(each.uncertain for each in choices),
        notes=recipe.notes + specks.hints(sampler),
    )


def _check_sigma(sampler: PatchSampler) -> None:
    """Noise cannot be stronger than the type's whole range. Such a level was meant in stored values."""
    sigma, pixel = max(sampler.settings.sigma or (0.0,)), one_pixel_of(sampler.source)
    if pixel.span > 1 and sigma >= 1:
        scale = f"is on the scale of λ, on which this picture runs from 0 to 1; for {sigma:g} levels"
        raise SettingError("sigma", f"{scale}, write {sigma:g}/{pixel.span:.0f}")
