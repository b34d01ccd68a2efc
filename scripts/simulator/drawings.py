"""Clean scenes that people make: print, diagrams, screens and fine patterns. Many of them only look noisy."""

from functools import cache
from pathlib import Path

import cv2
import matplotlib
import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont

from .tools import SIDE, as_bytes, blurred, chance, fractal, grey, like, log_uniform, one_of

_FONTS = ["DejaVuSans", "DejaVuSerif", "DejaVuSansMono", "DejaVuSans-Bold", "STIXGeneral", "STIXGeneralItalic", "cmr10"]
_LETTERS = list("aaabcddeeeeefghhiiijkllmnnnooopqrrsssttttuuvwxyzAEHMST0127.,")


@cache
def _font(name: str, size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(Path(matplotlib.get_data_path()) / "fonts" / "ttf" / f"{name}.ttf", size)


def _words(rng: Generator, count: int) -> str:
    return " ".join("".join(rng.choice(_LETTERS, rng.integers(1, 9))) for _ in range(count))


def _colour(rng: Generator, low: int = 0, high: int = 256) -> tuple[int, ...]:
    return tuple(rng.integers(low, high, 3).tolist())


def printed_page(rng: Generator) -> np.ndarray:
    """Lines of text, as a screen draws them or as a scanner sees them."""
    size, sheet = int(log_uniform(rng, 8, 44)), Image.new("L", (SIDE, SIDE))
    pen, font = ImageDraw.Draw(sheet), _font(one_of(rng, _FONTS), size)
    pen.fontmode = "1" if chance(rng, 0.15) else "L"
    for top in range(-size // 2, SIDE, int(size * rng.uniform(1, 1.6))):
        pen.text((-rng.uniform(0, size), top), _words(rng, 2 + 100 // size), 255, font)
    cover = np.asarray(sheet.rotate(rng.normal(0, 2) * chance(rng, 0.4), Image.Resampling.BICUBIC), np.float32) / 255
    paper, ink = rng.uniform(170, 280), rng.uniform(-20, 90)  # a scanner's contrast pushes both past the ends
    if chance(rng, 0.6):
        cover = blurred(cover, rng.uniform(0.3, 1.1))
        cover *= 1 + rng.uniform(0, 0.15) * fractal(rng, -0.8)  # ink does not lie evenly
    if chance(rng, 0.15):
        paper, ink = ink, paper
    page = paper + (ink - paper) * cover
    tint = rng.uniform(0.8, 1, 3) if chance(rng, 0.6) else np.ones(3)
    return (page[..., None] * tint).clip(0, 255).astype(np.float32)


def diagram(rng: Generator) -> np.ndarray:
    """Flat areas, strokes and labels: a map, a chart, a cartoon or a window on a screen."""
    scale = one_of(rng, [1, 2, 3])  # drawn larger and scaled down, for smooth edges
    side, upright = SIDE * scale, chance(rng, 0.35)
    sheet = Image.new("RGB", (side, side), _colour(rng, one_of(rng, [0, 200, 255])))
    pen, palette = ImageDraw.Draw(sheet), [_colour(rng) for _ in range(int(log_uniform(rng, 2, 40)))]
    reach, labels = log_uniform(rng, 0.05, 1) * side, rng.uniform(0, 0.3) * chance(rng, 0.5)
    areas = rng.uniform(0, 0.6) * chance(rng, 0.7)
    for _ in range(int(log_uniform(rng, 5, 500))):
        corner, colour = rng.uniform(-0.1, 1, 2) * side, one_of(rng, palette)
        extent = rng.normal(0, reach, 2)
        if chance(rng, labels):
            pen.text(tuple(corner), _words(rng, 1), colour, _font(_FONTS[0], scale * int(rng.integers(8, 14))))
        elif chance(rng, areas):
            shape = pen.rectangle if upright or chance(rng, 0.5) else pen.ellipse
            shape([*corner, *(corner + np.abs(extent) / 2)], colour, one_of(rng, palette), scale)
        else:
            if upright:
                extent[rng.integers(2)] = 0
            pen.line([*corner, *(corner + extent)], colour, int(log_uniform(rng, 1, 4 * scale)))
    return np.asarray(sheet.reduce(scale), np.float32)


def plain_surfaces(rng: Generator) -> np.ndarray:
    """A few flat, gently shaded surfaces: walls, a colour chart, or a rendered scene."""
    picture = np.empty((SIDE, SIDE, 3), np.float32)
    picture[:] = _colour(rng)
    for _ in range(rng.integers(0, 7)):
        corners = rng.uniform(-0.6, 1.6, (4, 2)) * SIDE
        cv2.fillConvexPoly(picture, cv2.convexHull(corners.astype(np.int32)), _colour(rng))
    picture += rng.uniform(0, 0.8) * (picture.mean(axis=-1, keepdims=True) - picture)
    shading = 1 + log_uniform(rng, 0.005, 0.2) * fractal(rng, rng.uniform(-3, -1.7))
    return (blurred(picture, log_uniform(rng, 0.4, 3)) * shading[..., None]).clip(0, 255)


def patterned(rng: Generator, picture: np.ndarray) -> np.ndarray:
    """A fine pattern that is meant: error diffusion, a small palette, pixel art, or a printer's halftone screen."""
    image, kind = Image.fromarray(as_bytes(picture)), rng.integers(5)
    if kind == 0:
        return 255 * np.asarray(image.convert("1"), np.float32)
    if kind == 1:
        return np.asarray(image.quantize(int(log_uniform(rng, 3, 40))).convert("RGB"), np.float32)
    if kind == 2:
        times = int(rng.integers(1, 7))
        art = np.asarray(image.reduce(times).quantize(int(log_uniform(rng, 3, 24))).convert("RGB"), np.float32)
        return art.repeat(times, axis=0).repeat(times, axis=1)[:SIDE, :SIDE]
    rows, columns = np.indices((SIDE, SIDE)) * (2 * np.pi / rng.uniform(2.5, 10))
    angle = one_of(rng, [0, np.pi / 4, rng.uniform(0, np.pi / 2)])
    along, across = rows * np.cos(angle) + columns * np.sin(angle), columns * np.cos(angle) - rows * np.sin(angle)
    screen = (np.cos(along) + np.cos(across)).astype(np.float32)
    if kind == 3:
        dots = 255 * (grey(picture) + 64 * screen + rng.uniform(0, 30) * fractal(rng, 0) > 128).astype(np.float32)
        return blurred(dots, rng.uniform(0.4, 0.9)) if chance(rng, 0.4) else dots
    return (picture + rng.uniform(8, 70) * like(screen, picture)).clip(0, 255)
