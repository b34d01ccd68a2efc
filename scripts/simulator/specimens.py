"""Clean scenes from nature and from instruments. Each is grey, and most run from 0 to about 1."""

import cv2
import numpy as np
from numpy.random import Generator

from .tools import SIDE, blurred, chance, fractal, log_uniform, one_of, standardised, stretched, white_noise


def _place(rng: Generator, side: int = SIDE) -> tuple[int, int]:
    return int(rng.integers(side)), int(rng.integers(side))


def terrain(rng: Generator) -> np.ndarray:
    """An elevation model, clouds or stone: rough at every scale."""
    height = fractal(rng, -rng.uniform(1.25, 2.3))
    if chance(rng, 0.3):  # ridges
        height = -np.abs(height)
    if chance(rng, 0.3):  # a sea, or a clear sky
        height = np.maximum(height, np.quantile(height, rng.uniform(0.05, 0.6)))
    return stretched(height)


def pebbles(rng: Generator) -> np.ndarray:
    """Things that hide each other, with no flat area between them: gravel, leaves, grass or fur."""
    canvas = np.full((2 * SIDE, 2 * SIDE), 0.3, np.float32)
    size, length = log_uniform(rng, 1.5, 14), log_uniform(rng, 1, 12)
    lean, scatter = rng.uniform(0, 180), log_uniform(rng, 8, 180)
    for _ in range(int(min(1.2 * canvas.size / (size**2 * length), 3000))):
        width = size * log_uniform(rng, 0.4, 2) / np.sqrt(length)
        axes = (int(width * length * 2), max(int(width), 1))
        cv2.ellipse(canvas, _place(rng, 2 * SIDE), axes, rng.normal(lean, scatter), 0, 360, rng.random(), -1)
    picture = blurred(cv2.resize(canvas, (SIDE, SIDE), interpolation=cv2.INTER_AREA), rng.uniform(0.2, 1))
    return stretched(picture * np.exp(rng.uniform(0.05, 0.5) * fractal(rng, -rng.uniform(1, 2))))


def grain(rng: Generator) -> np.ndarray:
    """A rough surface, with a deviation of 1. It has bumps of every size, and light and distance make it uneven."""
    bumps = fractal(rng, -rng.uniform(0.3, 1.1))
    bumps = np.expm1(one_of(rng, [-1, 1]) * rng.uniform(0.05, 0.5) * bumps)  # shadows or glints
    sharp = blurred(bumps, rng.uniform(0.2, 0.7), rng.uniform(0.2, 0.6))
    sharp += rng.uniform(0, 1) * (sharp - blurred(sharp, 1))
    return standardised(sharp * np.exp(rng.uniform(0.08, 0.4) * fractal(rng, -rng.uniform(1.2, 2.5))))


def cells(rng: Generator) -> np.ndarray:
    """Stained nuclei, rods or membranes on a dark ground."""
    field = np.zeros((SIDE, SIDE), np.float32)
    size, length = log_uniform(rng, 2, 30), log_uniform(rng, 1, 4)
    thickness = int(rng.integers(1, 4)) if chance(rng, 0.25) else -1
    for _ in range(int(np.clip(log_uniform(rng, 0.02, 0.5) * SIDE**2 / (3 * size**2), 2, 200))):
        radius = size * rng.uniform(0.5, 1.4)
        axes = (int(radius) + 1, int(radius / length) + 1)
        cv2.ellipse(field, _place(rng), axes, rng.uniform(0, 180), 0, 360, rng.uniform(0.2, 1), thickness)
    if chance(rng, 0.6):
        field *= np.exp(rng.uniform(0.05, 0.5) * fractal(rng, -rng.uniform(0.7, 1.8)))
    return _through_a_microscope(rng, field)


def discs(rng: Generator) -> np.ndarray:
    """Even discs or boxes on an even ground: beads, grains in a tomogram, or a test phantom."""
    field, size = np.zeros((SIDE, SIDE), np.float32), log_uniform(rng, 3, 40)
    faintest, are_round = rng.uniform(0, 0.9), chance(rng, 0.75)
    for _ in range(int(np.clip(log_uniform(rng, 0.02, 0.7) * SIDE**2 / (3 * size**2), 1, 300))):
        place, radius, brightness = _place(rng), int(size * rng.uniform(0.5, 1.4)), rng.uniform(faintest, 1)
        if are_round:
            cv2.circle(field, place, radius, brightness, -1)
        else:
            cv2.rectangle(field, place, np.add(place, 2 * radius).tolist(), brightness, -1)
    return blurred(field, rng.uniform(0.3, 2) * chance(rng, 0.5))


def filaments(rng: Generator) -> np.ndarray:
    """Actin, tubulin, mitochondria or neurites."""
    field = np.zeros((SIDE, SIDE), np.float32)
    steps, heading = int(log_uniform(rng, 3, 40)), rng.uniform(0, np.pi)
    scatter, bend = log_uniform(rng, 0.1, 3), log_uniform(rng, 0.03, 0.5)
    for _ in range(int(log_uniform(rng, 5, 250))):
        angles = rng.normal(heading, scatter) + np.cumsum(rng.normal(0, bend, steps))
        path = _place(rng) + np.cumsum(5 * np.column_stack([np.cos(angles), np.sin(angles)]), axis=0)
        cv2.polylines(field, [path.astype(np.int32)], False, rng.uniform(0.2, 1), int(rng.integers(1, 4)))
    return _through_a_microscope(rng, field * np.exp(rng.uniform(0.2, 0.9) * fractal(rng, -2)))


def _through_a_microscope(rng: Generator, field: np.ndarray) -> np.ndarray:
    """The lens blurs, and light from other depths adds a haze."""
    haze = log_uniform(rng, 0.02, 3) * blurred(field, log_uniform(rng, 3, 12)) if chance(rng, 0.6) else 0
    return stretched(blurred(field, log_uniform(rng, 0.5, 3)) + haze)


def stars(rng: Generator) -> np.ndarray:
    """Points of very different brightness, perhaps before a nebula. Beads and single molecules look the same."""
    field, count = np.zeros((SIDE, SIDE), np.float32), int(log_uniform(rng, 5, 400))
    field[tuple(rng.integers(0, SIDE, (2, count)))] = np.exp(rng.uniform(0.3, 1.6) * rng.standard_normal(count))
    field = stretched(blurred(field, log_uniform(rng, 0.6, 2.5)))
    if chance(rng, 0.4):
        field += log_uniform(rng, 0.005, 0.3) * stretched(fractal(rng, -2.2)) ** 2
    return field


def points(rng: Generator) -> np.ndarray:
    """Stars or molecules that are hardly wider than a pixel, from a few to a crowd. The typical one has a sum of 1."""
    where = rng.random((SIDE, SIDE)) < log_uniform(rng, 5e-4, 0.2) * np.exp(rng.uniform(0, 0.7) * fractal(rng, -2.5))
    if chance(rng, 0.6):  # many faint ones for each bright one
        sums = rng.pareto(rng.uniform(0.8, 2.5), where.shape) + rng.uniform(0, 1) * chance(rng, 0.5)
    else:
        sums = np.exp(rng.uniform(0.7, 1.8) * white_noise(rng, where.shape))
    field = where * np.minimum(sums / np.median(sums), log_uniform(rng, 30, 3000))
    return blurred(field, rng.uniform(0.3, 1.2) * chance(rng, 0.7))


def layers(rng: Generator) -> np.ndarray:
    """Wavy layers of tissue under an empty region, as in a scan of the retina or an ultrasound picture."""
    depth = np.arange(SIDE)[:, None] + rng.uniform(1, 12) * fractal(rng, -3)[0]
    edges = np.sort(rng.uniform(rng.uniform(0, 0.7), 1, rng.integers(3, 12))) * SIDE
    echoes = np.append(0, rng.uniform(0.05, 1, len(edges)))
    field = echoes[np.searchsorted(edges, depth)] * np.exp(rng.uniform(0, 0.25) * fractal(rng, -1.3))
    return stretched(blurred(field, rng.uniform(0.8, 3)))


def organs(rng: Generator) -> np.ndarray:
    """A slice of a body: even tissues inside an outline."""
    field = np.zeros((SIDE, SIDE), np.float32)
    cv2.ellipse(field, (SIDE // 2, SIDE // 2), rng.integers(70, 150, 2).tolist(), 0, 0, 360, 0.5, -1)
    contrast = log_uniform(rng, 0.04, 0.3)
    for _ in range(rng.integers(2, 25)):
        axes = (log_uniform(rng, 3, 35) * rng.uniform(0.6, 1.4, 2)).astype(int).tolist()
        cv2.ellipse(field, _place(rng), axes, rng.uniform(0, 180), 0, 360, abs(rng.normal(0.5, contrast)), -1)
    if chance(rng, 0.5):
        field *= 1 + rng.uniform(0, 0.08) * standardised(blurred(white_noise(rng, field.shape), rng.uniform(3, 8)))
    return blurred(field, log_uniform(rng, 0.2, 1.5)).clip(0, 1)
