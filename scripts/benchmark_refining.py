"""`refine=True` beside BM3D and OpenCV's non-local means. A part of benchmark.py."""

from functools import cache, partial

import numpy as np
from measuring import Figure, as_integers, clean, medians, print_table, seconds, with_noise
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import tvdenoise

SIGMA = 25 / 255
_STRENGTHS = range(16, 34, 2)  # OpenCV's h
_SIGMA_STEP = 2**0.5  # between the levels that BM3D is tried with


def by_bm3d(y: np.ndarray, sigma: float) -> np.ndarray:
    import bm3d

    return (bm3d.bm3d_rgb if y.ndim == 3 else bm3d.bm3d)(y, sigma)


def best_bm3d(y: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """σ goes up or down from the true deviation while the error falls. Real noise often needs several times it."""
    true_sigma = float(np.std(y - truth))

    @cache
    def result(steps: int) -> np.ndarray:
        return by_bm3d(y, true_sigma * _SIGMA_STEP**steps)

    def error(steps: int) -> float:
        return float(np.mean((result(steps) - truth) ** 2))

    best = 0
    for direction in (1, -1):
        while error(best + direction) < error(best):
            best += direction
    return result(best)


def _best_means(y: np.ndarray, truth: np.ndarray) -> partial:
    import cv2

    def by_means(strength: int) -> np.ndarray:
        return cv2.fastNlMeansDenoising(as_integers(y), h=strength) / 255

    return partial(by_means, min(_STRENGTHS, key=lambda strength: np.mean((by_means(strength) - truth) ** 2)))


def _scores(image: np.ndarray, truth: np.ndarray, took: float) -> tuple[float, float, float]:
    psnr = peak_signal_noise_ratio(truth, image, data_range=1)
    return psnr, structural_similarity(truth, image, data_range=1), took


def _one_picture(truth: np.ndarray, seed: int) -> list[tuple[float, float, float]]:
    y = with_noise(truth, SIGMA, seed)
    calls = [partial(tvdenoise.denoise, y), partial(tvdenoise.denoise, y, refine=True), _best_means(y, truth)]
    images = [*(call() for call in calls), best_bm3d(y, truth)]
    times = medians(calls, 3)
    times.append(seconds(partial(by_bm3d, y, SIGMA)))
    return [_scores(image, truth, took) for image, took in zip(images, times, strict=True)]


def refining(quick: bool) -> list[Figure]:
    pictures = ["camera"] if quick else ["camera", "astronaut", "brick"]
    results = np.array([_one_picture(clean(name), seed) for seed, name in enumerate(pictures)])
    times = results[:, :, 2].mean(axis=0)
    names = ("TV, automatic", "`--refine`, automatic", "OpenCV's non-local means, best `h`", "`bm3d`, best σ")
    rows = [
        [name, f"{psnr:.2f}", f"{ssim:.3f}", f"{took:.3f}", f"{took / times[1]:.3g}"]
        for name, (psnr, ssim, _), took in zip(names, results.mean(axis=0), times, strict=True)
    ]
    print_table(["σ = 25", "PSNR, dB", "SSIM", "seconds at 512²", "over `--refine`'s"], rows)
    return []
