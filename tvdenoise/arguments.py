"""The keywords that the library's functions share, and how they become settings and planes."""

import dataclasses
import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypedDict, TypeVar

from numpy.typing import ArrayLike

from . import machine
from .image.arrays import user_mask_of, weights_of
from .image.image import Image
from .image.planes import Layout, Planes
from .settings import Settings

Function = TypeVar("Function", bound=Callable[..., Any])
PerChannel = float | Sequence[float]
Progress = Callable[[int, int], object]


class Keywords(TypedDict, total=False):
    """The types that a caller may give for the fields of `Settings`, which has their defaults and checks them."""

    strength: PerChannel
    refine: bool
    volume: bool
    sigma: PerChannel | None
    noise: str
    specks: str
    fill: bool
    destripe: str | Sequence[str] | None
    bayer: bool | None
    nodata: float | None
    psf: ArrayLike | str | None
    soft: PerChannel | None
    roughness: PerChannel | None
    background: PerChannel | None
    saturation: float | None
    color: str
    tv: str
    axis_weights: Sequence[float] | None
    method: str
    tol: float
    max_iter: int
    rho: float | None
    linear_solver: str
    threads: int | None


def with_signature(function: Function) -> Function:
    """Let `help` and `inspect.signature` show each keyword with its default, in place of `**options`."""
    signature, types = inspect.signature(function), Keywords.__annotations__
    keywords = [
        inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY, default=each.default, annotation=types[each.name])
        for each in dataclasses.fields(Settings)
        if each.name != "lam"
    ]
    own = list(signature.parameters.values())[:-1]
    function.__signature__ = signature.replace(parameters=own + keywords)  # type: ignore[attr-defined]
    return function


def settings_of(lam: Any, options: Any) -> Settings:
    for name in options.keys() - Keywords.__annotations__.keys():
        if name == "weight":
            raise TypeError(
                'weight is scikit-image\'s name; for its result, pass that number as lam, with tv="isotropic"'
            )
        raise TypeError(f"there is no keyword argument {name!r}; help(tvdenoise.denoise) lists them")
    if options.get("threads") is None:  # asked once, since that is a noticeable part of a small call
        options["threads"] = machine.cores()
    return Settings(lam, **options)


def planes_of_array(image: Image, settings: Settings, weights: ArrayLike | None, mask: ArrayLike | None) -> Planes:
    """The caller's other arrays have their axes in the image's own order."""
    layout = Layout.of(image, settings.volume)
    if settings.psf is not None:
        from .deconvolution.psf import resolved

        has_channels = layout.channel < len(layout.shape) - 1
        axes = (layout.channel, *layout.space) if has_channels else layout.space
        settings = replace(settings, psf=resolved(settings.psf, settings.dimensions, axes))
    return Planes(image, settings, weights_of(weights, layout), user_mask_of(mask, layout))


def check_progress(progress: Progress | None) -> None:
    if progress is not None and not callable(progress):
        raise TypeError(f"progress must be a function of two numbers, not {progress!r}")
