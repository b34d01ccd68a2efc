"""Clean scenes that are textured from edge to edge, such as sand, gravel or a lawn. No flat place shows them clean."""

from collections.abc import Sequence

import cv2
import numpy as np
from numpy.random import Generator

from . import specimens
from .tools import SIDE, blurred, chance, fractal, log_uniform, one_of, standardised, stretched, white_noise

_PIECE = 32  # pixels a side; a multiple of the estimator's patch, so that it sees no seam
_REGION = 64  # pixels a side, from which the pieces are cut
_TRIES = 4  # photographs that are searched for such a region


def _most_textured_region(rng: Generator, source: np.ndarray) -> tuple[float, np.ndarray]:
    """The region whose calmest spot is the least calm, and that spot's mean step between neighbours."""
    side = int(log_uniform(rng, 0.45, 1) * min(source.shape[:2]))
    picture = cv2.resize(source, (side, side), interpolation=cv2.INTER_AREA).astype(np.float32)
    brightness = picture.mean(axis=-1)
    steps = np.minimum(*(cv2.blur(np.abs(np.gradient(brightness, axis=axis)), (9, 9)) for axis in (0, 1)))
    calmest = cv2.erode(steps, np.ones((_REGION, _REGION), np.uint8), anchor=(0, 0))[:-_REGION, :-_REGION]
    top, left = np.unravel_index(calmest.argmax(), calmest.shape)
    return float(calmest.max()), picture[top : top + _REGION, left : left + _REGION]


def _quilt(rng: Generator, sources: Sequence[np.ndarray]) -> np.ndarray:
    """A real texture, spread over the whole frame."""
    regions = [_most_textured_region(rng, one_of(rng, sources)) for _ in range(_TRIES)]
    _, region = max(regions, key=lambda found: found[0])
    picture = np.empty((SIDE, SIDE, 3), np.float32)
    for top in range(0, SIDE, _PIECE):
        for left in range(0, SIDE, _PIECE):
            row, column = rng.integers(_REGION - _PIECE + 1, size=2)
            picture[top : top + _PIECE, left : left + _PIECE] = region[row : row + _PIECE, column : column + _PIECE]
    return picture


def _grains(rng: Generator) -> np.ndarray:
    """Smaller than a pixel or two, with a few that are much darker or brighter than the rest. The deviation is 1."""
    odd = (rng.random((SIDE, SIDE)) < log_uniform(rng, 0.005, 0.1)) * rng.exponential(size=(SIDE, SIDE))
    odd = standardised(blurred(odd, rng.uniform(0.3, 0.9))) * one_of(rng, [-1, -1, 1])
    fine = standardised(blurred(white_noise(rng, (SIDE, SIDE)), rng.uniform(0.35, 0.7)))
    grains = fine + rng.uniform(0.3, 1.2) * odd + rng.uniform(0, 0.6) * fractal(rng, -rng.uniform(0.8, 1.5))
    return standardised(grains + rng.uniform(0, 1.5) * (grains - blurred(grains, 1)))


def _partly_out_of_focus(rng: Generator, picture: np.ndarray) -> np.ndarray:
    """The far side of a surface is blurred, which noise never is."""
    distance = stretched(np.indices((SIDE, SIDE))[rng.integers(2)] / SIDE + 0.1 * fractal(rng, -3))
    out_of_focus = (distance ** log_uniform(rng, 1, 5))[..., None]
    return picture + out_of_focus * (blurred(picture, rng.uniform(0.6, 2)) - picture)


def surface(rng: Generator, sources: Sequence[np.ndarray]) -> np.ndarray:
    kind, colour = rng.random(), rng.uniform(70, 170) * rng.uniform(0.8, 1.2, 3)
    if kind < 0.45:
        picture = _quilt(rng, sources)
        picture += rng.uniform(0, 1.2) * chance(rng, 0.5) * (picture - blurred(picture, rng.uniform(0.6, 1.2)))
    elif kind < 0.65:
        stones = standardised(specimens.pebbles(rng)) + rng.uniform(0, 0.6) * specimens.grain(rng)
        picture = colour * (1 + rng.uniform(0.1, 0.3) * stones)[..., None]
    else:
        light = np.exp(rng.uniform(0.02, 0.12) * fractal(rng, -rng.uniform(1.8, 2.8)))
        picture = colour * (light * (1 + log_uniform(rng, 0.03, 0.2) * _grains(rng)))[..., None]
    picture = picture.astype(np.float32)
    if chance(rng, 0.5):
        picture = _partly_out_of_focus(rng, picture)
    return picture.clip(0, 255)


def _fibres(rng: Generator) -> np.ndarray:
    """Blades, threads or the grain of wood, which all run one way. The deviation is 1."""
    widths = rng.permutation([log_uniform(rng, 0.6, 4), rng.uniform(0, 0.6)])
    fibres = standardised(blurred(white_noise(rng, (SIDE, SIDE)), *widths))
    fibres -= rng.uniform(0, 1) * blurred(fibres, rng.uniform(1, 3))
    return standardised(fibres + rng.uniform(0, 0.5) * fibres.std() * _grains(rng))


def _material(rng: Generator, sources: Sequence[np.ndarray]) -> np.ndarray:
    """One pattern in the shades of one colour, or of two that are near each other."""
    if chance(rng, 0.2):
        pattern = standardised(_quilt(rng, sources).mean(axis=-1))
    else:
        pattern = standardised(one_of(rng, [_grains, _fibres, _fibres, specimens.grain, specimens.pebbles])(rng))
    if chance(rng, 0.5):  # laid as tiles
        tile = one_of(rng, [16, 32, 48, 64])
        pattern = np.tile(pattern[:tile, :tile], (SIDE // tile, SIDE // tile))
    if chance(rng, 0.3):  # painted with a small palette
        step = rng.uniform(0.3, 1.2)
        pattern = step * np.rint(pattern / step)
    colour = rng.uniform(0, 1, 3) ** rng.uniform(0.3, 2)
    colour /= colour.max()
    highlight = colour + rng.uniform(0, 0.4) * rng.standard_normal(3)
    return rng.uniform(90, 220) * (colour + log_uniform(rng, 0.03, 0.3) * pattern[..., None] * highlight)


def materials(rng: Generator, sources: Sequence[np.ndarray]) -> np.ndarray:
    """A game's map, a patchwork, or fields from the air. Noise would not change its pattern at each boundary."""
    picture = _material(rng, sources)
    for _ in range(rng.integers(1, 5)):
        shape = fractal(rng, -rng.uniform(2, 3))
        if chance(rng, 0.4):  # on a grid
            step = one_of(rng, [8, 16, 24, 32])
            shape = shape[::step, ::step].repeat(step, axis=0).repeat(step, axis=1)
        covered = blurred(shape > np.quantile(shape, rng.uniform(0.6, 0.96)), rng.uniform(0, 0.7))
        picture += covered[..., None] * (_material(rng, sources) - picture)
    return picture.clip(0, 255).astype(np.float32)
