"""The stages around the solve. A part of benchmark.py."""

from functools import partial

from measuring import Figure, clean, medians, with_noise
from spoiling import TROUBLES

import tvdenoise


def stages(quick: bool) -> list[Figure]:
    picture = clean("camera", 512 if quick else 2048)
    calls = [partial(tvdenoise.denoise, with_noise(picture))]
    calls += [partial(tvdenoise.denoise, each.spoil(picture), **each.keywords) for each in TROUBLES]
    plain, *others = medians(calls, 3)
    return [
        Figure(f"`{each.option}` over the plain automatic run, {len(picture)}²", took / plain)
        for each, took in zip(TROUBLES, others, strict=True)
    ]


def choosing(quick: bool) -> list[Figure]:
    y = with_noise(clean("camera"))
    automatic, given = medians([partial(tvdenoise.denoise, y, lam) for lam in ("auto", tvdenoise.solve(y).lam)], 11)
    return [Figure("milliseconds that choosing λ adds, 512²", 1e3 * (automatic - given))]
