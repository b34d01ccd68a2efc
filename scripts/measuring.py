"""What the measuring scripts share: pictures, the one evaluator, timing, and tables."""

import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tvdenoise import machine

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "tvdenoise"]
PICTURES = ("camera", "astronaut", "cell", "brick")
LAMS = (0.02, 0.07, 0.5, 2.0)


def clean(name: str, rows: int = 512, columns: int | None = None) -> np.ndarray:
    """One of scikit-image's pictures in grey, cut or mirrored to size, so that its detail keeps its scale."""
    from skimage import color, data

    picture = getattr(data, name)() / 255
    picture = color.rgb2gray(picture) if picture.ndim == 3 else picture
    shape = (rows, columns or rows)
    padded = np.pad(picture, [(0, max(n - has, 0)) for n, has in zip(shape, picture.shape, strict=True)], "symmetric")
    top, left = ((has - n) // 2 for n, has in zip(shape, padded.shape, strict=True))
    return padded[top : top + shape[0], left : left + shape[1]]


def with_noise(picture: np.ndarray, sigma: float = 0.1, seed: int = 0) -> np.ndarray:
    return picture + np.random.default_rng(seed).normal(0, sigma, picture.shape)


def as_integers(picture: np.ndarray, dtype: type = np.uint8) -> np.ndarray:
    return np.rint(picture.clip(0, 1) * np.iinfo(dtype).max).astype(dtype)


def film(frames: int, side: int) -> np.ndarray:
    """A clean volume: a pan across a picture."""
    scene = clean("camera")
    return np.array([scene[k : k + side, 120 + k // 2 : 120 + k // 2 + side] for k in range(frames)])


def small_planes(picture: np.ndarray) -> np.ndarray:
    """A square picture, cut into planes of 64²."""
    count = len(picture) // 64
    return picture.reshape(count, 64, count, 64).swapaxes(1, 2).reshape(-1, 64, 64)


def noisy_jpeg(path: Path, rows: int, columns: int) -> None:
    from PIL import Image
    from skimage import data

    scene = np.pad(data.astronaut(), ((0, rows - 512), (0, columns - 512), (0, 0)), "symmetric") / 255
    Image.fromarray(as_integers(with_noise(scene, 0.05))).save(path, quality=95)


def total_variation(image: np.ndarray, *, isotropic: bool = False) -> float:
    steps = (np.diff(image, axis=axis, append=image.take([-1], axis)) for axis in range(image.ndim))
    if isotropic:
        return float(np.sqrt(sum(step**2 for step in steps)).sum())
    return float(sum(np.abs(step).sum() for step in steps))


def objective(image: np.ndarray, y: np.ndarray, lam: float, *, isotropic: bool = False) -> float:
    """Scores every solver, off the clock."""
    return float(((image - y) ** 2).sum() / 2 + lam * total_variation(image, isotropic=isotropic))


def seconds(function: Callable[[], object]) -> float:
    time.sleep(0.02)  # lets the threads of whatever ran before stop spinning
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


def medians(functions: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    """Of interleaved runs, so that a busy spell of the machine falls on all alike."""
    times = [[seconds(function) for function in functions] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def run(command: Sequence[object], **environment: str) -> str:
    done = subprocess.run(
        [*map(str, command)], check=True, stdout=subprocess.PIPE, text=True, env=os.environ | environment
    )
    return done.stdout


def run_for_peak(command: Sequence[object]) -> tuple[int, str]:
    """The command's peak resident bytes, and its output. A small go-between keeps our own memory out of the count."""
    watcher = "import resource as r, subprocess, sys; subprocess.run(sys.argv[1:], check=True)"
    watcher += "; print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    output, _, peak = run([sys.executable, "-c", watcher, *command]).rstrip().rpartition("\n")
    return int(peak) * (1 if sys.platform == "darwin" else 1024), output


def hardware() -> str:
    described = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    names = [line.partition(": ")[2] for line in described.splitlines() if line.startswith("model name")]
    vectors = " with AVX-512" if "avx512f" in described else ""
    name = names[0] if names else platform.processor()
    return f"{machine.cores()} cores of {name}{vectors}, Python {platform.python_version()}"


class Ticks(NamedTuple):
    """Of all processors, since the machine started."""

    worked: int
    stolen: int  # a virtual processor had work, and the host ran something else


def ticks() -> Ticks:
    """Both 0, except on Linux."""
    if not Path("/proc/stat").exists():
        return Ticks(0, 0)
    user, nice, system, _, _, _, _, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
    return Ticks(user + nice + system, stolen)


def report_steal(before: Ticks) -> None:
    now = ticks()
    worked, stolen = now.worked - before.worked, now.stolen - before.stolen
    if stolen:
        print(f"The host withheld {stolen / (worked + stolen):.0%} of the processor time.\n", flush=True)


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


class Figure(NamedTuple):
    what: str
    value: float


def report(figures: Sequence[Figure]) -> None:
    if figures:
        print_table(["measure", "result"], [(each.what, f"{each.value:.3g}") for each in figures])
