"""`refine=True` beside BM3D and OpenCV's non-local means. A part of benchmark.py."""

from functools import partial

import numpy as np
from measuring import Figure, as_integers, clean, medians, print_table, seconds, with_noise
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import tvdenoise

SIGMA = 25 / 255
_STRENGTHS = range(16, 34, 2)  # OpenCV's h


def by_bm3d(y: np.ndarray) -> np.ndarray:
    import bm3d

    return bm3d.bm3d(y, SIGMA)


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
    images = [call() for call in calls]
    times = medians(calls, 3)
    times.append(seconds(lambda: images.append(by_bm3d(y))))
    return [_scores(image, truth, took) for image, took in zip(images, times, strict=True)]


def refining(quick: bool) -> list[Figure]:
    pictures = ["camera"] if quick else ["camera", "astronaut", "brick"]
    results = np.array([_one_picture(clean(name), seed) for seed, name in enumerate(pictures)])
    times = results[:, :, 2].mean(axis=0)
    names = ("TV, automatic", "`--refine`, automatic", "OpenCV's non-local means, best `h`", "`bm3d`, given σ")
    rows = [
        [name, f"{psnr:.2f}", f"{ssim:.3f}", f"{took:.3f}", f"{took / times[1]:.3g}"]
        for name, (psnr, ssim, _), took in zip(names, results.mean(axis=0), times, strict=True)
    ]
    print_table(["σ = 25", "PSNR, dB", "SSIM", "seconds at 512²", "over `--refine`'s"], rows)
    return []
