"""Make the weights of --refine again: simulate noisy pictures, denoise them by TV, and fit the correction.

    pip install -e ".[fit]"
    python scripts/fit_refiner.py PICTURES

PICTURES is a folder of clean colour photographs, at least 192 pixels on each side. The weights in the package were
fitted on the 250 reference pictures of CID22. Everything is seeded.
It takes about 40 minutes on two recent cores, and 9 GB of disk.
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
from simulator import kinds, refining_kinds
from simulator.photographs import load_sources
from simulator.refining_examples import Example, examples_of
from simulator.tools import chance

from tvdenoise.refining.network import CHANNEL_COUNTS, WEIGHTS_FILE

STEPS = 60_000
SHARD = 100  # simulated pictures in a pair of files


def as_records(examples: list[Example]) -> np.ndarray:
    """One array, which can be read from its file a piece at a time."""
    fields = zip(Example._fields, examples[0], strict=True) if examples else []
    return np.array(examples, [(name, part.dtype, part.shape) for name, part in fields] or float)


def simulate_shard(pictures: Path, folder: Path, seed: int, size: int, shard: tuple[int, int]) -> dict[int, Path]:
    """The files, by the number of channels. `shard` has the number of a kind, and of a shard of that kind."""
    kind = refining_kinds.KINDS[shard[0]]
    paths = {count: folder / f"{kind.make.__name__}-{seed}-{shard[1]}-{count}.npy" for count in CHANNEL_COUNTS}
    if all(path.exists() for path in paths.values()):
        return paths
    cv2.setNumThreads(0)
    rng, examples = np.random.default_rng([seed, *shard]), []
    for _ in range(size):
        simulated = refining_kinds.simulate(kind, rng, load_sources(pictures))
        named = "auto"  # most users leave --noise alone
        if kind.make in kinds.PHOTONS and chance(rng, 0.15):
            named = "poisson" if chance(rng, 0.7) else "gaussian"
        elif kind.make in kinds.SPECKLED and chance(rng, 0.15) and np.nanmin(simulated.pair.noisy) > 0:
            named = "speckle"
        made = examples_of(simulated, named, rng)
        examples += [example for example in made if all(np.isfinite(part).all() for part in example)]
    for count, path in paths.items():
        unfinished = path.with_suffix(".part.npy")
        np.save(unfinished, as_records([example for example in examples if len(example.wanted) == count]))
        unfinished.replace(path)
    return paths


def fit_network(shards: list[dict[int, Path]], folder: Path, steps: int, seed: int, channels: int) -> np.ndarray:
    from simulator.refining_training import fitted  # only now, so that simulating need not load PyTorch

    checkpoint = folder / f"network-{seed}-{steps}-{channels}.pt"
    return fitted([paths[channels] for paths in shards], channels, steps, seed, checkpoint)


def main() -> None:
    given = parse_options(__doc__, output=WEIGHTS_FILE, shard=SHARD, steps=STEPS)
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
            simulate = partial(simulate_shard, given.pictures, folder, given.seed, given.shard)
            shards = list(pool.map(simulate, kinds.shards_of(refining_kinds.KINDS, given.fraction, given.shard)))
            networks = pool.map(partial(fit_network, shards, folder, given.steps, given.seed), CHANNEL_COUNTS)
            np.save(given.output, np.concatenate(list(networks)))


if __name__ == "__main__":
    main()
