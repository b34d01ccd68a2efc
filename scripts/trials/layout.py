"""Trials of the tests for how a picture is put together: of mosaic phases, of separate channels, or of zones."""

import math

import numpy as np
from numpy.random import Generator
from simulator import camera, kinds, noises, specimens
from simulator.kinds import Sources
from simulator.tools import SIDE, chance, grey, log_uniform, one_of

from tvdenoise.estimate import thresholds
from tvdenoise.estimate.mosaic import period_of
from tvdenoise.estimate.zones import is_uneven

from .trial import (
    FALSE_ALARM,
    Cost,
    Threshold,
    Trial,
    any_picture,
    cost_of_guess,
    grey_scene,
    sampler_of,
    stack_of,
    with_noise,
)

_PATTERNS = ["RG GB", "GR BG", "RRGG RRGG GGBB GGBB", "GGRGGB GGBGGR BRGRBG GGBGGR GGRGGB RBGBRG"]


def _mosaic(rng: Generator, sources: Sources) -> Cost:
    period = None
    if chance(rng, 0.4):
        cell = np.array([["RGB".index(letter) for letter in row] for row in one_of(rng, _PATTERNS).split()])
        period, colours = len(cell), kinds.any_scene(rng, sources, soft=0.6, in_grey=0)
        colours = colours * (rng.uniform(0.4, 1.1), 1, rng.uniform(0.4, 1.1))
        picture = np.take_along_axis(colours, np.tile(cell, (SIDE // period,) * 2)[..., None], 2)[..., 0]
        picture = with_noise(rng, picture)
    elif chance(rng, 0.5):  # a sensor's striped rows or columns, or both
        repeat = one_of(rng, [2, 2, 4, 6, 8])
        rows, columns = np.tile(rng.normal(0, log_uniform(rng, 2, 30), (2, repeat)), SIDE // repeat)
        picture = with_noise(rng, grey_scene(rng, sources) + rows[:, None] + columns * chance(rng, 0.1))
        picture = picture.T if chance(rng, 0.5) else picture
    else:
        picture = grey(any_picture(rng, sources))
    stack = stack_of(picture)
    # Here the guess that can harm is that there is no mosaic, since its pattern is then smoothed away.
    return lambda: cost_of_guess(period_of(stack) is None, period is None)


def _separate_channels(rng: Generator, sources: Sources) -> Cost:
    true = chance(rng, 0.3)
    if true:
        stains = [255 * one_of(rng, [specimens.cells, specimens.filaments])(rng) for _ in range(3)]
        picture = np.dstack([noises.photon_counts(rng, stain, peaks=(3, 300)).noisy for stain in stains])
        picture *= rng.uniform(100, 255, 3) / np.quantile(picture, 0.999, axis=(0, 1)).clip(1)
    else:
        scene = kinds.any_scene(rng, sources, soft=0.5, in_grey=0)
        picture = one_of(rng, [camera.raw_photograph, camera.finished_photograph, noises.white])(rng, scene)
        picture = picture.noisy
    sampler = sampler_of(picture)
    return lambda: cost_of_guess(sampler.has_separate_channels(), true)


def _alike(rng: Generator, sources: Sources) -> Cost:
    """Two frames of different scenes. Giving them one λ costs about the square of the logarithm of its error."""
    sigma, ratio = log_uniform(rng, 4, 30), log_uniform(rng, 1, 2) if chance(rng, 0.5) else 1.0
    frames = [grey_scene(rng, sources) + level * rng.standard_normal((SIDE, SIDE)) for level in (sigma, sigma * ratio)]
    quiet, loud = sorted(sampler_of(frame).measurement([0]).sigma for frame in frames)

    def cost() -> float:
        if loud > thresholds.ALIKE * quiet:
            return FALSE_ALARM * (ratio == 1)
        return math.log2(ratio) ** 2

    return cost


def _uneven(rng: Generator, sources: Sources) -> Cost:
    true = chance(rng, 0.3)
    may_be_uneven = (kinds.uneven_noise, kinds.white_noise, kinds.render, kinds.low_dose_ct)
    picture = kinds.uneven_noise(rng, sources).noisy if true else any_picture(rng, sources, without=may_be_uneven)
    sampler = sampler_of(picture)
    measurement = sampler.measurement(sampler.groups[0])
    return lambda: cost_of_guess(is_uneven(measurement, (SIDE, SIDE)), true)


TRIALS = [
    Trial(
        "Colour mosaics",
        _mosaic,
        1000,
        [
            Threshold("BETWEEN_GREENS", 0.02, 0.9, "of a Bayer pattern's energy, at most"),
            Threshold("LEAST_CROSSED", 0.02, 0.9, "of a longer pattern's energy is not that of stripes"),
        ],
    ),
    Trial(
        "Separate channels",
        _separate_channels,
        700,
        [Threshold("SEPARATE", 0.75, 1.1, "their variation, over that of the opponent ones")],
    ),
    # The rest depend on the network.
    Trial(
        "Zones of equal noise",
        _alike,
        800,
        [Threshold("ALIKE", 1.08, 1.8, "the ratio of two levels that still share a λ")],
    ),
    Trial(
        "Noise that changes from place to place",
        _uneven,
        1000,
        [Threshold("UNEVEN_SCATTER", 0.2, 0.8, "of the spread of the blocks' levels is left round the smooth map")],
    ),
]
