"""Make sample_images/ again, clean and noisy, from a fixed seed. Needs scikit-image for its CC0 photographs."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from skimage import data

FOLDER = Path(__file__).parent.parent / "sample_images"


def shapes() -> np.ndarray:
    """300×200, piecewise constant."""
    picture = Image.new("L", (300, 200), 60)
    draw = ImageDraw.Draw(picture)
    draw.rectangle((0, 150, 299, 199), 100)
    draw.ellipse((25, 25, 135, 135), 200)
    draw.ellipse((62, 62, 98, 98), 120)
    draw.polygon([(150, 175), (210, 35), (275, 175)], 160)
    draw.rectangle((195, 115, 230, 175), 210)
    draw.rectangle((250, 20, 280, 50), 130)
    return np.asarray(picture)


def main() -> None:
    random = np.random.default_rng(2026)
    pictures = {"shapes": shapes(), "camera": data.camera(), "chelsea": data.chelsea(), "cell": data.cell()}
    for name, clean in pictures.items():
        noisy = np.rint(clean + random.normal(0, 25.5, clean.shape)).clip(0, 255).astype(np.uint8)
        Image.fromarray(clean).save(FOLDER / f"{name}_clean.png", optimize=True)
        Image.fromarray(noisy).save(FOLDER / f"{name}_noisy.png", optimize=True)


if __name__ == "__main__":
    main()
