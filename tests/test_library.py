"""What callers of `denoise` and `solve` can rely on."""

import dataclasses
import doctest

import numpy as np
import pytest
from reference import METHODS, assert_certified, noisy_picture

import tvdenoise
from tvdenoise import api, denoise, recipes, solve
from tvdenoise.arguments import Keywords
from tvdenoise.settings import Settings

every_method = pytest.mark.parametrize("method", METHODS)


def test_the_examples_in_the_docstrings():
    failed, attempted = map(sum, zip(doctest.testmod(api), doctest.testmod(recipes), strict=True))
    assert attempted
    assert not failed


@every_method
def test_a_step_shrinks_by_lam_over_its_width(method):
    y = np.repeat([[0.0] * 4 + [1.0] * 4], 8, axis=0)
    assert np.allclose(denoise(y, 0.1, method=method, tol=1e-9), 0.025 + 0.95 * y, atol=1e-5)


@every_method
@pytest.mark.parametrize("change", [np.transpose, np.flipud, np.fliplr, lambda image: image + 7.5])
def test_symmetries_and_the_mean(method, change):
    y = noisy_picture((23, 18))
    result = denoise(y, 0.1, method=method, tol=1e-9)
    assert result.mean() == pytest.approx(y.mean(), abs=1e-9)
    assert np.allclose(denoise(change(y), 0.1, method=method, tol=1e-9), change(result), atol=1e-4)


def test_lam_means_the_same_at_every_depth():
    small = (noisy_picture((30, 30)).clip(0, 1) * 255).astype(np.uint8)
    exact = solve(small / 255, 0.1, tol=1e-9).image
    for image, span in ((small, 255), (small.astype(np.uint16) * 257, 65535)):
        assert np.abs(denoise(image, 0.1, tol=1e-9) - exact * span).max() < 0.5 + 1e-5 * span


@pytest.mark.parametrize("dtype", ["?", "u1", "i1", ">u2", "i2", "u4", "i4", "i8", "u8", "f2", "f4", ">f4", "f8"])
def test_types_come_back_within_their_range(dtype):
    image = (noisy_picture((9, 11)) > 0.4).astype(dtype)
    if image.dtype.kind in "iu":
        image[...] = np.iinfo(dtype).min
        image[:, 5:] = np.iinfo(dtype).max
    assert np.array_equal(denoise(image, 0), image)
    for lam in (1e-20, 0.05):
        result = denoise(image, lam)
        assert result.dtype == image.dtype
        assert image.min() <= result.min() < result.max() <= image.max()


@every_method
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (2, 2), (15, 17), (16, 32), (33, 49)])
def test_any_size(method, shape):
    y = noisy_picture(shape)
    assert_certified(solve(y, 0.1, method=method), y, 0.1, 1e-4)


def test_any_layout_and_the_input_is_untouched():
    y = noisy_picture((20, 30))
    frozen = y.copy()
    frozen.flags.writeable = False
    for same in (np.asfortranarray(y), np.repeat(y, 2, axis=1)[:, ::2], frozen, y.tolist()):
        assert np.allclose(denoise(same, 0.1), denoise(y, 0.1), rtol=0, atol=1e-7)
        assert np.array_equal(same, noisy_picture((20, 30)))


@every_method
@pytest.mark.parametrize(("offset", "scale"), [(30000, 10), (0, 1e-6), (0, 1e-30), (0, 1e30)])
def test_any_scale(method, offset, scale):
    y = noisy_picture((20, 20))
    solution = solve(offset + scale * y, 0.1 * scale, method=method)
    plain = solve(y, 0.1, tol=1e-9)
    assert 0 <= solution.objective / scale**2 / plain.objective - 1 + 1e-7 < 1.1e-4
    assert np.abs((solution.image - offset) / scale - plain.image).max() < 0.01


@every_method
def test_a_constant_image(method):
    solution = solve(np.full((5, 6), 0.1), 1, method=method)
    assert (solution.objective, solution.gap, solution.converged) == (0, 0, True)
    assert np.all(solution.image == 0.1)


@pytest.mark.parametrize(("method", "tv"), [*((m, "anisotropic") for m in METHODS), ("accelerated", "isotropic")])
@pytest.mark.parametrize("lam", [50, 1e9, 1e300])
def test_a_huge_lam_gives_the_mean(method, tv, lam):
    y = noisy_picture((30, 40))
    assert np.allclose(denoise(y, lam, method=method, tv=tv), y.mean(), rtol=0, atol=1e-12)


@pytest.mark.parametrize("axis", [0, 1, -1])
def test_channels_are_separate_problems(axis):
    channels = [noisy_picture((12, 14), seed=seed) for seed in range(3)]
    lams = (0.05, 0.1, 0.2)
    whole = solve(np.stack(channels, axis), lams, channel_axis=axis)
    parts = [solve(channel, lam) for channel, lam in zip(channels, lams, strict=True)]
    assert np.array_equal(whole.image, np.stack([part.image for part in parts], axis))
    assert whole.objective == pytest.approx(sum(part.objective for part in parts))
    assert (whole.lam, whole.history[-1].gap) == (lams, whole.gap)


def test_the_opponent_basis_is_orthonormal_brightness_and_colour_differences():
    basis = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
    rgb = np.random.default_rng(0).integers(0, 256, (12, 14, 3), np.uint8)
    options = {"channel_axis": -1, "tol": 1e-10}
    expected = solve(rgb / 255 @ basis.T, (0.05, 0.2, 0.3), **options).image @ basis
    assert np.allclose(solve(rgb, (0.05, 0.2, 0.3), color="opponent", **options).image, expected, atol=1e-4)


@every_method
def test_a_callback_sees_every_iteration_and_changes_none(method):
    y, seen = np.stack([noisy_picture((30, 30), sigma) for sigma in (0.02, 0.2)]), []
    watched = solve(y, 0.1, channel_axis=0, method=method, callback=lambda record, image: seen.append(image))
    plain = solve(y, 0.1, channel_axis=0, method=method)
    assert len(seen) == len(watched.history) == plain.iterations
    assert np.array_equal(seen[-1], plain.image)
    assert np.array_equal(watched.image, plain.image)


def test_zero_weight_protects_a_region_exactly():
    y, weights = noisy_picture((20, 20)), np.full((20, 20), 255, np.uint8)
    weights[:, :10] = 0
    result = denoise(y, 0.1, weights=weights)
    assert np.array_equal(result[:, :9], y[:, :9])
    assert np.array_equal(result, denoise(y, 0.1, weights=weights / 255))


def test_missing_pixels_cut_the_image_in_two():
    y = noisy_picture((12, 21))
    y[:, 10] = np.nan
    result = denoise(y, 0.1, tol=1e-10)
    assert np.allclose(result[:, :10], denoise(y[:, :10], 0.1, tol=1e-10), atol=1e-4)
    masked = denoise(np.ma.array(np.nan_to_num(y, nan=1e6), mask=np.isnan(y)), 0.1, tol=1e-10)
    assert np.array_equal(masked.filled(np.nan), result, equal_nan=True)
    assert np.isnan(denoise(np.full((3, 3), np.nan), 0.1)).all()


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"lam": -1}, ValueError, "lam"),
        ({"lam": np.nan}, ValueError, "lam"),
        ({"lam": "big"}, ValueError, "lam"),
        ({"lam": [1, 2]}, ValueError, "1 channel"),
        ({"lam": 1j}, TypeError, "lam"),
        ({"tol": 0}, ValueError, "tol"),
        ({"max_iter": 2.5}, TypeError, "max_iter"),
        ({"threads": 0}, ValueError, "threads"),
        ({"method": "fast"}, ValueError, "accelerated"),
        ({"rho": 1}, ValueError, "specialized or standard"),
        ({"sigma": 0.1}, ValueError, "not both"),
        ({"method": "specialized", "tv": "isotropic"}, ValueError, "accelerated or standard"),
        ({"axis_weights": (1, 1, 1)}, ValueError, "axis_weights"),
        ({"color": "opponent"}, ValueError, "three channels"),
        ({"weights": np.ones((3, 4))}, ValueError, "4×3"),
        ({"weights": -np.ones((4, 4))}, ValueError, "negative"),
        ({"weights": np.full((4, 4), np.nan)}, ValueError, "finite"),
        ({"image": np.zeros((4, 4, 3))}, ValueError, "channel_axis=.*volume=True"),
        ({"image": np.zeros((4, 4, 3)), "channel_axis": 3}, ValueError, "channel_axis"),
        ({"image": np.zeros((0, 4))}, ValueError, "no pixels"),
        ({"image": np.zeros((2, 2), complex)}, TypeError, "real"),
        ({"warm_start": np.zeros((4, 4))}, TypeError, "Solution"),
    ],
)
def test_bad_arguments_are_named(arguments, error, words):
    with pytest.raises(error, match=words):
        tvdenoise.solve(**{"image": np.eye(4), "lam": 0.1, **arguments})


def test_the_keywords_are_the_settings():
    settings = {field.name for field in dataclasses.fields(Settings)}
    assert set(Keywords.__annotations__) == settings - {"lam"}


def test_strength_multiplies_the_automatic_lam():
    image = noisy_picture((80, 90))
    assert solve(image, strength=2).lam == pytest.approx(2 * solve(image).lam, rel=0.005)
    with pytest.raises(ValueError, match="strength"):
        denoise(image, 0.1, strength=2)


def test_a_habit_from_scikit_image_gets_its_translation():
    with pytest.raises(TypeError, match=r'lam.*tv="isotropic"'):
        denoise(noisy_picture((8, 9)), weight=0.1)
