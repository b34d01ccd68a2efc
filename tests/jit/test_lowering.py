"""Code that differs between processors, which no one machine would run."""

import numpy as np
import pytest

from tvdenoise.jit import lowering


@pytest.mark.parametrize("side", [8, 16])
def test_the_shuffles_transpose_a_tile_of_either_size(monkeypatch, side):
    monkeypatch.setattr(lowering, "shuffle", lambda builder, first, second, order: np.append(first, second)[order])
    tile = np.arange(side * side).reshape(side, side)
    assert np.array_equal(lowering._transposed(None, list(tile)), tile.T)
