"""After the solve, filter the noisy picture again, with the TV result as a guide to what is signal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...estimate.noise import Noise
from ...estimate.sampler import Sampler
from ...estimate.transforms import left_after_refining
from ...image.stack import Index, PerPixel, Stack
from ...settings import Settings
from ..render import Answer
from ..stage import COPY_BYTES, Region, Solved, Stage
from . import wiener
from .varying import VaryingNoise


@dataclass(frozen=True)
class Refine(Stage):
    noises: tuple[Noise, ...]  # one for each channel of the basis
    varying: VaryingNoise | None  # how its level changes across the picture

    back_margin = wiener.MARGIN
    sample_bytes = COPY_BYTES
    refines = True
    sampled = False

    @classmethod
    def is_wanted(cls, settings: Settings) -> bool:
        return settings.refine

    @classmethod
    def measure(cls, sampler: Sampler, earlier: Sequence[Stage]) -> "Refine | None":
        noises = tuple(noise for group in sampler.groups for noise in sampler.choice(group).noises)
        return cls(noises, next((stage for stage in earlier if isinstance(stage, VaryingNoise)), None))

    def narrowed(self, plane: Index) -> "Refine":
        return self if self.varying is None else replace(self, varying=self.varying.narrowed(plane))

    def back(self, solved: Solved, pixels: Stack, region: Region) -> Solved:
        answers = list(solved.answers)
        for number, channel in enumerate(solved.channels):
            if self.noises[channel].sigma and solved.lams[number]:
                answers[number] = self._refined(solved, number, pixels, region)
        if not self.noises[solved.channels[0]].sigma:
            return replace(solved, answers=answers)
        return replace(solved, answers=answers, noise_removed=_noise_removed)

    def _refined(self, solved: Solved, number: int, pixels: Stack, region: Region) -> Answer:
        channel, answer, brightness = solved.channels[number], solved.answers[number], solved.answers[0]
        problem, result = solved.problem_of(channel), np.empty(pixels.shape, answer.deviations.dtype)
        noise_map = None
        if self.varying is not None:
            noise_map = np.broadcast_to(self.varying.noise_map(channel, region), pixels.shape)
        for depth in np.ndindex(pixels.shape[:-2]):
            guided = wiener.Guided(
                problem.samples[depth],
                problem.span,
                None if problem.missing is None else problem.missing[depth],
                guide=answer._replace(deviations=answer.deviations[depth]),
                brightness=brightness._replace(deviations=brightness.deviations[depth]),
                noise_map=None if noise_map is None else noise_map[depth],
            )
            wiener.filter_plane(guided, self.noises[channel], region.box[-2].start, region.threads, result[depth])
        if pixels.weights is not None:  # what the map protects stays as TV left it
            result -= answer.deviations
            result *= np.minimum(pixels.weights, 1)
            result += answer.deviations
        return answer._replace(deviations=result)


def _noise_removed(by_tv: PerPixel, weights: PerPixel) -> PerPixel:
    return 1 - left_after_refining(1 - by_tv, np.minimum(weights, 1))
