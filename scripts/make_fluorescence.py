"""Simulate what a fluorescence microscope records: cells.tif, a z-stack, and bead.tif, its point-spread function.

usage: make_fluorescence.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage, signal
from spoiling import gaussian_kernel

SHAPE = (40, 150, 150)
GAIN, OFFSET, READ_NOISE = 2, 100, 2  # of the camera, in counts


def specimen() -> np.ndarray:
    """Cells with a bright membrane and a nucleus, in photons."""
    random, places, photons = np.random.default_rng(3), np.indices(SHAPE), np.full(SHAPE, 1.0)
    for row, column in np.ndindex(3, 3):
        centre = np.array([20, 27 + 48 * row, 27 + 48 * column]) + random.uniform(-3, 3, 3)
        radii = random.uniform([10, 15, 15], [14, 22, 22])
        distance = np.sqrt(
            sum(((axis - at) / radius) ** 2 for axis, at, radius in zip(places, centre, radii, strict=True))
        )
        photons += np.select([distance < 0.35, distance < 0.82, distance < 1], [60, 8, 45])
    return ndimage.gaussian_filter(photons, 0.6)


def recorded(photons: np.ndarray, seed: int) -> np.ndarray:
    random = np.random.default_rng(seed)
    return np.rint(GAIN * random.poisson(photons) + random.normal(OFFSET, READ_NOISE, photons.shape)).astype(np.uint16)


def write_files(folder: Path) -> None:
    kernel = gaussian_kernel((3, 1.6, 1.6))
    padded = np.pad(specimen(), [(size // 2, size // 2) for size in kernel.shape], "edge")
    seen = signal.fftconvolve(padded, kernel, "valid")
    for name, photons, seed in (("cells", seen, 0), ("bead", 3000 * np.pad(kernel, 3) / kernel.max(), 1)):
        tifffile.imwrite(folder / f"{name}.tif", recorded(photons, seed), imagej=True, metadata={"axes": "ZYX"})


if __name__ == "__main__":
    write_files(Path(*sys.argv[1:2]))
