"""A camera's whole pipeline: a scene goes back to the light on the sensor, and is developed with and without noise."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.random import Generator

from .tools import SIDE, Pair, blurred, chance, fractal, grey, log_uniform, one_of, through_jpeg, white_noise

_ROWS, _COLUMNS = np.indices((SIDE, SIDE))
_BAYER = np.eye(3, dtype=np.float32)[_ROWS % 2 + _COLUMNS % 2]  # 1 for the colour that each pixel sees
_FROM_QUARTER = np.array([[1, 2, 1], [2, 4, 2], [1, 2, 1]], np.float32) / 4  # bilinear, for red and blue
_FROM_HALF = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]], np.float32) / 4  # bilinear, for green
_SCALES = (0.8, 1.6, 3.2, 6.4)  # pixels; a camera reduces noise at each


@dataclass(frozen=True)
class Developer:
    """From the sensor's numbers to sRGB."""

    balance: np.ndarray
    colour_matrix: np.ndarray
    black: float  # where the sensor's numbers are cut off: at 0, or below it if the camera keeps an offset
    demosaicing: str
    contrast: float  # of the S-shaped tone curve

    @classmethod
    def random(cls, rng: Generator) -> "Developer":
        crosstalk = rng.uniform(0.03, 0.4) * rng.uniform(0.3, 1.7, (3, 3)) * [[0, 2, 0.4], [1, 0, 1], [0.3, 2, 0]]
        matrix = np.diag(1 + crosstalk.sum(axis=1)) - crosstalk
        balance = np.array([rng.uniform(1.1, 2.5), 1, rng.uniform(1.3, 3)])
        demosaicing = one_of(rng, ["bilinear", "linear", "linear", "directional", "directional", "none"])
        contrast = rng.uniform(0, 1) * chance(rng, 0.6)
        return cls(balance.astype("f4"), matrix.astype("f4"), one_of(rng, [0, -0.2]), demosaicing, contrast)

    def light_on_sensor(self, scene: np.ndarray) -> np.ndarray:
        linear = (scene.clip(0) / 255) ** 2.2
        return (linear @ np.linalg.inv(self.colour_matrix).T / self.balance).clip(0)

    def develop(self, sensor: np.ndarray) -> np.ndarray:
        balanced = np.minimum(sensor.clip(self.black, 1) * self.balance, 1)
        if self.demosaicing != "none":  # a picture that was scaled down has every colour at every pixel
            balanced = _demosaiced((balanced * _BAYER).sum(axis=-1), self.demosaicing)
        linear = (balanced @ self.colour_matrix.T).clip(0, 1)
        encoded = np.where(linear < 0.0031, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)
        return 255 * (encoded + self.contrast * (encoded**2 * (3 - 2 * encoded) - encoded))


def _demosaiced(mosaic: np.ndarray, method: str) -> np.ndarray:
    """Green first. The better methods then interpolate the other colours' differences from it."""
    if method == "bilinear":
        kernels = (_FROM_QUARTER, _FROM_HALF, _FROM_QUARTER)
        return np.dstack([cv2.filter2D(mosaic * _BAYER[..., k], -1, kernels[k]) for k in range(3)])
    along = np.array([[-1, 2, 2, 2, -1]], np.float32) / 4
    across, down = cv2.filter2D(mosaic, -1, along), cv2.filter2D(mosaic, -1, along.T)
    between = (across + down) / 2
    if method == "directional":  # along whichever axis is smoother, which turns noise into little mazes
        slope = np.array([[1, 0, -1]], np.float32)
        roughness = [blurred(np.abs(cv2.filter2D(mosaic, -1, each)), 0.8) for each in (slope, slope.T)]
        between = np.where(roughness[0] < roughness[1], across, down)
    green = np.where(_BAYER[..., 1] > 0, mosaic, between)
    red, blue = (green + cv2.filter2D((mosaic - green) * _BAYER[..., k], -1, _FROM_QUARTER) for k in (0, 2))
    return np.dstack([red, green, blue])


def raw_photograph(rng: Generator, scene: np.ndarray, gains: tuple[float, float] = (6e-5, 3e-2)) -> Pair:
    """Developed with no noise reduction. `gains` bounds what one photon adds, as a fraction of white."""
    developer = Developer.random(rng)
    light = developer.light_on_sensor(blurred(scene, rng.uniform(0.3, 1.1)))  # the lens
    if chance(rng, 0.3):  # underexposed
        light *= log_uniform(rng, 0.05, 1)
    elif chance(rng, 0.3):  # blown highlights, and perhaps a lamp or a window
        light *= min(log_uniform(rng, 1, 5) / (light.max() + 1e-4), 8)
        if chance(rng, 0.4):
            light += 3 * blurred(fractal(rng, -2.5) > rng.uniform(0, 1.8), 1)[..., None]
    gain = log_uniform(rng, *gains)
    read = gain * log_uniform(rng, 0.5, 4)
    noise = np.sqrt(gain * light + read**2) * white_noise(rng, light.shape)
    if chance(rng, 0.35):  # each row, or each column, is read out with an offset of its own
        noise += rng.uniform(0, 0.2) * read * white_noise(rng, one_of(rng, [(SIDE, 1, 1), (1, SIDE, 1)]))
    if chance(rng, 0.6):  # dark current and sensitivity vary a little across the sensor, at every scale
        mottle = fractal(rng, -rng.uniform(0.5, 1))[..., None] * rng.uniform(0.3, 1, 3).astype(np.float32)
        noise += rng.uniform(0, 0.25) * noise.std() * mottle
    return Pair(developer.develop(light + noise), developer.develop(light))


def _split(picture: np.ndarray) -> list[np.ndarray]:
    """Brightness and two colour differences, each as its detail at every scale and what is left."""
    luma = grey(picture)
    rest, parts = np.dstack([luma, picture[..., 0] - luma, picture[..., 2] - luma]), []
    for scale in _SCALES:
        smoother = blurred(rest, scale)
        parts.append(rest - smoother)
        rest = smoother
    return [*parts, rest]


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    luma, red, blue = np.moveaxis(np.sum(parts, axis=0), -1, 0)
    return np.dstack([luma + red, luma - (0.3 * red + 0.11 * blue) / 0.59, luma + blue])


def finished_photograph(rng: Generator, scene: np.ndarray) -> Pair:
    """With the camera's own noise reduction, sharpening and JPEG.

    Detail that is no stronger than the noise is turned down, in colour more than in brightness, and at fine scales more
    than at coarse ones. That leaves blotches of colour, and the full noise along edges.
    """
    raw = raw_photograph(rng, scene, gains=(6e-5, 5e-3))
    noisy, truth = _split(raw.noisy), _split(raw.truth)
    luma_reach, colour_reach = rng.uniform(0, 2.5), rng.uniform(0.7, 3.8)  # in scales
    luma_cut, colour_cut = rng.uniform(0.1, 0.9), rng.uniform(0.7, 1)
    threshold, sharpening = log_uniform(rng, 1, 4) * np.array([1, 2, 2], np.float32), rng.uniform(0, 1.3)
    for scale in range(len(_SCALES)):
        luma, colour = luma_cut * np.clip(luma_reach - scale, 0, 1), colour_cut * np.clip(colour_reach - scale, 0, 1)
        cut = np.array([luma, colour, colour], np.float32)
        limit = threshold**2 * np.mean((noisy[scale] - truth[scale]) ** 2, axis=(0, 1)) + 1e-6
        for parts in (noisy, truth):
            kept = 1 - cut * limit / (limit + blurred(parts[scale] ** 2, _SCALES[scale]))
            parts[scale] = parts[scale] * kept
            parts[scale][..., 0] *= 1 + sharpening * (scale < 2)
    softness = rng.uniform(0.2, 0.9)
    result, expected = (blurred(_joined(parts), softness).clip(0, 255) for parts in (noisy, truth))
    if chance(rng, 0.9):
        result = through_jpeg(rng, result, rng.uniform(88, 100))
    if chance(rng, 0.35):  # saved once more, by an editor or a web site
        result = through_jpeg(rng, result, rng.uniform(75, 95))
    return Pair(result, expected)
