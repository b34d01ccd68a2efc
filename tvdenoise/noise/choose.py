"""From a group of channels to their noise, and the λ for it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..base.settings import Settings
from ..planes.patches import Patches
from .blocks import local_means
from .measure import measure
from .model import Noise
from .risk import least_risk
from .sample import Sample, has_two_levels, is_dithered, repetition, without_repeats

Take = Callable[[int], Patches]  # patches of the group, with their sides multiplied by this

MEASURED_PIXELS = 2**18  # a thousand blocks, of which the quiet ones give the spectrum to about 5 %
_TRIAL_SHARE = 1 / 16  # of the pixels, on which λ is tried...
_TRIAL_PIXELS = (3 * 2**14, 2**18)  # ...but at least and at most this many


@dataclass(frozen=True)
class Measured:
    """The noise of a group of channels."""

    sample: Sample
    own_noises: list[Noise]  # in the sample's units, and at its size
    enlargement: float
    rooted: bool  # the picture is photon counts under a root

    @classmethod
    def of(cls, take: Take, told: Sequence[float] | None, *, rooted: bool) -> "Measured":
        """`told` has each channel's level, if the user gave it."""
        patches = take(1)
        factor = repetition(patches)
        if factor > 1:
            patches = without_repeats(take(math.ceil(factor)), factor)
        sample = Sample.of(patches)
        noises = [Noise.white(0.0)] * len(sample.values) if has_two_levels(patches) else measure(sample.values)
        if rooted:  # such noise rises to a level and stays there, so a fall at the bright end is an error of measuring
            noises = [noise.never_falling() for noise in noises]
        if is_dithered(sample, noises[0].sigma):
            noises = [Noise.white(0.0)] * len(noises)
        if told is not None:
            noises = [
                replace(noise.at_level(level / sample.unit), doubted=False)
                for noise, level in zip(noises, told, strict=True)
            ]
        return cls(sample, noises, factor, rooted)

    def at_least(self, variances: Callable[[np.ndarray], np.ndarray]) -> "Measured":
        """With no less noise in its one channel than `variances` of the brightness, both on λ's scale."""
        sample, [noise] = self.sample, self.own_noises
        if not noise.sigma:
            return self
        least = variances(sample.zero + sample.unit * noise.brightness) / sample.unit**2
        raised = np.maximum(noise.variances, least)
        sigma = noise.sigma * math.sqrt(raised.mean() / noise.variances.mean())
        return replace(self, own_noises=[replace(noise, variances=raised, sigma=sigma)])

    @property
    def noises(self) -> list[Noise]:
        """On λ's scale, and at the picture's size."""
        sample = self.sample
        return [noise.in_units(sample.zero, sample.unit).enlarged(self.enlargement) for noise in self.own_noises]

    def lams(self, pixels: int, axis_weights: tuple[float, ...] | None, settings: Settings) -> list[float]:
        """The λ of each channel of a picture with so many pixels.

        Enlarging by k multiplies the squared error by k² and the lengths of edges by k, so λ must grow by k.
        """
        wanted = min(max(pixels * _TRIAL_SHARE, _TRIAL_PIXELS[0]), _TRIAL_PIXELS[1])
        sample = self.sample
        count = max(1, int(wanted // sample.values[0, 0].size))
        weights = None if sample.weights is None else sample.weights[:count]
        trial = replace(sample, values=sample.values[:, :count], weights=weights)
        if self.rooted:  # the way back squares, so an error counts by the square of the brightness around it
            brightness = sample.zero / sample.unit + local_means(trial.values[0])
            trial = replace(trial, importance=brightness**2 / np.mean(brightness**2))
        lams = [least_risk(trial, k, noise, axis_weights, settings) for k, noise in enumerate(self.own_noises)]
        return [lam * sample.unit * self.enlargement for lam in lams]
