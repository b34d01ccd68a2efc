"""An offset for each column, found from the typical step between each column and the next."""

import numpy as np

MOST_LINES = 1024  # that are looked at; the picture's own structure then limits the accuracy, and not the noise
_SIGMA_PER_MEDIAN = 1.4826
_EDGE = 4.5  # deviations; a larger step that the next does not take back is an edge of the picture
_LEAST_RIDGE = 0.004  # the offsets then reach over some fifteen columns, and anything wider stays in the picture
_PARTS = 4  # of the rows, whose disagreement shows how sure a step is


def _medians(steps: np.ndarray) -> np.ndarray:
    """Along the last axis, ignoring NaN, which sorts last."""
    ordered = np.sort(steps, axis=-1)
    counts = np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True)
    middles = (np.take_along_axis(ordered, np.maximum(place, 0), axis=-1) for place in ((counts - 1) // 2, counts // 2))
    return (next(middles) + next(middles))[..., 0] / 2


def offsets(rows: np.ndarray) -> np.ndarray:
    """For some rows of a picture, with NaN where it is missing.

    With d the typical steps, the offsets o minimise Σ w·(o[i+1] − o[i] − d[i])² + Σ o² / s², where w is how sure
    each step is and s is the offsets' own size. The last term leaves to the picture whatever is slow.
    """
    if rows.shape[1] < 3 or len(rows) < 2 * _PARTS:
        return np.zeros(rows.shape[1])
    steps = np.diff(rows[: len(rows) // _PARTS * _PARTS], axis=1).T.copy()
    typical = _medians(steps).astype(float)
    known = ~np.isnan(typical)
    if not known.any():
        return np.zeros(rows.shape[1])
    ramp = np.median(typical[known])
    size = _SIGMA_PER_MEDIAN * np.median(np.abs(typical[known] - ramp))
    typical = np.where(known, typical, ramp)
    large = np.abs(typical - ramp) > _EDGE * size
    # White offsets have steps that add up to nothing, so the mean of the ordinary steps is the picture's ramp.
    typical -= typical[~large].mean() if not large.all() else ramp
    cancels = np.abs(typical[:-1] + typical[1:]) < np.maximum(np.abs(typical[:-1]), np.abs(typical[1:])) / 2
    edges = large & ~np.append(cancels, False) & ~np.append(False, cancels)

    parts = _medians(steps.reshape(len(steps), _PARTS, -1)).astype(float)
    doubts = np.nan_to_num(parts.var(axis=1, ddof=1)) / _PARTS
    doubts = (doubts + doubts.mean()) / 2  # four parts are too few to be believed alone
    usable = known & ~edges
    variance = (np.mean(typical[usable] ** 2) - doubts.mean()) / 2 if usable.any() else 0.0
    if variance <= 0:
        return np.zeros(rows.shape[1])
    return _ridge_solve(np.where(usable, variance / (doubts + _LEAST_RIDGE * variance), 0), typical)


def _ridge_solve(weights: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """(I + DᵀWD)·o = DᵀW·steps, by elimination down the three diagonals and substitution back up."""
    pulls = np.pad(weights * steps, 1)
    right, links = (pulls[:-1] - pulls[1:]).tolist(), [0.0, *weights.tolist(), 0.0]
    ratios, result = [0.0], [0.0]
    for column, value in enumerate(right):
        pivot = 1 + links[column] * (1 - ratios[-1]) + links[column + 1]
        result.append((value + links[column] * result[-1]) / pivot)
        ratios.append(links[column + 1] / pivot)
    for column in range(len(right) - 1, 0, -1):
        result[column] += ratios[column] * result[column + 1]
    return np.array(result[1:])
