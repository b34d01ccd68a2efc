"""Instruments that compute their picture, and so shape its noise: a CT scanner, and synthetic-aperture radar."""

import cv2
import numpy as np
from numpy.random import Generator

from .tools import SIDE, Pair, blurred, chance, fractal, log_uniform, one_of, white_noise

_VIEWS = 200
_DETECTORS = 3 * SIDE // 2  # enough to reach the corners
_COARSE = 4  # times; the attenuation along a ray is needed only roughly
_AIR, _WATER = -1000, 0  # Hounsfield units


def _body(rng: Generator) -> np.ndarray:
    """In Hounsfield units: fat round muscle, with organs, bones and perhaps lungs."""
    body = np.full((SIDE, SIDE), _AIR, np.float32)
    middle, width = SIDE / 2 + rng.normal(0, 8, 2), rng.uniform(0.38, 0.75) * SIDE
    axes = np.array([width, width * rng.uniform(0.35, 0.9)])

    def paint(place: np.ndarray, size: np.ndarray, angle: float, value: float, thickness: int = -1) -> None:
        cv2.ellipse(body, place.astype(int).tolist(), size.astype(int).tolist(), angle, 0, 360, value, thickness)

    def somewhere() -> np.ndarray:
        return middle + axes * rng.uniform(-0.65, 0.65, 2)

    paint(middle, axes, 0, -100)
    paint(middle, axes * rng.uniform(0.75, 0.95), 0, 45)
    for _ in range(int(log_uniform(rng, 3, 80))):
        paint(somewhere(), log_uniform(rng, 2, 25) * rng.uniform(0.4, 1.4, 2), rng.uniform(0, 180), rng.normal(30, 80))
    if chance(rng, 0.5):
        for side in (-1, 1):
            paint(middle + axes * (0.42 * side, 0), axes * rng.uniform((0.2, 0.4), (0.36, 0.7)), 0, -850)
        vessels = fractal(rng, -rng.uniform(0.8, 1.3)) > rng.uniform(1.6, 2.4)
        body[vessels & (body == -850)] = rng.uniform(-500, 0)
    for _ in range(rng.integers(1, 6)):
        size = log_uniform(rng, 2, 12) * rng.uniform(0.5, 1.5, 2)
        paint(somewhere(), size, rng.uniform(0, 180), rng.uniform(300, 1200), one_of(rng, [-1, 1, 2]))
    body += (body > _AIR) * rng.uniform(0, 25) * fractal(rng, -1.3)
    return blurred(body, rng.uniform(0.5, 1.2))


def _projections(density: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """(view, detector): the sum along each ray."""
    side, detectors = SIDE // _COARSE, _DETECTORS // _COARSE
    small = np.pad(cv2.resize(density, (side, side), interpolation=cv2.INTER_AREA), (detectors - side) // 2)
    turns = (cv2.getRotationMatrix2D((detectors / 2, detectors / 2), np.degrees(angle), 1) for angle in angles)
    sums = np.array([cv2.warpAffine(small, turn, small.shape).sum(axis=0) for turn in turns])
    return cv2.resize(sums, (_DETECTORS, len(angles)))


def _back_projected(views: np.ndarray, angles: np.ndarray) -> np.ndarray:
    picture = np.zeros((SIDE, SIDE), np.float32)
    for view, angle in zip(views.astype(np.float32), angles, strict=True):
        across, down = np.cos(angle), np.sin(angle)
        to_detector = np.array([[across, down, (_DETECTORS - SIDE * (across + down)) / 2], [0, 0, 0]])
        picture += cv2.warpAffine(view[None], to_detector, (SIDE, SIDE), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)
    return picture


def low_dose_ct(rng: Generator) -> Pair:
    """The rays that cross most of the body bring fewest photons, and leave streaks along their way.

    As is usual in this field, the aim is the scan at full dose. Its own grain is what radiologists are used to.
    """
    body, angles = _body(rng), np.linspace(0, np.pi, _VIEWS, endpoint=False)
    thickness = _projections((body - _AIR) / (_WATER - _AIR), angles)
    attenuation = rng.uniform(3, 12) * thickness / thickness.max()
    frequency = np.fft.rfftfreq(_DETECTORS)
    kernel = frequency * np.exp(-((frequency / log_uniform(rng, 0.18, 1.5)) ** 2))  # the ramp, from soft to sharp

    def noise(deviation: float) -> np.ndarray:
        errors = np.exp(attenuation / 2) * white_noise(rng, thickness.shape)
        field = _back_projected(np.fft.irfft(np.fft.rfft(errors) * kernel), angles)
        return deviation * field / field[body > _AIR + 1].std()

    at_full_dose, dose = log_uniform(rng, 8, 50), log_uniform(rng, 0.02, 0.5)
    full = body + noise(at_full_dose)
    noisy = full + noise(at_full_dose * np.sqrt(1 / dose - 1))
    low, high = one_of(rng, [(-1024, 3071), (-1024, 3071), (-1000, 1000), (-1350, 150), (-160, 240), (-4000, 4000)])
    scale = 255 / min(high - low, 1500)
    return Pair(*(scale * (each.clip(low, high) - low) for each in (noisy, full)))


def _land(rng: Generator) -> np.ndarray:
    """How strongly fields, woods and water reflect, on a logarithmic scale."""
    middles = rng.uniform(0, SIDE, (2, int(log_uniform(rng, 2, 60)), 1, 1))
    rows, columns = np.indices((SIDE, SIDE)) + rng.uniform(0, 6) * fractal(rng, -1.8)
    nearest = np.argmin(np.maximum(np.abs(rows - middles[0]), np.abs(columns - middles[1])), axis=0)
    fields = rng.normal(0, rng.uniform(0.2, 1.2), middles.shape[1])[nearest]
    return fields + rng.uniform(0.05, 0.6) * fractal(rng, -rng.uniform(0.8, 1.8))


def radar(rng: Generator, scene: np.ndarray | None) -> Pair:
    """Where the pixels are finer than the resolution, the speckle has a grain. `scene` may stand in for the land."""
    reflectivity = np.exp(_land(rng)) if scene is None else (scene / 100 + rng.uniform(0.05, 0.4)) ** 2
    frequencies = [np.abs(np.fft.fftfreq(SIDE)) * log_uniform(rng, 0.7, 2) for _ in range(2)]
    taper = rng.uniform(0, 0.46)  # up to Hamming's window
    response = np.outer(*((each <= 0.5) * (1 - taper + taper * np.cos(2 * np.pi * each)) for each in frequencies))
    response /= np.sqrt(np.mean(response**2))

    def focused(echoes: np.ndarray) -> np.ndarray:
        return np.fft.ifft2(np.fft.fft2(echoes) * response)

    buildings = rng.random((SIDE, SIDE)) < log_uniform(rng, 1e-4, 1e-2) * chance(rng, 0.5)
    steady = focused(buildings * np.exp(rng.normal(1.3, 0.6, (SIDE, SIDE))))
    looks = [white_noise(rng, (2, SIDE, SIDE)) for _ in range(one_of(rng, [1, 1, 1, 2, 3, 5, 9]))]
    waves = [np.sqrt(reflectivity / 2) * focused(real + 1j * imaginary) + steady for real, imaginary in looks]
    noisy, truth = np.mean(np.abs(waves) ** 2, axis=0), reflectivity + np.abs(steady) ** 2
    if chance(rng, 0.15):
        noisy, truth = 25 * np.log(noisy), 25 * np.log(truth)  # decibels
        return Pair(noisy, truth + np.mean(noisy - truth))
    power = one_of(rng, [1, 1, 0.5])  # intensity or amplitude
    noisy, truth = noisy**power, truth**power
    noisy, truth = noisy * 70 / noisy.mean(), truth * 70 / truth.mean()
    return Pair(noisy.clip(0, 255), truth.clip(0, 255)) if chance(rng, 0.3) else Pair(noisy, truth)
