"""Look at a picture once, and settle what will be done to it."""

from dataclasses import replace

from ..base.kinds import SettingError, per_channel
from ..base.settings import Settings
from ..noise.bayer import is_mosaic
from ..planes.patches import take_patches
from ..planes.phases import AllPhases
from ..planes.stack import Source
from . import psf
from .recipe import Recipe

SAMPLE_PIXELS = 2**14  # pixels that are enough to see a pattern that covers the picture


def look(source: Source, settings: Settings) -> Recipe:
    automatic, bayer = settings.lam is None, _is_mosaic(source, settings)
    lams = (0.0,) * source.channels if settings.lam is None else per_channel("lam", settings.lam, source.channels)
    recipe = Recipe(
        _basis(source, settings),
        lams,
        one_lam=len(settings.lam or lams) == 1,
        bayer=bayer,
        fill=settings.fill,
        destripe=settings.destripe,
        refine=settings.refine,
    )
    if settings.psf is not None:
        given = psf.resolved(settings.psf, settings.dimensions)
        recipe = replace(recipe, psf=replace(given, kernel=psf.check_fits(given.kernel, source.shape)))
    if automatic or settings.refine or settings.specks == "remove" or settings.noise not in ("auto", "gaussian"):
        from .sight import with_measures  # the estimators are slow to import

        return with_measures(recipe, AllPhases(source) if bayer else source, settings)
    return recipe


def looks_like_mosaic(source: Source) -> bool:
    return source.channels == 1 and is_mosaic(take_patches(source, [0], SAMPLE_PIXELS))


def _is_mosaic(source: Source, settings: Settings) -> bool:
    if settings.bayer is None:
        return settings.lam is None and settings.psf is None and looks_like_mosaic(source)
    if settings.bayer and source.rgb:
        raise SettingError("bayer", "is for a grey picture, and this one is in colour; leave it out")
    if settings.bayer and min(source.shape[-2:]) < 2:
        raise SettingError("bayer", "needs at least two rows and two columns; leave it out")
    return settings.bayer


def _basis(source: Source, settings: Settings) -> str:
    wanted = settings.color == "opponent" or (settings.color == "auto" and settings.lam is None)
    return "opponent" if wanted and source.rgb else "rgb"
