"""Tell colours, which show one scene, from separate measurements that were merged into an RGB picture."""

import numpy as np

from ..image.colour import OPPONENT_BASIS
from ..image.patches import Patches
from . import thresholds
from .blocks import BLOCK, cut


def are_separate(rgb: Patches) -> bool:
    """Whether a channel is empty, or the picture has less total variation in its stored channels than in opponent ones.

    An edge of a scene shows in all three colours, and the opponent basis gathers it into one channel. An edge of one
    stain it spreads over all three. The edges are the steps between the halves of blocks, and each counts by its
    size, so that noise has little say.
    """
    flat = rgb.values.reshape(3, -1)
    if (np.fmin.reduce(flat, axis=1) == np.fmax.reduce(flat, axis=1)).any():
        return True
    first_half = np.arange(BLOCK) < BLOCK // 2
    halves = np.array([np.repeat(first_half, BLOCK), np.tile(first_half, BLOCK)]) - 1 / 2
    steps = np.nan_to_num([(cut(channel, BLOCK).reshape(-1, BLOCK**2) @ halves.T).ravel() for channel in rgb.values])
    sizes = np.linalg.norm(steps, axis=0)
    stored, opponent = (np.abs(each).sum(axis=0) @ sizes for each in (steps, OPPONENT_BASIS @ steps))
    return bool(stored < thresholds.SEPARATE * opponent)
