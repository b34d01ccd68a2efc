"""Trials of noise that differs between frames or places. They use the network, so fit them again after it."""

import math

from numpy.random import Generator
from simulator import kinds
from simulator.kinds import Sources
from simulator.tools import SIDE, chance, log_uniform

from tvdenoise.estimation import thresholds
from tvdenoise.estimation.zones import is_uneven

from .trial import FALSE_ALARM, Cost, Threshold, Trial, any_picture, cost_of_guess, grey_scene, sampler_of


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
    may_be_uneven = (kinds.uneven_noise, kinds.white_noise, kinds.phantom, kinds.render, kinds.low_dose_ct)
    picture = kinds.uneven_noise(rng, sources).noisy if true else any_picture(rng, sources, without=may_be_uneven)
    sampler = sampler_of(picture)
    measurement = sampler.measurement(sampler.groups[0])
    return lambda: cost_of_guess(is_uneven(measurement, (SIDE, SIDE)), true)


TRIALS = [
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
