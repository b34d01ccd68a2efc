"""Deconvolution as a kind of problem: what it measures in a picture, and the range that its result may take."""

import math
from dataclasses import asdict, dataclass, replace
from typing import ClassVar

import numpy as np

from ..entries import Entry
from ..estimation.choose import Choice
from ..estimation.noise import Noise
from ..estimation.sampler import Sampler
from ..estimation.transforms import Root
from ..image.colour import OPPONENT_BASIS
from ..image.patches import MEASURED_PIXELS
from ..image.stack import Limits, StoredPixels, one_pixel_of
from ..options import per_channel
from ..settings import Settings
from ..solvers.method import Method
from ..solvers.problem import Problem
from ..text import three_digits
from . import psf
from .levels import settled_levels
from .penalties import BlurredChannel, described
from .problem import Blur, BlurredProblem, Brightness
from .solver import DeconvolutionAdmm

_LEAST_PHOTONS, _LEAST_OF_PEAK = 0.5, 0.01  # see `_brightness`
_SLIGHT_BLUR = 0.5  # Σ kernel² above this; the opponent basis then helps more than any guess that rules it out
_GENEROUS = 2  # times a float picture's range is allowed on each side of it


@dataclass(frozen=True, eq=False)
class Deconvolution:
    """The misfit of K∗θ to y, by least squares or by Poisson's likelihood, + λ·TV(θ) + the quadratic terms

    It has the methods of `pipeline.treatment.Model`, where they are described.
    """

    kernels: np.ndarray  # (channel, *space)
    cameras: tuple[Root, ...] | None  # the gain and zero of each channel, if they hold photon counts
    typicals: tuple[float, ...]  # the mean of each channel; only for photon counts and for the roughness
    backgrounds: tuple[float, ...]  # in stored units, one per channel; −∞ if there is none
    saturation: float | None  # in stored units
    softs: tuple[float, ...] = ()  # one per channel of the basis
    roughnesses: tuple[float, ...] = ()  # likewise
    choice: Choice | None = None  # for all of those, if λ is automatic

    spreads_light: ClassVar[bool] = True

    @staticmethod
    def method(settings: Settings, dimensions: int) -> type[Method]:
        return DeconvolutionAdmm

    @staticmethod
    def reach(settings: Settings, dimensions: int) -> tuple[int, ...]:
        return tuple(size // 2 for size in psf.kernel_shape(settings, dimensions))

    @classmethod
    def unpenalised(cls, sampler: Sampler) -> "Deconvolution":
        """The kernels, the kind of noise and the levels. This also settles the colour basis."""
        kernels, cameras, given = _kernels_for(sampler), None, sampler.settings
        keeps_basis = sampler.color == "opponent" and np.sum(kernels[0] ** 2) > _SLIGHT_BLUR
        may_be_photons = given.noise == "poisson" or not (keeps_basis or given.color == "opponent")
        if may_be_photons and sampler.kind_of_noise(MEASURED_PIXELS) == "poisson":  # fewer pixels may hold no bead
            cameras = tuple(each for each in sampler.fit_transforms("poisson") if isinstance(each, Root))
            kernels = _without_negatives(kernels)
        backgrounds, saturation = settled_levels(sampler, guesses_saturation=not keeps_basis)
        needs_light = cameras is not None or any(sampler.settings.roughness or ())
        if needs_light or saturation is not None or np.ptp(kernels, axis=0).any():
            sampler.color = "rgb"  # these belong to each stored channel
        present = [each.values[~np.isnan(each.values)] for each in sampler.channels()] if needs_light else []
        typicals = tuple(float(values.mean()) if values.size else 0.0 for values in present)
        return cls(kernels, cameras, typicals, backgrounds, saturation)

    @classmethod
    def measure(cls, sampler: Sampler) -> "Deconvolution":
        """If the user has named a quadratic term, no other is added, and an automatic λ is chosen to go with it."""
        model, settings, count = cls.unpenalised(sampler), sampler.settings, sampler.source.channels
        softs = per_channel("soft", settings.soft or (0.0,), count)
        roughnesses = per_channel("roughness", settings.roughness or (0.0,), count)
        if not sampler.automatic:
            return replace(model, softs=softs, roughnesses=roughnesses)
        channels = [channel for group in sampler.groups for channel in model.describe(sampler, group)]
        chosen = [channel.penalties() for channel in channels]
        has_lamps = model.saturation is not None and model.cameras is None  # whose light `soft` would spread into rings
        if settings.soft is None and settings.roughness is None and not has_lamps:
            lams = [each.lam for each in chosen]
            best = tuple(map(three_digits, np.multiply(settings.strengths(count), [each.soft for each in chosen])))
            softs, roughnesses = (best, roughnesses) if model.cameras is None else (softs, best)
            sampler.adopt(soft=softs, roughness=None if model.cameras is None else roughnesses)
        else:
            lams = [each.lam_beside(softs[number] + roughnesses[number]) for number, each in enumerate(chosen)]
            sampler.adopt(soft=settings.soft or softs)
        choice = Choice([Noise.white(channel.sigma) for channel in channels], lams)
        return replace(model, softs=softs, roughnesses=roughnesses, choice=choice)

    def record(self) -> object:
        return {
            "cameras": self.cameras and [asdict(camera) for camera in self.cameras],
            "typicals": self.typicals or None,
        }

    @classmethod
    def recall(cls, entry: Entry, settings: Settings, channels: int) -> "Deconvolution":
        assert settings.psf is not None
        cameras = tuple(map(Root.recall, entry["cameras"].each(channels))) if settings.noise == "poisson" else None
        needs_light = cameras is not None or any(settings.roughness or ())
        return cls(
            np.broadcast_to(settings.psf.kernels, (channels, *settings.psf.kernels.shape[1:])),
            cameras,
            typicals=tuple(each.signed_number() for each in entry["typicals"].each(channels)) if needs_light else (),
            backgrounds=per_channel("background", settings.background or (-math.inf,), channels),
            saturation=settings.saturation,
            softs=per_channel("soft", settings.soft or (0.0,), channels),
            roughnesses=per_channel("roughness", settings.roughness or (0.0,), channels),
        )

    def for_shape(self, settings: Settings, shape: tuple[int, ...]) -> "Deconvolution":
        assert settings.psf is not None
        kernels = psf.fitted_to(settings.psf.kernels, len(self.kernels), shape)
        return replace(self, kernels=kernels if self.cameras is None else _without_negatives(kernels))

    def faithful_range(self, channel: int, span: float) -> Limits:
        zero = -math.inf if self.cameras is None else self.cameras[channel].zero
        ceiling = math.inf if self.saturation is None else self.saturation / span
        return max(self.backgrounds[channel] / span, zero), ceiling

    def describe(self, sampler: Sampler, group: list[int]) -> list[BlurredChannel]:
        """Each channel of the group's basis. The noise is measured as for denoising, which stabilises photon counts."""
        patches, kernel, has_photons = sampler.patches(group), self.kernels[group[0]], self.cameras is not None
        is_saturated = patches.values * one_pixel_of(sampler.source).span >= (self.saturation or math.inf)
        has_lamp = is_saturated.any(axis=(0, *range(2, is_saturated.ndim)))  # which would outweigh all else
        if self.cameras is not None:
            patches = replace(patches, values=self.cameras[group[0]].forward(patches.values.copy()))
        measurement = sampler.measure(patches) if has_photons else sampler.measurement(group)
        choice, has_floor, channels = sampler.choice_in(patches, measurement, group), self.has_floor(group), []
        plain = patches if has_lamp.all() else patches.some(~has_lamp)
        for number, values in enumerate(np.tensordot(_basis_of(group), plain.values, 1)):
            sigma, lam = choice.noises[number].sigma, choice.lams[number]
            strength = lam / sigma if sigma else 0.0
            if measurement.lams is not None and measurement.noises[number].sigma:
                strength = measurement.lams[number] / measurement.noises[number].sigma
            channels.append(described(values, kernel, sigma, lam, strength, photons=has_photons, floor=has_floor))
        return channels

    def choose(self, sampler: Sampler, group: list[int]) -> Choice:
        assert self.choice is not None
        return Choice([self.choice.noises[each] for each in group], [self.choice.lams[each] for each in group])

    def build(self, problem: Problem, stored: StoredPixels, group: list[int], channel: int) -> Problem:
        span, limits = stored.stack.span, self.limits(stored, group)
        corners = np.outer(_basis_of(group)[group.index(channel)], limits) / span
        box = float(corners.min(axis=1).sum()), float(corners.max(axis=1).sum())
        saturated = None
        if self.saturation is not None and len(group) == 1:
            saturated = stored.stack.samples[channel] >= self.saturation
        least, greatest = (end / span for end in stored.range_of(group))
        has_floor = self.has_floor(group)
        light = self._brightness(channel, box[0] if has_floor else least, greatest)
        soft, roughness = self.softs[channel], self.roughnesses[channel]
        blur = Blur(self.kernels[channel], box, soft, roughness, light, self.cameras is not None, saturated, has_floor)
        return BlurredProblem(**vars(problem), blur=blur)

    def has_floor(self, group: list[int]) -> bool:
        return self.cameras is not None or (len(group) == 1 and math.isfinite(self.backgrounds[group[0]]))

    def _brightness(self, channel: int, darkest: float, peak: float) -> Brightness | None:
        """At least a little read noise is allowed for. Without any, one stray photon on a black ground would outweigh
        all its neighbours, and the method would need many times the iterations."""
        if not self.typicals:
            return None
        zero = darkest - _LEAST_OF_PEAK * (peak - darkest or 1)  # a plane may lie wholly under the background
        if self.cameras is not None:
            zero = min(zero, self.cameras[channel].zero, darkest - _LEAST_PHOTONS * self.cameras[channel].gain)
        return Brightness(zero, darkest, max(self.typicals[channel], darkest))

    def limits(self, stored: StoredPixels, group: list[int]) -> Limits:
        """Sharpening must be free to leave the input's range: up to the type's for 16 bits, and else generously."""
        dtype, span = stored.dtype, stored.stack.span
        low, high = -math.inf, math.inf
        if dtype.kind == "b":
            return 0.0, 1.0
        if dtype.kind != "f":
            low, high = float(np.iinfo(dtype).min), min(float(np.iinfo(dtype).max), span)
        floor, (least, greatest) = min(self.backgrounds[channel] for channel in group), stored.range_of(group)
        if self.cameras is not None:
            floor = max(floor, self.cameras[group[0]].zero * span, 0.0 if least >= 0 else -math.inf)
        if math.isfinite(floor):  # then a point can be no brighter than all the light that its kernel has spread
            gain = max(1 / float(self.kernels[group[0]].max()), _GENEROUS)
            return min(max(floor, low), greatest), min(greatest + max(greatest - floor, 0) * gain, high)
        if dtype.kind == "f" or dtype.itemsize > 2:
            room = _GENEROUS * (greatest - least)
            return max(least - room, low), min(greatest + room, high)
        return low, high


def _kernels_for(sampler: Sampler) -> np.ndarray:
    """One for each channel, at the picture's own pixel size."""
    settings = sampler.settings
    assert settings.psf is not None
    given = psf.resampled(psf.resolved(settings.psf, settings.dimensions), sampler.spacing)
    sampler.adopt(psf=given)
    sampler.notes += given.notes
    return psf.fitted_to(given.kernels, sampler.source.channels, sampler.plane_shape)


def _without_negatives(kernels: np.ndarray) -> np.ndarray:
    """For photon counts. Each still has a sum of 1."""
    return kernels.clip(0) / kernels.clip(0).sum(axis=tuple(range(1, kernels.ndim)), keepdims=True)


def _basis_of(group: list[int]) -> np.ndarray:
    return OPPONENT_BASIS if len(group) == 3 else np.ones((1, 1))
