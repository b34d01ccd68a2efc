"""A path tracer's picture after few samples. A path brightens all colours at once, so they have the same grain."""

import cv2
import numpy as np
from numpy.random import Generator

from .tools import SIDE, Pair, blurred, chance, fractal, log_uniform, one_of, stretched


def _surfaces(rng: Generator) -> np.ndarray:
    """The number of the surface that each pixel sees: walls, and some boxes and balls in front of them."""
    numbers = np.zeros((SIDE, SIDE), np.uint8)
    walls, things = rng.integers(1, 6), rng.integers(0, 6)
    for number in range(1, walls + things + 1):
        middle, reach = rng.uniform(0, SIDE, 2), SIDE * (0.8 if number <= walls else log_uniform(rng, 0.06, 0.3))
        if number > walls and chance(rng, 0.5):
            cv2.circle(numbers, middle.astype(int).tolist(), int(0.7 * reach), number, -1)
        else:
            corners = middle + rng.uniform(-reach, reach, (5, 2))
            cv2.fillConvexPoly(numbers, cv2.convexHull(corners.astype(np.int32)), number)
    return numbers


def _paints(rng: Generator, count: int) -> np.ndarray:
    """(count, 3): about half are grey."""
    saturation = rng.uniform(0, 0.9, (count, 1)) * (rng.random((count, 1)) < 0.5)
    return rng.uniform(0.3, 1, (count, 1)) * (1 - saturation * rng.random((count, 3)))


def _bounced(rng: Generator, paths: np.ndarray) -> np.ndarray:
    """Light with a mean of 1, which so many `paths` of unequal strength bring to a pixel on average."""
    evenness = log_uniform(rng, 0.7, 10)
    return rng.gamma(evenness * rng.poisson(paths) + 1e-9, 1 / evenness) / paths


def _displayed(light: np.ndarray, curve: str) -> np.ndarray:
    compressed = light / (1 + light) if curve == "reinhard" else light.clip(0, 1)
    return 255 * (compressed if curve == "linear" else compressed ** (1 / 2.2))


def path_traced(rng: Generator, texture: np.ndarray | None) -> Pair:
    """`texture` is a colour picture that covers some of the surfaces."""
    surface = _surfaces(rng)
    count = int(surface.max()) + 1
    albedo = _paints(rng, count)[surface]
    if texture is not None:
        covered = (rng.random(count) < rng.uniform(0.3, 1.5))[surface]
        albedo[covered] = (texture[covered] / 255) ** 2.2 + 0.01
    shadings = np.array([fractal(rng, -rng.uniform(2.2, 3.5)) for _ in range(3)])
    shading = np.take_along_axis(shadings, surface[None] % len(shadings), 0)[0]
    lighting = np.exp(rng.uniform(0.1, 0.8) * shading + rng.normal(0, 0.4, count)[surface])

    # A tracer that aims rays at the lamp knows the direct light well, except at the edges of shadows.
    aims_at_lamp, samples = chance(rng, 0.65), log_uniform(rng, 1, 150)
    direct = aims_at_lamp * (rng.uniform(0.5, 6, count) * (rng.random(count) < 0.75))[surface] * lighting
    visible = blurred(fractal(rng, -2.5) > rng.uniform(-2, -0.3), log_uniform(rng, 1, 10)).clip(0, 1)
    rays = int(samples * one_of(rng, [1, 4, 16])) + 1
    direct_seen = direct * rng.binomial(rays, visible) / rays * rng.gamma(20 * rays, 1 / (20 * rays), direct.shape)
    expected, seen = (np.dstack([each] * 3) for each in (direct * visible, direct_seen))

    paths = samples * log_uniform(rng, 0.15, 1.5) * np.exp(rng.normal(0, 0.4, count))[surface]
    for wall in range(rng.integers(1, 4)):  # the first is white, and the others bleed their colour nearby
        colour = rng.uniform(0, 1, 3) if wall else np.ones(3)
        share = rng.uniform(0.1, 1) * stretched(fractal(rng, -3.5)) ** 2 + 0.01 if wall else np.ones((SIDE, SIDE))
        brought = share * np.sqrt(lighting)
        expected += brought[..., None] * colour
        seen += (brought * _bounced(rng, paths * (share if aims_at_lamp else brought)))[..., None] * colour
    if chance(rng, 0.3):  # fireflies: rare paths that find the lamp through glass or a mirror
        seen += (log_uniform(rng, 3, 50) * (rng.random((SIDE, SIDE)) < log_uniform(rng, 1e-4, 1e-2)))[..., None]

    exposure = log_uniform(rng, 0.08, 0.6) / np.mean(albedo * expected)
    glow = np.zeros((SIDE, SIDE, 1))
    if chance(rng, 0.5):  # the lamp itself
        top, left, height, width = *rng.integers(0, SIDE, 2), *rng.integers(5, 50, 2)
        glow[top : top + height, left : left + width] = 50
    if chance(rng, 0.4):  # rays that miss the room
        albedo[:, : rng.integers(SIDE // 3)] = 0
    curve = one_of(rng, ["gamma", "gamma", "gamma", "linear", "reinhard"])
    filter_width = rng.uniform(0.35, 0.7) * chance(rng, 0.2)  # each sample may count for the pixels nearby too
    albedo = exposure * blurred(albedo, 0.5)
    return Pair(*(_displayed(blurred(albedo * each + glow, filter_width), curve) for each in (seen, expected)))
