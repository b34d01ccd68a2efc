"""Random draws and small image operations that the whole simulator uses."""

import io
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import cv2
import numpy as np
from numpy.random import Generator
from PIL import Image

SIDE = 192  # of every simulated picture: 144 blocks
Item = TypeVar("Item")


class Pair(NamedTuple):
    noisy: np.ndarray
    truth: np.ndarray


def chance(rng: Generator, probability: float) -> bool:
    return bool(rng.random() < probability)


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def one_of(rng: Generator, items: Sequence[Item]) -> Item:
    return items[rng.integers(len(items))]


def white_noise(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    return rng.standard_normal(shape, np.float32)


def blurred(values: np.ndarray, across: float, down: float | None = None) -> np.ndarray:
    """By a Gaussian with these deviations, in pixels."""
    down = across if down is None else down
    return cv2.GaussianBlur(np.asarray(values, np.float32), (0, 0), sigmaX=max(across, 0.01), sigmaY=max(down, 0.01))


def standardised(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / (values.std() + 1e-12)


def stretched(values: np.ndarray) -> np.ndarray:
    """From 0 to 1."""
    return ((values - values.min()) / (np.ptp(values) + 1e-12)).astype(np.float32)


def fractal(rng: Generator, slope: float) -> np.ndarray:
    """A random field of deviation 1, whose amplitude goes as the frequency to the power `slope`."""
    size = SIDE + SIDE // 3  # cropped afterwards, so that it does not wrap round
    frequency = np.hypot(np.fft.fftfreq(size)[:, None], np.fft.rfftfreq(size)).clip(1 / size)
    field = np.fft.irfft2(np.fft.rfft2(white_noise(rng, (size, size))) * frequency**slope)
    return standardised(field[:SIDE, :SIDE]).astype(np.float32)


def as_bytes(values: np.ndarray) -> np.ndarray:
    return np.rint(values).clip(0, 255).astype(np.uint8)


def grey(picture: np.ndarray) -> np.ndarray:
    return picture if picture.ndim == 2 else picture @ np.array([0.3, 0.59, 0.11], np.float32)


def like(plane: np.ndarray, picture: np.ndarray) -> np.ndarray:
    """A plane, shaped so that it broadcasts against a grey or a colour picture."""
    return plane[..., None] if picture.ndim == 3 else plane


def through_jpeg(rng: Generator, picture: np.ndarray, quality: float) -> np.ndarray:
    """Half of the pictures were cropped afterwards, so that JPEG's blocks lie anywhere."""
    top, left = rng.integers(0, 16, 2) if chance(rng, 0.5) else (0, 0)
    padded = np.pad(as_bytes(picture), [(top, 0), (left, 0), (0, 0)][: picture.ndim], "reflect")
    file = io.BytesIO()
    Image.fromarray(padded).save(file, "JPEG", quality=int(quality), subsampling=int(rng.integers(3)))
    return np.asarray(Image.open(file), np.float32)[top:, left:]
