"""From a simulated pair to examples for the refining network: what it will see, and the correction that it should give.

The pair goes through the package's own pipeline, so the network meets the same guesses and transforms as in use.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from tvdenoise.estimation.transforms import Transform, removed_fraction
from tvdenoise.image.colour import OPPONENT_BASIS
from tvdenoise.image.stack import Box, Stack, everything
from tvdenoise.pipeline.estimate import estimate_treatment
from tvdenoise.pipeline.pipeline import pipelines_for
from tvdenoise.pipeline.render import Answer
from tvdenoise.pipeline.stage import Solved
from tvdenoise.pipeline.stages.correction import GuidedGroup
from tvdenoise.pipeline.stages.stabilise import Stabilise
from tvdenoise.pipeline.treatment import Treatment
from tvdenoise.settings import Settings
from tvdenoise.solvers.driver import Run

from .refining_kinds import Simulated
from .tools import SIDE, chance

# The estimator was fitted on this simulator, and errs more on real noise. These are deviations of logarithms.
_SIGMA_ERROR, _LAM_ERROR, _CHANNEL_ERROR = 0.1, 0.25, 0.15
_NEGLIGIBLE = 1.0  # squared levels; a smaller error counts for little
_LARGEST = 50.0  # correction, in units of the noise; a larger one is a misjudged picture, from which nothing is learnt
_TABLE_STEPS = 2048


class Example(NamedTuple):
    fine: np.ndarray  # the network's inputs
    coarse: np.ndarray
    context: np.ndarray
    wanted: np.ndarray  # (channel, row, column): the truth less the TV result, in units of the noise
    importance: np.ndarray  # (1, row, column): of a squared error there; TV's own errors come to about 1 on average


def _stack_of(values: np.ndarray) -> Stack:
    """`values` is a picture, grey or in colour, or a volume whose last axis has its channels."""
    samples = np.moveaxis(np.atleast_3d(values), -1, 0).astype(np.float32, order="C")
    return Stack(samples, 1.0, samples.ndim - 1, rgb=len(samples) == 3).without(np.isnan(samples))


def _misjudged(treatment: Treatment, least_lam: float, rng: Generator) -> Treatment:
    *earlier, refine = treatment.stages
    sigma_factor, spread = np.exp(rng.normal(0, _SIGMA_ERROR)), 2 if chance(rng, 0.15) else 1
    lam_errors = spread * (rng.normal(0, _LAM_ERROR) + rng.normal(0, _CHANNEL_ERROR, len(treatment.lams)))
    lams = np.maximum(treatment.lams, [least_lam * noise.sigma for noise in refine.noises])
    lams = tuple((sigma_factor * np.exp(lam_errors) * lams).tolist())
    noises = tuple(noise.at_level(noise.sigma * float(sigma_factor)) for noise in refine.noises)
    return replace(treatment, lams=lams, stages=(*earlier, replace(refine, noises=noises, automatic_lams=lams)))


class _Transformed(NamedTuple):
    truth: np.ndarray  # what the inverse of the transform takes to the truth
    slopes: np.ndarray  # of that inverse


def _transformed(truth: np.ndarray, noisy: np.ndarray, transform: Transform, lam: float) -> _Transformed:
    """`noisy` has been through the transform already."""
    removed = removed_fraction(lam, transform.sigma, truth.ndim)
    low, high = float(np.nanmin(noisy)), float(np.nanmax(noisy))
    before, step = np.linspace(low, max(high, low + 1), _TABLE_STEPS, retstep=True)
    after = np.maximum.accumulate(transform.back(before, removed))
    values = np.interp(truth, after, before)
    return _Transformed(values + np.nanmean(noisy - values), np.interp(values, before, np.gradient(after)) / step)


def examples_of(simulated: Simulated, named_noise: str, rng: Generator) -> Iterator[Example]:
    """One for each group of channels in which noise is found. Of a volume, one for each of three slices."""
    pair, darkening, least_lam = simulated
    stack, truth = _stack_of(pair.noisy), _stack_of(pair.truth).samples
    tv = "isotropic" if chance(rng, 0.05) else "anisotropic"
    settings = Settings(refine=True, noise=named_noise, tv=tv, bayer=False, tol=1e-3, max_iter=200, threads=1)
    treatment = _misjudged(estimate_treatment(stack, settings), least_lam, rng)
    [pipeline] = pipelines_for(stack, (), treatment)
    part, refine = pipeline.staged.read(everything(stack)), pipeline.staged.stages[-1]

    slopes = np.ones(truth.shape)
    for stage in treatment.stages:
        if isinstance(stage, Stabilise):
            darkening = np.zeros(3)  # the way back from the transform keeps the input's light
            for channel, transform in enumerate(stage.transforms):
                noisy = part.solved_for.samples[channel]
                truth[channel], slopes[channel] = _transformed(truth[channel], noisy, transform, treatment.lams[0])
    if treatment.color == "opponent":
        # Only colour gets its darkening undone. A single channel may be a measurement, whose light must stay.
        is_noisy = (np.abs(stack.samples - truth) > 0.5).any(axis=0)
        truth = truth + np.multiply.outer(darkening, is_noisy)
        truth = np.tensordot(OPPONENT_BASIS, truth, 1)

    for channels in treatment.groups:
        lams = [treatment.lams[channel] for channel in channels]
        if not all(lams):
            continue
        runs = [Run(pipeline.problem(part, channel), settings).finish() for channel in channels]
        solved = Solved(channels, lams, [Answer.of(run) for run in runs], part.stored.stack)
        group = GuidedGroup(refine, solved, part.solved_for, part.region)
        slices = [(slice(z, z + 1),) for z in rng.permutation(len(truth[0]))[:3]] if stack.dimensions == 3 else [()]
        for depth in slices:
            yield _example(group, (*depth, slice(0, SIDE), slice(0, SIDE)), truth[channels], slopes[channels[0]])


def _example(group: GuidedGroup, box: Box, truth: np.ndarray, slopes: np.ndarray) -> Example:
    inputs, missing = group.inputs(box), group.pixels.missing
    present = np.ones(group.pixels.shape, bool) if missing is None else ~missing[group.solved.channels].any(axis=0)
    present, slopes = (each[box].reshape(SIDE, SIDE) for each in (present, slopes))
    wanted = [
        (truth[number][box].reshape(SIDE, SIDE) - answer.centre - group.kept(number, box)) / group.unit(number, box)
        for number, answer in enumerate(group.solved.answers)
    ]
    wanted = np.where(present, wanted, 0).clip(-_LARGEST, _LARGEST)
    return Example(
        inputs.fine.astype(np.float16),
        inputs.coarse.astype(np.float16),
        group.context(),
        wanted.astype(np.float16),
        _importance(wanted, group.unit(0, box) * slopes, present).astype(np.float16),
    )


def _importance(wanted: np.ndarray, unit: np.ndarray, present: np.ndarray) -> np.ndarray:
    """`unit` is in stored levels. PSNR counts errors in those, and the eye counts them beside the noise: take both."""
    typical = np.mean(unit[present] ** 2)
    weights = present * (1 + np.minimum(unit**2 / typical, _LARGEST)) / 2
    return weights[None] / (np.mean(weights * wanted**2) + _NEGLIGIBLE / typical + 0.02)
