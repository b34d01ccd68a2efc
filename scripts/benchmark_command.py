"""The whole command: its memory, its start-up, and a folder of small files. A part of benchmark.py."""

import compileall
import os
import sys
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import tifffile
from measuring import (
    COMMAND,
    Figure,
    as_integers,
    clean,
    medians,
    noisy_jpeg,
    print_table,
    run,
    run_for_peak,
    small_planes,
    with_noise,
)
from PIL import Image

import tvdenoise
from tvdenoise.io.output import replacing

OPTIONS = ["--lam", "0.07", "--quiet"]
SCIKIT_IMAGE = """import sys
from skimage import io, restoration, util
io.imsave(sys.argv[2], util.img_as_ubyte(restoration.denoise_tv_chambolle(io.imread(sys.argv[1]), weight=0.07)))"""
PILLOW = """import sys
from PIL import Image
Image.open(sys.argv[1]).save(sys.argv[2], quality=97, subsampling=0)"""
PROX_TV = """import sys, numpy, prox_tv
from PIL import Image
result = prox_tv.tv1_2d(numpy.asarray(Image.open(sys.argv[1])) / 255, 0.07, n_threads=2)
Image.fromarray(numpy.rint(result.clip(0, 1) * 255).astype("uint8")).save(sys.argv[2])"""


def _noisy(*shape: int, seed: int = 0) -> np.ndarray:
    return as_integers(with_noise(clean("camera", *shape), seed=seed))


def memory(quick: bool) -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def peak(pixels: np.ndarray, suffix: str, *options: str) -> int:
            source = folder / f"in.{suffix}"
            tifffile.imwrite(source, pixels) if suffix == "tif" else Image.fromarray(pixels).save(source)
            return run_for_peak([*COMMAND, source, folder / f"out.{suffix}", *options])[0]

        peak(_noisy(256), "png", *OPTIONS)  # so that compiling is in none of the figures
        small, large = (peak(_noisy(side), "png", *OPTIONS) for side in (1024, 4096))
        figures = [Figure("peak bytes per added grey pixel", (large - small) / (4096**2 - 1024**2))]
        if quick:
            return figures
        # In a smaller picture the network's one tile sets the peak, and would hide a part of the growth.
        _, small, large = (peak(_noisy(side), "png", "--refine", *OPTIONS) for side in (256, 4096, 8192))
        figures.append(
            Figure("peak bytes per added grey pixel, with `--refine`", (large - small) / (8192**2 - 4096**2))
        )
        stacks = [np.array([_noisy(256, seed=k) for k in range(depth)]) for depth in (8, 8, 64)]
        _, small, large = (peak(stack, "tif", "--volume", *OPTIONS) for stack in stacks)
        figures.append(Figure("peak bytes per added voxel", (large - small) / (56 * 256**2)))
        photograph = np.dstack([_noisy(4000, 6000, seed=seed) for seed in range(3)])
        most = max(peak(photograph, "jpg", *options) for options in (OPTIONS, ["--quiet"]))
        return [*figures, Figure("peak GB for a 24-megapixel colour JPEG", most / 1e9)]


def start_up(quick: bool) -> list[Figure]:
    compileall.compile_dir(Path(tvdenoise.__file__).parent, quiet=1)  # as installing does, and did for the peers
    with tempfile.TemporaryDirectory() as name:
        files = [Path(name) / "in.png", Path(name) / "out.png"]
        Image.fromarray(_noisy(512)).save(files[0])
        commands = {
            "Python alone": [sys.executable, "-c", ""],
            "Python and `import numpy`": [sys.executable, "-c", "import numpy"],
            "tvdenoise, automatic λ": [*COMMAND, *files, "--quiet"],
            "tvdenoise": [*COMMAND, *files, *OPTIONS],
            "a scikit-image script": [sys.executable, "-c", SCIKIT_IMAGE, *files],
            "a prox_tv script": [sys.executable, "-c", PROX_TV, *files],
        }
        calls = [partial(run, command) for command in commands.values()]
        medians(calls, 1)
        times = medians(calls, 3 if quick else 11)

        def cold() -> None:
            run(commands["tvdenoise"], NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=name))

        first, warm = medians([cold, calls[3]], 1 if quick else 3)
        Image.fromarray(_noisy(2048)).save(files[0])
        large, large_peer = medians([calls[3], calls[5]], 1 if quick else 7)
    rows = [*zip(commands, times, strict=True), ("tvdenoise, first run", first)]
    print_table(["whole command, 512² PNG", "s"], [(label, f"{value:.2f}") for label, value in rows])
    return [
        Figure("whole command over a scikit-image script", times[3] / times[4]),
        Figure("whole command over a prox_tv script", times[3] / times[5]),
        Figure("whole command with the automatic λ, over a prox_tv script", times[2] / times[5]),
        Figure("a prox_tv script over the whole command, 2048²", large_peer / large),
        Figure("first run over a warm one", first / warm),
    ]


def photograph(quick: bool) -> list[Figure]:
    rows, columns = (2000, 3000) if quick else (4000, 6000)
    with tempfile.TemporaryDirectory() as name:
        files = [Path(name) / "in.jpg", Path(name) / "out.jpg"]
        noisy_jpeg(files[0], rows, columns)
        commands = [[sys.executable, "-c", PILLOW, *files], [*COMMAND, *files, "--quiet"]]
        calls = [partial(run, command) for command in (*commands, [*commands[1], "--refine"])]
        medians(calls, 1)
        pillow, plain, refined = medians(calls, 3)
    return [
        Figure(
            f"a noisy {columns}×{rows} colour JPEG ({plain:.1f} s), over Pillow reading and writing it", plain / pillow
        ),
        Figure(f"that JPEG with `--refine` ({refined:.1f} s), over Pillow reading and writing it", refined / pillow),
    ]


def stack(quick: bool) -> list[Figure]:
    side = 1024 if quick else 4096
    plane = _noisy(side)
    planes = small_planes(plane)
    with tempfile.TemporaryDirectory() as name:
        calls = []
        for label, pixels in (("plane", plane), ("planes", planes)):
            tifffile.imwrite(Path(name, f"{label}.tif"), pixels)
            calls.append(partial(run, [*COMMAND, Path(name, f"{label}.tif"), Path(name, "out.tif"), *OPTIONS]))
        medians(calls, 1)
        one, many = medians(calls, 3)
    return [Figure(f"{len(planes)} planes of 64² ({many:.1f} s), over one plane of {side}²", many / one)]


def folder(quick: bool) -> list[Figure]:
    """Needs Linux's taskset, so that one core really is one."""
    with tempfile.TemporaryDirectory() as name:
        source = Path(name) / "in"
        source.mkdir()
        from skimage import data

        for seed in range(200):
            Image.fromarray(as_integers(with_noise(data.chelsea() / 255, seed=seed))).save(
                source / f"{seed}.png", compress_level=1
            )
        command = [*COMMAND, source, Path(name) / "out", "--overwrite", *OPTIONS]
        one, two = medians(
            [partial(run, ["taskset", "-c", cores, *command]) for cores in ("0", "0,1")], 1 if quick else 5
        )
    return [Figure(f"200 colour PNGs of 451×300, two cores against one ({two:.1f} s)", one / two)]


def syncing(quick: bool) -> list[Figure]:
    """What it costs to have each output on the disk before it gets its name."""
    count = 500 if quick else 5000

    def write_all() -> None:
        with tempfile.TemporaryDirectory() as name:
            for number in range(count):
                with replacing(Path(name, f"{number}.png")) as file:
                    file.write(bytes(4096))

    with mock.patch.object(os, "fsync", lambda _: None):
        [without] = medians([write_all], 1)
    [synced] = medians([write_all], 1)
    return [Figure(f"milliseconds that syncing adds to each of {count} small files", (synced - without) / count * 1e3)]
