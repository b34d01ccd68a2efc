"""Every kernel, on awkward sizes. `test_cache` runs this file again with bounds checks and for a plain processor."""

import numpy as np
import pytest
from reference import assert_certified, noisy_picture

from tvdenoise import fused_lasso_1d, solve

SHAPES = [(1, 9), (17, 1), (16, 32), (19, 35)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("options", [{}, {"tv": "isotropic"}, {"method": "specialized"}, {"method": "standard"}])
def test_solvers(shape, options):
    y, weights = noisy_picture(shape), np.linspace(0.5, 2, shape[1]) * np.ones(shape)
    model = {"tv": options.get("tv", "anisotropic")}
    assert_certified(solve(y, 0.1, **options), y, 0.1, 1e-4, **model)
    assert_certified(solve(y, 0.1, weights=weights, **options), y, 0.1, 1e-4, weights=weights, **model)


def test_a_signal():
    assert fused_lasso_1d([0, 0, 1, 1], 0.1) == pytest.approx([0.05, 0.05, 0.95, 0.95])
