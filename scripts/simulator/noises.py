"""The noise of scanners, film, microscopes, telescopes, radar, ultrasound and tomographs."""

import cv2
import numpy as np
from numpy.random import Generator

from .tools import (
    SIDE,
    Pair,
    blurred,
    chance,
    fractal,
    like,
    log_uniform,
    one_of,
    standardised,
    stretched,
    through_jpeg,
    white_noise,
)


def _unevenness(rng: Generator) -> np.ndarray:
    """Noise that is stronger in some places, as flat-fielding or a scanner's coils make it."""
    rows, columns = np.indices((SIDE, SIDE)) / SIDE - rng.uniform(0.2, 0.8, (2, 1, 1))
    shape = one_of(rng, [rows**2 + columns**2, columns, fractal(rng, -3.5)])
    return standard_strength(1 + log_uniform(rng, 0.5, 4) * stretched(shape))


def standard_strength(strength: np.ndarray) -> np.ndarray:
    """Scaled so that it leaves the noise's overall variance alone."""
    return strength / np.sqrt(np.mean(strength**2))


def white(rng: Generator, scene: np.ndarray) -> Pair:
    """Gaussian and independent from pixel to pixel: read noise, and the noise of textbooks."""
    noise = log_uniform(rng, 1, 70) * white_noise(rng, scene.shape)
    if chance(rng, 0.1):
        noise *= like(_unevenness(rng), scene)
    if chance(rng, 0.3):  # stored as floats, so nothing is clipped
        return Pair(scene + noise, scene)
    return Pair((scene + noise).clip(0, 255), scene)


def uneven(rng: Generator, scene: np.ndarray) -> Pair:
    """Plainly stronger in some places: at the rim of a flat-fielded picture, or in one exposure of a mosaic."""
    rows, columns = np.indices((SIDE, SIDE)) / SIDE - rng.uniform(0.3, 0.7, (2, 1, 1))
    radius, angle = np.minimum(np.hypot(rows, columns), rng.uniform(0.4, 0.8)), rng.uniform(0, 2 * np.pi)
    slope = rows * np.cos(angle) + columns * np.sin(angle)
    shape = stretched(one_of(rng, [radius**2, radius**2, -radius, slope, slope, 1.0 * (slope > 0), fractal(rng, -3.5)]))
    strength = like(standard_strength(1 + log_uniform(rng, 0.8, 5) * shape), scene)
    field = white_noise(rng, scene.shape) if chance(rng, 0.8) else _correlated_field(rng, scene.shape)
    return Pair(scene + log_uniform(rng, 4, 40) * strength * field, scene)


def _correlated_field(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    field = white_noise(rng, shape)
    if len(shape) == 3 and chance(rng, 0.6):  # partly the same in all colours
        field += log_uniform(rng, 0.3, 5) * white_noise(rng, shape[:2])[..., None]
    kind = rng.random()
    if kind < 0.4:  # film grain, or noise that was resampled
        field = blurred(field, rng.uniform(0.35, 1.5)) + rng.uniform(0, 0.15) * chance(rng, 0.5) * field
    elif kind < 0.65:  # smeared along the lines by a slow amplifier
        field = blurred(field, *rng.permutation([log_uniform(rng, 0.5, 3.5), rng.uniform(0, 0.5)]))
    elif kind < 0.8:  # sharpened
        field = blurred(field - rng.uniform(0.4, 1) * blurred(field, rng.uniform(1, 4)), rng.uniform(0.2, 0.9))
    return standardised(field)


def correlated(rng: Generator, scene: np.ndarray) -> Pair:
    """Gaussian, of any spectrum, perhaps growing with brightness, and perhaps compressed afterwards."""
    growth = (scene / (scene.mean() + 1) + rng.uniform(0.02, 0.5)) ** one_of(rng, [0, 0, 0, 0.5, 1])
    noise = log_uniform(rng, 2.5, 40) * _correlated_field(rng, scene.shape) * standard_strength(growth)
    noisy = (scene + noise).clip(0, 255)
    return Pair(through_jpeg(rng, noisy, rng.uniform(70, 96)) if chance(rng, 0.2) else noisy, scene)


def compressed(rng: Generator, scene: np.ndarray) -> Pair:
    """White noise that has been through JPEG, which keeps some of its frequencies and drops the others."""
    noisy = scene + log_uniform(rng, 4, 40) * white_noise(rng, scene.shape)
    return Pair(through_jpeg(rng, noisy, rng.uniform(60, 96)), scene)


def grey_grain(rng: Generator, scene: np.ndarray) -> Pair:
    """The same in all three colours: an editor's film grain, or the noise of a video's brightness."""
    field = white_noise(rng, (SIDE, SIDE)) if chance(rng, 0.7) else _correlated_field(rng, (SIDE, SIDE))
    growth = (scene / (scene.mean() + 1) + 0.1) ** one_of(rng, [0, 0, 0.5, 1])
    noise = field[..., None] * standard_strength(growth) + rng.uniform(0, 0.2) * white_noise(rng, scene.shape)
    return Pair((scene + log_uniform(rng, 3, 40) * noise).clip(0, 255), scene)


def photon_counts(rng: Generator, scene: np.ndarray, peaks: tuple[float, float] = (0.7, 2000)) -> Pair:
    """A microscope's or a telescope's detector, stored as it counted or stretched to 8 bits."""
    peak = log_uniform(rng, *peaks)
    background = log_uniform(rng, 0.002, 0.5) * chance(rng, 0.8)
    expected = peak * (scene.clip(0) / (scene.max() + 1e-6) + background)
    counts = rng.poisson(expected).astype(np.float32)
    if chance(rng, 0.25):  # a photomultiplier gives each photon another charge
        counts = rng.gamma(3 * counts + 1e-9, 1 / 3).astype(np.float32)
    if chance(rng, 0.5):
        counts += log_uniform(rng, 0.1, 4) * white_noise(rng, scene.shape)
    if chance(rng, 0.25):  # a scanning beam's amplifier, or a colour camera's interpolation
        width = rng.uniform(0.35, 1.1)
        widths = one_of(rng, [(width, 0), (0, width), (width, width)])
        counts, expected = blurred(counts, *widths), blurred(expected, *widths)
    if chance(rng, 0.5):
        gain = max(4, 255 / peak)
        return Pair(gain * counts, gain * expected)
    gain = 255 / np.quantile(counts + 1e-3, 0.999).clip(1) * log_uniform(rng, 0.3, 1.5)
    offset = rng.uniform(0, 15) * chance(rng, 0.5)
    return Pair((gain * counts + offset).clip(0, 255), (gain * expected + offset).clip(0, 255))


def deep_read_noise(rng: Generator, scene: np.ndarray) -> Pair:
    """A 16-bit detector, whose noise is tiny beside the brightest thing in the picture."""
    truth = scene * log_uniform(rng, 2, 100)
    variance = log_uniform(rng, 3, 30) ** 2 + one_of(rng, [0, 1, 3]) * truth.clip(0)
    return Pair(truth + np.sqrt(variance) * white_noise(rng, scene.shape), truth)


def speckle(rng: Generator, scene: np.ndarray) -> Pair:
    """Coherent light or sound: radar shows its intensity or amplitude, and OCT and ultrasound its logarithm."""
    looks = int(log_uniform(rng, 1, 20))
    grain = (rng.uniform(0.2, 1.1), rng.uniform(0.2, 1.1)) if chance(rng, 0.55) else (0, 0)
    if chance(rng, 0.15):
        grain = (rng.uniform(1, 2.5), rng.uniform(0.5, 1.2))
    waves = [standardised(blurred(white_noise(rng, scene.shape), *grain)) for _ in range(2 * looks)]
    intensity = np.mean(np.square(waves), axis=0)
    if chance(rng, 0.45):
        truth = (scene + rng.uniform(1, 40)) ** rng.uniform(1, 2)
        truth *= 100 / truth.mean()
        factor = intensity if chance(rng, 0.65) else np.sqrt(intensity)
        return Pair(truth * factor / factor.mean(), truth)
    decibels = np.log(intensity + rng.uniform(0, 0.15))
    truth = rng.uniform(20, 90) + scene * rng.uniform(0.3, 0.8)
    noisy = (truth + rng.uniform(15, 45) * (decibels - decibels.mean())).clip(0, 255)
    return Pair(noisy, truth)


def tomogram(rng: Generator, scene: np.ndarray) -> Pair:
    """Back-projection gives noise that rises with frequency, and streaks. MRI's magnitude has Rician noise."""
    sigma = log_uniform(rng, 3, 45)
    if chance(rng, 0.3):
        real, imaginary = sigma * white_noise(rng, (2, SIDE, SIDE))
        return Pair(np.hypot(scene + real, imaginary), np.sqrt(scene**2 + np.pi / 2 * sigma**2))
    field = blurred(fractal(rng, rng.uniform(0.3, 0.6)), rng.uniform(0.3, 1.3) * chance(rng, 0.7))
    if chance(rng, 0.4):
        streaks = blurred(white_noise(rng, (2 * SIDE, 2 * SIDE)), rng.uniform(3, 10), 0.5)
        turn = cv2.getRotationMatrix2D((SIDE, SIDE), rng.uniform(0, 180), 1) - [[0, 0, SIDE / 2], [0, 0, SIDE / 2]]
        field = standardised(field) + rng.uniform(0, 0.8) * standardised(cv2.warpAffine(streaks, turn, (SIDE, SIDE)))
    return Pair(scene + sigma * standardised(field), scene)
