"""How close the automatic λ comes to the best one, what choosing it costs, and what refining gains.

usage: quality.py [DATA]

DATA holds set12/ and kodak/ (clean pictures) and confocal/ and camera/ (each with noisy/ and clean/). Rows that need
no data, made from scikit-image's pictures, are always printed. Needs the `bench` extra.
"""

import io
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import quality_refined
import tifffile
from measuring import Figure, as_integers, clean, hardware, medians, print_table, report, with_noise
from PIL import Image
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize_scalar
from skimage.restoration import denoise_tv_chambolle
from tvdenoise.restore.look import look

import tvdenoise
from tvdenoise.base.settings import Settings
from tvdenoise.planes.basis import OPPONENT_BASIS
from tvdenoise.planes.stack import Stack

Pair = tuple[np.ndarray, np.ndarray]  # noisy as the tool gets it, and clean on λ's scale
OTHERS = ("camera", "astronaut", "coffee", "chelsea", "coins", "rocket", "brick", "moon")


def read(folder: Path) -> list[np.ndarray]:
    paths = sorted(path for path in folder.iterdir() if path.suffix in (".png", ".tif"))
    return [tifffile.imread(path) if path.suffix == ".tif" else np.asarray(Image.open(path)) for path in paths]


def decibels(error: float) -> float:
    return float(-10 * np.log10(max(error, 1e-7)))  # an untouched picture counts as 70 dB


def least_error(y: np.ndarray, truth: np.ndarray) -> float:
    def error(power: float) -> float:
        return float(np.mean((tvdenoise.denoise(y, 10**power) - truth) ** 2))

    return minimize_scalar(error, bounds=(-3.5, 0.3), method="bounded", options={"xatol": 0.01}).fun


def scores(noisy: np.ndarray, truth: np.ndarray) -> list[float]:
    """PSNR of the input, of scikit-image's default, of the automatic λ, and of the best λ for each channel."""
    y, axis = noisy / 255 if noisy.dtype == np.uint8 else noisy, -1 if noisy.ndim == 3 else None
    images = (y, denoise_tv_chambolle(y, channel_axis=axis), tvdenoise.solve(noisy, channel_axis=axis).image)
    channels = [np.moveaxis(each @ OPPONENT_BASIS.T, -1, 0) if axis else [each] for each in (y, truth)]
    best = np.mean([least_error(*pair) for pair in zip(*channels, strict=True)])
    return [*(decibels(np.mean((image - truth) ** 2)) for image in images), decibels(best)]


def public_sets(folder: Path) -> Iterator[tuple[str, list[Pair]]]:
    for name, sigma in (("set12", 15), ("set12", 25), ("set12", 50), ("kodak", 25)):
        truths = [each / 255 for each in read(folder / name)]
        pairs = [(with_noise(truth, sigma / 255, seed), truth) for seed, truth in enumerate(truths)]
        yield f"`{name}`, σ = {sigma}", pairs
    for name in ("confocal", "camera"):
        pairs = zip(read(folder / name / "noisy"), read(folder / name / "clean"), strict=True)
        yield f"`{name}`", [(noisy, truth / 255) for noisy, truth in pairs]


def made_sets() -> Iterator[tuple[str, list[Pair]]]:
    random = np.random.default_rng(0)

    def correlated(x: np.ndarray) -> Pair:
        noise = gaussian_filter(random.normal(size=x.shape), 0.8)
        return x + 0.04 * noise / noise.std(), x

    def compressed(x: np.ndarray) -> Pair:
        Image.fromarray(as_integers(with_noise(x, 0.04))).save(file := io.BytesIO(), "JPEG", quality=75)
        return np.asarray(Image.open(file)), x

    kinds: dict[str, Callable[[np.ndarray], Pair]] = {
        "blurred noise": correlated,
        "photon noise, 30 at white": lambda x: (random.poisson(30 * x**2) / 30, x**2),
        "noise, then JPEG at 75": compressed,
    }
    for name, spoil in kinds.items():
        yield name, [spoil(clean(picture, 300, 380)) for picture in OTHERS]


def cost(side: int) -> list[Figure]:
    """Paging in a large solve's memory varies by more than choosing costs, so the choice is also timed by itself."""
    y = with_noise(clean("camera", side))
    calls = [partial(tvdenoise.denoise, y, lam) for lam in ("auto", tvdenoise.solve(y).lam)]
    automatic, given, alone = medians([*calls, partial(look, Stack(y[None], 1.0), Settings())], 11)
    return [
        Figure(f"time over one solve at the chosen λ, {side}²", automatic / given),
        Figure(f"choosing alone, over that solve, {side}²", alone / given),
    ]


def main() -> None:
    print(hardware(), end="\n\n")
    rows, figures = [], []

    def add(name: str, pairs: list[Pair]) -> None:
        table = np.array([scores(*pair) for pair in pairs])
        noisy, _, ours, best = table.T
        values = (*table.mean(axis=0), (best - ours).max(), (ours - noisy).min())
        rows.append([name, len(pairs), *(f"{value:.2f}" for value in values)])

    for folder in map(Path, sys.argv[1:2]):
        for name, pairs in public_sets(folder):
            add(name, pairs)
        errors = [np.mean((tvdenoise.solve(each).image - each / 255) ** 2) for each in read(folder / "set12")]
        figures.append(Figure("`set12` with no noise added, dB", float(np.mean([*map(decibels, errors)]))))
    for name, pairs in made_sets():
        add(name, pairs)
    header = ["mean PSNR, dB", "images", "noisy", "scikit-image's default", "automatic λ", "best λ"]
    print_table([*header, "worst picture, below its best", "least gain"], rows)
    report(figures + cost(512) + cost(4096))
    given = [each / 255 for folder in sys.argv[1:2] for each in read(Path(folder) / "set12")]
    quality_refined.compare(given or [clean(name) for name in OTHERS[:2]])


if __name__ == "__main__":
    main()
