"""Draw the pictures in docs/images/ again, with the `bench` extra. The benchmark draws its own plot."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from benchmark_restoring import best_lucy
from measuring import COMMAND, ROOT, as_integers, clean, run, with_noise
from PIL import Image
from quality_refined import SIGMA, by_bm3d
from spoiling import TROUBLES, blurred, shake_kernel

import tvdenoise
from tvdenoise.reports.sheets import Cell, Row, draw_sheet, fitted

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
    y = with_noise(clean("astronaut"), SIGMA)
    images = {"noisy": y, "TV": tvdenoise.denoise(y), "--refine": tvdenoise.denoise(y, refine=True), "BM3D": by_bm3d(y)}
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


def main() -> None:
    IMAGES.mkdir(exist_ok=True)
    draw_troubles()
    draw_refined()
    draw_deblurred()
    cat = sample("chelsea_noisy")
    halves = (cat, np.full((len(cat), 8, 3), 255, np.uint8), tvdenoise.denoise(cat, channel_axis=-1))
    Image.fromarray(np.hstack(halves)).save(IMAGES / "before_after.png", optimize=True)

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
