"""Measure a picture's specks and noise on patches of it.

Each decision is made on patches that have been through the stages before it. A stage that is named gets the same
numbers as one that is chosen, so the summary's options give the same picture.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from ..base.kinds import per_channel
from ..base.settings import Settings
from ..base.text import three_digits
from ..noise.blurred import choose_for_blur
from ..noise.choose import MEASURED_PIXELS, choose
from ..planes.basis import channel_groups
from ..planes.patches import Patches, take_patches
from ..planes.stack import Source
from . import fill, specks
from .fitting import fitted_transforms, kind_of_noise
from .recipe import Recipe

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
        self.raw = cache(lambda group: take_patches(source, list(group), MEASURED_PIXELS))

    def staged(self, group: tuple[int, ...], recipe: Recipe | None, pixels: int | None = None) -> Patches:
        """After the stages that the recipe has so far."""
        patches = self.raw(group)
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
    chosen, noises, uncertain = [], [], False
    for group in recipe.groups:
        own_told = None if told is None else [told[channel] for channel in group]
        patches = sight.staged(tuple(group), recipe)
        if recipe.psf is None:
            choice = choose(patches, recipe.noise, own_told, source.axis_weights, settings)
        else:
            choice = choose_for_blur(patches, own_told, recipe.psf.kernel, isotropic=settings.tv == "isotropic")
        noises += choice.noises
        chosen += [settings.strength * lam for lam in choice.lams]
        uncertain |= choice.uncertain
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
        uncertain=uncertain,
        notes=notes,
    )
