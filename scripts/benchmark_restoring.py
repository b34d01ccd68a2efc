"""The stages around the solve, and deblurring. A part of benchmark.py."""

import warnings
from functools import partial

import numpy as np
from measuring import Figure, clean, medians, with_noise
from skimage.metrics import peak_signal_noise_ratio
from skimage.restoration import richardson_lucy
from spoiling import TROUBLES, blurred, box_kernel, shake_kernel

import tvdenoise
from tvdenoise.base.settings import Settings
from tvdenoise.solvers.driver import Run
from tvdenoise.solvers.problem import Problem

_STEPS = (2, 3, 5, 7, 10, 15, 20, 30, 45, 70, 100)  # from which each side gets its best count
_BORDER = 16  # pixels that are not scored, since Richardson-Lucy rings there


def stages(quick: bool) -> list[Figure]:
    picture = clean("camera", 512 if quick else 2048)
    calls = [partial(tvdenoise.denoise, with_noise(picture))]
    calls += [partial(tvdenoise.denoise, each.spoil(picture), **each.keywords) for each in TROUBLES]
    plain, *others = medians(calls, 3)
    return [
        Figure(f"`{each.option}` over the plain automatic run, {len(picture)}²", took / plain)
        for each, took in zip(TROUBLES, others, strict=True)
    ]


def inner_psnr(truth: np.ndarray, image: np.ndarray) -> float:
    inner = np.s_[_BORDER:-_BORDER, _BORDER:-_BORDER]
    return peak_signal_noise_ratio(truth[inner], image[inner], data_range=1)


def best_lucy(y: np.ndarray, kernel: np.ndarray, truth: np.ndarray) -> partial:
    """scikit-image's Richardson-Lucy with the count of steps that comes nearest to the truth."""
    calls = [partial(richardson_lucy, y.clip(1e-6), kernel, steps) for steps in _STEPS]
    return max(calls, key=lambda call: inner_psnr(truth, call()))


def _deblur_step(rows: int, columns: int) -> tuple[float, float]:
    """Seconds for an iteration, and for its transforms alone."""
    kernel = shake_kernel()
    problem = Problem(blurred(clean("camera", rows, columns), kernel), 0.002, kernel=kernel, box=(0.0, 1.0))
    method = Run(problem, Settings(tol=1e-3)).method

    def transforms() -> None:
        for field in (method.through_blur, method.direct):
            method.blur.restore(method.blur.transform(field))

    method.step()
    step, alone = medians([method.step, transforms], 9)
    return step, alone


def deblurring(quick: bool) -> list[Figure]:
    step, alone = _deblur_step(1024, 1024)
    figures = [Figure("an iteration of `--psf` over its own FFTs, 1024²", step / alone)]
    if quick:
        return figures
    figures.append(Figure("that iteration with ten times the pixels", _deblur_step(3238, 3238)[0] / step))
    truth = clean("camera")
    warnings.simplefilter("ignore", tvdenoise.ConvergenceWarning)
    for name, kernel in (("box", box_kernel()), ("shake", shake_kernel())):
        y = blurred(truth, kernel)
        theirs = best_lucy(y, kernel, truth)
        level = inner_psnr(truth, theirs())
        calls = (partial(tvdenoise.denoise, y, psf=kernel, max_iter=steps) for steps in _STEPS)
        ours = next(call for call in calls if inner_psnr(truth, call()) >= level)
        ours_took, theirs_took, proved = medians([ours, theirs, partial(tvdenoise.denoise, y, psf=kernel)], 3)
        figures.append(Figure(f"times as fast as Richardson-Lucy to its best PSNR, {name}", theirs_took / ours_took))
        figures.append(Figure(f"seconds to the default gap, {name}", proved))
        gain = inner_psnr(truth, tvdenoise.denoise(y, psf=kernel)) - level
        figures.append(Figure(f"dB above Richardson-Lucy's best, {name}", gain))
    return figures
