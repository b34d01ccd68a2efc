"""Give each neighbourhood of a result the light that it had in the input.

TV keeps the sum of what it is given. Under a square root that is not the sum of the photons, and even an unbiased
inverse leaves a few per cent missing where counts are faint. So both pictures are summed round the nodes of a coarse
grid, and the ratio is interpolated with the same weights. That restores the whole sum exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...jit import thread_map
from ...solvers.workspace import chunks
from ..stage import Region

_SPACING = 32  # pixels between nodes. The sums then bring back about 1/4,000 of the noise's variance
MARGIN = 2 * _SPACING  # a pixel depends on the nodes beside it, and they on the pixels beside them

Light = Callable[[slice], np.ndarray]  # of some rows, or some slices of a volume


class _Nodes:
    """Along a part of one axis. They lie at the same places in the plane, whatever the part."""

    def __init__(self, part: slice) -> None:
        before, beyond = np.divmod(np.arange(part.start, part.stop), _SPACING)
        self.before, self.fraction = before - before[0], (beyond + 0.5) / _SPACING
        self.starts = np.flatnonzero(np.diff(self.before, prepend=-1))

    def sums(self, values: np.ndarray) -> np.ndarray:
        """From pixels to nodes, along the last axis."""
        to_next = np.add.reduceat(values * self.fraction, self.starts, axis=-1)
        sums = np.zeros((*values.shape[:-1], len(self.starts) + 1))
        sums[..., :-1] = np.add.reduceat(values, self.starts, axis=-1) - to_next
        sums[..., 1:] += to_next
        return sums

    def interpolated(self, values: np.ndarray) -> np.ndarray:
        """From nodes to pixels, along the last axis."""
        return values[..., self.before] + np.diff(values)[..., self.before] * self.fraction


@dataclass(frozen=True)
class LightRatio:
    by_row: np.ndarray  # (*slices, row, node)
    across: _Nodes

    @classmethod
    def between(cls, wanted: Light, found: Light, shape: tuple[int, ...], region: Region) -> "LightRatio":
        down, across = (_Nodes(part) for part in region.box[-2:])

        def at_nodes(light: Light) -> np.ndarray:
            by_row = thread_map(lambda rows: across.sums(light(rows)), chunks(shape), region.threads)
            return down.sums(np.concatenate(by_row).swapaxes(-1, -2))

        had, has = at_nodes(wanted), at_nodes(found)
        ratios = np.divide(had, has, out=np.ones_like(had), where=has > 0).clip(0)
        return cls(down.interpolated(ratios).swapaxes(-1, -2), across)

    def at(self, rows: slice) -> np.ndarray:
        return self.across.interpolated(self.by_row[rows])
