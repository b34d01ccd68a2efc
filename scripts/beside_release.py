"""Time the command beside that of another checkout, such as an earlier release, and compare their pictures."""

import argparse
import compileall
import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measuring import ROOT, as_integers, clean, hardware, medians, print_table, run, run_for_peak, with_noise
from PIL import Image
from spoiling import blurred, box_kernel, shake_kernel

ROUNDS = 5
# With a number for λ, these must give the same picture in every release.
UNCHANGED = ("", "--tv isotropic", "--method specialized", "--method standard --linear-solver dct")


def command_of(checkout: Path, *arguments: object) -> list[object]:
    """The checkout's own package comes first on the path."""
    start = f"import sys; sys.path.insert(0, {str(checkout)!r}); from tvdenoise.cli import main; main()"
    return [sys.executable, "-P", "-c", start, *arguments, "--quiet"]


def row(label: str, ours: float, theirs: float) -> list[str]:
    return [label, f"{ours:.3g}", f"{theirs:.3g}", f"{ours / theirs:.2f}"]


def whole_command(checkouts: list[Path], folder: Path) -> list[list[str]]:
    def first_run(command: list[object]) -> None:
        run(command, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder))

    rows = []
    for label, options in (("`--lam 0.07`", ["--lam", "0.07"]), ("automatic λ", [])):
        commands = [command_of(each, folder / "512.png", folder / "out.png", *options) for each in checkouts]
        warm = [partial(run, command) for command in commands]
        medians(warm, 1)
        rows.append(row(f"512² PNG, {label}: seconds", *medians(warm, 5 * ROUNDS)))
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
    checkouts = [ROOT, parser.parse_args().other.resolve()]
    if not (checkouts[1] / "tvdenoise").is_dir():
        parser.error(f"{checkouts[1]} holds no tvdenoise/; give the top folder of a checkout")
    for checkout in checkouts:
        compileall.compile_dir(checkout / "tvdenoise", quiet=1)  # as installing does
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for side in (512, 1024, 4096):
            Image.fromarray(as_integers(with_noise(clean("camera", side)))).save(folder / f"{side}.png")
        rows = [*whole_command(checkouts, folder), memory(checkouts, folder)]
        for options in UNCHANGED:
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
    print_table(["measure", "this checkout", "the other", "ratio"], rows)


if __name__ == "__main__":
    main()
