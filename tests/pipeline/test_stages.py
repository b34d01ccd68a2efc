"""Photons, speckle, specks, holes and stripes, each against the truth."""

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageDraw, ImageFont
from reference import METHODS, clean_picture, listing, psnr
from scipy.ndimage import gaussian_filter
from skimage import data

from tvdenoise import denoise, solve

SCENE = data.camera()[60:316, 150:406] / 255
HALVES = np.repeat([[1.0] * 200 + [6.0] * 200], 400, axis=0)


def random(seed=0):
    return np.random.default_rng(seed)


def photons(clean=SCENE, peak=20):
    return random().poisson(peak * clean) / peak


def speckled(clean=SCENE + 0.05, looks=2):
    return clean * random().gamma(looks, 1 / looks, clean.shape)


def peppered(clean=SCENE, share=0.08):
    y = (clean + random().normal(0, 0.02, clean.shape)).clip(0, 1)
    return np.where(random(1).random(y.shape) < share, random(2).integers(0, 2, y.shape), y)


def striped(clean=SCENE):
    return clean + random().normal(0, 0.04, clean.shape[-1]) + random(1).normal(0, 0.01, clean.shape)


def holed(clean=SCENE):
    y = clean + random().normal(0, 0.02, clean.shape)
    y[..., 40:43, :] = y[..., 90:170, 100:190] = y[..., :9, :5] = np.nan
    return y


@pytest.mark.parametrize(
    ("y", "clean", "noise", "specks"),
    [
        (photons(), SCENE, "poisson", "keep"),
        (speckled(), SCENE + 0.05, "speckle", "keep"),
        (peppered(), SCENE, "gaussian", "remove"),
    ],
)
def test_the_kind_is_recognised_pays_and_can_be_typed_back(tv, y, clean, noise, specks):
    found, plain = solve(y), solve(y, noise="gaussian", specks="keep")
    assert (found.noise, found.specks) == (noise, specks)
    assert psnr(found.image, clean) > psnr(plain.image, clean) + 0.2
    alone = solve(y, found.lam)
    assert (alone.noise, alone.specks) == ("gaussian", "keep")
    assert psnr(alone.image, clean) > psnr(y, clean)
    np.save("in.npy", y)
    ran = tv("in.npy found.npy --json")
    assert (ran.json[0]["noise"], ran.json[0]["specks"]) == (noise, specks)
    assert tv("in.npy typed.npy " + ran.err.split(" so ")[1].split(";")[0]).status == 0
    assert np.array_equal(np.load("found.npy"), np.load("typed.npy"))


@pytest.mark.parametrize("sigma", [0, 0.02, 0.25])
def test_plain_noise_is_no_other_kind(sigma):
    found = solve((SCENE + random().normal(0, sigma, SCENE.shape)).clip(0, 1))
    assert (found.noise, found.specks) == ("gaussian", "keep")


@pytest.mark.parametrize(
    ("y", "truth", "noise"),
    [
        (random().poisson(HALVES) * 1.0, HALVES, "poisson"),
        (
            3.5 * (random().poisson(5 * HALVES) + random(1).normal(0, 1.2, HALVES.shape)) + 100,
            17.5 * HALVES + 100,
            "poisson",
        ),
        (speckled(HALVES, 1), HALVES, "speckle"),
        (speckled(HALVES, 4), HALVES, "speckle"),
        (HALVES * random().rayleigh(np.sqrt(2 / np.pi), HALVES.shape), HALVES, "speckle"),
    ],
)
def test_flat_areas_keep_their_brightness(y, truth, noise):
    result = denoise(y, noise=noise)
    for area in (np.s_[:, :180], np.s_[:, 220:]):
        assert result[area].mean() == pytest.approx(truth[area].mean(), rel=0.01)
        assert result[area].std() < 0.2 * y[area].std()


@given(
    st.integers(0, 99),
    st.integers(1, 20),
    st.integers(1, 20),
    st.sampled_from(["poisson", "speckle"]),
    st.sampled_from("ufi"),
)
def test_no_values_turn_into_nan(seed, rows, columns, noise, kind):
    y = random(seed).integers(0 if kind == "u" else -3, 9, (rows, columns)).astype(f"{kind}{4 if kind == 'f' else 1}")
    y[0, 0] = 5
    result = denoise(y, noise=noise, specks="remove", destripe="rows", fill=True, refine=True)
    assert np.isfinite(result).all()
    assert result.dtype == y.dtype


def test_values_that_speckle_cannot_make_are_named(tv):
    np.save("in.npy", speckled() - 0.1)
    assert tv("in.npy out.npy --noise speckle --quiet").refused(0, "negative", "--nodata")
    np.save("in.npy", -speckled())
    assert tv("in.npy out2.npy --noise speckle").refused(1, "decibels")


def test_hot_pixels_are_hinted_at_and_removed_on_request(tv):
    y = 0.5 * SCENE + random().normal(0, 0.01, SCENE.shape)
    hot = random(1).random(y.shape) < 0.004
    y[hot] += random(2).uniform(0.3, 1, hot.sum())
    np.save("in.npy", y)
    assert tv("in.npy out.npy --quiet").refused(0, "--specks remove")
    assert np.median((np.load("out.npy") - 0.5 * SCENE)[hot]) > 0.3
    assert np.quantile(np.abs(denoise(y, specks="remove") - 0.5 * SCENE)[hot], 0.9) < 0.05


def test_stars_print_and_dithering_are_signal():
    sky = np.zeros((200, 200))
    sky[tuple(random().integers(0, 200, (2, 150)))] = random(1).uniform(300, 9000, 150)
    stars = random(2).poisson(gaussian_filter(sky, 0.7) + 100).clip(0, 2000).astype("u2")
    sheet = Image.new("L", (300, 200), 160)
    for top in range(0, 200, 11):
        pen = ImageDraw.Draw(sheet)
        pen.fontmode = "1"
        pen.text((0, top), "i.j, fine; print: " * 6, 255 * (top % 2), ImageFont.load_default(9))
    dithered = np.asarray(Image.fromarray(data.camera()).convert("1").convert("L"))
    for picture in (stars, np.asarray(sheet), dithered):
        assert solve(picture).specks == "keep"
    for picture in (stars, dithered):
        assert np.abs(denoise(picture, 0, specks="remove").astype(int) - picture).max() < 0.1 * picture.max()


@pytest.mark.parametrize("hole", [np.s_[20:23], np.s_[10:110, 30:150], np.s_[::3, ::4]])
def test_a_ramp_is_filled_as_a_ramp(hole):
    ramp = np.add.outer(np.linspace(0, 1, 128), np.linspace(0, 2, 170))
    y = ramp.copy()
    y[hole] = np.nan
    result = denoise(y, 0, fill=True)
    assert np.abs(result - ramp).max() < 0.025 * np.ptp(ramp)
    assert np.array_equal(result[~np.isnan(y)], ramp[~np.isnan(y)])


def test_every_kind_of_hole_is_filled_and_none_known_is_refused(tv):
    y = np.rint(1000 + 1000 * clean_picture((60, 70))).astype("u2")
    holes = random().random(y.shape) < 0.2
    masked = denoise(np.ma.array(y * ~holes, mask=holes), 0, fill=True)
    assert not masked.mask.any()
    assert np.abs(masked.data.astype(int) - y).mean() < 5
    assert np.array_equal(denoise(y * ~holes, 0, fill=True, nodata=0), masked.data)
    with tifffile.TiffWriter("in.tif") as tiff:
        tiff.write(y * ~holes, metadata=None)
        tiff.write(~holes, photometric="mask", subfiletype=4, metadata=None)
    assert tv("in.tif out.tif --fill --lam 0").status == 0
    assert np.array_equal(tifffile.imread("out.tif", key=0), masked.data)
    assert tifffile.imread("out.tif", key=1).all()
    np.save("none.npy", np.full((9, 9), np.nan))
    assert tv("none.npy never.npy --fill").refused(1, "--fill", "nothing to fill from")
    assert "never.npy" not in listing()


def test_stripes_go_and_edges_and_ramps_stay():
    clean = np.linspace(0, 1, 300) + 0.5 * (np.arange(300) > 140) + np.zeros((200, 1))
    y = clean + random().normal(0, 0.02, 300) + random(1).normal(0, 0.01, clean.shape)
    y[:, 60] += 0.4
    result = denoise(y, 0, destripe="columns")
    assert np.abs((result - clean).mean(axis=0)).max() < 0.025
    assert np.std((result - clean).mean(axis=0)) < 0.008
    assert np.allclose(denoise(y.T, 0, destripe="rows"), result.T)
    assert psnr(denoise(SCENE, 0, destripe="columns"), SCENE) > 50


STAGES = {
    "--noise poisson": photons,
    "--noise speckle": lambda clean: speckled(clean + 0.05),
    "--specks remove": peppered,
    "--fill": holed,
    "--destripe columns": striped,
    "--destripe rows --fill --refine": lambda clean: holed(clean) + random(3).normal(0, 0.03, (clean.shape[-2], 1)),
    "--refine": lambda clean: clean + random().normal(0, 0.08, clean.shape),
    "--bayer --refine --specks remove": peppered,
}


@pytest.mark.parametrize("options", STAGES)
@pytest.mark.parametrize("channels", [1, 3])
def test_tiles_give_the_whole_picture(tv, monkeypatch, options, channels):
    if channels == 3 and "bayer" in options:
        options = "--specks remove"
    clean = np.moveaxis(data.astronaut()[:450, :500, :channels], -1, 0) / 255
    np.save("in.npy", np.moveaxis(STAGES[options](clean), 0, -1).astype("f4"))
    assert tv(f"in.npy whole.npy {options}").status == 0
    monkeypatch.setattr("tvdenoise.run.memory.RESERVE", (400 - 9) << 20)
    monkeypatch.setattr("tvdenoise.image.storage._BAND_BYTES", 150_000 * channels)
    assert tv(f"in.npy tiled.npy {options} --memory 400M --json").json[0]["tiled"]
    whole, tiled = (np.moveaxis(np.load(f"{name}.npy"), -1, 0) for name in ("whole", "tiled"))
    assert abs(psnr(whole, clean) - psnr(tiled, clean)) < 0.05
    assert np.abs(np.diff(tiled - whole, axis=1)).mean(axis=2).max() < 2e-3


@pytest.mark.parametrize("method", METHODS)
def test_every_method_and_volumes(method):
    film = np.array([SCENE[k : k + 48, 60:124] for k in range(6)])
    y = photons(film)
    y[2, 10:14] = np.nan
    options = {"volume": True, "noise": "poisson", "fill": True, "refine": True, "linear_solver": "dct"}
    assert psnr(denoise(y, method=method, **options), film) > psnr(photons(film), film) + 6


def test_one_photon_at_white_is_smoothed_well_at_every_seed():
    rows, columns = np.mgrid[:256, :256]
    for seed in range(16):
        random = np.random.default_rng(seed)
        truth = np.full(rows.shape, 0.02)
        for row, column, radius, value in random.uniform((0, 0, 6, 0.2), (256, 256, 26, 1), (14, 4)):
            truth[np.hypot(rows - row, columns - column) < radius] = value
        counts = random.poisson(truth).astype(float)
        result = denoise(counts, noise="poisson")
        assert np.mean((result - truth) ** 2) < np.mean((counts - truth) ** 2) / 12, seed


@pytest.mark.parametrize("mean", [0.5, 1.0, 2.0])
def test_the_highest_of_a_few_counts_is_no_salt(mean):
    counts = np.minimum(np.random.default_rng(0).poisson(mean, (200, 200)), 5).astype(float)
    assert solve(counts).specks == "keep"
