"""Deconvolution as users meet it: photon counts, lamps, and kernels that need mending."""

import itertools
import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import psnr
from scipy import ndimage, signal
from skimage import data
from skimage.restoration import richardson_lucy

from tvdenoise import ConvergenceWarning, denoise, solve

KERNEL = np.outer(*[signal.windows.gaussian(13, 1.8)] * 2)
KERNEL /= KERNEL.sum()


def cells(softness):
    seeds = np.zeros((128, 128), bool)
    seeds[tuple(np.random.default_rng(1).integers(14, 114, (2, 14)))] = True
    return 0.02 + ndimage.gaussian_filter(1.0 * (ndimage.distance_transform_edt(~seeds) < 7), softness)


def counted(truth, photons):
    return np.random.default_rng(0).poisson(photons * ndimage.convolve(truth, KERNEL))


@pytest.mark.parametrize("softness", [0, 2])
@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (4, 100)])
def test_photon_counts_are_recognised_and_rival_richardson_lucy_at_its_best(softness, gain, offset):
    truth = cells(softness)
    counts = counted(truth, 60)
    found = solve(gain * counts + float(offset), psf=KERNEL)
    photons = (found.image - offset) / gain
    assert found.noise == "poisson"
    assert photons.min() > -1e-9 - 1.0 * bool(offset)
    assert photons.sum() == pytest.approx(counts.sum(), rel=0.02)
    peer = max(psnr(richardson_lucy(counts / 60, KERNEL, steps, clip=False), truth) for steps in (3, 6, 12, 24))
    assert psnr(photons / 60, truth) > peer + 0.7


def beads(fluxes, dimensions=2, side=144):
    """On a grid, with the fluxes in turn. Returns the truth without a ground, and the box round each bead."""
    truth, boxes = np.zeros((side,) * dimensions), []
    for number, corner in enumerate(itertools.product(range(0, side, 24), repeat=dimensions)):
        truth[tuple(start + 12 for start in corner)] = fluxes[number % len(fluxes)]
        boxes.append(tuple(slice(start + 4, start + 21) for start in corner))
    return truth, boxes


@pytest.mark.parametrize("kind", ["beads", "ball"])
def test_soft_things_in_a_volume_rival_richardson_lucy_at_its_best(kind):
    ball = 1.0 * (np.sum((np.indices((48,) * 3) - 24) ** 2, axis=0) < 11**2)
    truth = (
        ndimage.gaussian_filter(beads([1, 0.6], 3, 48)[0], 1.2) if kind == "beads" else ndimage.gaussian_filter(ball, 2)
    )
    truth = 0.02 + truth / truth.max()
    kernel = math.prod(np.ix_(*[signal.windows.gaussian(11, 1.5)] * 3))
    kernel /= kernel.sum()
    y = np.random.default_rng(0).poisson(150 * ndimage.gaussian_filter(truth, 1.5, radius=5)) / 150
    inner = (slice(5, -5),) * 3
    peer = max(psnr(richardson_lucy(y, kernel, steps, clip=False)[inner], truth[inner]) for steps in (4, 8, 16, 32))
    assert psnr(denoise(y, psf=kernel, volume=True, tol=0.01)[inner], truth[inner]) > peer - 0.5


@pytest.mark.parametrize("noise", ["poisson", "gaussian"])
def test_a_quadratic_term_is_chosen_only_with_an_automatic_lam_and_can_be_typed_back(noise):
    counts = counted(cells(2), 60).astype(np.uint16)
    found = solve(counts, psf=KERNEL, noise=noise)
    assert (found.roughness > 0 == found.soft) if noise == "poisson" else (found.soft > 0 and found.roughness is None)
    named = {name: getattr(found, name) for name in ("noise", "soft", "roughness", "background", "saturation")}
    assert np.array_equal(solve(counts, found.lam, psf=KERNEL, **named).image, found.image)
    plain = solve(counts, found.lam, psf=KERNEL, noise=noise, tol=0.5)
    assert plain.soft is plain.roughness is None


def test_the_summary_names_the_roughness_in_place_of_soft(tv):
    np.save("in.npy", counted(cells(2), 60).astype(np.float32))
    summary = tv("in.npy out.npy --psf gaussian:1.8").err
    options = summary.partition(", so ")[2].partition(";")[0]
    assert "--roughness" in options
    assert "--soft" not in options
    facts = tv(f"in.npy again.npy {options} --json").json[0]
    assert f"--roughness {facts['roughness']:g}" in options
    assert np.array_equal(np.load("again.npy"), np.load("out.npy"))


def test_a_named_quadratic_term_is_the_only_one_and_tv_makes_up_for_a_weak_one():
    counts = counted(0.02 + ndimage.gaussian_filter(beads([20])[0], 1.5), 100)
    chosen, without = (solve(counts, psf=KERNEL, tol=0.5, soft=soft) for soft in (None, 0))
    assert (without.soft, without.roughness) == (0, None)
    assert without.lam > 1.5 * chosen.lam
    assert solve(counts, psf=KERNEL, tol=0.5, roughness=1).lam == chosen.lam


def test_roughness_smooths_the_dark_more_than_the_bright():
    """The soft term treats both alike."""
    y = np.repeat([[20.0] * 48 + [400.0] * 48], 64, axis=0) + np.random.default_rng(0).normal(0, 3, (64, 96))

    def dark_over_bright(**term):
        result = denoise(y, 1e-3, psf="gaussian:0.6", **term)
        return result[:, :32].std() / result[:, 64:].std()

    assert dark_over_bright(roughness=0.2) < 0.5 * dark_over_bright(soft=0.2)


def test_roughness_does_not_depend_on_the_units():
    y = counted(cells(1), 60) * 1.0
    small, large = (denoise(scale * y, scale * 0.1, psf=KERNEL, roughness=0.05) / scale for scale in (1e-6, 1e9))
    assert np.abs(small - large).max() < 0.01


@pytest.mark.parametrize("options", [{}, {"lam": 0.5, "roughness": 0.1, "noise": "poisson", "background": 3}])
def test_dim_and_bright_beads_each_keep_their_light(options):
    points, boxes = beads([300, 1000, 6000])
    counts = counted(3 + ndimage.gaussian_filter(points, 1), 1) * 1.0
    result = denoise(counts, psf=KERNEL, **{"noise": "poisson"} | options)
    for first in range(3):
        had, has = (sum((each[box] - 3).sum() for box in boxes[first::3]) for each in (counts, result))
        assert has == pytest.approx(had, rel=0.05)


@pytest.mark.parametrize("dtype", ["f4", "u2"])
@pytest.mark.parametrize("sky", [150, np.linspace(30, 200, 144)], ids=["flat", "sloping"])
def test_stars_keep_their_colour(sky, dtype):
    """Their rings reach under the sky, or under the type's zero, where clipping would add light."""
    points, shares = beads([4000, 9000, 15000])[0], [1, 0.6, 0.3]
    seen = np.dstack([ndimage.convolve(share * points, KERNEL) + sky for share in shares])
    seen += np.random.default_rng(0).normal(0, 6, seen.shape)
    result = denoise(seen.round().astype(dtype), psf=KERNEL, channel_axis=-1, tol=0.01)
    near = ndimage.binary_dilation(points > 0, np.ones((13, 13)))
    light = [np.sum((channel - 1.0 * sky)[near]) / points.sum() for channel in np.moveaxis(result, -1, 0)]
    assert light == pytest.approx(shares, rel=0.07)


@pytest.mark.parametrize("lam", [None, 1.0])
def test_a_background_that_hides_some_of_the_picture_is_warned_of(lam):
    counts = counted(cells(0), 200) * 1.0
    with pytest.warns(RuntimeWarning, match=r"about [678]\d% of the picture is darker than background"):
        denoise(counts, lam, psf=KERNEL, background=10, tol=0.5)
    assert not solve(counts, lam, psf=KERNEL, background=4, tol=0.5).warnings
    assert not solve(counted(cells(0), 2) * 1.0, lam, psf=KERNEL, background=0.04, tol=0.5).warnings


def test_a_frame_that_lies_wholly_under_the_background_stays_finite():
    frames = np.array([counted(cells(0), photons) for photons in (200, 2)]) * 1.0
    with pytest.warns(RuntimeWarning, match="darker than"):
        assert np.isfinite(solve(frames, 1, psf=KERNEL, axes="TYX", background=50, roughness=0.1, tol=0.5).image).all()


@pytest.mark.parametrize("margin", [0, 6, 30])
@pytest.mark.parametrize("shift", [(0, 5), (-2, 0), (3, -4)])
def test_a_kernel_that_is_cut_off_its_centre_is_warned_of(shift, margin):
    kernel = np.pad(KERNEL, [(margin + 2 * max(each, 0), margin + 2 * max(-each, 0)) for each in shift])
    with pytest.warns(RuntimeWarning, match=f"{math.hypot(*shift):.0f} pixels off centre"):
        denoise(cells(1), 0.003, psf=kernel, tol=0.5)


def test_a_kernel_of_even_size_or_with_a_faint_tail_is_not_off_centre():
    tailed = np.pad(KERNEL, 12)
    tailed[18, 22:] += 0.015
    for kernel in (KERNEL[1:, 1:], np.ones((4, 6)), tailed):
        assert not solve(cells(1), 0.003, psf=kernel, tol=0.5).warnings


@pytest.mark.parametrize("options", [{}, {"sigma": 0.08}, {"tv": "isotropic"}, {"volume": True}, {"axes": "SYX"}])
def test_the_choice_passes_into_that_for_denoising_as_the_blur_vanishes(options):
    truth = data.camera()[100:228, 200:328] / 255
    if "volume" in options:
        truth = np.array([truth[:64, left : left + 64] for left in range(20)])
    if "axes" in options:
        truth = np.moveaxis(data.astronaut()[100:228, 200:328], -1, 0) / 255
    y = truth + np.random.default_rng(0).normal(0, 0.08, truth.shape)
    plain, none, slight = (solve(y, psf=psf, **options) for psf in (None, "gaussian:0", "gaussian:0.3"))
    assert (none.lam, none.sigma) == (plain.lam, plain.sigma)
    assert not np.any(none.soft)
    assert np.allclose(slight.lam, plain.lam, rtol=0.15)
    assert psnr(slight.image, truth) > psnr(plain.image, truth) - 0.3


def test_under_a_slight_blur_clipped_whites_do_not_cost_a_colour_picture_its_basis():
    truth = data.astronaut()[100:228, 200:328] * 1.2
    y = np.random.default_rng(0).normal(truth, 20).clip(0, 255).astype("u1")
    plain, slight = (denoise(y, psf=psf, channel_axis=-1) / 255 for psf in (None, "gaussian:0.3"))
    assert psnr(slight, truth.clip(0, 255) / 255) > psnr(plain, truth.clip(0, 255) / 255) - 0.3
    assert solve(y, psf="gaussian:1", channel_axis=-1, tol=0.5).saturation == 255


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    shape=st.lists(st.integers(1, 40), min_size=2, max_size=3),
    kind=st.sampled_from(["counts", "blank", "point", "holes"]),
    scale=st.sampled_from([1e-20, 1.0, 1e20]),
    options=st.sampled_from([{}, {"noise": "poisson"}, {"roughness": 0.1}]),
)
def test_any_small_picture_gets_a_finite_result(shape, kind, scale, options):
    y = np.random.default_rng(0).poisson(3, shape) * scale * (kind in ("counts", "holes"))
    y.flat[0] = scale * (kind == "point")
    y += scale / 3  # so that a blank picture's mean is rounded
    y.flat[1::3] = np.nan if kind == "holes" else y.flat[1::3]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        found = solve(y, psf=np.ones([min(size, 2) for size in shape]), volume=len(shape) == 3, max_iter=20, **options)
    assert np.array_equal(np.isfinite(found.image), np.isfinite(y))
    assert math.isfinite(found.lam + found.gap)


def test_a_saturated_lamp_does_not_ring():
    truth = np.full((96, 96), 60.0)
    truth[:, 70:], truth[30:33, 30:33] = 120, 6000
    seen = np.rint(ndimage.convolve(truth, KERNEL) + np.random.default_rng(0).normal(0, 2, truth.shape)).clip(0, 255)
    found = solve(seen.astype(np.uint8), psf=KERNEL)
    around = ndimage.binary_dilation(seen == 255, iterations=6) & (seen < 255)
    assert found.saturation == 255
    assert np.mean((255 * found.image - truth)[around] ** 2) < np.mean((seen - truth)[around] ** 2)


def test_lamps_do_not_decide_the_penalties_of_the_rest():
    scene = 20 + 0.6 * data.camera()[60:252, 160:352]
    lit = scene.copy()
    lit[16::64, 16::96] = 3e4
    noise = np.random.default_rng(0).normal(0, 2, scene.shape)
    pictures = (np.rint(ndimage.convolve(each, KERNEL) + noise).clip(0, 255).astype("u1") for each in (scene, lit))
    without, beside_lamps = (solve(each, psf=KERNEL, tol=0.5) for each in pictures)
    assert (beside_lamps.saturation, beside_lamps.soft) == (255, 0)
    assert 0.5 < beside_lamps.lam / without.lam < 2


@pytest.mark.parametrize(
    ("kernel", "words"),
    [(np.fft.ifftshift(np.pad(KERNEL, 6)), "corner"), (np.pad(KERNEL, 6) + KERNEL.max() / 10, "background")],
)
def test_a_kernel_is_mended_with_a_word(kernel, words):
    counts = counted(cells(0), 200) / 200
    with pytest.warns(RuntimeWarning, match=words):
        mended = denoise(counts, 0.003, psf=kernel)
    assert np.abs(mended - denoise(counts, 0.003, psf=KERNEL)).mean() < 0.01


def test_each_channel_takes_its_own_kernel():
    image, narrow = counted(cells(0), 200) / 200, KERNEL**3
    both = denoise(np.array([image, image]), 0.003, psf=np.array([KERNEL, narrow]), channel_axis=0)
    assert np.allclose(both[0], denoise(image, 0.003, psf=KERNEL), atol=0.02)
    assert np.allclose(both[1], denoise(image, 0.003, psf=narrow), atol=0.02)
    assert not np.allclose(*both, atol=0.1)


def test_soft_edges_get_a_larger_quadratic_term_than_hard_ones():
    hard, soft = (solve(counted(cells(softness), 300), psf=KERNEL, tol=0.5).roughness for softness in (0, 2))
    assert soft > 5 * hard


def test_the_rims_of_holes_are_not_taken_for_detail():
    whole = 100 + 200 * ndimage.convolve(cells(1), KERNEL) + np.random.default_rng(0).normal(0, 2, cells(1).shape)
    holed = np.where(np.random.default_rng(1).random(whole.shape) < 0.03, np.nan, whole)
    assert 0.5 < solve(holed, psf=KERNEL, tol=0.5).lam / solve(whole, psf=KERNEL, tol=0.5).lam < 2
