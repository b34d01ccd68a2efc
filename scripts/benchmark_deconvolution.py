"""Deconvolution beside scikit-image's Richardson-Lucy. A part of benchmark.py."""

import itertools
import statistics
import warnings
from functools import partial

import numpy as np
from measuring import PICTURES, Figure, clean, film, medians, print_table, with_noise
from scipy import ndimage, signal
from skimage import data
from skimage.restoration import richardson_lucy
from spoiling import blurred, box_kernel, gaussian_kernel, shake_kernel

import tvdenoise

_STEPS = (1, 2, 3, 5, 7, 10, 15, 20, 30, 45, 70, 100, 150, 220)  # from which each side gets its best count
_SHAPES, _BLURS = {2: (256, 256), 3: (40, 96, 96)}, {2: (2, 2), 3: (2, 1.5, 1.5)}
_BORDER = {2: 16, 3: 8}  # pixels that are not scored, since Richardson-Lucy rings there
_GROUND = 0.02  # of the peak
_SPECIMENS = ("hard cells", "soft cells", "beads")
_SLIGHT = 0.3  # pixels; a Gaussian that leaves 98 % of the light where it is


def inner_psnr(truth: np.ndarray, image: np.ndarray) -> float:
    inner = (slice(_BORDER[truth.ndim], -_BORDER[truth.ndim]),) * truth.ndim
    return float(-10 * np.log10(np.mean((truth[inner] - image[inner]) ** 2)))


def best_lucy(y: np.ndarray, kernel: np.ndarray, truth: np.ndarray) -> partial:
    """Richardson-Lucy with the count of steps that comes nearest to the truth."""
    best, best_psnr = None, -np.inf
    for steps in _STEPS:
        call = partial(richardson_lucy, y.clip(1e-6), kernel, steps, clip=False)
        if (psnr := inner_psnr(truth, call())) < best_psnr:
            break
        best, best_psnr = call, psnr
    return best


def specimen(kind: str, dimensions: int) -> np.ndarray:
    """With a peak of 1."""
    random, shape = np.random.default_rng(11), _SHAPES[dimensions]
    field, places = np.zeros(shape), np.indices(shape)
    if kind == "beads":
        field[tuple(random.integers(size, size=200) for size in shape)] = random.uniform(0.5, 1, 200)
        field = ndimage.gaussian_filter(field, 1.2)
    else:
        for _ in range(35):
            squares = sum((axis - random.uniform(0, size)) ** 2 for axis, size in zip(places, shape, strict=True))
            field[squares < (random.uniform(6, 16) * 2 / dimensions) ** 2] = random.uniform(0.4, 1)
        field = ndimage.gaussian_filter(field, 2 if kind == "soft cells" else 0)
    return _GROUND + (1 - _GROUND) * field / field.max()


def _race(name: str, y: np.ndarray, kernel: np.ndarray, truth: np.ndarray) -> tuple[list[str], float, float | None]:
    """A row of the table, our lead in dB, and the peer's time over ours to its PSNR, if we reach that."""
    theirs, ours = best_lucy(y, kernel, truth), partial(tvdenoise.denoise, y, psf=kernel, volume=y.ndim == 3)
    level, reached, speed = inner_psnr(truth, theirs()), inner_psnr(truth, ours()), None
    if reached >= level:
        shortened = (partial(ours, max_iter=steps) for steps in _STEPS)
        enough = next((call for call in shortened if inner_psnr(truth, call()) >= level), ours)
        our_time, their_time = medians([enough, theirs], 3)
        speed = their_time / our_time
    row = [name, f"{level:.2f}", f"{reached:.2f}", "not reached" if speed is None else f"{speed:.2f}"]
    return row, reached - level, speed


def _shortfalls_under_denoising(quick: bool) -> list[float]:
    """With almost no blur, the decibels by which deconvolution is under plain denoising."""
    scenes = [(clean(name), "YX") for name in PICTURES[: 1 if quick else None]]
    scenes += [(data.astronaut()[:256, 128:384] / 255, "YXS"), (film(24, 128), "ZYX")]
    specimens = [(specimen(kind, 2), "YX") for kind in _SPECIMENS]

    def seen(truth: np.ndarray, axes: str) -> np.ndarray:
        return ndimage.gaussian_filter(truth, [_SLIGHT * (axis != "S") for axis in axes])

    def shortfall(y: np.ndarray, truth: np.ndarray, axes: str) -> float:
        results = (
            tvdenoise.denoise(y, axes=axes, volume="Z" in axes, psf=psf) for psf in (None, f"gaussian:{_SLIGHT}")
        )
        plain, deconvolved = (np.mean((result - truth) ** 2) for result in results)
        return float(10 * np.log10(deconvolved / plain))

    random = np.random.default_rng(0)
    white = [shortfall(with_noise(seen(*each), sigma), *each) for each in scenes for sigma in (0.03, 0.1)]
    counts = [shortfall(random.poisson(peak * seen(*each)) / peak, *each) for each in specimens for peak in (20, 200)]
    return white + counts


def deconvolution(quick: bool) -> list[Figure]:
    warnings.simplefilter("ignore")
    races = []
    for dimensions, kind, photons in itertools.product((2,) if quick else (2, 3), _SPECIMENS, (20, 200)):
        truth, kernel = specimen(kind, dimensions), gaussian_kernel(_BLURS[dimensions])
        padded = np.pad(truth, [(size // 2, size // 2) for size in kernel.shape], "symmetric")
        y = np.random.default_rng(0).poisson(photons * signal.fftconvolve(padded, kernel, "valid")) / photons
        races.append(_race(f"{kind}, {dimensions}-D, {photons} photons", y, kernel, truth))
    rows, leads, speeds = map(list, zip(*races, strict=True))
    for name, kernel in (("box", box_kernel()), ("shake", shake_kernel())):
        rows.append(_race(f"photograph, {name}", blurred(clean("camera"), kernel), kernel, clean("camera"))[0])
    print_table(["picture", "Richardson-Lucy, dB", "tvdenoise, dB", "times as fast"], rows)
    shortfalls = _shortfalls_under_denoising(quick)
    speeds = [speed for speed in speeds if speed is not None]
    return [
        Figure("dB ahead of Richardson-Lucy on the specimens, on average", statistics.mean(leads)),
        Figure("dB ahead of Richardson-Lucy, worst case", min(leads)),
        Figure("times as fast to its best PSNR, geometric mean", statistics.geometric_mean(speeds)),
        Figure("times as fast to its best PSNR, worst case", min(speeds)),
        Figure(f"dB under plain denoising with gaussian:{_SLIGHT}, worst case", max(shortfalls)),
    ]
