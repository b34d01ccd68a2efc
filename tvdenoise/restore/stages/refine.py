"""After the solve, filter the noisy picture again, with the TV result as a guide to what is signal."""

from dataclasses import dataclass, replace

import numpy as np

from ...noise.model import Noise
from ...planes.render import Answer
from ...planes.stack import Stack
from .. import wiener
from ..sampler import PatchSampler
from ..stage import Region, Solved, Stage


@dataclass(frozen=True)
class Refine(Stage):
    noises: tuple[Noise, ...]  # one for each channel of the basis

    back_margin = wiener.MARGIN
    sampled = False

    def back(self, solved: Solved, pixels: Stack, region: Region) -> Solved:
        answers = list(solved.answers)
        for number, channel in enumerate(solved.channels):
            if self.noises[channel].sigma and solved.lams[number]:
                answers[number] = self._refined(solved, number, pixels, region)
        return replace(solved, answers=answers, refined=bool(self.noises[solved.channels[0]].sigma))

    def _refined(self, solved: Solved, number: int, pixels: Stack, region: Region) -> Answer:
        channel, answer, brightness = solved.channels[number], solved.answers[number], solved.answers[0]
        problem, result = solved.problem_of(channel), np.empty(pixels.shape, answer.deviations.dtype)
        for depth in np.ndindex(pixels.shape[:-2]):
            guided = wiener.Guided(
                problem.samples[depth],
                problem.span,
                None if problem.missing is None else problem.missing[depth],
                guide=answer._replace(deviations=answer.deviations[depth]),
                brightness=brightness._replace(deviations=brightness.deviations[depth]),
                noise_map=pixels.noise_map,
            )
            wiener.filter_plane(guided, self.noises[channel], region.box[-2].start, region.threads, result[depth])
        if pixels.weights is not None:  # what the map protects stays as TV left it
            result -= answer.deviations
            result *= np.minimum(pixels.weights, 1)
            result += answer.deviations
        return answer._replace(deviations=result)


def measure(sampler: PatchSampler) -> Refine | None:
    if not sampler.settings.refine:
        return None
    return Refine(tuple(noise for group in sampler.recipe.groups for noise in sampler.choice(group).noises))
