"""What is noted about an iteration, and how the notes of several problems add up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Record:
    """One iteration. `seconds` includes setting up, and leaves out compiling and recording."""

    iteration: int
    seconds: float
    objective: float
    gap: float
    primal_residual: float
    dual_residual: float
    rho: float | None


def combined(records: Sequence[Record]) -> Record:
    """Independent problems, such as the channels of a picture, as the one problem that they add up to."""
    if len(records) == 1:
        return records[0]
    objective = sum(record.objective for record in records)
    rhos = [record.rho for record in records if record.rho is not None]
    return Record(
        iteration=max(record.iteration for record in records),
        seconds=sum(record.seconds for record in records),
        objective=objective,
        gap=sum(record.gap * record.objective for record in records) / objective if objective else 0.0,
        primal_residual=math.hypot(*(record.primal_residual for record in records)),
        dual_residual=math.hypot(*(record.dual_residual for record in records)),
        rho=float(np.median(rhos)) if rhos else None,
    )


def merged(histories: Sequence[Sequence[Record]]) -> list[Record]:
    """One history, of the iterations at which every problem either has a record or has finished."""
    by_iteration = [{record.iteration: record for record in history} for history in histories]
    result = []
    for iteration in sorted(set().union(*by_iteration)):
        records = []
        for history, known in zip(histories, by_iteration, strict=True):
            if iteration > history[-1].iteration:
                records.append(history[-1])
            elif iteration in known:
                records.append(known[iteration])
        if len(records) == len(histories):
            result.append(combined(records))
    return result
