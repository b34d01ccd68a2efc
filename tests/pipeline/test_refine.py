"""The refining pass, against a plain SciPy version and against the truth."""

import numpy as np
import pytest
from reference import coloured_noise, psnr, save
from scipy.fft import dctn, idctn
from skimage import data

from tvdenoise import denoise, solve
from tvdenoise.kernels import wiener
from tvdenoise.pipeline.stages import wiener as refine

CLEAN = data.brick()[:200, :240] / 255
NOISY = CLEAN + np.random.default_rng(0).normal(0, 0.06, CLEAN.shape)


@pytest.mark.parametrize(("side", "stride"), [(8, 2), (16, 4)])
def test_the_kernel_against_scipy(side, stride):
    random = np.random.default_rng(0)
    noisy, guide = random.normal(size=(2, 51, 192)).astype("f4")
    spectrum, levels = random.uniform(0.5, 2, (16, 16)), random.uniform(0.5, 2, (13, 48)).astype("f4")
    spectrum[:2, :2] = 0.5  # not blotchy
    variances = spectrum[:: 16 // side, :: 16 // side] * refine._FOR_WHITE.variance_factor
    variances[0, 0] = 0
    window = np.outer(np.kaiser(side, 2), np.kaiser(side, 2))
    sums, weights = np.zeros((2, *noisy.shape))
    for top in range(0, 51 - side + 1, stride):
        for left in range(0, 128, stride):
            block = np.s_[top : top + side, left : left + side]
            level = levels[(top + side // 2) // wiener.PHASES, (left + side // 2) // wiener.PHASES]
            power = dctn(guide[block], norm="ortho") ** 2
            gain = power / (power + level * variances)
            weight = window / (np.sum(gain**2 * level * variances) + level)
            sums[block] += weight * idctn(gain * dctn(noisy[block], norm="ortho"), norm="ortho")
            weights[block] += weight
    by_phase = np.arange(192).reshape(-1, 4).T.ravel()
    sizes = [refine._blocks(refine._BlockSize(side, stride), spectrum, noisy.shape)]
    result = refine._filtered(noisy.take(by_phase, axis=1), guide.take(by_phase, axis=1), levels, 0, sizes)
    inner = np.s_[16:-16, 16:128]
    assert np.allclose(result[inner], sums[inner] / weights[inner], atol=1e-5)


def test_the_filter_leaves_no_seams(monkeypatch):
    whole = denoise(NOISY, refine=True)
    monkeypatch.setattr(refine, "_TILE_ROWS", 50)
    monkeypatch.setattr(refine, "_TILE_BLOCKS", 16)
    assert np.allclose(denoise(NOISY, refine=True), whole, atol=1e-6)


@pytest.mark.parametrize("noisy", [NOISY, CLEAN + 0.06 * coloured_noise(CLEAN.shape, 0.5)])
def test_texture_comes_back(noisy):
    assert psnr(denoise(noisy, refine=True), CLEAN) > psnr(denoise(noisy), CLEAN) + 1


def test_a_given_lam_and_sigma_and_any_threads():
    found = solve(NOISY, refine=True)
    assert found.refine
    assert found.objective == solve(NOISY).objective
    assert len({denoise(NOISY, found.lam, refine=True, threads=threads).tobytes() for threads in (1, 2, 3)}) == 1
    assert np.array_equal(solve(NOISY, found.lam, refine=True).image, found.image)
    assert np.array_equal(denoise(NOISY, 0.05, refine=True, sigma=0), denoise(NOISY, 0.05))
    steps = np.kron(np.eye(4), np.ones((20, 20)))
    assert np.array_equal(denoise(steps, refine=True), steps)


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
def test_pictures_smaller_than_a_block(shape):
    y = 0.5 + np.random.default_rng(0).normal(0, 0.1, shape)
    assert np.std(denoise(y, 0.1, sigma=0.1, refine=True)) <= 0.6 * np.std(y)


def test_the_summary_says_what_the_gap_proves(tv):
    save("in.png", np.rint(NOISY.clip(0, 1) * 255).astype("u1"))
    ran = tv("in.png out.png --refine --json")
    assert ran.json[0]["refine"]
    assert "proves the TV guide" in ran.err
    assert tv("sweep in.png sheet.png --refine --lam 0.02,0.04").status == 0
