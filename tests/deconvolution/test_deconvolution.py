"""Deconvolution as users meet it: photon counts, lamps, and kernels that need mending."""

import numpy as np
import pytest
from reference import psnr
from scipy import ndimage, signal
from skimage.restoration import richardson_lucy

from tvdenoise import denoise, solve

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
    least_lead = -0.7 if softness else 0.7  # soft edges are what Richardson-Lucy does best
    assert psnr(photons / 60, truth) > peer + least_lead


def test_soft_is_chosen_only_with_an_automatic_lam_and_can_be_typed_back():
    counts = counted(cells(2), 60).astype(np.uint16)
    found = solve(counts, psf=KERNEL)
    named = {name: getattr(found, name) for name in ("noise", "soft", "background", "saturation")}
    assert found.soft > 0
    assert np.array_equal(solve(counts, found.lam, psf=KERNEL, **named).image, found.image)
    assert solve(counts, found.lam, psf=KERNEL).soft is None


def test_a_saturated_lamp_does_not_ring():
    truth = np.full((96, 96), 60.0)
    truth[:, 70:], truth[30:33, 30:33] = 120, 6000
    given = np.rint(ndimage.convolve(truth, KERNEL) + np.random.default_rng(0).normal(0, 2, truth.shape)).clip(0, 255)
    found = solve(given.astype(np.uint8), psf=KERNEL)
    around = ndimage.binary_dilation(given == 255, iterations=6) & (given < 255)
    assert found.saturation == 255
    assert np.mean((255 * found.image - truth)[around] ** 2) < np.mean((given - truth)[around] ** 2)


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
    hard, soft = (solve(counted(cells(softness), 300), psf=KERNEL, tol=0.5).soft for softness in (0, 2))
    assert soft > 5 * hard


def test_the_rims_of_holes_are_not_taken_for_detail():
    whole = 100 + 200 * ndimage.convolve(cells(1), KERNEL) + np.random.default_rng(0).normal(0, 2, cells(1).shape)
    holed = np.where(np.random.default_rng(1).random(whole.shape) < 0.03, np.nan, whole)
    assert 0.5 < solve(holed, psf=KERNEL, tol=0.5).lam / solve(whole, psf=KERNEL, tol=0.5).lam < 2
