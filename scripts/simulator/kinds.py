"""Which scene meets which noise, how often, and what may happen to the picture afterwards."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import cv2
import matplotlib
import numpy as np
from numpy.random import Generator

from . import camera, drawings, noises, renders, scanners, specimens, surfaces
from .photographs import graded, mosaic_phases, sharp_photograph, soft_photograph
from .tools import SIDE, Pair, blurred, chance, fractal, grey, log_uniform, one_of, stretched, through_jpeg

Sources = Sequence[np.ndarray]
_MICROSCOPY = [specimens.cells, specimens.cells, specimens.filaments, specimens.filaments, specimens.stars]
_COLOUR_MAPS = ["viridis", "magma", "inferno", "hot", "jet", "turbo", "bone", "copper", "coolwarm", "cividis"]


def _texture(rng: Generator) -> np.ndarray:
    """Ground that is rough everywhere, in two colours or with a colour for each height."""
    shade = one_of(rng, [specimens.terrain, specimens.pebbles])(rng)[..., None]
    dark, light = rng.uniform(0, 70) + rng.uniform(0, 30, 3), rng.uniform(120, 215) + rng.uniform(0, 40, 3)
    patches = rng.uniform(0, 12) * fractal(rng, -rng.uniform(1.2, 2))[..., None] * rng.normal(0, 0.6, 3)
    return (dark + (light - dark) * shade + patches).clip(0, 255).astype(np.float32)


def any_scene(rng: Generator, sources: Sources, soft: float = 0.15, in_grey: float = 0.6) -> np.ndarray:
    """`soft` and `in_grey` are probabilities."""
    if chance(rng, soft):
        scene = soft_photograph(rng, sources) if chance(rng, 0.8) else graded(rng, drawings.plain_surfaces(rng))
    elif chance(rng, 0.7):
        scene = sharp_photograph(rng, sources)
    elif chance(rng, 0.85):
        scene = one_of(rng, [drawings.printed_page, drawings.diagram, _texture])(rng)
    else:
        scene = np.dstack([255 * one_of(rng, [*_MICROSCOPY, specimens.organs])(rng)] * 3)
    return grey(scene) if chance(rng, in_grey) else scene


def _instrument_scene(rng: Generator, sources: Sources, usual: list[Callable[[Generator], np.ndarray]]) -> np.ndarray:
    return 255 * one_of(rng, usual)(rng) if chance(rng, 0.6) else any_scene(rng, sources, in_grey=1)


def raw_photograph(rng: Generator, sources: Sources) -> Pair:
    scene = any_scene(rng, sources, soft=0.75, in_grey=0)
    if chance(rng, 0.35):  # a phone's lens resolves less than its sensor, and most of a room is out of focus
        scene = blurred(scene, log_uniform(rng, 1, 6))
    return camera.raw_photograph(rng, scene)


def finished_photograph(rng: Generator, sources: Sources) -> Pair:
    pair = camera.finished_photograph(rng, any_scene(rng, sources, soft=0.7, in_grey=0))
    return Pair(grey(pair.noisy), grey(pair.truth)) if chance(rng, 0.1) else pair


def white_noise(rng: Generator, sources: Sources) -> Pair:
    scene = any_scene(rng, sources, in_grey=0.7)
    if chance(rng, 0.08):  # out of focus, or shaken
        scene = blurred(scene, log_uniform(rng, 0.3, 4), log_uniform(rng, 0.3, 4))
    return noises.white(rng, scene)


def correlated_noise(rng: Generator, sources: Sources) -> Pair:
    noise = noises.correlated if chance(rng, 0.8) else noises.compressed
    return noise(rng, any_scene(rng, sources, soft=0.25, in_grey=0.7))


def photon_counts(rng: Generator, sources: Sources) -> Pair:
    if chance(rng, 0.1):
        return noises.photon_counts(rng, any_scene(rng, sources, in_grey=0))
    if chance(rng, 0.12):
        return noises.deep_read_noise(rng, 255 * one_of(rng, [*_MICROSCOPY, specimens.stars, specimens.organs])(rng))
    return noises.photon_counts(rng, _instrument_scene(rng, sources, _MICROSCOPY))


def speckle(rng: Generator, sources: Sources) -> Pair:
    return noises.speckle(rng, _instrument_scene(rng, sources, [specimens.layers, specimens.layers, specimens.organs]))


def tomogram(rng: Generator, sources: Sources) -> Pair:
    return noises.tomogram(rng, _instrument_scene(rng, sources, [specimens.organs]))


def clean_picture(rng: Generator, sources: Sources) -> Pair:
    if chance(rng, 0.15):
        picture = drawings.patterned(rng, any_scene(rng, sources, in_grey=0))
        picture = grey(picture) if chance(rng, 0.4) else picture
    elif chance(rng, 0.06):
        picture = 255 * specimens.terrain(rng)
    else:
        picture = any_scene(rng, sources, soft=0.08, in_grey=0.55)
    if chance(rng, 0.25):
        picture = through_jpeg(rng, picture, rng.uniform(70, 98))
    return Pair(picture, picture)


def _with_faint_noise(rng: Generator, scene: np.ndarray) -> Pair:
    """Or with none. On a finely detailed scene, this is where a wrong guess does most harm."""
    sigma = log_uniform(rng, 1.5, 15) if chance(rng, 0.55) else 0.0
    return Pair((scene + sigma * rng.standard_normal(scene.shape)).clip(0, 255), scene)


def grainy_ground(rng: Generator, sources: Sources) -> Pair:
    """Sand, asphalt, stucco or a distant lawn. Unlike noise, its grain stops at what stands in front of it."""
    scene = sharp_photograph(rng, sources)
    ground = blurred(scene.mean(axis=(0, 1)) + rng.uniform(0, 0.5) * (scene - scene.mean(axis=(0, 1))) + 30, 12)
    ground *= 1 + log_uniform(rng, 0.03, 0.25) * specimens.grain(rng)[..., None]
    shape = fractal(rng, -2.2)
    in_front = blurred(shape > np.quantile(shape, rng.uniform(0.4, 0.97)), 0.7)[..., None]
    picture = (ground + in_front * (scene - ground)).clip(0, 255)
    if chance(rng, 0.3):
        picture = through_jpeg(rng, picture, rng.uniform(85, 98))
    return _with_faint_noise(rng, grey(picture) if chance(rng, 0.75) else picture)


def textured_surface(rng: Generator, sources: Sources) -> Pair:
    picture = surfaces.surface(rng, sources)
    if chance(rng, 0.3):
        picture = through_jpeg(rng, picture, rng.uniform(85, 98))
    return _with_faint_noise(rng, grey(picture) if chance(rng, 0.8) else picture)


def materials(rng: Generator, sources: Sources) -> Pair:
    picture = surfaces.materials(rng, sources)
    return _with_faint_noise(rng, grey(picture) if chance(rng, 0.15) else picture)


def phantom(rng: Generator, sources: Sources) -> Pair:
    """Where the scene is flat between its edges, the best λ is far larger than in a photograph."""
    shapes = one_of(rng, [specimens.discs, specimens.discs, specimens.organs, specimens.cells])(rng)
    scene = rng.uniform(0, 80) + log_uniform(rng, 30, 175) * (shapes if chance(rng, 0.8) else 1 - shapes)
    return noises.white(rng, scene)


def fine_detail(rng: Generator, sources: Sources) -> Pair:
    """Print, drawings and the busiest of three photographs, in which hardly a block is flat."""
    photographs = [sharp_photograph(rng, sources) for _ in range(3)]
    scene = max(photographs, key=lambda picture: np.median(np.abs(np.diff(picture, axis=0))))
    if chance(rng, 0.35):
        scene = one_of(rng, [drawings.printed_page, drawings.printed_page, drawings.diagram])(rng)
    return _with_faint_noise(rng, grey(scene) if chance(rng, 0.85) else scene)


def enlarged_picture(rng: Generator, sources: Sources) -> Pair:
    scene = grey(sharp_photograph(rng, sources) if chance(rng, 0.85) else _texture(rng))
    noisy = scene + log_uniform(rng, 5, 30) * rng.standard_normal(scene.shape) if chance(rng, 0.55) else scene
    return _enlarged(rng, Pair(np.rint(noisy).clip(0, 255), scene))


def enlarged_texture(rng: Generator, sources: Sources) -> Pair:
    """Enlarged grain is as even as enlarged noise, and differs from it only in the shape of its spectrum."""
    pair = one_of(rng, [grainy_ground, grainy_ground, fine_detail])(rng, sources)
    noisy = pair.truth if chance(rng, 0.5) else pair.noisy
    if chance(rng, 0.4):
        return _enlarged(rng, Pair(np.rint(noisy), pair.truth))
    times = one_of(rng, [2, 2, 3])
    return Pair(*(each.repeat(times, 0).repeat(times, 1)[:SIDE, :SIDE] for each in (np.rint(noisy), pair.truth)))


def uneven_noise(rng: Generator, sources: Sources) -> Pair:
    return noises.uneven(rng, any_scene(rng, sources, in_grey=0.85))


def render(rng: Generator, sources: Sources) -> Pair:
    texture = one_of(rng, [sharp_photograph, soft_photograph])(rng, sources) if chance(rng, 0.35) else None
    pair = renders.path_traced(rng, texture)
    return Pair(grey(pair.noisy), grey(pair.truth)) if chance(rng, 0.08) else pair


def tinted_picture(rng: Generator, sources: Sources) -> Pair:
    """One measurement, shown in one hue or in false colour. Some are clean, so that the tint alone proves nothing."""
    makers = [white_noise, correlated_noise, photon_counts, photon_counts, speckle, fine_detail, textured_surface]
    pair = one_of(rng, makers)(rng, sources)
    low, high = np.quantile(pair.noisy, (0.001, 0.999))
    shades = [((grey(each) - low) / (high - low + 1e-6)).clip(0, 1) for each in pair]
    if chance(rng, 0.5):
        colours = matplotlib.colormaps[one_of(rng, _COLOUR_MAPS)](np.linspace(0, 1, 256))[:, :3]
    else:
        hue = one_of(rng, [rng.integers(0, 2, 3), rng.uniform(0.5, 1, 3), np.ones(3)]) * np.ones(3)
        hue[rng.integers(3)] = 1
        colours = np.linspace(rng.uniform(0, 0.2, 3) * chance(rng, 0.3), hue, 256)
    steps = np.linspace(0, 1, len(colours))
    return Pair(*(255 * np.dstack([np.interp(shade, steps, each) for each in colours.T]) for shade in shades))


def grey_grain(rng: Generator, sources: Sources) -> Pair:
    return noises.grey_grain(rng, any_scene(rng, sources, soft=0.4, in_grey=0))


def low_dose_ct(rng: Generator, sources: Sources) -> Pair:
    return scanners.low_dose_ct(rng)


def radar(rng: Generator, sources: Sources) -> Pair:
    return scanners.radar(rng, any_scene(rng, sources, in_grey=1) if chance(rng, 0.3) else None)


def sharp_points(rng: Generator, sources: Sources) -> Pair:
    """Points are as sparse as faint counts, and in a crowd as fine as noise. But their strengths differ far more."""
    sky = log_uniform(rng, 1, 1000) * chance(rng, 0.85) * (1 + 0.1 * chance(rng, 0.3) * fractal(rng, -2.5)).clip(0)
    truth = sky + log_uniform(rng, 30, 3000) * specimens.points(rng)
    if chance(rng, 0.12):  # stars differ in colour
        truth = truth[..., None] * np.exp(0.3 * blurred(rng.standard_normal((SIDE, SIDE, 3)), 1))
    if chance(rng, 0.35):
        return Pair(truth, truth)
    read = log_uniform(rng, 1, 20) * chance(rng, 0.5)
    return Pair(rng.poisson(truth) + read * rng.standard_normal(truth.shape), truth)


def sparse_counts(rng: Generator, sources: Sources) -> Pair:
    return noises.photon_counts(rng, _instrument_scene(rng, sources, _MICROSCOPY), peaks=(0.05, 1.5))


def raw_mosaic(rng: Generator, sources: Sources) -> Pair:
    scenes = [mosaic_phases(rng, sources) for _ in range(rng.integers(1, 4))]
    scene = max(scenes, key=lambda picture: np.median(np.abs(np.diff(picture, axis=0))))
    growth = noises.standard_strength(np.sqrt(scene + rng.uniform(1, 50))) if chance(rng, 0.4) else 1
    sigma = log_uniform(rng, 1.5, 25) * chance(rng, 0.85)
    return Pair(scene + sigma * growth * rng.standard_normal(scene.shape), scene)


class Kind(NamedTuple):
    make: Callable[[Generator, Sources], Pair]
    examples: int


KINDS = [
    Kind(raw_photograph, 5200),
    Kind(finished_photograph, 10000),
    Kind(white_noise, 6200),
    Kind(correlated_noise, 4000),
    Kind(photon_counts, 4400),
    Kind(speckle, 2200),
    Kind(tomogram, 800),
    Kind(clean_picture, 6000),
    Kind(grainy_ground, 3600),
    Kind(fine_detail, 4000),
    Kind(enlarged_picture, 2200),
    Kind(enlarged_texture, 2000),
    Kind(uneven_noise, 2400),
    Kind(textured_surface, 4000),
    Kind(render, 2400),
    Kind(tinted_picture, 2000),
    Kind(grey_grain, 1000),
    Kind(low_dose_ct, 2000),
    Kind(radar, 3000),
    Kind(sharp_points, 2400),
    Kind(sparse_counts, 1400),
    Kind(raw_mosaic, 2600),
    Kind(materials, 2000),
    Kind(phantom, 2000),
]
PHOTONS, SPECKLED = (photon_counts, sparse_counts), (speckle, radar)


def shards_of(kinds: Sequence[Kind], fraction: float, size: int) -> list[tuple[int, int]]:
    """The numbers of a kind and of a file of it. Kinds are interleaved, so an interrupted run has some of each."""
    counts = [max(round(kind.examples * fraction / size), 1) for kind in kinds]
    shards = [(kind, number) for kind, count in enumerate(counts) for number in range(count)]
    return sorted(shards, key=lambda shard: shard[1] / counts[shard[0]])


def _enlarged(rng: Generator, pair: Pair) -> Pair:
    zoom = log_uniform(rng, 1.1, 5)
    how = one_of(rng, [cv2.INTER_NEAREST, cv2.INTER_LINEAR, cv2.INTER_CUBIC, cv2.INTER_CUBIC, cv2.INTER_LANCZOS4])
    if chance(rng, 0.5):
        zoom = max(round(zoom), 2)
    side = int(SIDE / zoom) + 2
    start, shift = rng.integers(SIDE - side + 1), rng.integers(2)

    def grown(picture: np.ndarray) -> np.ndarray:
        part = picture[start : start + side, start : start + side].astype(np.float32)
        larger = cv2.resize(part, None, fx=zoom, fy=zoom, interpolation=how)
        return larger[shift : shift + SIDE, shift : shift + SIDE].clip(picture.min(), picture.max())

    return Pair(grown(pair.noisy), grown(pair.truth))


def _framed(rng: Generator, pair: Pair) -> Pair:
    """A border, a mask or a caption, which has no noise."""
    noisy, truth = pair.noisy.copy(), pair.truth.copy()
    rows, columns = np.indices((SIDE, SIDE))
    shape = one_of(rng, [rows, columns + rng.normal(0, 0.1) * rows, np.hypot(rows - SIDE / 2, columns - SIDE / 2)])
    outside = stretched(shape) > rng.uniform(0.45, 0.95)
    frame = np.full((SIDE, SIDE), one_of(rng, [0, 0, 255, rng.uniform(0, 255)]), np.float32)
    if chance(rng, 0.2):
        frame = grey(drawings.printed_page(rng))
    noisy[outside] = truth[outside] = frame[outside, None] if noisy.ndim == 3 else frame[outside]
    return Pair(noisy, truth)


def _holed(rng: Generator, pair: Pair) -> Pair:
    """Missing pixels: scattered, in lines, or in patches."""
    field = one_of(rng, [rng.random((SIDE, SIDE)), rng.random((SIDE, 1)).repeat(SIDE, axis=1), fractal(rng, -1.5)])
    noisy = pair.noisy.copy()
    noisy[field < np.quantile(field, log_uniform(rng, 0.01, 0.6))] = np.nan
    return Pair(noisy, pair.truth)


def simulate(kind: Kind, rng: Generator, sources: Sources) -> Pair:
    return as_stored(kind, rng, kind.make(rng, sources))


def as_stored(kind: Kind, rng: Generator, pair: Pair) -> Pair:
    """After what may happen to a picture on its way into a file."""
    # Clipping and tone curves make noise shift the mean brightness, which no λ can undo.
    pair = Pair(pair.noisy.astype(np.float32), pair.truth + np.mean(pair.noisy - pair.truth, axis=(0, 1)))
    if chance(rng, 0.11) and kind.make not in (enlarged_picture, enlarged_texture):
        pair = _enlarged(rng, pair)
    if chance(rng, 0.06):
        pair = _framed(rng, pair)
    if kind.make not in SPECKLED and chance(rng, 0.85):  # rounding would turn the darkest speckle into zeros
        pair = Pair(np.rint(pair.noisy), pair.truth)
    if chance(rng, 0.04):
        pair = _holed(rng, pair)
    return pair
