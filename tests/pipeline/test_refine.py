"""Refining, against the truth and against what it promises."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import coloured_noise, psnr, save
from scipy import ndimage
from skimage import data

from tvdenoise import denoise, solve
from tvdenoise.pipeline.stages import correction, refine

CLEAN = data.brick()[:200, :240] / 255
NOISY = CLEAN + np.random.default_rng(0).normal(0, 0.06, CLEAN.shape)
CLEAN_COLOUR = data.astronaut()[40:190, 150:323] / 255
NOISY_COLOUR = CLEAN_COLOUR + np.random.default_rng(0).normal(0, 0.06, CLEAN_COLOUR.shape)


@pytest.mark.parametrize(("noisy", "axis"), [(NOISY, None), (NOISY_COLOUR, -1)], ids=["grey", "colour"])
def test_the_networks_tiles_leave_no_seams(monkeypatch, noisy, axis):
    whole = denoise(noisy, channel_axis=axis, refine=True)
    monkeypatch.setattr(refine, "_TILE_SIDE", 48)
    monkeypatch.setattr(correction, "_BAND_ROWS", 20)
    assert np.allclose(denoise(noisy, channel_axis=axis, refine=True), whole, rtol=0, atol=1e-5)


@pytest.mark.parametrize("noisy", [NOISY, CLEAN + 0.06 * coloured_noise(CLEAN.shape, 0.5)], ids=["white", "blotchy"])
def test_texture_comes_back(noisy):
    assert psnr(denoise(noisy, refine=True), CLEAN) > psnr(denoise(noisy), CLEAN) + 1


@pytest.mark.parametrize("channels", [[0, 1], [0, 1, 2], [0, 1, 2, 1, 0]])
def test_any_number_of_channels(channels):
    clean = CLEAN_COLOUR[..., channels]
    noisy = clean + np.random.default_rng(0).normal(0, 0.06, clean.shape)
    plain, refined = (denoise(noisy, channel_axis=-1, refine=wanted) for wanted in (False, True))
    assert all(psnr(refined[..., k], clean[..., k]) > psnr(plain[..., k], clean[..., k]) + 0.5 for k in channels)


def test_a_slope_loses_its_steps():
    slope = np.add.outer(np.linspace(0, 0.5, 160), np.linspace(0, 1, 160))
    noisy = slope + np.random.default_rng(0).normal(0, 0.03, slope.shape)
    plain, refined = (ndimage.laplace(denoise(noisy, refine=wanted))[8:-8, 8:-8].std() for wanted in (False, True))
    assert refined < plain / 3


def test_small_spots_get_their_light_back():
    points = np.zeros((288, 288))
    points[9::18, 9::18] = 400
    light = ndimage.gaussian_filter(points, 1.4)
    counts = np.random.default_rng(0).poisson(8 + light).astype(float)
    near = ndimage.distance_transform_edt(points == 0) < 5

    def kept(picture):
        return (picture[near] - picture[~near].mean()).sum() / light.sum()

    assert kept(denoise(counts)) < 0.9
    assert kept(denoise(counts, refine=True)) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("shape", [(200, 200), (200, 200, 3)], ids=["grey", "colour"])
def test_nothing_grows_out_of_pure_noise(shape):
    noise = np.random.default_rng(0).normal(size=shape)
    assert np.abs(denoise(noise, channel_axis=-1 if len(shape) == 3 else None, refine=True)).max() < 0.5


def test_a_clean_picture_stays_as_it_is():
    steps = np.kron(np.eye(4), np.ones((20, 20)))
    assert np.array_equal(denoise(steps, refine=True), steps)


def test_a_lam_that_hardly_smooths_is_hardly_corrected():
    assert np.abs(denoise(NOISY, 1e-4, refine=True) - NOISY).max() < 1e-3


def test_a_blown_highlight_stays_white():
    clean = np.where(np.arange(240) < 120, CLEAN, 2)
    noisy = np.rint(255 * (clean + NOISY - CLEAN).clip(0, 1)).astype("u1")
    assert denoise(noisy, refine=True)[:, 130:].min() >= 254


@settings(max_examples=12)
@given(st.integers(-70, 70), st.floats(1, 10), st.floats(-1000, 1000))
def test_scaling_and_shifting_do_the_same_to_the_result(power, digits, shift):
    scale, y = digits * 10.0**power, NOISY[:96, :96]
    moved = denoise(scale * (y + shift), refine=True) / scale - shift
    assert np.abs(moved - denoise(y, refine=True)).max() < 0.003  # a twentieth of the noise, as λ has three digits


def test_a_given_lam_and_sigma_and_any_threads():
    found = solve(NOISY, refine=True)
    assert found.refine
    assert found.objective == solve(NOISY).objective
    assert len({denoise(NOISY, found.lam, refine=True, threads=threads).tobytes() for threads in (1, 2, 3)}) == 1
    assert np.array_equal(solve(NOISY, found.lam, refine=True).image, found.image)
    assert np.array_equal(denoise(NOISY, 0.05, refine=True, sigma=0), denoise(NOISY, 0.05))
    assert psnr(denoise(NOISY, sigma=0.06, refine=True), CLEAN) > psnr(found.image, CLEAN) - 0.5


def test_a_channel_without_lam_stays_as_it_is():
    result = denoise(NOISY_COLOUR, (0.05, 0, 0.05), channel_axis=-1, refine=True)
    assert np.array_equal(result[..., 1], NOISY_COLOUR[..., 1])


def test_more_strength_is_smoother():
    noisy = NOISY_COLOUR[..., 1]
    roughness = [ndimage.laplace(denoise(noisy, strength=each, refine=True)).std() for each in (0.3, 1, 3, 10)]
    assert np.all(np.diff(np.log(roughness)) < -0.2), "each step must be plain to see"


def test_more_strength_softens_even_edges_that_stand_clear_of_the_noise():
    squares = ndimage.gaussian_filter(np.kron(np.indices((4, 4)).sum(axis=0) % 2, np.ones((36, 36))), 1.2)
    noisy = 0.6 * squares + np.random.default_rng(0).normal(0, 0.1, squares.shape)
    usual, strong = (ndimage.laplace(denoise(noisy, strength=each, refine=True)).std() for each in (1, 4))
    assert strong < 0.95 * usual


def test_more_strength_softens_bright_discs_on_an_empty_ground():
    rows, columns = np.indices((160, 160)) % 40 - 20
    discs = ndimage.gaussian_filter(0.8 * (np.hypot(rows, columns) < 12), 1.2)
    noisy = discs + np.random.default_rng(0).normal(0, 0.1, discs.shape)
    usual, strong = (ndimage.laplace(denoise(noisy, strength=each, refine=True)).std() for each in (1, 3))
    assert strong < 0.93 * usual


@pytest.mark.parametrize("strength", [0.1, 0.2, 0.3, 0.5, 2, 5, 20, 100])
def test_at_no_strength_is_it_behind_tv(strength):
    noisy, clean = NOISY_COLOUR[..., 1], CLEAN_COLOUR[..., 1]
    plain, refined = (psnr(denoise(noisy, strength=strength, refine=each), clean) for each in (False, True))
    assert refined > plain - 0.2


@pytest.mark.parametrize("strength", [0.03, 0.1, 0.2, 0.5, 1])
def test_speckle_that_is_partly_left_keeps_its_brightness(strength):
    """The way back from the logarithm counts on as much grain as TV leaves."""
    noisy = 40 * np.random.default_rng(0).exponential(size=(160, 160))
    refined = denoise(noisy, noise="speckle", strength=strength, refine=True)
    assert refined.mean() == pytest.approx(noisy.mean(), rel=0.05)


@pytest.mark.parametrize("lam", [1e3, 1e30])
def test_a_lam_that_flattens_all_grows_no_pattern(lam):
    assert np.ptp(denoise(NOISY, lam, refine=True)) < 0.002


def test_refining_needs_no_more_memory_for_each_pixel_than_solving(monkeypatch):
    monkeypatch.setattr(refine, "_TILE_SIDE", 128)
    noisy = np.random.default_rng(0).normal(0.5, 0.1, (2000, 2000)).astype("f4")

    def peak(**options):
        denoise(noisy[:200], 0.07, threads=1, **options)  # so that nothing is compiled or imported below
        tracemalloc.start()
        denoise(noisy, 0.07, threads=1, **options)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(refine=True) < peak() + noisy.size


def test_a_volume_gains_too():
    film = np.array([CLEAN_COLOUR[k : k + 96, 30:126, 1] for k in range(10)])
    noisy = film + np.random.default_rng(0).normal(0, 0.08, film.shape)
    assert psnr(denoise(noisy, volume=True, refine=True), film) > psnr(denoise(noisy, volume=True), film) + 0.5


def test_protected_and_missing_pixels():
    weights = np.ones(NOISY.shape)
    weights[50:100] = 0
    assert np.array_equal(denoise(NOISY, refine=True, weights=weights)[51:99], NOISY[51:99])
    holes = weights == 0
    results = [denoise(np.where(holes, marker, NOISY), refine=True, nodata=marker) for marker in (-50.0, 900.0)]
    assert np.array_equal(results[0][~holes], results[1][~holes])
    assert (results[0][holes] == -50).all()
    assert psnr(results[0][[49, 100]], CLEAN[[49, 100]]) > psnr(NOISY, CLEAN) + 3


@pytest.mark.parametrize("shape", [(1, 1), (1, 200), (5, 7), (200, 3)])
def test_tiny_pictures(shape):
    y = 0.5 + np.random.default_rng(0).normal(0, 0.1, shape)
    assert np.std(denoise(y, 0.1, sigma=0.1, refine=True)) <= 0.6 * np.std(y)


def test_the_summary_says_what_the_gap_proves(tv):
    save("in.png", np.rint(NOISY.clip(0, 1) * 255).astype("u1"))
    ran = tv("in.png out.png --refine --json")
    assert ran.json[0]["refine"]
    assert "proves the TV result and not the refined picture" in ran.err
    assert tv("sweep in.png sheet.png --refine --lam 0.02,0.04").status == 0
