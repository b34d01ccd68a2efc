"""Measure tvdenoise beside its peers, in one run, and print Markdown tables. Needs the `bench` extra.

docs/performance.md describes the method.
"""

import argparse
from pathlib import Path

import benchmark_command
import benchmark_deconvolution
import benchmark_interactive
import benchmark_operator
import benchmark_refining
import benchmark_restoring
import benchmark_scaling
import benchmark_solvers
from measuring import hardware, report, report_steal, ticks

PARTS = {
    "planes": benchmark_solvers.planes,
    "fine": benchmark_solvers.fine,
    "sizes": benchmark_solvers.sizes,
    "lines": benchmark_solvers.lines,
    "volumes": benchmark_solvers.volumes,
    "isotropic": benchmark_solvers.isotropic,
    "fista": benchmark_operator.fista,
    "edge-weights": benchmark_operator.edge_weights,
    "batch": benchmark_operator.batch,
    "scaling": benchmark_scaling.scaling,
    "methods": benchmark_scaling.methods,
    "stages": benchmark_restoring.stages,
    "choosing": benchmark_restoring.choosing,
    "refining": benchmark_refining.refining,
    "deconvolution": benchmark_deconvolution.deconvolution,
    "page": benchmark_interactive.page,
    "slider": benchmark_interactive.slider,
    "memory": benchmark_command.memory,
    "start-up": benchmark_command.start_up,
    "photograph": benchmark_command.photograph,
    "stack": benchmark_command.stack,
    "folder": benchmark_command.folder,
    "syncing": benchmark_command.syncing,
}
SLOW_PARTS = ("fine", "sizes", "fista", "edge-weights", "memory", "folder", "slider")  # which `--quick` leaves out


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer and smaller cases, in about two minutes")
    parser.add_argument("--only", nargs="*", choices=PARTS, help="run only these parts")
    parser.add_argument("--plot", type=Path, help="draw accuracy against seconds in this file")
    arguments = parser.parse_args()
    print(hardware(), end="\n\n")
    usual = [name for name in PARTS if not (arguments.quick and name in SLOW_PARTS)]
    for name in usual if arguments.only is None else arguments.only:
        before = ticks()
        report(PARTS[name](arguments.quick))
        report_steal(before)
    if arguments.plot:
        benchmark_solvers.plot(arguments.plot)


if __name__ == "__main__":
    main()
