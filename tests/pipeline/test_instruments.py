"""Pictures as instruments deliver them: masks, borders, targets, mosaics, uneven noise, hits and stripes."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from reference import clean_picture, listing, load, noisy_picture, pixels, save
from scipy import ndimage
from skimage import data

from tvdenoise import denoise, solve

SCENE = data.camera()[60:316, 130:386] / 255 + 0.1
X_TRANS = ["GGRGGB", "GGBGGR", "BRGRBG", "GGBGGR", "GGRGGB", "RBGBRG"]


def noise(sigma, shape=SCENE.shape):
    return sigma * np.random.default_rng(0).standard_normal(shape)


def error_left(result, given, truth, where=...):
    return np.mean((result - truth)[where] ** 2) / np.mean((given - truth)[where] ** 2)


@pytest.mark.parametrize("lam", [0.1, "auto"])
def test_all_ways_to_set_pixels_aside_agree(tv, lam):
    image, hidden = noisy_picture((64, 80)), np.zeros((64, 80), bool)
    hidden[10:14, 20:50] = True
    expected = denoise(np.where(hidden, np.nan, image), lam)
    for value, keywords in ((np.inf, {}), (-np.inf, {}), (9.0, {"mask": hidden}), (-9.0, {"nodata": -9})):
        result = denoise(np.where(hidden, value, image), lam, **keywords)
        assert np.array_equal(result, np.where(hidden, value, expected))
    spoiled = np.where(hidden, 9.0, image)
    fits.HDUList(
        [fits.PrimaryHDU(), fits.ImageHDU(spoiled, name="SCI"), fits.ImageHDU(4 * hidden.astype("i2"), name="DQ")]
    ).writeto("in.fits")
    assert tv(f"in.fits out.fits --lam {lam}").status == 0
    assert np.array_equal(fits.getdata("out.fits", "SCI"), np.where(hidden, 9, expected))
    assert np.array_equal(fits.getdata("out.fits", "DQ"), 4 * hidden)


def test_a_mask_of_another_shape_is_refused(tv):
    save("in.png")
    save("mask.png", pixels((9, 9)))
    assert tv("in.png out.png --mask mask.png").refused(1, "--mask", "9×9", "30×24")
    assert "out.png" not in listing()


def test_radar_keeps_its_zero_border_and_its_targets():
    given = SCENE * np.random.default_rng(0).gamma(4, 1 / 4, SCENE.shape)
    inside = np.add.outer(np.arange(256), np.arange(256)) > 130
    targets = ([100, 150, 200], [120, 40, 220])
    given[~inside], given[targets] = 0, 300
    found = solve(given)
    assert (found.noise, found.nodata, found.specks) == ("speckle", 0, "protect")
    assert not found.image[~inside].any()
    assert np.allclose(found.image[targets], 300)
    inside[targets] = False
    assert error_left(found.image, given, SCENE, inside) < 0.1
    typed = solve(given, found.lam, noise="speckle", nodata=0, specks="protect")
    assert np.array_equal(typed.image, found.image)


@pytest.mark.parametrize("pattern", [X_TRANS, ["RRGG", "RRGG", "GGBB", "GGBB"]])
def test_a_mosaic_of_a_longer_period_is_recognised(pattern):
    colours = data.chelsea()[:240, 100:340] / 255
    channel = np.tile([["RGB".index(letter) for letter in row] for row in pattern], [240 // len(pattern)] * 2)
    truth = np.take_along_axis(colours, channel[..., None], 2)[..., 0]
    given = truth + noise(0.04, truth.shape)
    found = solve(given)
    assert found.bayer
    assert error_left(found.image, given, truth) < 0.9


def test_lam_follows_noise_that_grows_towards_the_corners():
    radius = np.hypot(*(np.indices(SCENE.shape) - 128)) / 128
    given = SCENE + noise(0.015) * (1 + 4 * radius**2)
    found, even = solve(given), denoise(given, noise="gaussian")
    assert found.noise == "varying"
    assert error_left(found.image, given, SCENE) < 0.9 * error_left(even, given, SCENE)
    assert np.array_equal(solve(given, found.lam, noise="varying").image, found.image)
    assert solve(SCENE + noise(0.05)).noise == "gaussian"


def test_hits_go_and_stars_stay():
    points = np.zeros((128, 128))
    points[16::32, 16::32] = 40
    truth = 1 + ndimage.gaussian_filter(points, 1.5)
    hit = np.zeros(truth.shape, bool)
    hit[32:34, 60:62] = hit[64, 30:34] = hit[(96, 97, 98), (60, 61, 62)] = True
    result = denoise(truth + noise(0.05, truth.shape) + 3 * hit, specks="remove")
    assert np.abs(result - truth)[hit].max() < 0.3
    assert (result[16::32, 16::32] > 0.9 * truth[16::32, 16::32]).all()


def test_rows_columns_and_amplifiers_are_destriped():
    offsets = noise(0.05, (3, 256))
    for stripes, lines in (
        (offsets[0] + offsets[1, :, None], ("rows", "columns")),
        (offsets[1:].T.repeat(128, axis=1), "rows"),
    ):
        given = SCENE + stripes + noise(0.01)
        assert error_left(denoise(given, destripe=lines), given, SCENE) < 0.25


def test_the_residual_is_what_was_removed(tv):
    save("in/a.png")
    assert tv("in/a.png out.png --lam 0.1 --residual removed.tif").status == 0
    removed = tifffile.imread("removed.tif")
    assert removed.dtype == np.float32
    assert np.array_equal(removed, pixels() - load("out.png").astype(float))
    assert tv("in out --lam 0.1 --residual removed").status == 0
    stretched = load("removed/a.png")
    assert abs(np.median(stretched[removed == 0]) - 127.5) < 1
    assert np.corrcoef(stretched.ravel(), removed.ravel())[0, 1] > 0.99


def test_slices_of_two_channels_are_two_stacks(tv):
    Path("in").mkdir()
    stacks = [noisy_picture((4, 20, 24)), 1 - clean_picture((4, 20, 24))]
    for channel, depth in np.ndindex(2, 4):
        tifffile.imwrite(f"in/cells_z{depth:02}_c{channel}.tif", stacks[channel][depth])
    assert tv("in out --slices --volume --lam 0.05").status == 0
    for channel, stack in enumerate(stacks):
        assert np.array_equal(tifffile.imread(f"out/cells_z02_c{channel}.tif"), denoise(stack, 0.05, volume=True)[2])


@pytest.mark.parametrize("peak", [2, 20])
def test_faint_counts_on_a_black_ground_are_not_a_mask(peak):
    rows, columns = np.indices((128, 128))
    light = peak * np.exp(-((rows % 64 - 32) ** 2 + (columns % 64 - 32) ** 2) / 72)
    assert solve(np.random.default_rng(0).poisson(light).astype(float)).nodata is None


@pytest.mark.parametrize(("dtype", "padding"), [("i2", -3024), ("i2", 3071), ("u2", 65535), ("f4", -9999.123)])
def test_constant_padding_is_set_aside_and_can_be_typed_back(tv, dtype, padding):
    outside = np.hypot(*(np.indices(SCENE.shape) - 128)) > 120
    given = np.where(outside, padding, 500 + 1000 * SCENE + noise(40)).astype(dtype)
    tifffile.imwrite("in.tif", given)
    said = tv("in.tif found.tif").err
    found = tifffile.imread("found.tif")
    assert np.array_equal(found[outside], given[outside])
    assert error_left(found, given, 500 + 1000 * SCENE, ~outside) < 0.6
    assert tv("in.tif typed.tif " + said.split(" so ")[1].split(";")[0]).status == 0
    assert np.array_equal(tifffile.imread("typed.tif"), found)


def test_a_blown_highlight_is_no_padding():
    assert solve((2 * SCENE + noise(0.05)).clip(0, 1.2)).nodata is None
