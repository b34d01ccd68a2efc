"""Every frame and every place gets the λ of its own noise, and equal noise gets one λ."""

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from skimage import data

from tvdenoise import denoise, solve
from tvdenoise.estimation.zones import classes
from tvdenoise.explore.subject import Viewing
from tvdenoise.run.options import FileOptions
from tvdenoise.settings import Settings

SCENE = data.camera()[80:208, 170:298] + 20.0


def by_frame(*values):
    return np.array(values, float)[:, None, None]


def noise(*shape):
    return np.random.default_rng(0).standard_normal((*shape, *SCENE.shape))


def errors(result, truth):
    return np.mean((result - truth) ** 2, axis=(-2, -1))


FADING = by_frame(*np.geomspace(1, 0.02, 6))
DIM = by_frame(1, 1, 0.01, 1, 1, 1)
STACKS = {  # the truth, and the noise's deviation
    "a dim frame": (DIM * SCENE, DIM * 15),
    "bleaching": (FADING * SCENE, np.sqrt(FADING) * 15),
    "growing noise": (by_frame(*[1] * 6) * SCENE, by_frame(*np.geomspace(5, 30, 6))),
}


@pytest.mark.parametrize("name", STACKS)
def test_a_frame_does_as_well_in_its_stack_as_alone(name):
    truth, sigmas = STACKS[name]
    y = truth + sigmas * noise(6)
    found, alone = solve(y, axes="TYX"), np.array([denoise(frame) for frame in y])
    assert (errors(found.image, truth) < 1.15 * errors(alone, truth)).all()
    assert np.array_equal(solve(y, found.lam, axes="TYX", noise=found.noise).image, found.image)


def test_clean_frames_neither_change_nor_stop_the_others():
    y = np.rint(SCENE + by_frame(0, 0, *[15] * 10) * noise(12)).clip(0).astype(np.uint16)
    left = errors(denoise(y, axes="TYX"), SCENE)
    assert (left[:2] < 1).all()
    assert (left[2:] < 0.5 * 15**2).all()


def test_one_dim_frame_is_found_among_many():
    gains = np.ones((300, 1, 1))
    gains[123] = 0.05
    truth = gains * SCENE[:64, :64]
    y = truth + gains * np.random.default_rng(0).normal(0, 15, truth.shape)
    assert errors(denoise(y, axes="TYX", tol=1e-2), truth)[123] < 0.5 * errors(y, truth)[123]


def test_frames_with_equal_noise_share_one_lam():
    """Though some have far more detail than others."""
    scenes = np.array([data.camera()[top : top + 128, 200:328] for top in range(0, 384, 64)])
    y = scenes + 15 * noise(6)
    found = solve(y, axes="TYX")
    assert found.noise == "gaussian"
    assert np.array_equal(found.image[3], solve(y[3], found.lam).image)


def test_each_channel_has_zones_of_its_own():
    truth = np.stack([DIM * SCENE, DIM[::-1] * SCENE], axis=1)
    y = truth + 15 * np.stack([DIM, DIM[::-1]], axis=1) * noise(6, 2)
    assert (errors(denoise(y, axes="TCYX"), truth) < 0.6 * errors(y, truth)).all()


def test_the_slices_of_a_volume_are_frames():
    truth, sigmas = by_frame(*[1] * 8) * SCENE, by_frame(*[3] * 4, *[30] * 4)
    y = truth + sigmas * noise(8)
    left, even = (errors(denoise(y, volume=True, noise=kind, tol=1e-2), truth) for kind in ("auto", "gaussian"))
    assert left[:3].max() < 3**2
    assert left.sum() < even.sum()


def test_the_phases_of_a_mosaic_share_their_frames_lam():
    rows, columns = np.indices(SCENE.shape)
    truth = DIM * SCENE * np.array([0.5, 1, 0.7])[rows % 2 + columns % 2]
    y = truth + DIM * 15 * noise(6)
    assert (errors(denoise(y, axes="TYX", bayer=True), truth) < 0.8 * errors(y, truth)).all()


def test_refining_follows_the_frames():
    truth, sigmas = STACKS["a dim frame"]
    y = truth + sigmas * noise(6)
    assert (errors(denoise(y, axes="TYX", refine=True), truth) < errors(denoise(y, axes="TYX"), truth)).all()


@pytest.mark.parametrize("clean_columns", [128, 256, 384])
def test_the_noisy_part_of_a_picture_is_denoised_and_the_clean_part_stays(clean_columns):
    truth = data.camera()[100:292].astype(float)
    y = truth + np.random.default_rng(0).normal(0, 20, truth.shape) * (np.arange(512) >= clean_columns)
    result = denoise(y, noise="varying")
    assert errors(result[:, : clean_columns - 48], truth[:, : clean_columns - 48]) < 3
    assert errors(result[:, clean_columns + 16 :], truth[:, clean_columns + 16 :]) < 0.4 * 20**2


def test_every_route_gives_each_frame_its_lam(tv, monkeypatch):
    gains = by_frame(1, 0.02, 1, 1)
    truth = gains * data.camera()[:450, :500]
    y = truth + by_frame(15, 0.3, 15, 0) * np.random.default_rng(0).standard_normal(truth.shape)
    tifffile.imwrite("in.tif", y.astype("f4"), imagej=True, metadata={"axes": "TYX"})
    assert "--noise varying" in tv("in.tif whole.tif").err
    monkeypatch.setattr("tvdenoise.run.memory.RESERVE", (400 - 9) << 20)
    assert tv("in.tif tiled.tif --memory 400M --json").json[0]["tiled"]
    whole, tiled = tifffile.imread("whole.tif"), tifffile.imread("tiled.tif")
    assert (errors(tiled, whole) < 0.01 * gains.ravel() ** 2).all()


def test_a_page_shows_its_frame_as_the_command_makes_it(tmp_path):
    y = (by_frame(1, 0.02, 1) * (SCENE + 15 * noise(3))).astype("f4")
    tifffile.imwrite(tmp_path / "in.tif", y, imagej=True, metadata={"axes": "TYX"})
    options = FileOptions(Settings())
    viewing = Viewing(tmp_path / "in.tif", options)
    shown = viewing.result(viewing.estimate(options.settings), np.s_[:, :], lambda gap: None)
    assert np.abs(shown - denoise(y, axes="TYX")[1:2]).max() <= viewing.display.contrast / 255


@given(st.lists(st.floats(0, 1e6), min_size=1, max_size=40), st.floats(1.01, 3))
def test_classes_are_narrow_and_in_order(levels, ratio):
    levels = np.array(levels)
    found = classes(levels, ratio)
    assert sorted(np.concatenate(found)) == list(range(len(levels)))
    assert all(levels[each].max() <= ratio * levels[each].min() for each in found)
    assert (np.diff(levels[np.concatenate(found)]) >= 0).all()


def test_classes_do_not_part_levels_that_are_alike():
    levels = np.concatenate([[0.8], np.linspace(0.98, 1.06, 30), [1.9]])
    assert any(set(range(1, 31)) <= set(each) for each in classes(levels, 1.3))


def test_texture_under_uneven_noise_is_smoothed_less_than_flat_ground():
    """The upper half has texture, and the noise grows from left to right. Each column has the same noise throughout."""
    truth = np.vstack([data.gravel()[:128, :256], np.full((128, 256), 128.0)])
    y = truth + np.random.default_rng(0).standard_normal(truth.shape) * np.linspace(8, 30, 256)
    quiet_texture, quiet_ground = np.s_[:112, :96], np.s_[144:, :96]
    followed = denoise(y, noise="varying")
    least = min(errors(denoise(y, lam)[quiet_texture], truth[quiet_texture]) for lam in range(2, 9))
    assert errors(followed[quiet_texture], truth[quiet_texture]) < 1.2 * least
    assert errors(followed[quiet_ground], truth[quiet_ground]) < 0.1 * errors(y[quiet_ground], truth[quiet_ground])
