"""The library knows a picture's axes as the command does."""

import dask.array
import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import load, noisy_picture, pixels, save

from tvdenoise import denoise, solve

STACK = np.stack([noisy_picture((2, 3, 20, 26), sigma, seed=7) for sigma in (0.02, 0.1, 0.2)], axis=2)  # TZCYX
LAMS = (0.02, 0.1, 0.2)


def test_each_plane_and_channel_is_a_problem_of_its_own():
    flat, deep = denoise(STACK, LAMS, axes="TZCYX"), denoise(STACK, LAMS, axes="tzcyx", volume=True)
    for time, channel in np.ndindex(2, 3):
        own = STACK[time, :, channel]
        assert np.array_equal(flat[time, :, channel], [denoise(plane, LAMS[channel]) for plane in own])
        assert np.array_equal(deep[time, :, channel], denoise(own, LAMS[channel], volume=True))


@settings(max_examples=15)
@given(st.permutations(range(5)), st.booleans(), st.sampled_from(["weights", "mask", "psf"]))
def test_any_order_of_the_axes_with_the_other_arrays_in_the_same(order, volume, keyword):
    letters = "".join("TZCYX"[axis] for axis in order)
    own = {"weights": "ZYX"[not volume :], "mask": "TZYX", "psf": "ZCYX"[not volume :]}[keyword]
    sizes = dict(zip("TZCYX", (0, 2, 3, 3, 5) if keyword == "psf" else STACK.shape, strict=True))
    array = np.random.default_rng(0).random([sizes[letter] for letter in own])
    array = array > 0.9 if keyword == "mask" else array
    shuffled = array.transpose([own.index(letter) for letter in letters if letter in own])
    options = {"lam": LAMS, "volume": volume, "tol": 0.5}
    expected = denoise(STACK, axes="TZCYX", **options, **{keyword: array})
    result = denoise(STACK.transpose(order), axes=letters, **options, **{keyword: shuffled})
    assert np.allclose(result, expected.transpose(order), rtol=0, atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"volume": True}, {"refine": True}])
def test_the_automatic_result_is_that_of_the_command(tv, options):
    stack = np.stack([pixels((4, 70, 80), dtype=np.uint16, peak=peak) for peak in (60000, 9000, 3000)], axis=1)
    tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    facts = tv("in.tif out.tif --json", *(f"--{name}" for name in options)).json[0]
    assert np.array_equal(denoise(stack, axes="ZCYX", **options), tifffile.imread("out.tif"))
    solution = solve(stack, axes="ZCYX", **options)
    assert (list(solution.lam), solution.color) == (facts["lam"], "rgb")


def test_alpha_is_left_alone_as_in_a_file(tv):
    rgba = pixels((40, 50), channels=4)
    rgba[:9, :9, 3] = 0
    save("in.png", rgba)
    tv("in.png out.png")
    assert np.array_equal(denoise(rgba, axes="YXS"), load("out.png"))
    assert np.allclose(solve(rgba, axes="YXS").image * 255, load("out.png"), atol=0.501)


@pytest.mark.parametrize("lazy", [dask.array.from_array, zarr.array])
def test_a_lazy_array_is_read_in_pieces_and_progress_is_told(lazy):
    told = []
    result = denoise(lazy(STACK, chunks=(1, 2, 3, 9, 9)), axes="TZCYX", progress=lambda *counts: told.append(counts))
    assert type(result) is np.ndarray
    assert np.array_equal(result, denoise(STACK, axes="TZCYX"))
    assert list(dict.fromkeys(told)) == [(done, 6) for done in range(7)]


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"axes": "ZYX"}, ValueError, "3 letters but image is 5-D"),
        ({"axes": "TZCYY"}, ValueError, "once each"),
        ({"axes": "TZCXS"}, ValueError, "needs Y and X"),
        ({"axes": "TZYXS"}, ValueError, "use C"),
        ({"axes": (0, 1)}, TypeError, "letters"),
        ({"axes": "TZCYX", "channel_axis": 2}, ValueError, "leave out channel_axis"),
        ({}, ValueError, "axes="),
        ({"axes": "TZCYX", "progress": True}, TypeError, "progress"),
    ],
)
def test_bad_axes_are_named(arguments, error, words):
    with pytest.raises(error, match=words):
        denoise(STACK, 0.1, **arguments)
