"""The pictures that the refining network is fitted on: the estimator's kinds in other numbers, and some of its own."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator

from . import camera, drawings, kinds, noises, scanners, specimens, surfaces
from .kinds import Kind, Sources
from .photographs import graded, sharp_photograph
from .tools import SIDE, Pair, blurred, chance, fractal, grey, log_uniform, one_of, standardised, stretched, white_noise


def _uncut_photograph(rng: Generator, sources: Sources) -> np.ndarray:
    """In one piece, so that long edges and repeated texture stay whole. It is the busier of two, which teaches more."""

    def crop() -> np.ndarray:
        source = one_of(rng, sources)
        side = int(log_uniform(rng, SIDE, 1.3 * min(source.shape[:2])))
        if side < min(source.shape[:2]):
            how = one_of(rng, [cv2.INTER_AREA, cv2.INTER_CUBIC])  # the last one keeps the finest texture
            source = cv2.resize(source, (side, side), interpolation=how)
        top, left = (rng.integers(size - SIDE + 1) for size in source.shape[:2])
        return source[top : top + SIDE, left : left + SIDE].astype(np.float32)

    return graded(rng, max(crop(), crop(), key=lambda picture: np.median(np.abs(np.diff(picture, axis=0)))))


def _woven(rng: Generator, picture: np.ndarray) -> np.ndarray:
    """With cloth, a fence or a lattice over a part of it, whose stripes bend and fade."""
    rows, columns = np.indices((SIDE, SIDE))
    angle, period, bend = rng.uniform(0, np.pi), 1 / rng.uniform(0.06, 0.42), log_uniform(rng, 0.3, 10)
    pattern = np.zeros((SIDE, SIDE))
    for turn in (0, rng.uniform(1, 2))[: rng.integers(1, 3)]:
        along = rows * np.cos(angle + turn) + columns * np.sin(angle + turn) + bend * fractal(rng, -3)
        pattern += np.sin(2 * np.pi * along / period)
    where = blurred(fractal(rng, -2.5) > rng.uniform(-1, 1), 1) * np.exp(0.4 * fractal(rng, -2.5))
    return (picture * (1 + (log_uniform(rng, 0.05, 0.5) * where * pattern)[..., None])).clip(0, 255).astype(np.float32)


def _dotted(rng: Generator, picture: np.ndarray) -> np.ndarray:
    """With small things of other colours: berries, lamps or far people."""
    picture, contrast = picture.astype(np.float32), log_uniform(rng, 20, 80)
    for _ in range(int(log_uniform(rng, 20, 150))):
        (top, left), (rows, columns) = rng.integers(0, SIDE, 2), rng.integers(2, one_of(rng, [4, 6, 9]), 2)
        thing = picture[top : top + rows, left : left + columns]
        down, across = np.indices(thing.shape[:2]) + 0.5
        inside = np.hypot(down / rows - 0.5, across / columns - 0.5) < rng.uniform(0.45, 0.75)
        thing[inside] += contrast * rng.standard_normal(3)
    return blurred(picture.clip(0, 255), log_uniform(rng, 0.2, 0.9))


def _detailed_scene(rng: Generator, sources: Sources) -> np.ndarray:
    scene = _uncut_photograph(rng, sources)
    return _woven(rng, scene) if chance(rng, 0.22) else scene


def textbook_photograph(rng: Generator, sources: Sources) -> Pair:
    scene = _detailed_scene(rng, sources)
    scene = grey(scene) if chance(rng, 0.6) else scene
    noisy = scene + log_uniform(rng, 5, 55) * white_noise(rng, scene.shape)
    return Pair(noisy.clip(0, 255) if chance(rng, 0.5) else noisy, scene)


def monochrome_photograph(rng: Generator, sources: Sources) -> Pair:
    """With no colours to confirm an edge, the network for one channel needs more examples of texture."""
    scene = grey(_detailed_scene(rng, sources))
    return Pair(scene + log_uniform(rng, 8, 50) * white_noise(rng, scene.shape), scene)


def scaled_down_photograph(rng: Generator, sources: Sources) -> Pair:
    """Taken in poor light, and made smaller for a screen. It is sharp, and its noise is nearly white."""
    scene = _detailed_scene(rng, sources) if chance(rng, 0.8) else surfaces.materials(rng, sources)
    sensor = camera.Developer.random(rng)
    developer = camera.Developer(sensor.balance, sensor.colour_matrix, sensor.black, "none", sensor.contrast)
    light, gain = developer.light_on_sensor(scene) * log_uniform(rng, 0.2, 1.2), log_uniform(rng, 1e-4, 6e-3)
    noise = np.sqrt(gain * light + (gain * log_uniform(rng, 0.5, 6)) ** 2) * white_noise(rng, light.shape)
    noise = blurred(noise, rng.uniform(0.1, 0.55))
    return Pair(developer.develop(light + noise), developer.develop(light))


def small_things(rng: Generator, sources: Sources) -> Pair:
    """On a calm ground, where TV dims them most and their loss is seen at once."""
    scene = _dotted(rng, kinds.any_scene(rng, sources, soft=0.9, in_grey=0))
    if chance(rng, 0.3):
        return one_of(rng, [camera.raw_photograph, camera.finished_photograph])(rng, scene)
    return Pair((scene + log_uniform(rng, 5, 40) * white_noise(rng, scene.shape)).clip(0, 255), scene)


def spots(rng: Generator, sources: Sources) -> Pair:
    """Beads, vesicles or stars, from those that are hardly seen to bright ones. People measure their light."""
    sky, width = log_uniform(rng, 1, 300), log_uniform(rng, 0.8, 2.5)
    field, count = np.zeros((SIDE, SIDE), np.float32), int(log_uniform(rng, 20, 300))
    peaks = np.sqrt(sky) * log_uniform(rng, 2, 15) * np.exp(rng.uniform(0.2, 1) * rng.standard_normal(count))
    field[tuple(rng.integers(0, SIDE, (2, count)))] = 2 * np.pi * width**2 * peaks
    shift = np.array([[1, 0, rng.uniform(0, 1)], [0, 1, rng.uniform(0, 1)]])  # off the middles of the pixels
    field = cv2.warpAffine(blurred(field, width), shift, (SIDE, SIDE))
    photons = sky * np.exp(rng.uniform(0, 0.4) * chance(rng, 0.5) * fractal(rng, -2.2)) + field
    read = log_uniform(rng, 0.3, 4) * white_noise(rng, photons.shape)
    return Pair(4 * (rng.poisson(photons) + read), 4 * photons)


def coherence_scan(rng: Generator, sources: Sources) -> Pair:
    """OCT or ultrasound, in decibels. The detector's noise is white, and the speckle of bright tissue is coarser."""
    tissue = one_of(rng, [specimens.layers, specimens.layers, specimens.layers, specimens.organs])(rng)
    tissue = blurred(tissue, *log_uniform(rng, 0.5, 3) * rng.uniform(0.7, 1.4, 2))  # by the beam's width
    echo = np.expm1(rng.uniform(1.5, 5) * tissue)  # over the detector's noise
    grain = log_uniform(rng, 0.3, 1.2) * rng.uniform(0.7, 1.4, 2)
    # Scatterers lie in clumps, which the next scan no longer meets.
    clumps = np.exp(rng.uniform(0.1, 0.8) * standardised(blurred(white_noise(rng, echo.shape), *rng.uniform(1, 5, 2))))

    def scan(strength: np.ndarray) -> np.ndarray:
        speckles = [standardised(blurred(white_noise(rng, echo.shape), *grain)) for _ in range(2)]
        waves = [np.sqrt(strength) * each + white_noise(rng, echo.shape) for each in speckles]
        return np.log(np.mean(np.square(waves), axis=0) + floor)

    floor, black, contrast = log_uniform(rng, 0.02, 0.5), rng.uniform(20, 80), rng.uniform(20, 50)
    noisy = (black + contrast * scan(echo * clumps)).clip(0, 255)
    level = np.log1p(echo, dtype=float)
    return Pair(noisy, np.polynomial.Polynomial.fit(level.ravel(), noisy.ravel(), 3)(level))


def _streaks(rng: Generator) -> np.ndarray:
    """The rays that cross the body's whole width bring fewest photons, and so the noise lies in lines along them.

    Its deviation is 1 in most places. Between shoulders or hips it is several times that, in a band of longer lines.
    """
    wide, turn = 3 * SIDE // 2, 0 if chance(rng, 0.7) else rng.uniform(0, 180)
    fineness, ramp = log_uniform(rng, 0.2, 0.8), log_uniform(rng, 0.6, 2)

    def lines(length: float, fan: float, levels: np.ndarray) -> np.ndarray:
        field = np.zeros((SIDE, SIDE), np.float32)
        for _ in range(3):
            view = blurred(white_noise(rng, (wide, wide)), length, fineness)
            view = standardised(view - blurred(view, 0, ramp)) * levels[:, None]  # the ramp filter leaves no mean
            turning = cv2.getRotationMatrix2D((wide / 2, wide / 2), turn + rng.normal(0, fan), 1)
            turning[:, 2] -= (wide - SIDE) / 2
            field += cv2.warpAffine(view.astype(np.float32), turning, (SIDE, SIDE), flags=cv2.INTER_LANCZOS4)
        return field / np.sqrt(3)

    band = np.exp(-0.5 * ((np.arange(wide) - wide * rng.uniform(0.3, 0.7)) / log_uniform(rng, 8, 35)) ** 2)
    everywhere = lines(log_uniform(rng, 0.7, 3), rng.uniform(3, 25), np.ones(wide))
    return everywhere + lines(log_uniform(rng, 2, 20), rng.uniform(0, 8), log_uniform(rng, 1, 6) * band)


def detailed_ct(rng: Generator, sources: Sources) -> Pair:
    """A real body is not made of even ellipses. A photograph stands in for its vessels, fat and fibres."""
    scan, scene = scanners.low_dose_ct(rng), grey(_uncut_photograph(rng, sources))
    detail = standardised(blurred(scene, rng.uniform(0.5, 1.2)) - blurred(scene, 10))
    noise = scan.noisy - scan.truth
    sigma = np.std(noise) * (scan.truth > scan.truth.min())  # none where the window cuts off
    truth = scan.truth + log_uniform(rng, 0.3, 6) * sigma * detail
    if chance(rng, 0.6):
        streaks = log_uniform(rng, 0.8, 3) * sigma * _streaks(rng)
        return Pair(truth + rng.uniform(0, 0.7) * noise + streaks, truth + rng.uniform(0, 0.25) * streaks)
    return Pair(truth + noise, truth)


def _solid(rng: Generator, depth: int) -> np.ndarray:
    """(row, column, slice): grains or pores, which each slice cuts at another height."""
    fields, spacing = [fractal(rng, -rng.uniform(1.3, 2.2)) for _ in range(2)], log_uniform(rng, 0.02, 0.4)
    level, softness = rng.uniform(-0.5, 1.5), log_uniform(rng, 0.02, 0.8)
    slices = [np.cos(spacing * z) * fields[0] + np.sin(spacing * z) * fields[1] for z in range(depth)]
    return 255 * stretched(blurred(np.tanh((np.dstack(slices) - level) / softness), rng.uniform(0.3, 1.5)))


def _moving(rng: Generator, scene: np.ndarray, depth: int) -> list[np.ndarray]:
    """Frames in which things drift, and may go out of focus."""
    rows, columns = np.indices((SIDE, SIDE), np.float32)
    speed, defocus = log_uniform(rng, 0.03, 3), log_uniform(rng, 0.05, 0.8) * chance(rng, 0.4)
    down, across = (speed * fractal(rng, -3) for _ in range(2))
    frames = [
        cv2.remap(scene, columns + z * across, rows + z * down, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
        for z in range(depth)
    ]
    return [blurred(frame, defocus * abs(z - depth / 2)).clip(0, 255) for z, frame in enumerate(frames)]


def volume(rng: Generator, sources: Sources) -> Pair:
    """(slice, row, column, channel). TV finds more here than it could in one slice, and the network must know that."""
    depth = int(log_uniform(rng, 3, 28))
    if chance(rng, 0.35):
        scene = _solid(rng, depth)
    elif chance(rng, 0.5):
        specimen = one_of(rng, [specimens.cells, specimens.filaments, specimens.stars, specimens.discs])(rng)
        scene = np.dstack(_moving(rng, 20 + 200 * specimen, depth))
    else:
        picture = sharp_photograph(rng, sources) if chance(rng, 0.8) else drawings.diagram(rng)
        scene = np.dstack(_moving(rng, grey(picture) if chance(rng, 0.4) else picture, depth))
    pair = noises.white(rng, scene) if chance(rng, 0.6) else noises.photon_counts(rng, scene)
    return Pair(*(np.moveaxis(each.reshape(SIDE, SIDE, depth, -1), 2, 0) for each in pair))


KINDS = [
    Kind(kinds.raw_photograph, 2000),
    Kind(kinds.finished_photograph, 1300),
    Kind(scaled_down_photograph, 700),
    Kind(textbook_photograph, 2400),
    Kind(kinds.white_noise, 400),
    Kind(kinds.correlated_noise, 1000),
    Kind(kinds.photon_counts, 1900),
    Kind(spots, 200),
    Kind(kinds.speckle, 300),
    Kind(coherence_scan, 400),
    Kind(kinds.tomogram, 200),
    Kind(kinds.low_dose_ct, 200),
    Kind(detailed_ct, 900),
    Kind(kinds.radar, 300),
    Kind(kinds.render, 200),
    Kind(kinds.uneven_noise, 100),
    Kind(kinds.fine_detail, 200),
    Kind(kinds.textured_surface, 200),
    Kind(kinds.materials, 100),
    Kind(kinds.grainy_ground, 100),
    Kind(kinds.phantom, 100),
    Kind(kinds.sharp_points, 200),
    Kind(kinds.sparse_counts, 100),
    Kind(kinds.tinted_picture, 100),
    Kind(kinds.grey_grain, 100),
    Kind(volume, 400),
    Kind(small_things, 500),
    Kind(monochrome_photograph, 1400),
]
# Over the noise's deviation. In our small crop of a scan the estimator takes streaks or speckle for texture, and hardly
# smooths. A whole scan has calm parts enough for it to be sure.
_LEAST_LAMS = {detailed_ct: 0.8, coherence_scan: 1.0}


class Simulated(NamedTuple):
    pair: Pair  # whose truth has the noisy picture's mean
    darkening: np.ndarray  # for each colour, how far the mean of the real truth lies above that
    least_lam: float  # over the noise's deviation


def simulate(kind: Kind, rng: Generator, sources: Sources) -> Simulated:
    """A camera's tone curve is concave, so noise darkens the picture, and the network learns to give that light back.

    Clipping at black can brighten it instead. Cameras differ too much in that, so the network is not taught to undo it.
    """
    made, darkening = kind.make(rng, sources), np.zeros(3)
    if kind.make is kinds.raw_photograph and made.noisy.mean() < made.truth.mean():
        darkening = np.mean(made.truth - made.noisy, axis=(0, 1))
    pair = made if kind.make is volume else kinds.as_stored(kind, rng, made)
    return Simulated(pair, darkening, _LEAST_LAMS.get(kind.make, 0.0))
