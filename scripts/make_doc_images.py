"""Draw the pictures in docs/images/ again, from the samples. The benchmark draws its own plot."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from measuring import COMMAND, ROOT, run
from PIL import Image

import tvdenoise
from tvdenoise.reports.sheets import Cell, Row, draw_sheet, fitted

SAMPLES, IMAGES = ROOT / "sample_images", ROOT / "docs" / "images"


def sample(name: str) -> np.ndarray:
    return np.asarray(Image.open(SAMPLES / f"{name}.png"))


def main() -> None:
    IMAGES.mkdir(exist_ok=True)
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
