"""The way from a plane's pixels to its TV problems, and from their answers back to pixels:

    mend → stabilise → basis → (solve) → refine → back from the basis and the transform → render

Whole arrays, single planes, tiles and studies all go through this class, so a stage is added here and nowhere else.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..base import machine
from ..base.kinds import SettingError
from ..base.settings import Settings
from ..kernels.team import each
from ..planes.phases import PHASES, OnePhase, Phase
from ..planes.render import Answer, Limits, render
from ..planes.stack import Box, Index, Source, Stack, everything
from ..solvers.layout.workspace import chunks
from ..solvers.problem import Problem
from . import psf, refine
from .mend import Mender
from .recipe import Recipe
from .stabilise import removed_fraction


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
        self.mender = Mender(self.source, plane, recipe, self.threads) if recipe.mends else None

    @property
    def margin(self) -> int:
        """Rows that `finish` must be given beyond those that are kept."""
        return refine.MARGIN if self.recipe.refine else 0

    def own_part(self, array: np.ndarray) -> np.ndarray:
        """Of an array that is laid out like the samples of the whole source."""
        return array[self.plane] if self.phase is None else self.phase.of(array[self.plane])

    def pixels(self, box: Box) -> Stack:
        """A part of the plane, mended, in its stored units."""
        pixels = self.source.crop(self.plane, box) if self.mender is None else self.mender.mended(box)
        self.met_huge |= pixels.huge
        return pixels

    def stabilised(self, pixels: Stack) -> Stack:
        transforms = self.recipe.transforms
        if transforms is None:
            return pixels
        values = np.empty(pixels.samples.shape, np.result_type(pixels.samples.dtype, np.float32))

        def transform(rows: slice) -> None:
            for channel, own in enumerate(transforms):
                with np.errstate(over="ignore"):  # a missing pixel may hold the largest float
                    own.forward(
                        np.divide(
                            pixels.samples[channel, rows], pixels.span, out=values[channel, rows], dtype=values.dtype
                        )
                    )

        each(transform, chunks(pixels.shape), self.threads)
        return replace(pixels, samples=values, span=1.0)

    def problem(self, stable: Stack, channel: int) -> Problem:
        """The problem of one channel of the recipe's basis."""
        recipe = self.recipe
        problem = stable.problem(channel, recipe.color, recipe.lams[channel], self.settings.tv == "isotropic")
        if recipe.psf is None:
            return problem
        if problem.weights is not None:
            raise SettingError(
                "weights", "cannot protect a part from a blur that spreads over it; leave it out with psf"
            )
        group = next(group for group in recipe.groups if channel in group)
        box = psf.box_in_basis(self.range_with_psf(stable, group), stable.span, group, channel)
        return replace(problem, kernel=recipe.psf.kernel, box=box)

    def range_with_psf(self, pixels: Stack, group: list[int]) -> Limits:
        """Sharpening must be free to leave the input's range. Mended pixels are floats, so their type says nothing."""
        return psf.box_of(
            pixels if self.mender is None else self.source.crop(self.plane, everything(self.source)), group
        )

    def refined(self, answers: Sequence[Answer], stable: Stack, group: list[int], top: int = 0) -> Sequence[Answer]:
        """`top` is the number of the first row within the plane."""
        if self.recipe.noises is None:
            return answers
        results = []
        for channel, answer in zip(group, answers, strict=True):
            noise, problem = self.recipe.noises[channel], self.problem(stable, channel)
            if noise.sigma and problem.lam:
                answer = answer._replace(
                    deviations=refine.refine(problem, answer, answers[0], noise, top, self.threads)
                )
            results.append(answer)
        return results

    def finish(
        self, answers: Sequence[Answer], pixels: Stack, group: list[int], target: np.ndarray, limits: Limits | None
    ) -> None:
        """Write a group of channels to `target`, which has all the channels."""
        channels, recipe, inverses = slice(group[0], group[-1] + 1), self.recipe, None
        if recipe.transforms is not None:
            lam = recipe.lams[group[0]] * float(np.mean(self.source.axis_weights or 1.0))
            own = recipe.transforms[channels]
            inverses = [
                partial(each.back, removed=removed_fraction(lam, each.sigma, pixels.dimensions)) for each in own
            ]
        render(answers, pixels.samples[channels], pixels.span, target[channels], self.threads, limits, inverses)
