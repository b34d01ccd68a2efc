"""The way from a plane's pixels to its TV problems, and from their answers back to pixels.

Whole arrays, single planes, tiles and studies all go through this class, so a stage is added here and nowhere else.
"""

from collections.abc import Sequence

import numpy as np

from ..base import machine
from ..base.settings import Settings
from ..planes.phases import PHASES, OnePhase, Phase
from ..planes.render import Answer, Limits, render
from ..planes.stack import Box, Index, Source, Stack
from ..solvers.problem import Problem
from .recipe import Recipe


def stages_for(source: Source, plane: Index, recipe: Recipe, settings: Settings) -> list["Stages"]:
    """One for the plane, or one for each phase of a mosaic."""
    if recipe.bayer:
        return [Stages(source, plane, phase, recipe, settings) for phase in PHASES]
    return [Stages(source, plane, None, recipe, settings)]


class Stages:
    """A recipe, for one plane or volume of a source, or one phase of that."""

    def __init__(self, source: Source, plane: Index, phase: Phase | None, recipe: Recipe, settings: Settings) -> None:
        self.source = source if phase is None else OnePhase(source, phase)
        self.plane, self.phase, self.recipe, self.settings = plane, phase, recipe, settings
        self.threads = settings.threads or machine.cores()
        self.met_huge = False  # whether any part so far had pixels that were set aside for their size

    def own_part(self, array: np.ndarray) -> np.ndarray:
        """Of an array that is laid out like the samples of the whole source."""
        return array[self.plane] if self.phase is None else self.phase.of(array[self.plane])

    def pixels(self, box: Box) -> Stack:
        """A part of the plane, in its stored units."""
        pixels = self.source.crop(self.plane, box)
        self.met_huge |= pixels.huge
        return pixels

    def problem(self, pixels: Stack, channel: int) -> Problem:
        """There: the problem of one channel of the recipe's basis."""
        recipe = self.recipe
        return pixels.problem(channel, recipe.color, recipe.lams[channel], self.settings.tv == "isotropic")

    def finish(
        self, answers: Sequence[Answer], pixels: Stack, group: list[int], target: np.ndarray, limits: Limits | None
    ) -> None:
        """And back: write a group of channels to `target`, which has all the channels."""
        channels = slice(group[0], group[-1] + 1)
        render(answers, pixels.samples[channels], pixels.span, target[channels], self.threads, limits)
