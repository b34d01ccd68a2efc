"""The automatic λ against the best one, found with the truth."""

import io

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageDraw
from reference import clean_picture, noisy_picture, psnr
from scipy.ndimage import gaussian_filter
from skimage import data

from tvdenoise import denoise, solve

CLEAN = data.camera()[60:316, 150:406] / 255


def noisy(kind):
    random = np.random.default_rng(3)
    white = random.normal(0, 0.06, CLEAN.shape)
    if kind == "correlated":
        blurred = gaussian_filter(white, 0.9)
        return CLEAN + blurred * 0.04 / blurred.std(), CLEAN
    if kind == "photons":
        return random.poisson(20 * CLEAN**2) / 20, CLEAN**2
    if kind == "clipped and framed":
        return np.pad((1.3 * CLEAN + white).clip(0, 1), 60), np.pad((1.3 * CLEAN).clip(0, 1), 60)
    if kind == "jpeg":
        file = io.BytesIO()
        Image.fromarray(np.rint((CLEAN + white).clip(0, 1) * 255).astype(np.uint8)).save(file, "JPEG", quality=85)
        return np.asarray(Image.open(file)) / 255, CLEAN
    return CLEAN + white, CLEAN


def loss(y, clean, **options):
    """Decibels below the best λ."""
    chosen = solve(y, **options)
    best = max(psnr(denoise(y, lam, tol=1e-3, **options), clean) for lam in np.geomspace(0.01, 0.3, 13))
    return best - psnr(chosen.image, clean)


@pytest.mark.parametrize(
    ("kind", "most"),
    [("white", 0.15), ("correlated", 0.4), ("photons", 0.4), ("clipped and framed", 0.5), ("jpeg", 0.6)],
)
def test_close_to_the_best(kind, most):
    assert loss(*noisy(kind)) < most


def test_other_models():
    y, clean = noisy("white")
    assert loss(y, clean, tv="isotropic") < 0.15
    assert loss(y, clean, weights=np.full(y.shape, 0.5)) < 0.15


def test_volumes():
    """The choice for so small a scene scatters, so several are averaged."""
    losses = []
    for scene in (CLEAN[:, 60:124], data.coins()[20:, 30:94] / 255, data.chelsea()[80:, 120:184, 1] / 255):
        film = np.array([scene[k : k + 64] for k in range(12)])
        losses.append(loss(film + np.random.default_rng(0).normal(0, 0.1, film.shape), film, volume=True))
    assert np.mean(losses) < 0.2
    assert max(losses) < 0.5


def test_the_level_is_measured_or_taken_as_given():
    y = noisy("white")[0]
    measured, told = solve(y), solve(y, sigma=0.12)
    assert measured.sigma == pytest.approx(0.06, rel=0.07)
    assert told.sigma == 0.12
    assert told.lam > 1.8 * measured.lam


def test_scale_and_missing_pixels_do_not_move_the_choice():
    y = noisy("white")[0].clip(0, 1)
    lam, holed = solve(y).lam, y.copy()
    holed[np.random.default_rng(0).random(y.shape) < 0.05] = np.nan
    holed[:50] = np.nan
    assert solve(np.rint(y * 4095).astype(np.uint16)).lam == pytest.approx(lam / 16, rel=0.05)
    assert solve(30000 + 10 * y).lam == pytest.approx(10 * lam, rel=0.05)
    assert solve(holed).lam == pytest.approx(lam, rel=0.2)


def test_colour_gains_from_the_opponent_basis():
    clean = data.chelsea()[50:250, 100:300] / 255
    y = clean + np.random.default_rng(0).normal(0, 0.1, clean.shape)
    mixed, apart = solve(y, channel_axis=-1), solve(y, channel_axis=-1, color="rgb")
    assert (mixed.color, solve(y, 0.1, channel_axis=-1).color) == ("opponent", "rgb")
    assert psnr(mixed.image, clean) > psnr(apart.image, clean) + 1


def test_pictures_without_noise_are_left_alone():
    drawing = Image.new("L", (200, 120), 230)
    ImageDraw.Draw(drawing).ellipse((20, 20, 90, 100), 90, outline=0)
    for image in (
        np.asarray(drawing),
        np.full((40, 40), 0.3),
        noisy_picture((3, 3)),
        np.ones((1, 1)),
        np.full((20, 20), np.nan),
    ):
        assert np.array_equal(denoise(image), image, equal_nan=True)


@pytest.mark.parametrize("shape", [(1, 900), (900, 1), (3, 400), (14, 14), (40, 70)])
def test_odd_shapes_are_improved(shape):
    assert psnr(denoise(noisy_picture(shape)), clean_picture(shape)) > 21.5


def test_a_stacks_planes_share_a_lam_and_its_channels_are_not_mixed(tv):
    stack = np.array([[noisy_picture((64, 64), sigma, seed) for sigma in (0.02, 0.1, 0.3)] for seed in range(4)], "f4")
    tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    facts = tv("in.tif out.tif --json").json[0]
    assert facts["sigma"] == pytest.approx([0.02, 0.1, 0.3], rel=0.1)
    assert np.array_equal(tifffile.imread("out.tif"), [denoise(plane, facts["lam"], channel_axis=0) for plane in stack])
