"""Time the command's first run, with an empty cache, beside that of another checkout, such as an earlier release."""

import argparse
import compileall
import sys
import tempfile
from functools import partial
from pathlib import Path

from measuring import ROOT, as_integers, clean, hardware, medians, print_table, run, with_noise
from PIL import Image

ROUNDS = 7


def first_run(checkout: Path, folder: Path, options: list[str]) -> None:
    # -P keeps the current folder off the path, so that the checkout's package is the one that runs.
    command = [sys.executable, "-P", "-m", "tvdenoise", folder / "in.png", folder / "out.png", "--quiet", *options]
    run(command, PYTHONPATH=str(checkout), NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="a folder that holds the other version's tvdenoise/")
    other = parser.parse_args().other.resolve()
    if not (other / "tvdenoise").is_dir():
        parser.error(f"{other} holds no tvdenoise/; give the top folder of a checkout")
    for checkout in (ROOT, other):
        compileall.compile_dir(checkout / "tvdenoise", quiet=1)  # as installing does
    rows = []
    with tempfile.TemporaryDirectory() as name:
        Image.fromarray(as_integers(with_noise(clean("camera")))).save(Path(name, "in.png"))
        for label, options in (("`--lam 0.07`", ["--lam", "0.07"]), ("automatic λ", [])):
            ours, theirs = medians([partial(first_run, each, Path(name), options) for each in (ROOT, other)], ROUNDS)
            rows.append([label, f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}"])
    print(hardware(), end="\n\n")
    print_table(["first run, 512² PNG", "this checkout, s", "the other, s", "ratio"], rows)


if __name__ == "__main__":
    main()
