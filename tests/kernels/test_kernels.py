"""Every kernel, on awkward sizes. `test_cache` runs this file again with bounds checks and for a plain processor."""

import numpy as np
import pytest
from reference import assert_certified, noisy_picture

from tvdenoise import TotalVariation, denoise, fused_lasso_1d, solve

SHAPES = [(1, 9), (17, 1), (16, 32), (19, 35)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("options", [{}, {"tv": "isotropic"}, {"method": "specialized"}, {"method": "standard"}])
def test_solvers(shape, options):
    y, weights = noisy_picture(shape), np.linspace(0.5, 2, shape[1]) * np.ones(shape)
    model = {"tv": options.get("tv", "anisotropic")}
    assert_certified(solve(y, 0.1, **options), y, 0.1, 1e-4, **model)
    assert_certified(solve(y, 0.1, weights=weights, **options), y, 0.1, 1e-4, weights=weights, **model)


@pytest.mark.parametrize("shape", [(5, 16), (4, 33), (9, 48), (4, 5, 17)])
@pytest.mark.parametrize("lam", [0.03, 0.5])
def test_both_ways_of_the_default_method(shape, lam):
    y, volume = noisy_picture(shape), len(shape) == 3
    solution = solve(y, lam, volume=volume)
    assert_certified(solution, y, lam, 1e-4)
    assert np.allclose(denoise(y, lam, volume=volume), solution.image, rtol=0, atol=1e-6)


def test_a_signal():
    assert fused_lasso_1d([0, 0, 1, 1], 0.1) == pytest.approx([0.05, 0.05, 0.95, 0.95])
    assert fused_lasso_1d([0, 2, 4, 6], [9, 0, 9]) == pytest.approx([1, 1, 5, 5])
    assert fused_lasso_1d([0, 1], [0.1]) == pytest.approx([0.1, 0.9])


@pytest.mark.parametrize("shape", [(1, 8), (3, 16), (2, 5, 8), (3, 7, 17)])
@pytest.mark.parametrize("lam", [0.03, 0.5])
def test_stacks_and_complex_pixels(shape, lam):
    """Data of one phase have the answer of their real values, in that phase."""
    y, phase = noisy_picture(shape), np.exp(0.8j)
    tv = TotalVariation(shape, lam, axes=range(1, len(shape)), tol=1e-8)
    expected = np.array([solve(np.atleast_2d(each), lam, tol=1e-8).image for each in y]).reshape(shape)
    assert np.allclose(tv.prox(y), expected, rtol=0, atol=1e-3)
    assert np.allclose(tv.prox(y * phase), expected * phase, rtol=0, atol=1e-3)


@pytest.mark.parametrize("shape", SHAPES)
def test_stages(shape):
    y = noisy_picture(shape)
    y[0, :2] = np.nan
    y[-1, -1] = 9
    result = denoise(y, 0.1, sigma=0.1, specks="remove", fill=True, refine=True)
    assert np.isfinite(result).all()
    assert np.array_equal(denoise(np.full(shape, 7, np.uint8), 0.1), np.full(shape, 7))


@pytest.mark.parametrize("shape", [(16, 32), (3, 9, 7)])
def test_a_blur_that_is_none(shape):
    y, options = noisy_picture(shape), {"volume": len(shape) == 3, "tol": 1e-3}
    assert solve(y, 0.1, psf=[[1]], **options).objective == pytest.approx(solve(y, 0.1, **options).objective, rel=1e-3)
