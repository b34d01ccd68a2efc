"""How close the automatic λ comes to the best one on kinds of picture that have few public pairs, and on stacks.

The simulator draws them with a seed of their own, from scikit-image's photographs, on which nothing was fitted.
Needs the `bench` extra.
"""

import warnings
from collections.abc import Iterator

import numpy as np
from measuring import clean, print_table
from numpy.random import Generator
from quality import least_error
from simulator import kinds
from simulator.labels import NEGLIGIBLE
from simulator.tools import Pair
from skimage import data

import tvdenoise
from tvdenoise.image.colour import OPPONENT_BASIS

PICTURES = 40  # of each kind
SEED = 1000
HARM = 0.5  # dB
KINDS = {
    "renders": kinds.render,
    "tinted and false colour": kinds.tinted_picture,
    "grain that is equal in all colours": kinds.grey_grain,
    "low-dose CT": kinds.low_dose_ct,
    "radar, of one look or a few": kinds.radar,
    "sharp points, clean or noisy": kinds.sharp_points,
    "sparse photon counts": kinds.sparse_counts,
    "the phases of a mosaic": kinds.raw_mosaic,
}


def gain(before: float, after: float) -> float:
    """In dB, from two squared errors in levels. As in the fit, an error that nobody could see counts for little."""
    return float(10 * np.log10((before + NEGLIGIBLE) / (after + NEGLIGIBLE)))


def gains(pair: Pair) -> tuple[float, float]:
    """Of the automatic choice, and of the best λ for each channel."""
    noisy, truth = pair.noisy.astype(float), pair.truth + np.mean(pair.noisy - pair.truth)
    result = tvdenoise.denoise(noisy, channel_axis=-1 if noisy.ndim == 3 else None)
    before, scale = np.mean((noisy - truth) ** 2), 10 * noisy.std() or 1.0
    channels = [np.moveaxis(each @ OPPONENT_BASIS.T, -1, 0) if noisy.ndim == 3 else [each] for each in (noisy, truth)]
    least = scale**2 * np.mean([least_error(y / scale, x / scale) for y, x in zip(*channels, strict=True)])
    return gain(before, np.mean((result - truth) ** 2)), gain(before, min(least, before))


def stacks(rng: Generator) -> Iterator[tuple[str, Pair]]:
    scene = 255 * clean("camera", 256) + 10
    noise = rng.standard_normal((12, *scene.shape))
    dim, fading = np.array([0.01] + [1] * 11)[:, None, None], np.geomspace(1, 0.03, 12)[:, None, None]
    yield "one frame a hundred times dimmer", Pair(dim * (scene + 15 * noise), dim * scene)
    yield "bleaching thirtyfold, with photon and read noise", Pair(rng.poisson(fading * scene) + noise, fading * scene)
    yield "noise that grows fivefold", Pair(scene + np.geomspace(5, 25, 12)[:, None, None] * noise, scene + 0 * noise)


def gains_by_frame(result: np.ndarray, pair: Pair) -> str:
    each = 10 * np.log10(np.mean((pair.noisy - pair.truth) ** 2, (1, 2)) / np.mean((result - pair.truth) ** 2, (1, 2)))
    return f"{each.min():.1f} to {each.max():.1f}"


def main() -> None:
    warnings.simplefilter("ignore")
    sources = [data.astronaut(), data.chelsea(), data.coffee(), data.rocket(), data.immunohistochemistry()]
    rows = []
    for number, (name, make) in enumerate(KINDS.items()):
        rng = np.random.default_rng([SEED, number])
        automatic, best = np.transpose([gains(make(rng, sources)) for _ in range(PICTURES)])
        figures = [automatic.mean(), best.mean(), np.max(best - automatic)]
        rows.append([name, *(f"{figure:.2f}" for figure in figures), np.count_nonzero(automatic < -HARM)])
    print_table(["kind", "automatic λ", "best λ", "worst", "harmed"], rows)

    rows = []
    for name, pair in stacks(np.random.default_rng(SEED)):
        results = [tvdenoise.denoise(pair.noisy, axes="TYX", noise=noise) for noise in ("auto", "gaussian")]
        results.append(np.array([tvdenoise.denoise(frame) for frame in pair.noisy]))
        rows.append([name, *(gains_by_frame(result, pair) for result in results)])
    print_table(["12 frames", "automatic", "one λ, by `--noise gaussian`", "each frame as a file"], rows)


if __name__ == "__main__":
    main()
