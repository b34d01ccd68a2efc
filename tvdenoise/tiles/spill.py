"""One channel's problem in scratch files, from which any tile's can be read."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..files.disk import DiskArray, bands
from ..planes.stack import Box
from ..solvers.problem import Problem


@dataclass(frozen=True)
class Plane:
    """One channel's problem, with its arrays on disk."""

    model: Problem  # everything but the arrays
    samples: DiskArray
    weights: DiskArray | None  # NaN where a pixel is missing
    centre: float  # the mean, on λ's scale

    def problem(self, box: Box) -> Problem:
        problem = replace(self.model, samples=self.samples[box])
        if self.weights is None:
            return problem
        weights = self.weights[box]
        missing = np.isnan(weights)
        weights[missing] = 0
        return replace(problem, weights=weights, missing=missing if missing.any() else None)

    def remove(self) -> None:
        self.samples.path.unlink()
        if self.weights is not None:
            self.weights.path.unlink()


class Spill:
    """Makes a Plane from the problems of its bands of rows, given from the top down."""

    def __init__(self, folder: Path, shape: tuple[int, ...]) -> None:
        folder.mkdir()
        self.folder, self.shape = folder, shape
        self.samples: DiskArray | None = None
        self.weights: DiskArray | None = None
        self.total, self.count = 0.0, 0

    def add(self, box: Box, problem: Problem) -> None:
        if self.samples is None:
            self.samples = DiskArray.create(self.folder / "samples", self.shape, problem.samples.dtype)
        self.samples[box] = problem.samples
        if self.weights is None and (problem.weights is not None or problem.missing is not None):
            self.weights = DiskArray.create(self.folder / "weights", self.shape, np.dtype(np.float64))
            for earlier in bands((box[0].start, self.shape[1])):
                self.weights[earlier] = np.ones(1)
        if self.weights is not None:
            weights = np.ones(1) if problem.weights is None else problem.weights
            self.weights[box] = weights if problem.missing is None else np.where(problem.missing, np.nan, weights)
        present = problem.samples if problem.missing is None else problem.samples[~problem.missing]
        self.total += float(present.sum(dtype=np.float64))
        self.count += present.size

    def plane(self, band: Problem) -> Plane:
        """`band` is any of the problems that were added."""
        assert self.samples is not None
        model = replace(band, samples=np.empty((0, 0)), weights=None, missing=None)
        return Plane(model, self.samples, self.weights, self.total / max(self.count, 1) / band.span)
