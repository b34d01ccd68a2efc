"""Trials of the estimates that need no network: the kind of noise, its level, and SURE."""

import math

import numpy as np
from numpy.random import Generator
from scipy.interpolate import CubicSpline
from simulator import kinds, specimens
from simulator.kinds import Sources
from simulator.tools import SIDE, blurred, chance, log_uniform, one_of, stretched

from tvdenoise.estimation.blocks import white_sigma
from tvdenoise.estimation.features import Sample
from tvdenoise.estimation.growth import GrowthCurve, kind_of_noise
from tvdenoise.estimation.noise import Noise
from tvdenoise.estimation.sure import least_risk
from tvdenoise.estimation.transforms import removed_fraction
from tvdenoise.image.patches import FEW_PIXELS, take_patches
from tvdenoise.image.stack import Stack
from tvdenoise.settings import Settings

from .trial import FALSE_ALARM, Cost, Threshold, Trial, any_picture, grey_scene, sampler_of, solved

# The noise of these may grow with brightness, so "gaussian" need not be their right answer.
_MAY_GROW = (*kinds.PHOTONS, *kinds.SPECKLED, kinds.tinted_picture, kinds.sharp_points, kinds.raw_mosaic)
_NEGLIGIBLE = 0.03  # of the noise's variance; without it, a few flat pictures would decide everything


def _kind_of_noise(rng: Generator, sources: Sources) -> Cost:
    true = one_of(rng, ["gaussian"] * 3 + ["poisson"] * 2 + ["speckle"])
    scene = grey_scene(rng, sources) if chance(rng, 0.6) else one_of(rng, [specimens.cells, specimens.filaments])(rng)
    light = stretched(scene) + log_uniform(rng, 0.01, 0.2)
    if true == "poisson":  # with a gain of 1
        peak = log_uniform(rng, 0.7, 1000)
        read = rng.uniform(0, 0.3) * math.sqrt(peak) * chance(rng, 0.5)
        picture = rng.poisson(peak * light) + read * rng.standard_normal(light.shape)
        picture = np.minimum(picture, np.quantile(picture, rng.uniform(0.9, 1))) if chance(rng, 0.25) else picture
    elif true == "speckle":
        looks = int(log_uniform(rng, 1, 20))
        picture = 200 * light * rng.gamma(looks, 1 / looks, light.shape)
        picture = np.rint(picture) if chance(rng, 0.3) else picture
    elif chance(rng, 0.1):  # clipping weakens strong noise in the shadows
        picture = (scene / scene.max() + rng.uniform(0.1, 0.4) * rng.standard_normal(scene.shape)).clip(0, 1)
    else:
        picture = any_picture(rng, sources, without=_MAY_GROW)
    channels = sampler_of(picture).channels()

    def cost() -> float:
        guessed = kind_of_noise(channels)
        wrong = 0.0 if guessed == true else 1.0 if guessed == "gaussian" else FALSE_ALARM
        if true != "poisson":
            return wrong
        curve = GrowthCurve.of(channels[0].values[0])
        return wrong + (1.0 if curve is None else min(abs(curve.line()[0] - 1), 1.0))

    return cost


def _white_level(rng: Generator, sources: Sources) -> Cost:
    """In a small picture, or in a blurred one."""
    side, sigma, scene = int(log_uniform(rng, 16, 64)), log_uniform(rng, 2, 30), grey_scene(rng, sources)
    scene = scene[:side, :side] if chance(rng, 0.6) else blurred(scene, rng.uniform(0.7, 2))
    noisy = scene + sigma * rng.standard_normal(scene.shape)
    return lambda: abs(white_sigma(noisy) / sigma - 1)


def _sure(rng: Generator, sources: Sources) -> Cost:
    """The decibels that are lost by the λ at which the search starts, and by the one that it finds."""
    truth = grey_scene(rng, sources)[: SIDE // 2, : SIDE // 2].astype(float)
    if chance(rng, 0.4):  # a volume, in which the scene drifts
        truth = np.array([truth[depth : depth + 48, :48] for depth in range(16)])
    if chance(rng, 0.3):  # whole counts, with many ties
        truth = log_uniform(rng, 0.2, 5) * (1 + stretched(truth))
        noisy, noise = rng.poisson(truth).astype(float), Noise.white(math.sqrt(truth.mean()))
    else:
        noise = Noise.white(log_uniform(rng, 3, 40))
        noisy = np.rint(truth + noise.sigma * rng.standard_normal(truth.shape))
    lams = noise.sigma * np.geomspace(0.03, 10, 12)
    errors = [np.mean((solved(noisy, lam) - truth) ** 2) + _NEGLIGIBLE * noise.sigma**2 for lam in lams]
    decibels = CubicSpline(np.log(lams), 10 * np.log10(errors))
    sample = Sample.of(take_patches(Stack(noisy[None], 1.0, dimensions=noisy.ndim), [0], FEW_PIXELS))

    def cost() -> float:
        found = sample.unit * least_risk(sample, 0, noise.in_units(0, 1 / sample.unit), None, Settings(threads=1))
        chosen = np.clip([noise.usual_lam / (noisy.ndim - 1), found], lams[0], lams[-1])
        return float(np.sum(decibels(np.log(chosen)) - 10 * np.log10(min(errors))))

    return cost


def _removal(rng: Generator, sources: Sources) -> Cost:
    noise, lam = rng.standard_normal((SIDE, SIDE)), log_uniform(rng, 0.05, 2)
    removed = 1 - solved(noise, lam).var() / noise.var()
    return lambda: float(removed_fraction(lam, 1.0, 2) - removed) ** 2


TRIALS = [
    Trial(
        "How noise grows with brightness",
        _kind_of_noise,
        700,
        [
            Threshold("LEAST_GROWTH", 1.5, 8, "of the variance, from the darkest bin to the brightest"),
            Threshold("MOST_MISFIT", 0.6, 4, "of the model, in units of the bins' errors"),
            Threshold("MOST_COLOUR", 1.1, 2.2, "the energy at middle frequencies over that at high ones"),
            Threshold("MOST_ZEROS", 0.003, 0.2, "of the pixels, in speckle"),
            Threshold("BUSY", 1, 5, "times the noise; a cell with more in its coarse band is left out"),
            Threshold("SYSTEMATIC_ERROR", 0.02, 0.2, "of a bin's level, which more cells do not lessen"),
            Threshold("CLIPPED", 1, 6, "deviations from a clipped white, within which a bin is left out"),
        ],
    ),
    Trial(
        "The level of white noise",
        _white_level,
        1500,
        [Threshold("CALM_SHARE", 0.1, 0.9, "of the cells, in which it is measured")],
    ),
    Trial(
        "SURE",
        _sure,
        120,
        [
            Threshold("USUAL_LAM", 0.3, 1.5, "times the noise: where the search starts"),
            Threshold("NUDGE", 0.03, 1, "ε: small enough for a derivative, and large enough to show in a rough solve"),
            Threshold("NUDGE_FOR_TIES", 0.1, 3, "more, times the fraction of neighbours that are equal"),
        ],
    ),
    Trial(
        "How much of white noise TV removes",
        _removal,
        30,
        [Threshold("REMOVAL_CURVE", 0.4, 1.2, "the second term of its exponent")],
    ),
]
