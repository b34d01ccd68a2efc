"""Simulate an experiment: experiment/ has three control fields and three treated ones, and later/ has one more.

usage: make_experiment.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
import tifffile
from make_fluorescence import recorded
from scipy import ndimage

SHAPE = (384, 384)
CELLS = 25  # in each field
GROUND, NUCLEUS = 3, 40  # photons
REPORTER = {"control": 12, "treated": 36}  # photons in a cell


def field(reporter: float, seed: int) -> np.ndarray:
    """CYX, in photons: the nuclei, and a reporter that fills the cells."""
    random, (rows, columns) = np.random.default_rng(seed), np.indices(SHAPE)
    photons = np.zeros((2, *SHAPE))
    for row, column in random.uniform(0, SHAPE, (CELLS, 2)):
        distance = np.hypot(rows - row, columns - column) / random.uniform(16, 26)
        photons[0][distance < 0.45] = NUCLEUS * random.uniform(0.7, 1.3)
        photons[1][distance < 1] = reporter * random.uniform(0.7, 1.3)
    return GROUND + ndimage.gaussian_filter(photons, (0, 1.2, 1.2))


def write_files(folder: Path) -> None:
    files = [(f"experiment/{group}_{number}", REPORTER[group]) for group in REPORTER for number in (1, 2, 3)]
    for seed, (name, reporter) in enumerate([*files, ("later/treated_4", REPORTER["treated"])]):
        path = folder / f"{name}.ome.tif"
        path.parent.mkdir(parents=True, exist_ok=True)
        metadata = {"axes": "CYX", "Channel": {"Name": ["DAPI", "GFP"]}}
        tifffile.imwrite(path, recorded(field(reporter, seed), seed), metadata=metadata)


if __name__ == "__main__":
    write_files(Path(*sys.argv[1:2]))
