"""Make the thresholds of the automatic choice again, from simulated cases whose right answer is known.

    pip install -e ".[fit]"
    python scripts/fit_thresholds.py PICTURES

PICTURES is the folder that fit_estimator.py takes. The thresholds of a trial start at the best of some random
settings, and are then moved in turn to where the cases cost least. Everything is seeded. It takes about half an hour
on one core.
"""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator
from simulator.photographs import load_sources
from simulator.tools import log_uniform
from trials import faults, layout, noise, zones
from trials.trial import Cost, Threshold, Trial

from tvdenoise.estimation import thresholds

TRIALS = [*noise.TRIALS, *faults.TRIALS, *layout.TRIALS, *zones.TRIALS]
VALUES = 9  # that are tried for each threshold
ROUNDS = 2
STARTS = 10  # for each threshold after the first; moving one at a time cannot leave a poor start
HELD_OUT = 4  # one case in this many is kept for the report
HEADER = '"""Made by scripts/fit_thresholds.py, from simulated cases. Do not edit it by hand."""\n'


def costs_at(threshold: Threshold, value: float, cases: Sequence[Cost]) -> np.ndarray:
    setattr(thresholds, threshold.name, value)
    return np.array([cost() for cost in cases])


def best_value(threshold: Threshold, cases: Sequence[Cost]) -> float:
    """The middle one of those that are within a standard error of the best, so that it is far from either mistake."""
    values = [float(f"{value:.3g}") for value in np.geomspace(threshold.lowest, threshold.highest, VALUES)]
    costs = np.array([costs_at(threshold, value, cases) for value in values])
    excess = costs - costs[costs.mean(axis=1).argmin()]
    as_good = np.flatnonzero(excess.mean(axis=1) <= excess.std(axis=1) / math.sqrt(len(cases)))
    return values[as_good[len(as_good) // 2]]


def start_well(trial: Trial, cases: Sequence[Cost], rng: Generator) -> None:
    def cost_of(values: list[float]) -> float:
        for threshold, value in zip(trial.thresholds, values, strict=True):
            setattr(thresholds, threshold.name, value)
        return float(np.mean([cost() for cost in cases]))

    count = STARTS * (len(trial.thresholds) - 1) + 1
    starts = [[log_uniform(rng, each.lowest, each.highest) for each in trial.thresholds] for _ in range(count)]
    cost_of(min(starts, key=cost_of))  # which leaves those values set


def fit(trial: Trial, cases: Sequence[Cost], rng: Generator) -> None:
    training = [case for number, case in enumerate(cases) if number % HELD_OUT]
    start_well(trial, training, rng)
    for threshold in trial.thresholds * min(ROUNDS, len(trial.thresholds)):
        setattr(thresholds, threshold.name, best_value(threshold, training))
    print(f"{trial.title}: a case that was held out costs {np.mean([cost() for cost in cases[::HELD_OUT]]):.3g}")


def as_source(trial: Trial) -> str:
    lines = [f"{each.name} = {getattr(thresholds, each.name)}  # {each.meaning}" for each in trial.thresholds]
    return "\n".join(["", f"# {trial.title}", *lines, ""])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pictures", type=Path)
    parser.add_argument("--output", type=Path, default=Path(thresholds.__file__))
    parser.add_argument("--fraction", type=float, default=1.0, help="of the usual number of cases")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    for trial in TRIALS:  # so that the result does not depend on the file that is replaced
        for threshold in trial.thresholds:
            setattr(thresholds, threshold.name, math.sqrt(threshold.lowest * threshold.highest))
    for number, trial in enumerate(TRIALS):
        rng, count = np.random.default_rng([given.seed, number]), max(round(given.fraction * trial.cases), 2)
        fit(trial, [trial.draw(rng, load_sources(given.pictures)) for _ in range(count)], rng)
    given.output.write_text(HEADER + "".join(as_source(trial) for trial in TRIALS), "utf-8")


if __name__ == "__main__":
    main()
