"""Look at a picture once, and settle what will be done to it."""

from ..base.kinds import SettingError
from ..base.settings import Settings
from ..noise.choose import choose_lams
from ..planes.stack import Source
from .recipe import Recipe


def look(source: Source, settings: Settings) -> Recipe:
    color = _basis(source, settings)
    if settings.lam is not None:
        return Recipe(color, _per_channel("lam", settings.lam, source.channels), one_lam=len(settings.lam) == 1)
    told = None if settings.sigma is None else _per_channel("sigma", settings.sigma, source.channels)
    lams, sigmas = choose_lams(source, color, told, settings)
    return Recipe(color, lams, sigmas, one_lam=source.channels == 1)


def _basis(source: Source, settings: Settings) -> str:
    wanted = settings.color == "opponent" or (settings.color == "auto" and settings.lam is None)
    return "opponent" if wanted and source.rgb else "rgb"


def _per_channel(name: str, values: tuple[float, ...], channels: int) -> tuple[float, ...]:
    if len(values) == channels:
        return values
    if len(values) == 1:
        return values * channels
    wanted = "one number" if channels == 1 else f"one number, or {channels}"
    raise SettingError(name, f"has {len(values)} numbers but the image has {channels} channel(s); give {wanted}")
