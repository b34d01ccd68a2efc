"""How close the automatic λ comes to the best one, and what refining gains, beside the peers. Needs the `bench` extra.

Each folder in or under DATA that has noisy/ and clean/ is a set of real pairs. Folders named set12 and kodak hold clean
pictures, to which white noise is added.
"""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile
from benchmark_refining import best_bm3d
from measuring import Figure, print_table, report, with_noise
from PIL import Image
from scipy.optimize import minimize_scalar
from skimage.restoration import denoise_tv_chambolle

import tvdenoise
from tvdenoise.image.colour import OPPONENT_BASIS

Pair = tuple[np.ndarray, np.ndarray]  # noisy as the tool gets it, and clean on λ's scale
SIGMA = 25 / 255
_FEW, _CROP = 4, 256  # pictures of a set, and the side of their middles, that BM3D has time for


class Scores(NamedTuple):
    """PSNR in dB."""

    noisy: float
    scikit_image: float
    automatic: float
    best: float
    refined: float


def read(folder: Path) -> list[np.ndarray]:
    paths = sorted(path for path in folder.iterdir() if path.suffix in (".png", ".tif", ".jpg", ".webp"))
    return [tifffile.imread(path) if path.suffix == ".tif" else np.asarray(Image.open(path)) for path in paths]


def scaled(pixels: np.ndarray) -> np.ndarray:
    return pixels / np.iinfo(pixels.dtype).max if pixels.dtype.kind == "u" else pixels


def decibels(error: float) -> float:
    return float(-10 * np.log10(max(error, 1e-7)))  # an untouched picture counts as 70 dB


def least_error(y: np.ndarray, truth: np.ndarray) -> float:
    def error(power: float) -> float:
        return float(np.mean((tvdenoise.denoise(y, 10**power, tol=1e-3) - truth) ** 2))

    return minimize_scalar(error, bounds=(-3.5, 0.5), method="bounded", options={"xatol": 0.02}).fun


def scores(noisy: np.ndarray, truth: np.ndarray) -> Scores:
    y, axis = scaled(noisy), -1 if noisy.ndim == 3 else None

    def psnr(image: np.ndarray) -> float:
        return decibels(np.mean((image - truth) ** 2))

    channels = [np.moveaxis(each @ OPPONENT_BASIS.T, -1, 0) if axis else [each] for each in (y, truth)]
    return Scores(
        noisy=psnr(y),
        scikit_image=psnr(denoise_tv_chambolle(y, channel_axis=axis)),
        automatic=psnr(scaled(tvdenoise.denoise(noisy, channel_axis=axis))),
        best=decibels(np.mean([least_error(*pair) for pair in zip(*channels, strict=True)])),
        refined=psnr(scaled(tvdenoise.denoise(noisy, channel_axis=axis, refine=True))),
    )


def middle(picture: np.ndarray) -> np.ndarray:
    top, left = (max(size - _CROP, 0) // 2 for size in picture.shape[:2])
    return picture[top : top + _CROP, left : left + _CROP]


def beside_bm3d(noisy: np.ndarray, truth: np.ndarray) -> list[float]:
    """The PSNR of the default, of refining, and of BM3D."""
    axis = -1 if noisy.ndim == 3 else None
    ours = [scaled(tvdenoise.denoise(noisy, channel_axis=axis, refine=refine)) for refine in (False, True)]
    return [decibels(np.mean((image - truth) ** 2)) for image in (*ours, best_bm3d(scaled(noisy), truth))]


def sets_in(folders: list[Path]) -> Iterator[tuple[str, list[Pair]]]:
    for folder in folders:
        if (folder / "noisy").is_dir() and (folder / "clean").is_dir():
            truths = map(scaled, read(folder / "clean"))
            yield f"`{folder.name}`", list(zip(read(folder / "noisy"), truths, strict=True))
    for folder in (each for each in folders if each.name in ("set12", "kodak")):
        truths = [scaled(each) for each in read(folder)]
        yield f"`{folder.name}`, σ = 25", [(with_noise(truth, SIGMA, seed), truth) for seed, truth in enumerate(truths)]


def print_beside_best_lam(folders: list[Path]) -> None:
    rows = []
    for name, pairs in sets_in(folders):
        each = Scores(*np.transpose([scores(*pair) for pair in pairs]))
        figures = [*np.mean(each, axis=1), np.max(each.best - each.automatic), np.min(each.automatic - each.noisy)]
        rows.append([name, len(pairs), *(f"{figure:.2f}" for figure in figures)])
    header = ["set", "pictures", "noisy", "scikit-image", "automatic λ", "best λ", "`--refine`", "worst", "least gain"]
    print_table(header, rows)
    for folder in (each for each in folders if each.name == "set12"):
        errors = [np.mean((scaled(tvdenoise.denoise(each)) - scaled(each)) ** 2) for each in read(folder)]
        report([Figure("`set12` with no noise added: the most changed picture, dB", decibels(max(errors)))])


def print_beside_bm3d(folders: list[Path]) -> None:
    rows = []
    for name, pairs in sets_in(folders):
        few = pairs[:: math.ceil(len(pairs) / _FEW)]
        figures = np.mean([beside_bm3d(middle(noisy), middle(truth)) for noisy, truth in few], axis=0)
        rows.append([name, len(few), *(f"{figure:.2f}" for figure in figures)])
    print_table(["set", "pictures", "default", "`--refine`", "BM3D, best σ"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, nargs="+", metavar="DATA")
    parser.add_argument("--bm3d", action="store_true", help="compare with it instead, on a few crops of each set")
    given = parser.parse_args()
    folders = [folder for data in given.data for folder in sorted(data.glob("**/"))]
    if given.bm3d:
        print_beside_bm3d(folders)
    else:
        print_beside_best_lam(folders)


if __name__ == "__main__":
    main()
