"""Clean scenes that are cut from photographs."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator
from PIL import Image

from .tools import SIDE, blurred, chance, fractal, log_uniform, one_of

_PIECE = SIDE // 3


@cache
def load_sources(folder: Path) -> list[np.ndarray]:
    paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in Image.registered_extensions())
    return [np.asarray(Image.open(path).convert("RGB")) for path in paths]


def _crop(rng: Generator, source: np.ndarray, side: int) -> np.ndarray:
    top, left = (rng.integers(size - side + 1) for size in source.shape[:2])
    return source[top : top + side, left : left + side]


def sharp_photograph(rng: Generator, sources: Sequence[np.ndarray]) -> np.ndarray:
    """Detailed down to single pixels, as a picture is once it has been scaled down for the web."""
    source = one_of(rng, sources)
    if chance(rng, 0.45):
        side = int(log_uniform(rng, SIDE, min(source.shape[:2])))
        how = one_of(rng, [cv2.INTER_AREA, cv2.INTER_AREA, cv2.INTER_CUBIC])  # the last one aliases
        source = cv2.resize(source, (side, side), interpolation=how)
    if chance(rng, 0.6):  # pieces from all over are as varied as a whole picture is, which one small crop is not
        picture = np.vstack([np.hstack([_crop(rng, source, _PIECE) for _ in range(3)]) for _ in range(3)])
    else:
        picture = _crop(rng, source, SIDE)
    picture = picture.astype(np.float32)
    if chance(rng, 0.25):  # sharpened by an editor
        picture += rng.uniform(0.2, 1.2) * (picture - blurred(picture, rng.uniform(0.6, 1.5)))
    return graded(rng, picture.clip(0, 255))


def soft_photograph(rng: Generator, sources: Sequence[np.ndarray]) -> np.ndarray:
    """A small part of a picture of many megapixels, where little is as fine as one pixel."""
    zoom = log_uniform(rng, 1.1, 6)
    part = _crop(rng, one_of(rng, sources), int(SIDE / zoom)).astype(np.float32)
    # The source's own grain, enlarged and called clean, would look like a camera's blotches.
    part = cv2.bilateralFilter(part, 7, rng.uniform(10, 25), 2)
    picture = cv2.resize(part, (SIDE, SIDE), interpolation=cv2.INTER_CUBIC)
    if zoom > 2 and chance(rng, 0.5):  # edges that are in focus stay crisp at any size
        for _ in range(2):
            low, high = cv2.erode(picture, None), cv2.dilate(picture, None)
            picture = (picture + 2 * (picture - blurred(picture, zoom / 2))).clip(low, high)
        picture = blurred(picture, 0.7)
    if chance(rng, 0.3):  # seen so closely, some of the surfaces show a texture of their own
        where = blurred(fractal(rng, -2.5) > rng.uniform(-1.5, 0.8), 2)
        texture = blurred(fractal(rng, -rng.uniform(0.8, 1.4)), log_uniform(rng, 0.5, 2.5), log_uniform(rng, 0.5, 2.5))
        picture *= 1 + (log_uniform(rng, 0.01, 0.1) * where * texture)[..., None]
    return graded(rng, picture.clip(0, 255))


def mosaic_phases(rng: Generator, sources: Sequence[np.ndarray]) -> np.ndarray:
    """Pieces of a raw mosaic's phases. Each has every second pixel of one colour, so fine texture aliases in it."""
    source, gains = one_of(rng, sources), (rng.uniform(0.35, 1), 1, rng.uniform(0.35, 1))
    part = _crop(rng, source, int(rng.uniform(2 * _PIECE, min(source.shape[:2])))).astype(np.float32)
    if chance(rng, 0.4):
        part = (part + rng.uniform(0.2, 1) * (part - blurred(part, 1))).clip(0, 255)

    def piece() -> np.ndarray:
        colour = one_of(rng, [0, 1, 1, 2])
        return gains[colour] * _crop(rng, part, 2 * _PIECE)[::2, ::2, colour]

    return np.block([[piece() for _ in range(3)] for _ in range(3)])


def graded(rng: Generator, picture: np.ndarray) -> np.ndarray:
    """Turned, and with another exposure, contrast, saturation or light."""
    picture = np.rot90(picture, rng.integers(4))
    if chance(rng, 0.2):
        picture = picture[..., rng.permutation(3)]
    if chance(rng, 0.25):
        picture = picture + rng.uniform(0, 0.9) * (picture.mean(axis=-1, keepdims=True) - picture)
    if chance(rng, 0.15):
        picture = picture * rng.uniform(0.5, 1, 3)
    if chance(rng, 0.15):
        picture = picture + rng.uniform(0, 0.8) * (picture.mean(axis=(0, 1)) - picture)
    if chance(rng, 0.25):
        picture = picture * rng.uniform(0.25, 1)
    return np.ascontiguousarray(picture, np.float32)
