"""The light of a picture is kept, and the user is told if what was removed does not look like noise."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import save
from skimage import data

from tvdenoise import denoise, solve
from tvdenoise.estimation import sampler
from tvdenoise.estimation.choose import Measurement
from tvdenoise.estimation.noise import Noise

SCENE = data.camera()[60:252, 150:342] / 255


def random(seed=0):
    return np.random.default_rng(seed)


def discs(seed, shape=(160, 170)):
    rows, columns = np.indices(shape)
    light = np.full(shape, 0.02)
    for row, column, radius, value in random(seed).uniform((0, 0, 5, 0.3), (*shape, 20, 1), (10, 4)):
        light[np.hypot(rows - row, columns - column) < radius] = value
    return light


@pytest.fixture
def misjudging(monkeypatch):
    """Make the estimate answer with a given λ, whatever the picture is."""

    def answer(lam):
        monkeypatch.setattr(sampler, "measure", lambda patches, transform: Measurement([Noise.white(lam)], [lam]))

    return answer


@pytest.mark.parametrize("peak", [0.02, 0.1, 0.3, 1, 5])
def test_sparse_counts_are_smoothed_and_keep_their_sum(peak):
    for seed in range(3):
        counts = random(seed).poisson(peak * discs(seed)).astype(float)
        found = solve(counts)
        assert found.specks != "remove"
        assert found.image.sum() == pytest.approx(counts.sum(), rel=0.01)
        if peak >= 0.1:
            assert np.std(found.image - peak * discs(seed)) < 0.5 * np.std(counts - peak * discs(seed))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@given(st.integers(0, 99), st.integers(2, 90), st.integers(2, 90), st.floats(0.05, 3), st.booleans())
def test_photons_keep_their_sum_at_any_lam(seed, rows, columns, lam, with_holes):
    counts = random(seed).poisson(3 + 20 * discs(seed, (rows, columns))).astype(float)
    if with_holes:
        counts[random(seed).random(counts.shape) < 0.2] = np.nan
    assert np.nansum(solve(counts, lam, noise="poisson").image) == pytest.approx(np.nansum(counts), rel=1e-6)


def test_each_colour_and_each_slice_keeps_its_photons():
    counts = random().poisson(np.array([discs(seed) for seed in range(3)]) * np.array([2, 8, 30])[:, None, None])
    for keywords in ({"axes": "SYX", "color": "opponent"}, {"volume": True}):
        result = solve(counts.astype(float), 1, noise="poisson", **keywords).image
        assert result.sum(axis=(1, 2)) == pytest.approx(counts.sum(axis=(1, 2)), rel=1e-6)


def points():
    return 100 + (random().random((192, 192)) < 0.005) * random(1).uniform(100, 3000, (192, 192))


def test_detail_that_was_taken_for_noise_is_reported(misjudging, tv):
    misjudging(60.0)
    with pytest.warns(RuntimeWarning, match="may be detail.*strength=0.3"):
        solve(points(), specks="keep")
    np.save("in.npy", points())
    assert tv("in.npy out.npy --specks keep --quiet").refused(0, "may be detail", "--strength 0.3")
    for asked_for in ("--strength 2", "--lam 60"):
        assert "may be detail" not in tv(f"in.npy out.npy --specks keep {asked_for}").err


def test_light_that_was_lost_is_reported(tv):
    save("counts.png", random().poisson(0.3 * discs(0)).astype(np.uint8))
    assert "less light than the input; try --dtype float32" in tv("counts.png out.png").err
    assert "light" not in tv("counts.png out.tif --dtype float32").err
    dark = 0.05 + 0.3 * SCENE + random().normal(0, 0.01, SCENE.shape)
    np.save("specks.npy", np.where(random(1).random(dark.shape) < 0.2, random(2).integers(0, 2, dark.shape), dark))
    assert "--specks keep" in tv("specks.npy out.npy").err


NOISE = {
    "white": lambda: SCENE + random().normal(0, 0.05, SCENE.shape),
    "clipped": lambda: (1.5 * SCENE + random().normal(0, 0.1, SCENE.shape)).clip(0, 1),
    "photons": lambda: random().poisson(5 * discs(0)).astype(float),
    "speckle": lambda: (SCENE + 0.05) * random().gamma(4, 1 / 4, SCENE.shape),
    "uneven": lambda: SCENE + random().normal(0, np.linspace(0.01, 0.15, 192), SCENE.shape),
    "padded": lambda: np.pad(SCENE + random().normal(0, 0.05, SCENE.shape), 21, constant_values=-5),
}


@pytest.mark.parametrize("name", NOISE)
def test_removing_noise_is_not_reported(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        y = NOISE[name]()
        assert not np.array_equal(denoise(y), y)


def test_the_summary_owns_up_to_a_repair_without_smoothing(tv):
    drawing = np.kron(random().uniform(0.2, 0.8, (4, 4)), np.ones((40, 40)))
    np.save("clean.npy", drawing)
    assert "nothing was smoothed" in tv("clean.npy out.npy").err
    drawing[50:53] = np.nan
    np.save("holed.npy", drawing)
    said = tv("holed.npy out.npy --fill").err
    assert "repaired" in said
    assert "nothing" not in said
