"""Make the noise estimator's weights again: simulate examples whose best λ is known, and fit the network to them.

    pip install -e ".[fit]"
    python scripts/fit_estimator.py PICTURES

PICTURES is a folder of clean colour photographs, at least 192 pixels on each side. The weights in the package were
fitted on the 250 reference pictures of CID22. Everything is seeded.
It takes about 45 minutes on two cores, and 5 GB of memory.
"""

import multiprocessing
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # each process has a core of its own

import cv2
import numpy as np
from fitting_options import parse_options
from simulator import kinds
from simulator.labels import Example, example_of
from simulator.photographs import load_sources
from simulator.tools import chance

from tvdenoise.estimation.network import WEIGHTS_FILE

STEPS = 16_000  # a longer fit suits the simulator better, but takes more real textures for noise
SHARD = 200  # examples in a file


def simulate_shard(pictures: Path, folder: Path, seed: int, size: int, shard: tuple[int, int]) -> Path:
    """`shard` has the number of a kind, and of a file of that kind. A file that is already there is kept."""
    kind = kinds.KINDS[shard[0]]
    path = folder / f"{kind.make.__name__}-{seed}-{shard[1]}.npz"
    if path.exists():
        return path
    cv2.setNumThreads(0)
    rng, examples = np.random.default_rng([seed, *shard]), []
    while len(examples) < size:
        pair = kinds.simulate(kind, rng, load_sources(pictures))
        named = None  # most users leave --noise alone
        if kind.make in kinds.PHOTONS and chance(rng, 0.3):
            named = "poisson" if chance(rng, 0.7) else "gaussian"
        elif kind.make in kinds.SPECKLED and chance(rng, 0.3) and np.nanmin(pair.noisy) > 0:
            named = "speckle"
        elif chance(rng, 0.01):
            named = "poisson"
        example = example_of(pair, named, rng)
        if example is not None and all(np.isfinite(part).all() for part in example):
            examples.append(example)
    unfinished = path.with_suffix(".part.npz")
    np.savez(unfinished, **{name: np.array([getattr(each, name) for each in examples]) for name in Example._fields})
    return unfinished.replace(path)


def main() -> None:
    given = parse_options(__doc__, output=WEIGHTS_FILE, shard=SHARD, steps=STEPS)
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
            work = partial(simulate_shard, given.pictures, folder, given.seed, given.shard)
            paths = list(pool.map(work, kinds.shards_of(kinds.KINDS, given.fraction, given.shard)))
        from simulator.training import fitted  # only now, so that the workers need not load PyTorch

        np.save(given.output, fitted(paths, given.steps, given.seed))


if __name__ == "__main__":
    main()
