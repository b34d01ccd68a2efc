"""Time the library and the command beside another checkout, such as an earlier release, and compare their pictures."""

import argparse
import compileall
import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from measuring import (
    LAMS,
    ROOT,
    as_integers,
    clean,
    film,
    hardware,
    medians,
    noisy_jpeg,
    print_table,
    run,
    run_for_peak,
    small_planes,
    with_noise,
)
from PIL import Image
from spoiling import blurred, box_kernel, shake_kernel

ROUNDS = 5
SHORT_RUNS = 200  # of a command that takes half a second; with 25, the ratio scatters by a twentieth
# With a number for λ, the first two must give the same picture in every release, and the others within their gap.
SOLVERS = ("--method specialized", "--method standard --linear-solver dct", "", "--tv isotropic")
# It answers each line, which names some files, the options of `denoise` and a number of calls, with the seconds of one.
LIBRARY = """
import json, sys, time
sys.path.insert(0, sys.argv[1])
import numpy as np, tvdenoise
pictures = None
for line in sys.stdin:
    files, options, calls = json.loads(line)
    pictures = pictures or [np.load(file) for file in files]
    began = time.perf_counter()
    for picture in pictures * calls:
        tvdenoise.denoise(picture, threads=2, **options)
    print((time.perf_counter() - began) / calls, flush=True)
"""


def command_of(checkout: Path, *arguments: object) -> list[object]:
    """The checkout's own package comes first on the path."""
    start = f"import sys; sys.path.insert(0, {str(checkout)!r}); from tvdenoise.cli import main; main()"
    return [sys.executable, "-P", "-c", start, *arguments, "--quiet"]


def row(label: str, ours: float, theirs: float) -> list[str]:
    return [label, f"{ours:.5g}", f"{theirs:.5g}", f"{theirs / ours:.2f}"]


def seconds_of_calls(checkouts: list[Path], request: str, rounds: int) -> list[list[float]]:
    """Each checkout gets a process of its own, and the two take turns."""
    with contextlib.ExitStack() as running:
        commands = [[sys.executable, "-P", "-W", "ignore", "-c", LIBRARY, checkout] for checkout in checkouts]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        processes = [running.enter_context(subprocess.Popen(command, **pipes)) for command in commands]

        def seconds_in(process: subprocess.Popen) -> float:
            time.sleep(0.02)  # lets the other's threads stop spinning
            print(request, file=process.stdin, flush=True)
            return float(process.stdout.readline())

        return [[seconds_in(process) for process in processes] for _ in range(rounds + 1)][1:]


def library(checkouts: list[Path], folder: Path, photographs: Path | None) -> Iterator[list[str]]:
    def compare(label: str, pictures: list[np.ndarray], rounds: int, calls: int = 1, **options: object) -> list[str]:
        files = [str(folder / f"{number}.npy") for number in range(len(pictures))]
        for file, picture in zip(files, pictures, strict=True):
            np.save(file, picture)
        # Where a process's memory happens to lie can change all its times by a tenth, so there are several of each.
        request = json.dumps([files, options, calls])
        times = np.concatenate([seconds_of_calls(checkouts, request, rounds) for _ in range(ROUNDS)])
        return row(f"{label}: ms", *np.median(times, axis=0) * 1e3)

    for side, rounds in ((512, 40), (4096, 2)):
        for lam in LAMS:
            yield compare(f"{side}², λ = {lam}", [with_noise(clean("camera", side))], rounds, lam=lam)
    if photographs is not None:
        pictures = [np.array(Image.open(path).convert("RGB")) for path in sorted(photographs.glob("*.png"))]
        yield compare(f"{len(pictures)} photographs, automatic λ", pictures, 1, channel_axis=-1)
    yield compare("256³, automatic λ", [with_noise(film(256, 256)).astype(np.float32)], 1, volume=True)
    yield compare("isotropic, 2048², λ = 0.07", [with_noise(clean("camera", 2048))], 3, lam=0.07, tv="isotropic")
    yield compare("one call at 64² in a loop, λ = 0.07", [with_noise(clean("camera", 64))], 10, calls=100, lam=0.07)


def large_files(checkouts: list[Path], folder: Path) -> Iterator[list[str]]:
    """The default command."""
    tifffile.imwrite(folder / "planes.tif", small_planes(as_integers(with_noise(clean("camera", 4096)))))
    noisy_jpeg(folder / "large.jpg", 4000, 6000)
    for label, name in (("4096 planes of 64²", "planes.tif"), ("a 6000×4000 JPEG", "large.jpg")):
        commands = [command_of(each, folder / name, folder / f"out_{name}") for each in checkouts]
        calls = [partial(run, command) for command in commands]
        medians(calls, 1)
        yield row(f"the command on {label}: seconds", *medians(calls, 2 * ROUNDS))
        yield row("the same, peak MB", *(run_for_peak(command)[0] / 1e6 for command in commands))


def whole_command(checkouts: list[Path], folder: Path) -> list[list[str]]:
    def first_run(command: list[object]) -> None:
        run(command, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder))

    rows = []
    for label, options in (("`--lam 0.07`", ["--lam", "0.07"]), ("automatic λ", [])):
        commands = [command_of(each, folder / "512.png", folder / "out.png", *options) for each in checkouts]
        warm = [partial(run, command) for command in commands]
        medians(warm, 1)
        rows.append(row(f"512² PNG, {label}: seconds", *medians(warm, SHORT_RUNS)))
        rows.append(row("the same, first run", *medians([partial(first_run, each) for each in commands], 3)))
    return rows


def memory(checkouts: list[Path], folder: Path) -> list[str]:
    def per_pixel(checkout: Path) -> float:
        commands = [
            command_of(checkout, folder / f"{side}.png", folder / "out.png", "--lam=0.07") for side in (1024, 4096)
        ]
        run(commands[1])  # so that compiling is in neither figure
        small, large = (run_for_peak(command)[0] for command in commands)
        return (large - small) / (4096**2 - 1024**2)

    return row("peak bytes per added grey pixel", *map(per_pixel, checkouts))


def solving(checkouts: list[Path], source: Path, label: str, options: list[object]) -> list[str]:
    """The seconds that the command itself reports. The results are left beside the source."""
    outputs = [source.with_name(f"out{number}.npy") for number in range(2)]
    commands = [
        command_of(each, source, output, "--json", *options) for each, output in zip(checkouts, outputs, strict=True)
    ]
    seconds = np.median([[json.loads(run(command))["seconds"] for command in commands] for _ in range(ROUNDS)], axis=0)
    difference = np.abs(np.load(outputs[0]).astype(float) - np.load(outputs[1])).max()
    return row(f"{label}: seconds; the pictures differ by up to {difference:.2g}", *seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="a folder that holds the other version's tvdenoise/")
    parser.add_argument("--photographs", type=Path, help="a folder of noisy colour PNGs, to be timed as well")
    given = parser.parse_args()
    checkouts = [ROOT, given.other.resolve()]
    if not (checkouts[1] / "tvdenoise").is_dir():
        parser.error(f"{checkouts[1]} holds no tvdenoise/; give the top folder of a checkout")
    for checkout in checkouts:
        compileall.compile_dir(checkout / "tvdenoise", quiet=1)  # as installing does
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for side in (512, 1024, 4096):
            Image.fromarray(as_integers(with_noise(clean("camera", side)))).save(folder / f"{side}.png")
        rows = [*library(checkouts, folder, given.photographs), *large_files(checkouts, folder)]
        rows += [*whole_command(checkouts, folder), memory(checkouts, folder)]
        for options in SOLVERS:
            rows.append(
                solving(checkouts, folder / "512.png", f"`--lam 0.07 {options}`", ["--lam=0.07", *options.split()])
            )
        for label, kernel in (("box", box_kernel()), ("shake", shake_kernel())):
            np.save(folder / "kernel.npy", kernel)
            np.save(folder / "blurred.npy", blurred(clean("camera"), kernel))
            rows.append(
                solving(checkouts, folder / "blurred.npy", f"`--psf`, {label}", ["--psf", folder / "kernel.npy"])
            )
    print(hardware(), end="\n\n")
    print_table(["measure", "this checkout", "the other", "the other over this"], rows)


if __name__ == "__main__":
    main()
