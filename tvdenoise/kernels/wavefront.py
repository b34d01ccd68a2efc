"""The order in which several iterations follow each other down a picture, while its rows are in the cache.

It serves any method whose iteration is two half-steps. Half-step s works at every other position down the picture,
those that are odd or even like s. There it needs only what half-step s − 1 left at the positions on either side.

So a front can move down the picture, with each half-step one position behind the one before. Threads take bands, which
lose a position at both ends with each half-step. The wedges that this leaves at the cuts are a second phase:

    half-step 2   w w b b b w w w w w b b b w w w
    half-step 1   w b b b b b w w w b b b b b w w
    half-step 0   b b b b b b b w b b b b b b b w

Every position sees the same numbers as if each half-step had gone over the whole picture before the next began. So the
result does not depend on the cuts, nor on how many iterations go at once.
"""

from typing import NamedTuple

import numpy as np

from ..jit import helper


class Wavefront(NamedTuple):
    positions: int
    stride: int  # how far the front moves at a time; even
    cuts: np.ndarray  # even positions. Band k lies between cuts k and k + 1, and wedge k round cut k
    wedges: bool  # whether the tasks are the wedges, and not the bands


@helper
def pieces(wave: Wavefront, task: int) -> range:
    """The bands or wedges of a task. The first and the last wedge are halves, and one task takes both."""
    bands = len(wave.cuts) - 1
    return range(task, bands + 1 if wave.wedges else bands, bands)


@helper
def _extent(wave: Wavefront, piece: int, half_step: int) -> tuple[int, int]:
    """The first position of a band or wedge at a half-step, and the one after its last."""
    if wave.wedges:
        first, stop = wave.cuts[piece] - 1 - half_step, wave.cuts[piece] + half_step
    else:
        first, stop = wave.cuts[piece] + half_step, wave.cuts[piece + 1] - 1 - half_step
    return first if first > 0 else 0, stop if stop < wave.positions else wave.positions


@helper
def fronts(wave: Wavefront, piece: int, half_steps: int) -> range:
    """The places of the front, in their order."""
    first, stop = _extent(wave, piece, half_steps if wave.wedges else 0)
    return range(first, stop + half_steps, wave.stride)


@helper
def behind(wave: Wavefront, piece: int, front: int, half_step: int) -> range:
    """The positions that a half-step takes when the front is there."""
    first, stop = _extent(wave, piece, half_step)
    start = front - half_step
    first = first if first > start else start
    stop = stop if stop < start + wave.stride else start + wave.stride
    return range(first + (first + half_step) % 2, stop, 2)
