"""A recipe repeats its run, and gives a plane the same result wherever that plane is."""

import dataclasses
import json
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import dask.array
import numpy as np
import pytest
import xarray
from experiments import SCENE, cases, noisy, time_lapse
from hypothesis import given, settings
from hypothesis import strategies as st

from tvdenoise import Recipe, denoise, estimate, solve

CASES = cases()
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize("name", CASES)
def test_a_saved_recipe_gives_the_result_of_denoise(name, tmp_path):
    image, axes, options, entry = CASES[name]
    recipe = estimate(image, axes=axes, **options)
    recipe.save(tmp_path / "r.json")
    assert json.loads((tmp_path / "r.json").read_bytes(), parse_constant=pytest.fail)["measured"][entry] is not None
    with warnings.catch_warnings(action="error"):
        loaded = Recipe.load(tmp_path / "r.json")
    assert (loaded, loaded.lam, loaded.options) == (recipe, recipe.lam, recipe.options)
    expected = denoise(image, axes=axes, **options)
    for each in (recipe, loaded, pickle.loads(pickle.dumps(loaded))):
        assert np.array_equal(each.apply(image, axes=axes), expected)


@pytest.mark.parametrize("name", ["photons", "frames"])
@pytest.mark.parametrize("more", [{}, {"refine": True}, {"bayer": True, "fill": True}])
def test_a_frame_comes_out_the_same_in_any_stack(name, more):
    image = CASES[name].image[:, 0] if name == "photons" else CASES[name].image
    recipe = estimate(image, axes="TYX", **more)
    expected = recipe.apply(image, axes="TYX")
    others = np.stack([3 * image[0], image[2], image[0] // 2, image[0], image[1]])
    assert np.array_equal(recipe.apply(others, axes="TYX")[[3, 4, 1]], expected[:3])
    assert np.array_equal(recipe.apply(image[2]), expected[2])


def test_a_frame_that_was_never_measured_gets_the_zone_of_its_noise():
    recipe = estimate(CASES["frames"].image, axes="TYX")
    for sigma in (0.01, 0.1):
        frame = noisy(sigma, seed=5)
        assert np.std(recipe.apply(frame) - SCENE) < 1.1 * np.std(denoise(frame) - SCENE)


def test_specks_and_stripes_are_found_in_each_picture():
    recipe = estimate(noisy(0.01), specks="remove", destripe="columns")
    other = noisy(0.01, seed=1) + np.random.default_rng(2).normal(0, 0.05, SCENE.shape[1])
    other[20, 30] = 5
    assert recipe.apply(other)[20, 30] == pytest.approx(SCENE[20, 30], abs=0.1)
    assert np.std(recipe.apply(other) - SCENE) < 0.025


def test_a_recipe_shows_its_choice_and_is_frozen():
    recipe, solution = estimate(time_lapse(), axes="TCYX", strength=2), solve(time_lapse(), axes="TCYX", strength=2)
    assert (recipe.lam, recipe.sigma) == (solution.lam, solution.sigma)
    assert {"noise": "poisson", "strength": 2, "refine": False, "tol": 1e-4}.items() <= recipe.options.items()
    assert all(words in recipe.methods for words in (str(recipe.lam[1]), "2 times the automatic", "Anscombe", "65535"))
    assert str(recipe.lam) in repr(recipe)
    with pytest.raises(dataclasses.FrozenInstanceError):
        recipe.lam = 1
    with pytest.raises(TypeError):
        recipe.options["noise"] = "gaussian"


@pytest.mark.parametrize(
    ("image", "axes", "words"),
    [
        (time_lapse()[:, :1], "TCYX", "2 channels, and this one has 1 channel"),
        (time_lapse().astype(np.uint8), "TCYX", "65536 levels, and this one has integers of 256"),
        (time_lapse().astype(float), "TCYX", "this one has floats"),
    ],
)
def test_another_kind_of_picture_is_refused(image, axes, words):
    with pytest.raises(ValueError, match=words):
        estimate(time_lapse(), axes="TCYX").apply(image, axes=axes)


def test_colours_volumes_and_weights_are_needed_again():
    with pytest.raises(ValueError, match="RGB colours"):
        estimate(CASES["photograph"].image, axes="YXS").apply(CASES["photograph"].image, axes="YXC")
    with pytest.raises(ValueError, match="3 axes"):
        estimate(CASES["volume"].image, volume=True).apply(noisy(), axes="YX")
    weights = np.linspace(0, 2, SCENE.shape[1]) * np.ones(SCENE.shape)
    recipe = estimate(noisy(), weights=weights)
    assert np.array_equal(recipe.apply(noisy(), weights=weights), denoise(noisy(), weights=weights))
    with pytest.raises(ValueError, match="map of weights"):
        recipe.apply(noisy())


def test_a_picture_that_the_recipe_does_not_suit_gets_a_warning():
    recipe = estimate(noisy(0.1))
    with pytest.warns(RuntimeWarning, match="recipe's λ"):
        recipe.apply(noisy(0.005))
    with pytest.warns(RuntimeWarning, match="next to nothing"):
        recipe.apply(4000 * noisy(0.1))
    with pytest.warns(RuntimeWarning, match="mosaic"):
        recipe.apply(CASES["mosaic"].image)
    photons = estimate(time_lapse(brightness=20), axes="TCYX")
    with warnings.catch_warnings(action="error"):
        recipe.apply(noisy(0.07, seed=1))
        recipe.apply(np.zeros((64, 64)))
        photons.apply(time_lapse(), axes="TCYX")  # twenty times dimmer, which the transform allows for


def counted(array, chunks, reads):
    lazy = dask.array.from_array(array, chunks=chunks)
    return lazy.map_blocks(lambda block: reads.append(1) or block, meta=array[(slice(0, 0),) * array.ndim])


@settings(max_examples=8)
@given(st.permutations(range(4)), st.integers(1, 3), st.integers(50, 200), st.booleans(), st.booleans())
def test_a_dask_array_stays_lazy(order, frames, side, volume, masked):
    stack, reads = time_lapse()[..., :96, :80], []
    recipe = estimate(stack, axes="TCYX", volume=volume)
    axes, chunks = "".join("TCYX"[axis] for axis in order), [(frames, 1, side, side)[axis] for axis in order]
    stack = stack.transpose(order)
    mask = np.random.default_rng(0).random(stack.shape) < 0.01 if masked else None
    result = recipe.apply(counted(stack, chunks, reads), axes=axes, mask=mask)
    assert (type(result), result.dtype, reads) == (dask.array.Array, np.uint16, [])
    assert np.array_equal(result.compute(), recipe.apply(stack, axes=axes, mask=mask))


@pytest.mark.parametrize("dims", [("T", "C", "Y", "X"), ("time", "channel", "y", "x"), ("well", "c", "y", "x")])
@pytest.mark.parametrize("lazy", [False, True])
def test_an_xarray_names_its_axes_and_keeps_its_labels(dims, lazy):
    stack = time_lapse()
    labelled = xarray.DataArray(stack, dims=dims, coords={dims[1]: ["dna", "actin"]}, attrs={"well": "B3"}, name="n")
    labelled = labelled.chunk({dims[0]: 1}) if lazy else labelled
    expected = denoise(stack, axes="TCYX")
    result = estimate(labelled).apply(labelled)
    assert isinstance(result.data, dask.array.Array) == lazy
    xarray.testing.assert_identical(result, labelled.copy(data=expected))
    assert type(denoise(labelled)) is np.ndarray
    assert np.array_equal(denoise(labelled), expected)
    assert np.array_equal(labelled, time_lapse())


def test_an_array_too_large_for_memory_is_measured_in_parts(monkeypatch):
    stack = time_lapse()[:2, :1, :96, :96]
    expected = estimate(stack, axes="TCYX")
    monkeypatch.setattr("tvdenoise.machine.free_memory", lambda: 1000)
    monkeypatch.setattr("tvdenoise.image.arrays.ChunkedArray.read_into", pytest.fail)
    assert estimate(dask.array.from_array(stack, chunks=(1, 1, 96, 96)), axes="TCYX") == expected


def test_neither_dask_nor_xarray_is_imported():
    code = "import sys, numpy, tvdenoise; y = numpy.eye(9); tvdenoise.estimate(y).apply(y); tvdenoise.estimate([y, y])"
    code += "; sys.exit('dask' in sys.modules or 'xarray' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2]).returncode == 0


def test_each_channel_has_its_own_strength():
    colours = CASES["photograph"].image
    plain = solve(colours, channel_axis=-1)
    assert solve(colours, channel_axis=-1, strength=(1, 2, 0)).lam == pytest.approx(
        np.multiply(plain.lam, (1, 2, 0)), 0.01
    )
    blurred, own = (solve(colours, channel_axis=-1, psf="gaussian:0.4", strength=each) for each in (1, (1, 2, 3)))
    assert np.divide(own.lam, blurred.lam) == pytest.approx((1, 2, 3), 0.01)
    assert np.divide(own.soft, blurred.soft) == pytest.approx((1, 2, 3), 0.01)
    for strength, options in (((1, 2), {}), ((0, 0, 0), {}), ((1, -1, 1), {}), ((1, 0, 1), {"psf": "gaussian:1"})):
        with pytest.raises(ValueError, match="strength"):
            denoise(colours, channel_axis=-1, strength=strength, **options)
    stains = np.stack([noisy(seed=0), noisy(seed=1)[::-1], noisy(seed=2)[:, ::-1]], -1)
    assert "red, green and blue" in " ".join(solve(stains, channel_axis=-1, strength=(1, 2, 2)).warnings)


def test_a_channel_that_was_empty_is_left_alone_under_a_blur(tmp_path):
    estimate(np.stack([noisy(0.01), np.zeros(SCENE.shape)]), axes="CYX", psf="gaussian:1").save(tmp_path / "r.json")
    other = np.stack([noisy(0.01), noisy(0.01, seed=1)])
    result = Recipe.load(tmp_path / "r.json").apply(other, axes="CYX")
    assert np.allclose(result[1], other[1])
    assert not np.allclose(result[0], other[0])


@pytest.mark.parametrize(
    ("options", "change", "words"),
    [
        ({"noise": "poisson"}, -50, "darker"),
        ({"noise": "poisson", "lam": 1e-4, "specks": "remove"}, -50, "darker"),
        ({"noise": "poisson", "psf": "gaussian:0.5", "tol": 0.1}, -50, "darker"),
        ({"background": 90, "noise": "gaussian", "psf": "gaussian:0.5", "tol": 0.1}, -50, "darker than 90,"),
        ({"saturation": 250, "noise": "gaussian", "psf": "gaussian:0.5", "tol": 0.1}, 90, "brighter than 250,"),
    ],
)
def test_levels_that_the_recipe_would_cut_off_get_a_warning(options, change, words):
    image = time_lapse()[0, 0]
    recipe = estimate(image, **options)
    with pytest.warns(RuntimeWarning, match=words):
        recipe.apply((image.astype(int) + change).astype(np.uint16))
    with warnings.catch_warnings(record=True, action="always") as caught:
        recipe.apply(time_lapse(seed=1)[0, 0])
    assert not [each for each in caught if "recipe" in str(each.message)]
