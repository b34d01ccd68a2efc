"""Clean pictures as instruments spoil them, for the benchmark and the manual's pictures."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from measuring import with_noise
from scipy.signal import fftconvolve
from scipy.signal.windows import gaussian


class Trouble(NamedTuple):
    name: str
    spoil: Callable[[np.ndarray], np.ndarray]
    keywords: dict[str, Any]  # of `denoise`
    option: str


def _photons(picture: np.ndarray) -> np.ndarray:
    return np.random.default_rng(1).poisson(10 * picture) / 10


def _speckle(picture: np.ndarray) -> np.ndarray:
    return picture * np.random.default_rng(2).gamma(4, 1 / 4, picture.shape)


def _varying(picture: np.ndarray) -> np.ndarray:
    radius = np.hypot(*np.meshgrid(*(np.linspace(-1, 1, size) for size in picture.shape), indexing="ij"))
    return picture + (0.02 + 0.2 * radius**2) * np.random.default_rng(6).standard_normal(picture.shape)


def _specks(picture: np.ndarray) -> np.ndarray:
    draws = np.random.default_rng(3).random(picture.shape)
    return np.where(draws < 0.05, 0.0, np.where(draws > 0.95, 1.0, with_noise(picture, 0.02).clip(0, 1)))


def _holes(picture: np.ndarray) -> np.ndarray:
    spoiled = with_noise(picture, 0.03)
    random = np.random.default_rng(4)
    for _ in range(picture.size // 1000):
        row, column = random.integers(picture.shape)
        spoiled[row : row + 5, column : column + 5] = np.nan
    return spoiled


def _stripes(picture: np.ndarray) -> np.ndarray:
    return with_noise(picture, 0.02) + np.random.default_rng(5).normal(0, 0.06, picture.shape[1])


TROUBLES = (
    Trouble("photons", _photons, {"noise": "poisson"}, "--noise poisson"),
    Trouble("speckle", _speckle, {"noise": "speckle"}, "--noise speckle"),
    Trouble("varying", _varying, {"noise": "varying"}, "--noise varying"),
    Trouble("specks", _specks, {"specks": "remove"}, "--specks remove"),
    Trouble("holes", _holes, {"fill": True}, "--fill"),
    Trouble("stripes", _stripes, {"destripe": "columns"}, "--destripe columns"),
)


def gaussian_kernel(sigmas: tuple[float, ...]) -> np.ndarray:
    kernel = math.prod(np.ix_(*(gaussian(2 * math.ceil(3.5 * sigma) + 1, sigma) for sigma in sigmas)))
    return kernel / kernel.sum()


def box_kernel() -> np.ndarray:
    return np.full((9, 9), 1 / 81)


def shake_kernel() -> np.ndarray:
    """The hooked trail of a hand-held camera."""
    kernel, time = np.zeros((15, 15)), np.linspace(0, 1, 400)
    rows, columns = 7 + 4 * np.sin(5 * time), 1 + 12 * time**1.5
    np.add.at(kernel, (np.rint(rows).astype(int), np.rint(columns).astype(int)), 1)
    return kernel / kernel.sum()


def blurred(picture: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """With a little noise. The kernel's sides are odd."""
    return with_noise(fftconvolve(np.pad(picture, len(kernel) // 2, "symmetric"), kernel, "valid"), 0.01)
