"""Pictures that each call for another part of a recipe."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage import data

SCENE = data.camera()[60:220, 150:342] / 255 + 0.05


class Case(NamedTuple):
    image: np.ndarray
    axes: str
    options: dict
    entry: str  # of `measured`, which this picture must fill


def noisy(sigma=0.05, seed=0, scene=SCENE):
    return scene + sigma * np.random.default_rng(seed).standard_normal(
        np.broadcast_shapes(np.shape(sigma), scene.shape)
    )


def time_lapse(seed=0, brightness=1.0):
    """TCYX, from a camera with a gain of 2 and an offset of 100."""
    random = np.random.default_rng(seed)
    photons = brightness * np.stack([[40 * SCENE, 150 * SCENE[::-1]]] * 3)
    return (2 * random.poisson(photons) + random.normal(100, 3, photons.shape)).round().astype(np.uint16)


def cases():
    random = np.random.default_rng(0)
    salted = noisy(0.02).clip(0.01, 0.99)
    salted[random.random(SCENE.shape) < 0.02], salted[random.random(SCENE.shape) < 0.02] = 0, 1
    radar = SCENE * random.gamma(4, 1 / 4, SCENE.shape)
    radar[50, 60] = 200
    padded = noisy(0.1, scene=1 + 0.1 * SCENE)
    padded[:, :70] = 0
    mosaic = noisy(0.02, scene=SCENE * np.tile([[0.5, 1], [1, 0.7]], (80, 96)))
    fading = noisy(np.array([0.01, 0.1, 0.03, 0.1])[:, None, None])
    vignetted = noisy(np.linspace(0.01, 0.1, SCENE.shape[1]))
    colours = (255 * noisy(0.05, scene=data.astronaut()[60:220, 150:342] / 255)).clip(0, 255).astype(np.uint8)
    kernel = np.outer([1, 3, 1], [1, 2, 4, 2, 1])
    blurred = random.poisson(200 * ndimage.convolve(SCENE, kernel / kernel.sum())).astype(np.uint16)
    slices = noisy(np.full((5, 1, 1), 0.05))[:, :96, :96]
    return {
        "photons": Case(time_lapse(), "TCYX", {}, "transforms"),
        "specks": Case(salted, "YX", {"destripe": "rows"}, "specks"),
        "radar": Case(radar, "YX", {"noise": "speckle", "specks": "protect"}, "target_heights"),
        "padding": Case(padded, "YX", {}, "padding"),
        "mosaic": Case(mosaic, "YX", {}, "mosaic_period"),
        "frames": Case(fading, "TYX", {}, "zones"),
        "places": Case(vignetted, "YX", {"noise": "varying"}, "zones"),
        "photograph": Case(colours, "YXS", {"refine": True, "strength": (1, 1.5, 1.5)}, "refining"),
        "kernel": Case(blurred, "YX", {"psf": kernel, "noise": "poisson"}, "kernel"),
        "gaussian": Case(noisy(0.01), "YX", {"psf": "gaussian:0.8", "lam": 0.002, "soft": 0.01}, "deconvolution"),
        "volume": Case(slices, "ZYX", {"volume": True, "tv": "isotropic", "axis_weights": (0.5, 1, 1)}, "sigma"),
    }
