"""The opponent basis for colour: brightness and two colour differences."""

import numpy as np

from ..jit import thread_map
from ..solvers.workspace import chunks

# The rows are orthogonal; whole numbers keep integer pixels exact.
_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]])
OPPONENT_NORMS = np.linalg.norm(_OPPONENT, axis=1)
OPPONENT_BASIS = _OPPONENT / OPPONENT_NORMS[:, None]


def channel_groups(color: str, channels: int) -> list[list[int]]:
    """The channels, with those that are mixed together in one group."""
    if color == "opponent":
        return [[0, 1, 2], *([channel] for channel in range(3, channels))]
    return [[channel] for channel in range(channels)]


def mixed(rgb: np.ndarray, channel: int, threads: int = 1) -> np.ndarray:
    """One opponent channel times its norm, as integers if the colours are narrow ones."""
    narrow = rgb.dtype.kind in "iub" and rgb.itemsize <= 2
    result = np.zeros(rgb.shape[1:], f"i{2 * rgb.itemsize}" if narrow else np.float64)

    def mix(rows: slice) -> None:
        with np.errstate(over="ignore", invalid="ignore"):  # a no-data value may be near the largest float
            for colour, factor in zip(rgb, _OPPONENT[channel], strict=True):
                result[rows] += np.multiply(colour[rows], int(factor), dtype=result.dtype)

    thread_map(mix, chunks(result.shape), threads)
    return result
