"""Settle, once for a whole picture, what will be done to it."""

from ..base.kinds import SettingError, per_channel
from ..base.settings import Settings
from ..planes.stack import Source
from .recipe import Recipe


def estimate_recipe(source: Source, settings: Settings, *, declared_mosaic: bool = False) -> Recipe:
    """`declared_mosaic` is the file's own word that it holds a colour mosaic."""
    lams = (0.0,) * source.channels if settings.lam is None else per_channel("lam", settings.lam, source.channels)
    wanted = settings.color == "opponent" or (settings.color == "auto" and settings.lam is None)
    color = "opponent" if wanted and source.rgb else "rgb"
    recipe = Recipe(settings, color, lams, _mosaic_period(source, settings, declared_mosaic))
    if settings.is_plain:
        return recipe
    from .measure import measured  # the stages and estimators are slow to import

    return measured(recipe, source)


def _mosaic_period(source: Source, settings: Settings, declared: bool) -> int | None:
    if settings.bayer and source.rgb:
        raise SettingError("bayer", "is for a grey picture, and this one is in colour; leave it out")
    if settings.bayer and min(source.shape[-2:]) < 2:
        raise SettingError("bayer", "needs at least two rows and two columns; leave it out")
    may_guess = settings.bayer is None and settings.lam is None and settings.psf is None
    if not (settings.bayer or may_guess):
        return None
    from ..noise.mosaic import period_of

    period = period_of(source)
    if period is None and (settings.bayer or (declared and min(source.shape[-2:]) >= 2)):
        return 2
    return period
