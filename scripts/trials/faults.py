"""Trials of the tests for pixels that are no part of the scene: specks, bright targets and padding."""

import math

import cv2
import numpy as np
from numpy.random import Generator
from simulator import drawings, kinds, noises, specimens
from simulator.kinds import Sources
from simulator.tools import SIDE, blurred, chance, fractal, grey, log_uniform, one_of

from tvdenoise.estimation.chance import BEYOND_CHANCE
from tvdenoise.pipeline.stage import Region
from tvdenoise.pipeline.stages.padding import PaddingSetAside
from tvdenoise.pipeline.stages.specks import Specks
from tvdenoise.pipeline.stages.targets import TargetsSetAside

from .trial import Cost, Threshold, Trial, any_picture, cost_of_guess, grey_scene, sampler_of, with_noise

_WHOLE = Region((slice(0, SIDE), slice(0, SIDE)), (SIDE, SIDE), 1)
_SHARPEST = 0.7  # the deviation of a star, in pixels, where the sensor only just resolves the lens
_VISIBLE = 20  # levels, by which a pixel differs from its surroundings


def _stars(rng: Generator) -> np.ndarray:
    """Each has been through a lens."""
    points = (rng.random((SIDE, SIDE)) < log_uniform(rng, 3e-4, 1e-2)) * np.exp(rng.normal(6, 1, (SIDE, SIDE)))
    return 20 + blurred(points, one_of(rng, [_SHARPEST, rng.uniform(_SHARPEST, 2)]))


def _like_salt(rng: Generator, sources: Sources) -> np.ndarray:
    """Pictures that have lone pixels at the ends of their range for a reason of their own."""
    kind = rng.integers(4)
    if kind == 0:  # a few counts, of which the highest are cut off
        counts = rng.poisson(log_uniform(rng, 0.02, 3) * (1 + chance(rng, 0.5) * 3 * specimens.cells(rng)))
        return np.minimum(counts, rng.integers(2, 12))
    if kind == 1:  # strong noise that was clipped
        return np.rint(grey_scene(rng, sources) + rng.uniform(30, 90) * rng.standard_normal((SIDE, SIDE))).clip(0, 255)
    if kind == 2:  # saturated stars
        return rng.poisson(_stars(rng)).clip(rng.uniform(0, 15), rng.uniform(50, 200))
    ink = grey(drawings.printed_page(rng)) < 128  # black and white print, without smooth edges, on grey paper
    return np.where(ink, 255 * (np.arange(SIDE)[:, None] // rng.integers(8, 60) % 2), rng.integers(70, 190))


def _salt_and_pepper(rng: Generator, sources: Sources) -> Cost:
    true = chance(rng, 0.4)
    if true:
        picture = np.rint(with_noise(rng, grey_scene(rng, sources))).clip(0, 255)
        hit = rng.random(picture.shape) < log_uniform(rng, 0.005, 0.7)
        picture[hit] = 255 * rng.integers(0, 2, np.count_nonzero(hit))
    else:
        picture = one_of(rng, [any_picture, _like_salt])(rng, sources)
    sampler = sampler_of(picture)

    def cost() -> float:
        sampler.adopt(specks="auto")
        return cost_of_guess(Specks.measure(sampler, []) is not None, true)

    return cost


def _hits(rng: Generator) -> np.ndarray:
    """1 or −1 where they strike: single hot and dead pixels, or bright clusters and short tracks."""
    if chance(rng, 0.5):
        return (rng.random((SIDE, SIDE)) < log_uniform(rng, 3e-4, 1e-2)) * rng.choice([-1, 1], (SIDE, SIDE))
    hit = np.zeros((SIDE, SIDE), np.uint8)
    for corner in rng.integers(0, SIDE, (rng.integers(5, 40), 2)):
        if chance(rng, 0.5):
            cv2.rectangle(hit, corner.tolist(), (corner + rng.integers(0, 3, 2)).tolist(), 1, -1)
        else:
            cv2.line(hit, corner.tolist(), (corner + rng.integers(-7, 8, 2)).tolist(), 1)
    return hit


def _speck_removal(rng: Generator, sources: Sources) -> Cost:
    """Hits that stay, and points of the scene that go. They count alike, since the user has asked for the removal.

    The logarithm keeps a page of print from deciding everything.
    """
    if chance(rng, 0.5):
        truth = kinds.any_scene(rng, sources, soft=0.7, in_grey=1)  # a sensor's faults come with a lens
    else:
        truth = _stars(rng) if chance(rng, 0.7) else 255 * specimens.filaments(rng)
    noisy = with_noise(rng, truth, strongest=12)
    faintest = max(_VISIBLE, 3 * BEYOND_CHANCE * np.std(noisy - truth))
    heights = _hits(rng) * log_uniform(rng, faintest, 300) * rng.uniform(0.3, 1, truth.shape)
    hit = heights != 0
    detail = ~hit & (np.abs(truth - cv2.medianBlur(truth.astype(np.float32), 3)) > _VISIBLE)
    sampler = sampler_of(noisy + heights)
    sampler.adopt(specks="remove")

    def cost() -> float:
        found = Specks.measure(sampler, []).forward(sampler.source, _WHOLE).damaged[0]
        mistakes = np.count_nonzero(hit & ~found) + np.count_nonzero(detail & found)
        return math.log1p(mistakes / max(np.count_nonzero(hit), 1))

    return cost


def _targets(rng: Generator, sources: Sources) -> Cost:
    targets = np.zeros((SIDE, SIDE), bool)
    if chance(rng, 0.5):
        looks = int(log_uniform(rng, 1, 20))
        picture = (grey_scene(rng, sources) + 25) * rng.gamma(looks, 1 / looks, targets.shape)
        targets[tuple(rng.integers(0, SIDE, (2, rng.integers(3, 40))))] = True
        picture[targets] = picture.mean() * log_uniform(rng, 15, 1000)
    elif chance(rng, 0.3):  # stars are bright and small too, but none is a lone pixel
        sky = log_uniform(rng, 1, 300)
        white = sky + log_uniform(rng, 50, 5000)  # a star that saturates has a flat top, and so a sharper edge
        picture = np.minimum(rng.poisson(sky + _stars(rng)), white)
    else:
        picture = any_picture(rng, sources, without=(kinds.sharp_points, kinds.radar, kinds.render))
    sampler = sampler_of(grey(picture))
    sampler.adopt(specks="protect")

    def cost() -> float:
        missing = TargetsSetAside.measure(sampler, []).forward(sampler.source, _WHOLE).missing
        found = np.zeros_like(targets) if missing is None else missing[0]
        return float(np.mean(~found[targets])) if targets.any() else float(found.any())  # they would only stay noisy

    return cost


def _padding(rng: Generator, sources: Sources) -> Cost:
    true = chance(rng, 0.4)
    if true:
        make = one_of(rng, [kinds.low_dose_ct, kinds.radar, kinds.white_noise, kinds.tomogram])
        picture = np.rint(grey(make(rng, sources).noisy))
        rows, columns = np.indices(picture.shape) - SIDE / 2
        frame, slanted = np.maximum(np.abs(rows), np.abs(columns)), columns + rng.normal(0, 0.2) * rows
        shape = one_of(rng, [np.hypot(rows, columns), frame, slanted, fractal(rng, -2.5)])
        beyond = rng.uniform(0.1, 3) * np.ptp(picture)
        value = one_of(rng, [picture.min() - beyond, picture.min() - beyond, picture.max() + beyond])
        if chance(rng, 0.3):  # zeros, round data that have a few of their own
            picture, value = np.rint(100 * noises.speckle(rng, grey_scene(rng, sources)).noisy / 30).clip(0), 0
        picture[shape > np.quantile(shape, 1 - log_uniform(rng, 0.08, 0.7))] = np.rint(value)
    elif chance(rng, 0.3):  # counts on a ground that is quite black
        picture = rng.poisson(log_uniform(rng, 1, 50) * blurred(fractal(rng, -2.5) > 0.5, rng.uniform(2, 8)))
    elif chance(rng, 0.4):  # blown highlights, or blocked shadows
        picture = with_noise(rng, grey_scene(rng, sources))
        picture = picture.clip(
            *np.quantile(picture, one_of(rng, [(0, rng.uniform(0.4, 0.9)), (rng.uniform(0.1, 0.6), 1)]))
        )
    else:
        picture = any_picture(rng, sources, without=(kinds.render,))  # a render may well have a border
    every = one_of(rng, [1, 2])  # a small picture has more border for its area
    sampler = sampler_of(picture[::every, ::every])
    return lambda: cost_of_guess(PaddingSetAside.measure(sampler, []) is not None, true)


TRIALS = [
    Trial(
        "Removing specks",
        _speck_removal,
        160,
        [
            Threshold(
                "SPECK_HEIGHT", 0.01, 0.3, "of the range at least, so that a clean picture keeps its faint points"
            ),
            Threshold("SPECK_OVER_SPREAD", 0.2, 3, "times the neighbours' spread on top, as texture's own peaks have"),
            Threshold("SPECK_WINGS", 0.1, 0.9, "of its height; a lens gives a point's neighbours more"),
            Threshold("CLUSTER_WEAKEST", 0.1, 0.6, "of its brightest neighbour's height, for a pixel to belong to it"),
            Threshold("CLUSTER_WINGS", 0.02, 0.3, "as SPECK_WINGS, for a cluster"),
        ],
    ),
    Trial(
        "Recognising salt and pepper",
        _salt_and_pepper,
        500,
        [
            Threshold("SPECK_FAR", 0.08, 0.5, "of the range, from a speck to its surroundings"),
            Threshold("SPECK_NEAR", 0.02, 0.3, "of the range from its end, within which other lone pixels are counted"),
            Threshold("OVER_CONTINUUM", 1.5, 30, "times as many must be at the very end"),
            Threshold(
                "CLUMPING", 0.03, 0.5, "by which a speck's neighbours are more often specks than other pixels are"
            ),
        ],
    ),
    Trial(
        "Bright targets",
        _targets,
        1200,
        [Threshold("TARGET_HEIGHT", 0.7, 10, "times the picture's usual range")],
    ),
    Trial(
        "Padding",
        _padding,
        700,
        [Threshold("PADDING_EVIDENCE", 0.04, 0.8, "how solid its regions are, times how clear the data stand of it")],
    ),
]
