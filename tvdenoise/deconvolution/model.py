"""Deconvolution as a kind of problem: what it measures in a picture, and the range that its result may take."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..estimate.choose import Choice
from ..estimate.noise import Noise
from ..estimate.sampler import Sampler
from ..estimate.transforms import Root
from ..image.colour import OPPONENT_BASIS
from ..image.stack import Limits, StoredPixels, one_pixel_of
from ..options import per_channel
from ..settings import Settings
from ..solvers.method import Method
from ..solvers.problem import Problem
from ..text import three_digits
from . import psf
from .levels import saturation_level, sky_level
from .penalties import BlurredChannel
from .problem import Blur, BlurredProblem, Photons
from .solver import DeconvolutionAdmm

_LEAST_PHOTONS, _LEAST_OF_PEAK = 0.5, 0.01  # see `likelihood`
_GENEROUS = 2  # times a float picture's range is allowed on each side of it


@dataclass(frozen=True, eq=False)
class Deconvolution:
    """The misfit of K∗θ to y, by least squares or by Poisson's likelihood, + λ·TV(θ) + ½·soft·‖Dθ‖²

    It has the methods of `pipeline.recipe.Model`, where they are described.
    """

    kernels: np.ndarray  # (channel, *space)
    photons: tuple[Root, ...] | None  # the gain and zero of each channel, if they hold photon counts
    backgrounds: tuple[float, ...]  # in stored units, one per channel; −∞ if there is none
    saturation: float | None  # in stored units
    softs: tuple[float, ...] = ()  # one per channel of the basis
    measured: tuple[BlurredChannel, ...] = ()  # likewise, if λ is automatic

    spreads_light: ClassVar[bool] = True

    @staticmethod
    def method(settings: Settings, dimensions: int) -> type[Method]:
        return DeconvolutionAdmm

    @staticmethod
    def reach(settings: Settings, dimensions: int) -> tuple[int, ...]:
        return tuple(size // 2 for size in psf.kernel_shape(settings, dimensions))

    @classmethod
    def measure(cls, sampler: Sampler) -> "Deconvolution":
        source = sampler.source
        kernels, photons = _kernels_for(sampler), None
        if sampler.kind_of_noise() == "poisson" and sampler.settings.color != "opponent":
            photons = tuple(each for each in sampler.fit_transforms("poisson") if isinstance(each, Root))
            kernels = kernels.clip(0) / kernels.clip(0).sum(axis=tuple(range(1, kernels.ndim)), keepdims=True)
        if sampler.automatic:
            _guess_levels(sampler)
        settings = sampler.settings
        if photons is not None or settings.saturation is not None or np.ptp(kernels, axis=0).any():
            sampler.color = "rgb"  # these belong to each stored channel
        backgrounds = per_channel("background", settings.background or (-math.inf,), source.channels)
        model = cls(kernels, photons, backgrounds, settings.saturation)
        if sampler.automatic:
            measured = tuple(each for group in sampler.groups for each in model._measure_group(sampler, group))
            model = replace(model, measured=measured)
        if sampler.automatic and settings.soft is None:
            chosen = (each.penalties(isotropic=settings.tv == "isotropic").soft for each in model.measured)
            sampler.adopt(soft=tuple(three_digits(settings.strength * soft) for soft in chosen))
        return replace(model, softs=per_channel("soft", sampler.settings.soft or (0.0,), source.channels))

    def _measure_group(self, sampler: Sampler, group: list[int]) -> list[BlurredChannel]:
        patches, sigmas, photons = sampler.patches(group), sampler.given_sigmas(group), None
        if self.photons is not None:
            darkest, brightest = (float(each.reduce(patches.values, None)) for each in (np.fmin, np.fmax))
            photons = self.likelihood(group[0], darkest, brightest)
            sigmas = sigmas or [self.photons[group[0]].level]
        has_sky = len(group) == 1 and math.isfinite(self.backgrounds[group[0]])
        return BlurredChannel.of(patches, self.kernels[group[0]], sigmas, photons=photons, has_sky=has_sky)

    def choose(self, sampler: Sampler, group: list[int]) -> Choice:
        own = [self.measured[channel] for channel in group]
        lams = [each.penalties(isotropic=sampler.settings.tv == "isotropic").lam for each in own]
        return Choice([Noise.white(each.sigma) for each in own], lams)

    def build(self, problem: Problem, stored: StoredPixels, group: list[int], channel: int) -> Problem:
        span, limits = stored.stack.span, self.limits(stored, group)
        factors = OPPONENT_BASIS[channel] if len(group) == 3 else np.ones(1)
        corners = np.outer(factors, limits) / span
        box = float(corners.min(axis=1).sum()), float(corners.max(axis=1).sum())
        saturated = None
        if self.saturation is not None and len(group) == 1:
            saturated = stored.stack.samples[channel] >= self.saturation
        photons = None
        if self.photons is not None:
            photons = self.likelihood(channel, box[0], stored.range_of(group)[1] / span)
        has_floor = photons is not None or (len(group) == 1 and math.isfinite(self.backgrounds[channel]))
        blur = Blur(self.kernels[channel], box, self.softs[channel], photons, saturated, has_floor)
        return BlurredProblem(**vars(problem), blur=blur)

    def likelihood(self, channel: int, floor: float, peak: float) -> Photons:
        """At least a little read noise is allowed for. Without any, one stray photon on a black ground would outweigh
        all its neighbours, and the method would need many times the iterations."""
        assert self.photons is not None
        camera = self.photons[channel]
        pedestal = max(_LEAST_PHOTONS * camera.gain, _LEAST_OF_PEAK * (peak - floor))
        return Photons(min(camera.zero, floor - pedestal), camera.typical)

    def limits(self, stored: StoredPixels, group: list[int]) -> Limits:
        """Sharpening must be free to leave the input's range: up to the type's for 16 bits, and else generously."""
        dtype, span = stored.dtype, stored.stack.span
        low, high = -math.inf, math.inf
        if dtype.kind == "b":
            return 0.0, 1.0
        if dtype.kind != "f":
            low, high = float(np.iinfo(dtype).min), min(float(np.iinfo(dtype).max), span)
        floor = min(self.backgrounds[channel] for channel in group)
        if self.photons is not None:
            darkest = stored.range_of(group)[0]
            floor = max(floor, self.photons[group[0]].zero * span, 0.0 if darkest >= 0 else -math.inf)
        least, greatest = stored.range_of(group)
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


def _kernels_for(sampler: Sampler) -> np.ndarray:
    """One for each channel, at the picture's own pixel size."""
    settings, source = sampler.settings, sampler.source
    assert settings.psf is not None
    given = psf.resampled(psf.resolved(settings.psf, settings.dimensions), sampler.spacing)
    sampler.adopt(psf=given)
    sampler.notes += given.notes
    return psf.fitted_to(given.kernels, source.channels, source.shape)


def _guess_levels(sampler: Sampler) -> None:
    """The sky's level and the level of saturation, where the picture shows them and the user has not named them."""
    channels, span = [patches.values[0] for patches in sampler.channels()], one_pixel_of(sampler.source).span
    if sampler.settings.background is None:
        skies = [sky_level(channel) for channel in channels]
        if any(math.isfinite(sky) for sky in skies):
            sampler.adopt(background=tuple(float(f"{sky * span:.6g}") for sky in skies))
    if sampler.settings.saturation is None:
        sampler.adopt(saturation=saturation_level(np.array(channels) * span))
