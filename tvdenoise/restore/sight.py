"""Measure a picture's specks and noise on patches of it.

Each decision is made on patches that have been through the stages before it. A stage that is named gets the same
numbers as one that is chosen, so the summary's options give the same picture.
"""

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..base.kinds import per_channel
from ..base.settings import Settings
from ..base.text import three_digits
from ..noise.blurred import lams_for_blur
from ..noise.choose import MEASURED_PIXELS, Measured
from ..planes.basis import channel_groups
from ..planes.patches import Patches, take_patches
from ..planes.stack import Source
from . import fill, specks
from .fitting import fitted_transforms, kind_of_noise
from .recipe import Recipe
from .stabilise import Root

_SECOND_GLANCE = 2**16  # pixels that are enough to see one in a thousand, or how noise grows


def with_measures(recipe: Recipe, source: Source, settings: Settings) -> Recipe:
    automatic, sight = settings.lam is None, _Sight(source)
    if settings.specks == "remove" or (settings.specks == "auto" and automatic and _has_salt_and_pepper(sight)):
        recipe = replace(recipe, speck_rules=tuple(specks.rule_for(each.values[0]) for each in sight.channels()))
    kind = settings.noise
    if kind == "auto":
        kind = kind_of_noise(sight.channels(recipe, _SECOND_GLANCE)) if automatic and recipe.psf is None else "gaussian"
    if kind != "gaussian":
        transforms, notes = fitted_transforms(kind, sight.channels(recipe))
        recipe = replace(recipe, noise=kind, transforms=transforms, notes=notes)
    if automatic or settings.refine:
        recipe = _with_noise(recipe, sight, settings)
    return recipe


class _Sight:
    """Patches of a source, each set taken only once."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.raw = cache(lambda group, scale: take_patches(source, list(group), MEASURED_PIXELS, scale))

    def staged(
        self, group: tuple[int, ...], recipe: Recipe | None, scale: int = 1, pixels: int | None = None
    ) -> Patches:
        """After the stages that the recipe has so far."""
        patches = self.raw(group, scale)
        if pixels is not None:
            patches = patches.first(pixels)
        if recipe is None or (recipe.speck_rules is None and recipe.destripe is None and recipe.transforms is None):
            return patches
        values = patches.values.copy()
        for own, channel in zip(values, group, strict=True):
            _stage(own, channel, recipe)
        return replace(patches, values=values)

    def channels(self, recipe: Recipe | None = None, pixels: int | None = None) -> list[Patches]:
        """Of each stored channel."""
        groups = channel_groups("opponent" if self.source.rgb else "rgb", self.source.channels)
        together = [self.staged(tuple(group), recipe, pixels=pixels) for group in groups]
        return [replace(each, values=channel[None]) for each in together for channel in each.values]


def _stage(patches: np.ndarray, channel: int, recipe: Recipe) -> None:
    """In place. Stripes are simply averaged out of each patch, which is near enough for measuring."""
    column = patches.reshape(-1, patches.shape[-1])
    missing = np.isnan(column)
    holes = None if recipe.speck_rules is None else specks.find(column, recipe.speck_rules[channel], 1.0, 1) | missing
    if recipe.destripe is not None:
        known = ~(missing if holes is None else holes).reshape(patches.shape)
        along = -2 if recipe.destripe == "columns" else -1
        lines = patches.sum(along, where=known, keepdims=True) / np.maximum(known.sum(along, keepdims=True), 1)
        patches -= lines - lines.mean(axis=(-2, -1), keepdims=True)
    if holes is not None and not holes.all():
        fill.fill_in_place(column, holes)
        column[missing] = np.nan
    if recipe.transforms is not None:
        recipe.transforms[channel].forward(patches)


def _has_salt_and_pepper(sight: _Sight) -> bool:
    glimpses = sight.channels(pixels=_SECOND_GLANCE)
    return all(specks.SpeckRule(0, *specks.scattered_ends(each.values[0])).is_salt_and_pepper for each in glimpses)


def _with_noise(recipe: Recipe, sight: _Sight, settings: Settings) -> Recipe:
    """With the noise of each channel, and the λ for it unless that was given."""
    source = sight.source
    told = None if settings.sigma is None else per_channel("sigma", settings.sigma, source.channels)
    chosen, noises = [], []
    for group in recipe.groups:
        own_told = None if told is None else [told[channel] for channel in group]
        measured = Measured.of(partial(sight.staged, tuple(group), recipe), own_told, rooted=recipe.noise == "poisson")
        transform = None if recipe.transforms is None else recipe.transforms[group[0]]
        if isinstance(transform, Root) and len(group) == 1 and told is None:
            # Among faint counts, chance leaves some blocks far quieter than the rest, and the floor reads too low.
            measured = measured.at_least(transform.faint_variances)
        noises += measured.noises
        if settings.lam is None and recipe.psf is not None:
            chosen += lams_for_blur(
                measured, recipe.psf.kernel, isotropic=settings.tv == "isotropic", told=told is not None
            )
        elif settings.lam is None:
            lams = measured.lams(math.prod((*source.planes, *source.shape)), source.axis_weights, settings)
            factor = 1.0 if transform is None else transform.lam_factor ** (1 / len(group))
            chosen += [factor * lam for lam in lams]  # mixing three channels thins out their tails
    notes = recipe.notes
    undecided = settings.lam is None and settings.specks == "auto" and recipe.speck_rules is None
    if undecided and specks.has_lone_pixels(sight.channels(recipe, _SECOND_GLANCE)[0].values[0], noises[0].sigma):
        notes += ("has lone bright or dark pixels, which were kept as signal; if they are faults, add --specks remove",)
    return replace(
        recipe,
        lams=tuple(three_digits(lam) for lam in chosen) or recipe.lams,
        sigmas=tuple(three_digits(noise.sigma) for noise in noises),
        noises=tuple(noises) if recipe.refine else None,
        told=told,
        doubted=noises[0].doubted,
        notes=notes,
    )
