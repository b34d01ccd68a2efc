"""Tiles: against a whole solve of an image that fits, and on a 16384² TIFF under `--memory 1G`.

usage: scale.py [SEAMS.png]    also draws the difference between the tiled and the whole result

It needs about 14 GB in the temporary folder.
"""

import json
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from measuring import (
    COMMAND,
    Figure,
    as_integers,
    clean,
    hardware,
    medians,
    objective,
    report,
    run,
    run_for_peak,
    with_noise,
)
from PIL import Image

SIDE, HUGE = 4096, 16384


def against_whole(folder: Path, lam: float) -> tuple[list[Figure], np.ndarray]:
    y = with_noise(clean("camera", SIDE)).astype(np.float32)
    np.save(folder / "in.npy", y)
    options = {"whole": [], "tiled": ["--memory", "640M"]}
    commands = [
        [*COMMAND, folder / "in.npy", folder / f"{name}.npy", "--lam", lam, "--quiet", "--json", *more]
        for name, more in options.items()
    ]
    if [json.loads(run(command))["tiled"] for command in commands] != [False, True]:
        raise AssertionError("one run should be whole and the other tiled")
    times = medians([partial(run, command) for command in commands], 5)
    whole, tiled = (np.load(folder / f"{name}.npy").astype(float) for name in options)
    # A seam would be a line along which the difference steps more than it does elsewhere.
    steps = max(np.abs(np.diff(tiled - whole, axis=axis)).mean(axis=1 - axis).max() for axis in (0, 1))
    return [
        Figure(
            f"λ = {lam}: relative difference in objective", abs(objective(tiled, y, lam) / objective(whole, y, lam) - 1)
        ),
        Figure(f"λ = {lam}: mean step of the difference across the worst line, in 8-bit levels", 255 * steps),
        Figure(f"λ = {lam}: time in tiles over time whole ({times[0]:.1f} s)", times[1] / times[0]),
    ], tiled - whole


def huge(folder: Path) -> list[Figure]:
    scene = clean("camera", 1024)
    tiles = (as_integers(with_noise(scene, seed=seed), np.uint16) for seed in range((HUGE // 1024) ** 2))
    tifffile.imwrite(folder / "in.tif", tiles, shape=(HUGE, HUGE), dtype=np.uint16, tile=(1024, 1024))
    began = time.perf_counter()
    peak, output = run_for_peak(
        [*COMMAND, folder / "in.tif", folder / "out.tif", "--memory", "1G", "--json", "--quiet"]
    )
    facts = json.loads(output)
    return [
        Figure(f"{HUGE}², 16 bits, `--memory 1G`: peak GiB", peak / 2**30),
        Figure(f"its gap, at the automatic λ = {facts['lam']}", facts["gap"]),
        Figure("its seconds", time.perf_counter() - began),
    ]


def main() -> None:
    print(hardware(), end="\n\n")
    with tempfile.TemporaryDirectory() as name:
        (light, first), (strong, second) = (against_whole(Path(name), lam) for lam in (0.07, 0.5))
        for path in sys.argv[1:2]:  # black to white is ±1 level of 255
            Image.fromarray(as_integers(0.5 + 127.5 * np.hstack([first, second])[::4, ::4])).save(path)
        report(light + strong + huge(Path(name)))


if __name__ == "__main__":
    main()
