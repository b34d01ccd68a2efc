"""Trials of the tests for how a picture is put together: of mosaic phases, or of separate channels."""

import numpy as np
from numpy.random import Generator
from simulator import camera, kinds, noises, specimens
from simulator.kinds import Sources
from simulator.tools import SIDE, chance, grey, log_uniform, one_of

from tvdenoise.estimation.mosaic import period_of

from .trial import (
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


TRIALS = [
    Trial(
        "Colour mosaics",
        _mosaic,
        2500,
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
]
