"""Scenes that a known kernel has blurred, in planes and in volumes, for fitting the penalties of deconvolution."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from . import drawings, specimens
from .photographs import sharp_photograph, soft_photograph
from .tools import SIDE, chance, grey, log_uniform, one_of, through_jpeg

_PLANE, _VOLUME = (128, 128), (16, 64, 64)  # of what is seen; the scenes are larger, since light comes in from outside
_VOLUME_SCENE = (40, 88, 88)
LAMS = np.geomspace(0.002, 8, 10)  # the grid on which a picture is solved: of λ over the true noise...
SOFTS = np.geomspace(3e-5, 2, 9)  # ...and of the quadratic term


class Example(NamedTuple):
    """One channel of a picture, as the fit sees it."""

    features: np.ndarray
    hints: np.ndarray  # about the truth, which only the teacher sees
    log_lam: float  # of denoising, over the true noise
    departure: float


class Blurred(NamedTuple):
    seen: np.ndarray  # (channel, *space)
    truth: np.ndarray
    kernel: np.ndarray
    sigma: float  # of the noise


def _gaussian(sigmas: Sequence[float]) -> np.ndarray:
    kernel = math.prod(np.ix_(*(signal.windows.gaussian(2 * math.ceil(3 * sigma) + 1, sigma) for sigma in sigmas)))
    return kernel / np.sum(kernel)


def _lens(rng: Generator, dimensions: int) -> np.ndarray:
    """From hardly any blur to much. A microscope blurs more in depth, and a real lens has faint wings."""
    width = log_uniform(rng, 0.25, 1) if chance(rng, 0.25) else rng.uniform(0.9, 3.5 if dimensions == 2 else 2)
    sigmas = np.full(dimensions, width)
    sigmas[0] *= rng.uniform(0.9, 2) if dimensions == 3 else 1
    kernel = _gaussian(sigmas)
    if chance(rng, 0.2) and width > 1.2:
        core = _gaussian(sigmas * rng.uniform(0.3, 0.6))
        margins = [((outer - inner) // 2,) * 2 for outer, inner in zip(kernel.shape, core.shape, strict=True)]
        kernel = kernel + rng.uniform(0.7, 4) * np.pad(core, margins)
    return kernel


def _camera_kernel(rng: Generator) -> np.ndarray:
    """A lens, a defocused disc, a box, or the trail of a shaken camera."""
    kind = rng.random()
    if kind < 0.5:
        return _lens(rng, 2)
    if kind < 0.65:
        return 1.0 * (np.hypot(*np.mgrid[-6:7, -6:7]) < log_uniform(rng, 1.1, 6.5))
    if kind < 0.75:
        return np.ones(rng.integers(1, 10, 2))
    angles = rng.uniform(0, 7) + np.cumsum(rng.normal(0, rng.uniform(0, 0.2), 60))
    path = np.cumsum([np.cos(angles), np.sin(angles)], axis=1) * log_uniform(rng, 0.02, 0.28)
    return np.histogram2d(*(path - path.mean(axis=1, keepdims=True)), bins=[np.arange(-9.5, 10)] * 2)[0]


def _bodies(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Balls or discs, with hard or soft edges, and even or mottled."""
    field, places = np.zeros(shape), np.ogrid[tuple(map(slice, shape))]
    radius = log_uniform(rng, 3, 20 if len(shape) == 2 else 12)
    for _ in range(max(int(log_uniform(rng, 0.03, 0.4) * field.size / (1.7 * radius) ** len(shape)), 6)):
        squares = sum((axis - rng.uniform(0, size)) ** 2 for axis, size in zip(places, shape, strict=True))
        field[squares < (radius * rng.uniform(0.5, 1.4)) ** 2] = rng.uniform(0.3, 1)
    if chance(rng, 0.2):
        mottle = ndimage.gaussian_filter(rng.standard_normal(shape), rng.uniform(1, 3))
        field *= np.exp(rng.uniform(0.1, 0.5) * mottle / mottle.std())
    return ndimage.gaussian_filter(field, rng.uniform(0.4, 2.6)) if chance(rng, 0.6) else field


def _beads(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Points, or beads that are a little larger."""
    field = np.zeros(shape)
    count = int(log_uniform(rng, 8e-4, 1e-2) * field.size / 5 ** (len(shape) - 2))
    field[tuple(rng.integers(0, size, count) for size in shape)] = rng.uniform(rng.uniform(0, 0.8), 1, count)
    return ndimage.gaussian_filter(field, rng.uniform(0.2, 2))


def _threads(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Filaments that wander through a volume."""
    field = np.zeros(shape)
    for _ in range(int(log_uniform(rng, 10, 120))):
        headings = rng.standard_normal(len(shape)) + np.cumsum(rng.normal(0, 0.08, (150, len(shape))), axis=0)
        path = rng.uniform(0, shape) + np.cumsum(headings / np.linalg.norm(headings, axis=1)[:, None], axis=0) / 2
        np.add.at(field, tuple((path.astype(int) % shape).T), rng.uniform(0.2, 1))
    return ndimage.gaussian_filter(field, rng.uniform(0.5, 1.8))


def _specimen(rng: Generator, dimensions: int) -> np.ndarray:
    if dimensions == 3:
        scene = one_of(rng, [_bodies, _bodies, _bodies, _beads, _beads, _threads])(rng, _VOLUME_SCENE)
    elif chance(rng, 0.6):
        scene = one_of(rng, [_bodies, _bodies, _beads])(rng, (SIDE, SIDE))
    else:
        kinds = [specimens.cells, specimens.discs, specimens.filaments, specimens.stars, specimens.points]
        scene = one_of(rng, [*kinds, specimens.organs, specimens.terrain])(rng)
    return (scene / (scene.max() + 1e-9) + log_uniform(rng, 0.001, 0.2))[None]


def _photograph(rng: Generator, sources: Sequence[np.ndarray]) -> np.ndarray:
    if chance(rng, 0.08):
        scene = one_of(rng, [drawings.printed_page, drawings.diagram])(rng)
    else:
        scene = one_of(rng, [sharp_photograph, sharp_photograph, soft_photograph])(rng, sources)
    is_colour = scene.ndim == 3 and chance(rng, 0.25)
    return np.moveaxis(scene, -1, 0) / 255 if is_colour else grey(scene)[None] / 255


def _with_photon_noise(rng: Generator, light: np.ndarray) -> np.ndarray:
    peak = log_uniform(rng, 8, 3000)
    read_noise = rng.uniform(0, 3) if chance(rng, 0.3) else 0
    return (rng.poisson(peak * light) + read_noise * rng.standard_normal(light.shape)) / peak


def _with_even_noise(rng: Generator, light: np.ndarray) -> np.ndarray:
    """Mostly white. A camera's processing, or compression, makes it coarser."""
    noise, kind = rng.standard_normal(light.shape), rng.random()
    if kind < 0.12:
        noise = ndimage.gaussian_filter(noise, rng.uniform(0.4, 1.1), axes=(-2, -1))
    is_next_to_none = 0.7 < kind < 0.9  # as in a picture that was blurred on a computer
    level = log_uniform(rng, 2e-4, 0.002) if is_next_to_none else log_uniform(rng, 0.002, 0.12)
    seen = light + level * light.max() * noise / noise.std()
    if kind > 0.9 and seen.ndim == 3:
        picture = through_jpeg(rng, 255 * np.moveaxis(seen, 0, -1).squeeze(), rng.uniform(75, 97))
        return np.moveaxis(np.atleast_3d(picture), -1, 0) / 255
    return seen


def simulate(rng: Generator, sources: Sequence[np.ndarray]) -> Blurred:
    kind = rng.random()
    if kind < 0.35:
        scene, kernel, share_of_photons = _photograph(rng, sources), _camera_kernel(rng), 0.2
    else:
        dimensions = 2 if kind < 0.8 else 3
        scene, kernel, share_of_photons = _specimen(rng, dimensions), _lens(rng, dimensions), 0.75
    kernel = kernel / kernel.sum()
    sides = list(zip(_PLANE if kernel.ndim == 2 else _VOLUME, kernel.shape, strict=True))
    scene = scene[(slice(None), *(slice(n + k - 1) for n, k in sides))].astype(float)
    light = signal.fftconvolve(scene, kernel[None], "valid").clip(0)
    truth = scene[(slice(None), *(slice(k - 1 - k // 2, n + k - 1 - k // 2) for n, k in sides))]
    with_noise = _with_photon_noise if chance(rng, share_of_photons) else _with_even_noise
    seen = with_noise(rng, light).astype(float)
    return Blurred(seen, truth, kernel, max(float(np.std(seen - light)), 1e-9))
