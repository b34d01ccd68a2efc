"""Small planes that are restored in batches come out as they would one by one."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile
from reference import noisy_picture, pixels

from tvdenoise import denoise
from tvdenoise.pipeline import restore, small_planes


def one_by_one(function, *arguments, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(restore, "are_small_and_plain", lambda *arguments, **options: False)
        return function(*arguments, **options)


@pytest.fixture
def solved(monkeypatch):
    """For each channel that went into a batch, whether it was solved there."""
    found, record_of = [], small_planes._record

    def noting(outcome, seconds):
        found.append(bool(outcome[0]))
        return record_of(outcome, seconds)

    monkeypatch.setattr(small_planes, "_record", noting)
    return found


@pytest.mark.parametrize("shape", [(64, 64), (5, 16), (37, 51), (250, 230)])
@pytest.mark.parametrize("dtype", [np.uint8, np.float64])
def test_the_same_bytes(solved, monkeypatch, shape, dtype):
    monkeypatch.setattr(small_planes, "_BATCH_PIXELS", 4 * shape[0] * shape[1])  # so that the last batch is short
    film = np.array([pixels(shape, channels=2, dtype=dtype, seed=2 * k) for k in range(9)])
    options = {"axes": "TYXC", "axis_weights": (0.8, 1.1)}
    expected = one_by_one(denoise, film, (0.03, 0.06), **options)
    for threads in (1, 3):
        assert np.array_equal(denoise(film, (0.03, 0.06), threads=threads, **options), expected)
    assert solved == [True] * 36


def test_planes_that_need_something_else_are_left_to_the_usual_way(solved):
    noisy, smooth = noisy_picture((40, 40)), noisy_picture((40, 40)) / 50
    film = np.array([noisy, np.full((40, 40), 0.5), smooth, noisy * 1e-12, noisy[::-1]])
    seen = []
    result = denoise(film, 0.05, axes="TYX", progress=lambda done, total: seen.append(done))
    assert solved == [True, False, False, False, True]
    assert np.array_equal(result, one_by_one(denoise, film, 0.05, axes="TYX"))
    assert list(dict.fromkeys(seen)) == list(range(6))


def test_one_call_leaves_nothing_behind_for_the_next_on_any_thread(solved):
    pictures = [noisy_picture((48, 40), seed=seed) for seed in range(40)]
    with warnings.catch_warnings(action="error"), ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda y: denoise(y, 0.05), pictures))
    assert solved == [True] * 40
    assert np.array_equal(results, [one_by_one(denoise, y, 0.05) for y in pictures])


def test_the_command_reports_the_same(tv, solved):
    tifffile.imwrite("in.tif", np.array([pixels((32, 32), seed=seed) for seed in range(20)]))
    batched = tv("in.tif batched.tif --lam 0.05 --json").json[0]
    assert solved == [True] * 20
    single = one_by_one(tv, "in.tif single.tif --lam 0.05 --json").json[0]
    assert np.array_equal(tifffile.imread("batched.tif"), tifffile.imread("single.tif"))
    assert (batched["iterations"], batched["converged"]) == (single["iterations"], True)
    assert (batched["objective"], batched["gap"]) == pytest.approx((single["objective"], single["gap"]), rel=1e-9)
