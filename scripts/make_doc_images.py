"""Draw the pictures in docs/images/ again, with the `bench` extra. The benchmark draws its own plot.

usage: make_doc_images.py [PHOTOGRAPH]

PHOTOGRAPH is the README's noisy picture: block 34_18 of SIDD's validation set. Without it, that picture is not redrawn.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import make_fluorescence
import numpy as np
import tifffile
from benchmark_deconvolution import best_lucy
from benchmark_refining import SIGMA, best_bm3d
from manual import run_sections
from measuring import COMMAND, ROOT, as_integers, clean, run, with_noise
from PIL import Image
from spoiling import TROUBLES, blurred, shake_kernel

import tvdenoise
from tvdenoise.explore.sheets import Cell, Row, draw_sheet, fitted
from tvdenoise.reports.plots import drawing

SAMPLES, IMAGES = ROOT / "sample_images", ROOT / "docs" / "images"


def sample(name: str) -> np.ndarray:
    return np.asarray(Image.open(SAMPLES / f"{name}.png"))


def crops(images: dict[str, np.ndarray], box: tuple[slice, slice]) -> Row:
    """Missing pixels are black."""
    parts = {label: as_integers(np.nan_to_num(image[box])) for label, image in images.items()}
    return Row([Cell(label, fitted(part, 300, 300)) for label, part in parts.items()])


def draw_troubles() -> None:
    for trouble in TROUBLES:
        y = trouble.spoil(clean("camera"))
        images = {"before": y, trouble.option: tvdenoise.denoise(y, **trouble.keywords)}
        draw_sheet(IMAGES / f"{trouble.name}.png", trouble.name.capitalize(), [crops(images, np.s_[50:350, 130:430])])


def draw_refined() -> None:
    truth = clean("astronaut")
    y = with_noise(truth, SIGMA)
    images = {
        "noisy": y,
        "TV": tvdenoise.denoise(y),
        "--refine": tvdenoise.denoise(y, refine=True),
        "BM3D": best_bm3d(y, truth),
    }
    draw_sheet(IMAGES / "refine.png", "The same crop, enlarged twice", [crops(images, np.s_[40:190, 150:300])])


def draw_deblurred() -> None:
    truth, kernel = clean("camera"), shake_kernel()
    y = blurred(truth, kernel)
    images = {
        "shaken": y,
        "--psf": tvdenoise.denoise(y, psf=kernel),
        "Richardson-Lucy at its best": best_lucy(y, kernel, truth)(),
    }
    draw_sheet(IMAGES / "deblur.png", "A known shake, undone", [crops(images, np.s_[0:300, 130:430])])


def draw_photograph(path: Path) -> None:
    noisy = np.asarray(Image.open(path))
    results = {"the default": {}, "--refine": {"refine": True}}
    cells = [Cell(label, tvdenoise.denoise(noisy, channel_axis=-1, **more)) for label, more in results.items()]
    draw_sheet(IMAGES / "before_after.png", "A phone's photograph in poor light", [Row([Cell("input", noisy), *cells])])


def draw_fluorescence() -> None:
    with tempfile.TemporaryDirectory() as name:
        bead, cells, sharp = (Path(name, f"{each}.tif") for each in ("bead", "cells", "sharp"))
        make_fluorescence.write_files(Path(name))
        run([*COMMAND, cells, sharp, "--volume", "--psf", bead, "--dtype", "float32"])
        stacks = {path.name: tifffile.imread(path) - float(make_fluorescence.OFFSET) for path in (bead, cells, sharp)}
    whites = [stacks["bead.tif"].max(), *[70 * make_fluorescence.GAIN] * 2]
    rows = []
    for axis, heading in enumerate(("From above", "From the side")):
        middles = [stack.take(stack.shape[axis] // 2, axis) for stack in stacks.values()]
        shown = [
            as_integers(middle / white).repeat(2, 0).repeat(2, 1) for middle, white in zip(middles, whites, strict=True)
        ]
        rows.append(Row([Cell(name, picture) for name, picture in zip(stacks, shown, strict=True)], heading))
    draw_sheet(IMAGES / "fluorescence.png", "The middle of each stack, enlarged twice", rows)


def draw_kspace() -> None:
    found = run_sections("operator.md", "An MRI slice")
    images = {
        "the truth": found["truth"],
        "what was measured of k-space": np.fft.fftshift(found["measured"]),
        "zero-filled": found["zero_filled"],
        "TV": found["x"],
    }
    cells = [Cell(label, as_integers(np.abs(image).astype(float))) for label, image in images.items()]
    draw_sheet(IMAGES / "kspace.png", "An MRI slice from a fifth of its k-space", [Row(cells)])


def draw_recurrence() -> None:
    """One step of Johnson's programme, on the third and fourth samples of a short line."""
    lam, samples, b = 1.0, (0.0, 1.2, 0.2, 1.6), np.linspace(-1.4, 2.4, 2000)
    g = b - samples[0]
    for sample_value in samples[1:3]:
        g = g.clip(-lam, lam) + b - sample_value
    low, high = np.interp([-lam, lam], g, b)
    curves = {"g, the derivative so far": g, "clipped to ±λ": g.clip(-lam, lam)}
    curves["plus b − y[i+1]: the next g"] = g.clip(-lam, lam) + b - samples[3]
    with drawing(IMAGES / "recurrence.png", 860, 250, layout="constrained") as figure:
        for axes, (title, curve) in zip(figure.subplots(1, 3, sharey=True), curves.items(), strict=True):
            axes.plot(b, curve, color="tab:red")
            axes.set(title=title, xlabel="b", ylim=(-3.2, 3.2))
            axes.set_xticks([low, high], ["low", "high"])
            axes.set_yticks([-lam, 0, lam], ["−λ", "0", "λ"])
            axes.grid(alpha=0.4)


def main() -> None:
    IMAGES.mkdir(exist_ok=True)
    draw_troubles()
    draw_refined()
    draw_deblurred()
    draw_fluorescence()
    draw_kspace()
    draw_recurrence()
    for path in sys.argv[1:2]:
        draw_photograph(Path(path))

    def penalties(name: str, box: tuple[slice, slice], lam: float) -> Row:
        noisy = sample(name)
        # Isotropic TV charges less for a slanting edge, so it needs a larger λ to smooth as much.
        results = {
            f"{tv}, λ = {each:g}": tvdenoise.denoise(noisy, each, tv=tv)
            for tv, each in (("anisotropic", lam), ("isotropic", 1.25 * lam))
        }
        return Row([Cell(label, fitted(image[box], 300, 300)) for label, image in {"input": noisy, **results}.items()])

    rows = [
        penalties("shapes_noisy", np.s_[5:155, 5:155], 0.8),
        penalties("camera_noisy", np.s_[80:230, 170:320], 0.12),
    ]
    draw_sheet(IMAGES / "penalties.png", "The two penalties, enlarged twice", rows)

    camera, box = sample("camera_noisy"), np.s_[330:480, 300:450]
    grass = {"clean": sample("camera_clean"), "noisy": camera, "automatic λ": tvdenoise.denoise(camera)}
    cells = [Cell(label, fitted(image[box], 300, 300)) for label, image in grass.items()]
    draw_sheet(IMAGES / "texture.png", "Edges survive; grass as fine as the noise does not", [Row(cells)])

    run([*COMMAND, "sweep", SAMPLES / "chelsea_noisy.png", IMAGES / "sweep.jpg", "--quiet"])
    with tempfile.TemporaryDirectory() as folder:
        run([*COMMAND, "compare", SAMPLES / "shapes_noisy.png", folder, "--lam", 0.5, "--quiet"])
        for name in ("convergence.png", "iterates.png"):
            shutil.copyfile(Path(folder) / name, IMAGES / name)


if __name__ == "__main__":
    main()
