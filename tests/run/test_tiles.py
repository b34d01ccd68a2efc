"""Images that do not fit in --memory."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from reference import clean_picture, listing, load, noisy_picture, objective, pixels, save

from tvdenoise import denoise, solve
from tvdenoise.image.storage import DiskArray
from tvdenoise.run.tiles.layout import Tiling

SHAPE = (500, 630)


@pytest.fixture
def small(monkeypatch):
    """A cap that leaves room for tiles of about 256 pixels."""
    monkeypatch.setattr("tvdenoise.run.memory.RESERVE", (400 - 9) << 20)
    return "--memory 400M --json"


@given(st.integers(1, 2000), st.integers(128, 700), st.booleans())
def test_the_tiles_weights_add_up_to_one(size, side, shifted):
    total = np.zeros(size)
    tiling = Tiling.fitting((1, size), (0, 0), lambda window: window[1] <= side)
    for tile in replace(tiling, shifted=shifted).tiles():
        total[tile.kept[1]] += tile.spans[1].weights()
        assert tile.window[1].stop - tile.window[1].start <= side
    assert np.all(total == 1)


@given(st.lists(st.integers(0, 2) | st.builds(slice, st.integers(0, 1), st.integers(2, 3)), min_size=1, max_size=3))
def test_an_array_on_disk_indexes_like_one_in_memory(tmp_path, key):
    model, key = np.arange(60, dtype=">i2").reshape(3, 4, 5), tuple(key)
    array = DiskArray.create(tmp_path / "array", model.shape, model.dtype)
    array[()] = model
    assert np.array_equal(array[key], model[key])
    array[key] = model[key] = -model[key]
    assert np.array_equal(array[()], model)


@pytest.mark.parametrize(
    ("lam", "model", "tol"),
    [
        (0.07, {}, 1e-4),
        (0.5, {}, 1e-4),
        (8, {}, 1e-4),
        (0.2, {}, 1e-7),
        (0.07, {"tv": "isotropic"}, 1e-4),
        (1e4, {}, 1e-4),
    ],
)
def test_the_gap_holds_for_the_whole_image(tv, small, lam, model, tol):
    y = noisy_picture(SHAPE)
    np.save("in.npy", np.asfortranarray(y))
    facts = tv(f"in.npy out.npy --lam {lam} --tol {tol} --tv {model.get('tv', 'anisotropic')} {small}").json[0]
    value, best = objective(np.load("out.npy"), y, lam, **model), solve(y, lam, tol=tol / 30, **model)
    assert facts["tiled"]
    assert facts["objective"] == pytest.approx(value, rel=1e-5)
    assert (value - best.objective) / value <= facts["gap"] <= tol
    assert listing() == ["in.npy", "out.npy"]


@pytest.mark.parametrize("lam", [0.04, 0.3])
def test_the_gap_holds_for_a_whole_volume(tv, small, lam):
    y = noisy_picture((50, 70, 90))
    np.save("in.npy", y)
    facts = tv(f"in.npy out.npy --lam {lam} --volume --axis-weights 0.5,1,1 {small}").json[0]
    value = objective(np.load("out.npy"), y, lam, axis_weights=(0.5, 1, 1))
    best = solve(y, lam, volume=True, axis_weights=(0.5, 1, 1), tol=3e-6)
    assert facts["tiled"]
    assert (value - best.objective) / value <= facts["gap"] <= 1e-4


def test_deconvolution_in_tiles_has_no_seams_and_says_what_is_proved(tv, small):
    np.save("in.npy", noisy_picture((260, 300), 0.02))
    ran = tv(f"in.npy out.npy --psf gaussian:1.2 --lam 0.01 {small}")
    assert ran.json[0]["tiled"]
    assert "for each tile" in ran.err
    assert np.abs(np.load("out.npy") - denoise(np.load("in.npy"), 0.01, psf="gaussian:1.2")).max() < 0.03


def test_photon_counts_are_deconvolved_in_tiles_as_they_are_whole(tv, small):
    """The roughness and the light that is given back are both local, though one side is far brighter."""
    counts = np.random.default_rng(0).poisson(np.geomspace(10, 300, 300) * clean_picture((260, 300))) * 1.0
    np.save("in.npy", counts)
    assert tv(f"in.npy out.npy --psf gaussian:1.2 --lam 0.5 --noise poisson --roughness 0.1 {small}").json[0]["tiled"]
    whole = denoise(counts, 0.5, psf="gaussian:1.2", noise="poisson", roughness=0.1)
    assert (np.abs(np.load("out.npy") - whole) / np.sqrt(whole)).max() < 0.2


def test_weights_and_missing_pixels(tv, small):
    y, weights = noisy_picture(SHAPE), np.linspace(0, 2, SHAPE[1]) * np.ones(SHAPE)
    y[200:, 100:400] = np.nan
    np.save("in.npy", y)
    np.save("map.npy", weights)
    facts = tv(f"in.npy out.npy --lam 0.1 --weights map.npy {small}").json[0]
    assert facts["tiled"]
    assert np.array_equal(np.isnan(np.load("out.npy")), np.isnan(y))
    assert objective(np.load("out.npy"), y, 0.1, weights=weights) == pytest.approx(
        solve(y, 0.1, weights=weights).objective, rel=1e-4
    )


@pytest.mark.parametrize("options", [{"rowsperstrip": 7, "compression": "lzw"}, {"tile": (64, 64)}, {}, None])
def test_colour_with_one_automatic_lam(tv, small, options):
    image, name = pixels(SHAPE, 4) | 1, "png" if options is None else "tif"
    save("in.png", image) if options is None else tifffile.imwrite("in.tif", image, photometric="rgb", **options)
    tiled, whole = (
        tv(f"in.{name} {out}.{name} {more}").json[0] for out, more in (("tiled", small), ("whole", "--json"))
    )
    assert (tiled["tiled"], whole["tiled"], tiled["lam"]) == (True, False, whole["lam"])
    assert np.abs(load(f"tiled.{name}").astype(int) - load(f"whole.{name}")).mean() < 0.1
    assert np.array_equal(load(f"tiled.{name}")[..., 3], image[..., 3])


def test_a_stack_goes_plane_by_plane(tv, small):
    stack = pixels((80, 2, 160, 200), dtype=np.uint16)
    tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    assert not tv(f"in.tif out.tif --lam 0.02 {small}").json[0]["tiled"]
    assert np.array_equal(tifffile.imread("out.tif")[41], denoise(stack[41], 0.02, channel_axis=0))


def test_what_cannot_be_tiled_is_refused_at_the_start(tv, small, monkeypatch):
    np.save("in.npy", pixels((5, *SHAPE)))
    assert tv(f"in.npy out.npy --plot p.png {small}").refused(1, "raise --memory", "--plot")
    nearly_full = shutil.disk_usage(Path())._replace(free=10**6)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: nearly_full)
    assert tv(f"in.npy out.npy {small}").refused(1, "of disk")
    assert listing() == ["in.npy"]
