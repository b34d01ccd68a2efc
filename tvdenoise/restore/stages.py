"""The way from a plane's pixels to its TV problems, and from their answers back to pixels.

Whole arrays, single planes, tiles and studies all go through this class, so a stage is added here and nowhere else.
"""

from collections.abc import Sequence

import numpy as np

from ..base import machine
from ..base.settings import Settings
from ..planes.render import Answer, Limits, render
from ..planes.stack import Box, Index, Source, Stack
from ..solvers.problem import Problem
from .recipe import Recipe


class Stages:
    """A recipe, for one plane or volume of a source."""

    def __init__(self, source: Source, plane: Index, recipe: Recipe, settings: Settings) -> None:
        self.source, self.plane, self.recipe, self.settings = source, plane, recipe, settings
        self.threads = settings.threads or machine.cores()

    def pixels(self, box: Box) -> Stack:
        """A part of the plane, in its stored units."""
        return self.source.crop(self.plane, box)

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
