"""How much light and colour small things keep under TV and under refining. Prints the tables of docs/measuring.md."""

from typing import Any

import numpy as np
from measuring import print_table
from scipy import ndimage
from scipy.spatial import KDTree

import tvdenoise

SIDE, SPACING = 960, 24  # pixels, of the picture and from one object to the next
SKY, READ_NOISE = 10.0, 2.0  # photons
PEAKS = (15.0, 45.0, 135.0)  # photons above the sky; each is three times the one before
WIDTH = 1.5  # pixels: a spot's standard deviation
APERTURE, RING = 5, (7, 10)  # radii of the disc in which light is summed, and of the sky that is taken off
THRESHOLD = 4.0  # photons above the sky, at which a denoised picture is segmented

GROUND, RED, GRAIN = (110, 120, 100), (160, 100, 90), 15  # 8-bit levels
DOT_SIDES = (2, 3, 6)  # pixels

TREATMENTS: dict[str, dict[str, Any]] = {
    "the default": {},
    "`--strength 2`": {"strength": 2},
    "`--refine`": {"refine": True},
    "`--refine --strength 2`": {"refine": True, "strength": 2},
}


def grid() -> np.ndarray:
    """(object, axis)"""
    steps = np.arange(SPACING, SIDE - SPACING // 2, SPACING)
    return np.stack(np.meshgrid(steps, steps, indexing="ij"), -1).reshape(-1, 2)


def surroundings(place: np.ndarray) -> tuple[tuple[slice, ...], np.ndarray]:
    """A box round it, and the distance of each pixel there."""
    box = tuple(slice(round(centre) - RING[1], round(centre) + RING[1] + 1) for centre in place)
    rows, columns = np.ogrid[box]
    return box, np.hypot(rows - place[0], columns - place[1])


def light_at(picture: np.ndarray, place: np.ndarray) -> float:
    box, distances = surroundings(place)
    sky = picture[box][(distances >= RING[0]) & (distances <= RING[1])].mean()
    return float((picture[box][distances <= APERTURE] - sky).sum())


def objects_in(picture: np.ndarray) -> np.ndarray:
    """Their centres, as (object, axis)."""
    labels, count = ndimage.label(picture > SKY + THRESHOLD)
    return np.array(ndimage.center_of_mass(picture - SKY, labels, range(1, count + 1)))


def spots(rng: np.random.Generator) -> None:
    places = grid() + rng.uniform(-0.5, 0.5, grid().shape)
    peaks, truth = rng.choice(PEAKS, len(places)), np.full((SIDE, SIDE), SKY)
    for place, peak in zip(places, peaks, strict=True):
        box, distances = surroundings(place)
        truth[box] += peak * np.exp(-0.5 * (distances / WIDTH) ** 2)
    noisy = rng.poisson(truth) + rng.normal(0, READ_NOISE, truth.shape)
    true_light = np.array([light_at(truth, place) for place in places])

    def row(name: str, measured: np.ndarray, at: np.ndarray, found: np.ndarray) -> list[str]:
        light = np.array([light_at(measured, place) if seen else np.nan for place, seen in zip(at, found, strict=True)])
        kept = [np.nanmean((light / true_light)[peaks == peak]) for peak in PEAKS]
        return [name, *(f"{100 * share:.0f} %" for share in kept), f"{PEAKS[1] / PEAKS[0] * kept[1] / kept[0]:.2f}"]

    results = {name: tvdenoise.denoise(noisy, **options) for name, options in TREATMENTS.items()}
    rows = [row(name, result, places, np.ones(len(places), bool)) for name, result in results.items()]
    objects = objects_in(results["`--refine`"])
    distances, nearest = KDTree(objects).query(places)
    found = distances < 2 * WIDTH
    rows.append(row("the original, where `--refine` shows a spot", noisy, objects[nearest], found))
    print_table(["measured on", "dim", "medium", "bright", "medium over dim"], rows)
    print(f"Of {len(places)} spots, {found.sum()} were found, and {len(objects) - found.sum()} that are not there.\n")


def dots(rng: np.random.Generator) -> None:
    sides, truth = np.zeros((SIDE, SIDE), int), np.full((SIDE, SIDE, 3), GROUND, float)
    for top, left in grid():
        side = rng.choice(DOT_SIDES)
        sides[top : top + side, left : left + side] = side
    truth[sides > 0] = RED
    noisy = np.rint(truth + rng.normal(0, GRAIN, truth.shape)).clip(0, 255).astype(np.uint8)

    def redness(picture: np.ndarray, side: int) -> float:
        difference = picture[..., 0].astype(float) - picture[..., 1]
        return float(difference[sides == side].mean() - difference[sides == 0].mean())

    rows = []
    for name, options in TREATMENTS.items():
        result = tvdenoise.denoise(noisy, channel_axis=-1, **options)
        rows.append([name, *(f"{100 * redness(result, side) / redness(truth, side):z.0f} %" for side in DOT_SIDES)])
    print_table(["colour kept under", *(f"{side}×{side} pixels" for side in DOT_SIDES)], rows)


if __name__ == "__main__":
    spots(np.random.default_rng(0))
    dots(np.random.default_rng(0))
