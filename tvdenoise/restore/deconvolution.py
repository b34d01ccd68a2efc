"""Deconvolution as a kind of problem: what it measures in a picture, and the range that its result may take."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..base.kinds import per_channel
from ..base.settings import Settings
from ..base.text import three_digits
from ..noise.blurred import BlurredSample, sky_level
from ..noise.choose import Choice
from ..noise.model import Noise
from ..planes.basis import OPPONENT_BASIS
from ..planes.render import Limits
from ..planes.stack import one_pixel_of
from ..solvers.problem import Blur, Photons, Problem
from . import psf
from .model import Denoising
from .pipeline import Part
from .recipe import Recipe
from .sampler import PatchSampler
from .stages.stabilise import fitted_transforms
from .transforms import Root

_LEAST_PHOTONS, _LEAST_OF_PEAK = 0.5, 0.01  # see `likelihood`
_GENEROUS = 2  # times a float picture's range is allowed on each side of it


@dataclass(frozen=True, eq=False)
class Deconvolution(Denoising):
    """The misfit of K∗θ to y, by least squares or by Poisson's likelihood, + λ·TV(θ) + ½·soft·‖Dθ‖²"""

    kernels: np.ndarray  # (channel, *space)
    photons: tuple[Root, ...] | None  # the gain and zero of each channel, if they hold photon counts
    backgrounds: tuple[float, ...]  # in stored units, one per channel; −∞ if there is none
    saturation: float | None  # in stored units
    softs: tuple[float, ...] = ()  # one per channel of the basis
    samples: tuple[BlurredSample, ...] = ()  # likewise, if λ is automatic

    spreads_light = True

    @property
    def reach(self) -> tuple[int, ...]:
        return tuple(size // 2 for size in self.kernels.shape[1:])

    def method(self, settings: Settings) -> str:
        return "standard"

    def choose(self, sampler: PatchSampler, group: list[int]) -> Choice:
        own = [self.samples[channel] for channel in group]
        lams = [each.penalties(isotropic=sampler.recipe.isotropic).lam for each in own]
        return Choice([Noise.white(each.sigma) for each in own], lams)

    def posed(self, problem: Problem, part: Part, group: list[int], channel: int) -> Problem:
        span, limits = part.mended.span, self.limits(part, group)
        factors = OPPONENT_BASIS[channel] if len(group) == 3 else np.ones(1)
        corners = np.outer(factors, limits) / span
        box = float(corners.min(axis=1).sum()), float(corners.max(axis=1).sum())
        saturated = None
        if self.saturation is not None and len(group) == 1:
            saturated = part.mended.samples[channel] >= self.saturation
        photons = None
        if self.photons is not None:
            photons = self.likelihood(channel, box[0], part.range_of(group)[1] / span)
        has_floor = photons is not None or (len(group) == 1 and math.isfinite(self.backgrounds[channel]))
        blur = Blur(self.kernels[channel], box, self.softs[channel], photons, saturated, has_floor)
        return replace(problem, blur=blur)

    def likelihood(self, channel: int, floor: float, peak: float) -> Photons:
        """At least a little read noise is allowed for. Without any, one stray photon on a black ground would outweigh
        all its neighbours, and the method would need many times the iterations."""
        assert self.photons is not None
        camera = self.photons[channel]
        pedestal = max(_LEAST_PHOTONS * camera.gain, _LEAST_OF_PEAK * (peak - floor))
        return Photons(min(camera.zero, floor - pedestal), camera.typical)

    def limits(self, part: Part, group: list[int]) -> Limits:
        """Sharpening must be free to leave the input's range: up to the type's for 16 bits, and else generously."""
        dtype, span = part.stored_type, part.mended.span
        low, high = -math.inf, math.inf
        if dtype.kind == "b":
            return 0.0, 1.0
        if dtype.kind != "f":
            low, high = float(np.iinfo(dtype).min), min(float(np.iinfo(dtype).max), span)
        floor = min(self.backgrounds[channel] for channel in group)
        if self.photons is not None:
            darkest = part.range_of(group)[0]
            floor = max(floor, self.photons[group[0]].zero * span, 0.0 if darkest >= 0 else -math.inf)
        least, greatest = part.range_of(group)
        if math.isfinite(floor):  # then a point can be no brighter than all the light that its kernel has spread
            return min(max(floor, low), greatest), min(greatest + max(greatest - floor, 0) * self._gain(group[0]), high)
        if dtype.kind == "f" or dtype.itemsize > 2:
            low, high = (
                max(least - _GENEROUS * (greatest - least), low),
                min(greatest + _GENEROUS * (greatest - least), high),
            )
        return low, high

    def _gain(self, channel: int) -> float:
        return max(1 / float(self.kernels[channel].max()), _GENEROUS)


def with_deconvolution(sampler: PatchSampler) -> Recipe:
    settings, source = sampler.settings, sampler.source
    assert settings.psf is not None
    given = psf.resolved(settings.psf, settings.dimensions)
    kernels = psf.fitted_to(given.kernels, source.channels, source.shape)
    span = one_pixel_of(source).span

    photons, notes = None, given.notes
    if sampler.kind_of_noise() == "poisson" and settings.color != "opponent":
        transforms, remarks = fitted_transforms("poisson", sampler.channels())
        photons, notes = tuple(each for each in transforms if isinstance(each, Root)), notes + remarks
        kernels = kernels.clip(0) / kernels.clip(0).sum(axis=tuple(range(1, kernels.ndim)), keepdims=True)
        settings = replace(settings, noise="poisson")
    if sampler.automatic:
        settings = _with_guesses(settings, sampler, span)
    floors = (-math.inf,) if settings.background is None else settings.background
    model = Deconvolution(kernels, photons, per_channel("background", floors, source.channels), settings.saturation)

    apart = photons is not None or settings.saturation is not None or bool(np.ptp(kernels, axis=0).any())
    recipe = replace(sampler.recipe, notes=sampler.recipe.notes + notes, color="rgb" if apart else sampler.recipe.color)
    softs = per_channel("soft", settings.soft or (0.0,), source.channels)
    if sampler.automatic:
        model = replace(
            model, samples=tuple(each for group in recipe.groups for each in _measured(model, sampler, group))
        )
    if sampler.automatic and settings.soft is None:
        chosen = (each.penalties(isotropic=recipe.isotropic).soft for each in model.samples)
        softs = tuple(three_digits(settings.strength * soft) for soft in chosen)
        settings = replace(settings, soft=softs)
    return replace(recipe, settings=settings, model=replace(model, softs=softs))


def _with_guesses(settings: Settings, sampler: PatchSampler, span: float) -> Settings:
    """The sky's level and the level of saturation, where the picture shows them and the user has not named them."""
    channels = [patches.values[0] for patches in sampler.channels()]
    if settings.background is None:
        skies = [sky_level(channel) for channel in channels]
        if any(math.isfinite(sky) for sky in skies):
            settings = replace(settings, background=tuple(float(f"{sky * span:.6g}") for sky in skies))
    if settings.saturation is None and (level := _saturation(np.array(channels) * span)) is not None:
        settings = replace(settings, saturation=level)
    return settings


def _saturation(values: np.ndarray) -> float | None:
    """The highest value, if pixels side by side hold it, and far more of them than hold the next value."""
    top = float(np.fmax.reduce(values, None))
    at_top = values == top
    side_by_side = np.count_nonzero(at_top[..., 1:] & at_top[..., :-1])
    below = values[values < top]
    if side_by_side < 2 or not below.size or np.count_nonzero(at_top) < 3 * np.count_nonzero(below == below.max()):
        return None
    return float(round(top)) if abs(top - round(top)) < 1e-6 * abs(top) else top


def _measured(model: Deconvolution, sampler: PatchSampler, group: list[int]) -> list[BlurredSample]:
    patches, sigmas, photons = sampler.patches(group), sampler.given_sigmas(group), None
    if model.photons is not None:
        darkest, brightest = (float(each.reduce(patches.values, None)) for each in (np.fmin, np.fmax))
        photons = model.likelihood(group[0], darkest, brightest)
        sigmas = sigmas or [model.photons[group[0]].level]
    return BlurredSample.of(
        patches,
        model.kernels[group[0]],
        sigmas,
        photons=photons,
        has_sky=len(group) == 1 and math.isfinite(model.backgrounds[group[0]]),
    )
