"""The lecture's experiment: standard against specialized ADMM on a noisy 300×200 picture, and on the other samples.

usage: lecture.py [OUTDIR]    keeps the output of `tvdenoise compare` there
"""

import json
import sys
import tempfile
from pathlib import Path

from measuring import COMMAND, ROOT, Figure, hardware, print_table, report, run

CROPS = {"shapes": "0,0,300,200", "camera": "130,60,300,200", "chelsea": "60,50,300,200", "cell": "240,280,300,200"}


def main() -> None:
    print(hardware(), end="\n\n")
    rows, figures = [], []
    with tempfile.TemporaryDirectory() as scratch:
        for name, crop in CROPS.items():
            files = [ROOT / "sample_images" / f"{name}_noisy.png", Path((*sys.argv[1:], scratch)[0]) / name]
            summary = json.loads(run([*COMMAND, "compare", *files, "--lam", 0.5, "--crop", crop, "--json", "--quiet"]))
            for each in summary["runs"]:
                cells = [
                    f"{at['iterations']} ({at['seconds']:.2f} s)" if at else "not reached"
                    for at in each["reached"].values()
                ]
                rows.append([name, each["method"], f"{each['rho']:.3g}", *cells])
            standard, specialized = (each["reached"]["1e-4"]["iterations"] for each in summary["runs"])
            figures.append(Figure(f"{name}: specialized's iterations to 1e-4 over standard's", specialized / standard))
    print_table(["λ = 0.5", "method", "ρ", "iterations to 1e-2", "1e-4", "1e-6"], rows)
    report(figures)


if __name__ == "__main__":
    main()
