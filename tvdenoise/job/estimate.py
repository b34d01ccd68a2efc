"""The recipe for one layer of a file, given what the file itself declares."""

from dataclasses import replace

from ..base.settings import Settings
from ..restore.estimate import estimate_recipe
from ..restore.recipe import Recipe
from .source import LayerSource


def recipe_for(source: LayerSource, settings: Settings) -> Recipe:
    layer = source.layer
    if layer.classes and settings.lam is None:
        return Recipe(Settings(lam=(0.0,)), "rgb", (0.0,) * source.channels)
    if settings.psf is not None:
        from ..restore.psf import resampled

        settings = replace(settings, psf=resampled(settings.psf, layer.spacing))
    return estimate_recipe(source, settings, declared_mosaic=layer.mosaic)
