"""The automatic λ never makes a picture worse, whatever looks like noise in it, and finds the noise that is there."""

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from reference import coloured_noise, psnr, save
from scipy.ndimage import gaussian_filter1d
from skimage import data

from tvdenoise import denoise, solve

SCENE = data.camera()[40:360, 100:420].astype(float)


def as_bytes(values):
    return np.rint(values).clip(0, 255).astype(np.uint8)


def grain(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def page(size, paper):
    random, sheet = np.random.default_rng(size), Image.new("L", (400, 300), paper)
    for top in range(0, 300, size + 2):
        line = "".join(random.choice(list("abcdefghiklmnoprstuw   "), 120))
        ImageDraw.Draw(sheet).text((1, top), line, fill=20, font=ImageFont.load_default(size))
    return np.asarray(sheet, float)


def drawing():
    random, sheet = np.random.default_rng(2), Image.new("L", (900, 900), 250)
    for _ in range(300):
        ImageDraw.Draw(sheet).line(random.integers(0, 900, 4).tolist(), int(random.integers(200)), 4)
    return np.asarray(sheet.reduce(3), float)


def enlarged(values, times, how):
    part = Image.fromarray(values[:130, 60:190].astype("f4"))
    return np.asarray(part.resize((int(130 * times),) * 2, how), float)


CLEAN = {
    "gravel": lambda: data.gravel().astype(float),
    "brick": lambda: data.brick().astype(float),
    "print": lambda: page(10, 240),
    "drawing": drawing,
    "dithered": lambda: np.asarray(Image.fromarray(as_bytes(SCENE)).convert("1"), float) * 255,
    "terrain": lambda: 128 + 30 * coloured_noise((256, 256), -1.5),
    "doubled": lambda: enlarged(data.coins().astype(float), 2, Image.Resampling.NEAREST),
}


@pytest.mark.parametrize("sigma", [0, 3])
@pytest.mark.parametrize("name", CLEAN)
def test_texture_is_not_taken_for_noise(name, sigma):
    clean = CLEAN[name]()
    y = as_bytes(clean + sigma * grain(clean.shape))
    assert psnr(denoise(y) / 255, clean / 255) >= min(psnr(y / 255, clean / 255), 45) - 0.5


def along_rows():
    noise = gaussian_filter1d(grain(SCENE.shape), 1.5, axis=1)
    return SCENE + 12 * noise / noise.std(), SCENE


def grown(times, how):
    return lambda: (enlarged(SCENE + 12 * grain(SCENE.shape), times, how), enlarged(SCENE, times, how))


NOISY = {
    "small print": lambda: (page(10, 230) + 5 * grain((300, 400)), page(10, 230)),
    "paper at white": lambda: (page(22, 254) + 9 * grain((300, 400)), page(22, 254)),
    "along rows": along_rows,
    "rising with frequency": lambda: (SCENE + 15 * coloured_noise(SCENE.shape, 0.5), SCENE),
    "tripled": grown(3, Image.Resampling.NEAREST),
    "repeated unevenly": grown(2.5, Image.Resampling.NEAREST),
    "enlarged": grown(3, Image.Resampling.LANCZOS),
}


@pytest.mark.parametrize("name", NOISY)
def test_noise_of_any_shape_is_found(name):
    noisy, clean = NOISY[name]()
    y, truth = as_bytes(noisy), clean.clip(0, 255) / 255
    best = max(psnr(denoise(y, lam, tol=1e-3) / 255, truth) for lam in np.geomspace(0.003, 0.3, 15))
    assert psnr(denoise(y) / 255, truth) > best - 0.7


def test_the_summary_says_when_little_was_done(tv):
    save("drawing.png", as_bytes(drawing()))
    save("gravel.png", data.gravel())
    save("noisy.png", as_bytes(SCENE + 10 * grain(SCENE.shape)))
    for name in ("drawing", "gravel"):
        said = tv(f"{name}.png out.png").err
        assert "--sigma" in said
        assert "sweep" in said
    assert "sweep" not in tv("noisy.png out.png").err
    assert solve(data.gravel(), sigma=0.05).lam > 0.005


def mosaic(first_green):
    colour = data.astronaut()[:301, 100:401] * np.array([8.0, 15, 10])
    rows, columns = np.indices(colour.shape[:2])
    clean = colour[rows, columns, (rows + first_green) % 2 + columns % 2] + 200
    return np.rint(clean + 60 * grain(clean.shape)).clip(0).astype(np.uint16), clean


@pytest.mark.parametrize("first_green", [0, 1])
def test_a_mosaic_is_recognised_and_its_phases_stay_apart(first_green):
    y, clean = mosaic(first_green)
    found = solve(y)
    assert found.bayer
    assert np.std(found.image * 65535 - clean) < 0.8 * np.std(y - clean)
    assert np.array_equal(denoise(y)[1::2, ::2], denoise(y[1::2, ::2], found.lam))
    assert not solve(y, bayer=False).bayer
    assert not solve(y, found.lam).bayer


def test_other_patterns_are_no_mosaic():
    rows, columns = np.indices(SCENE.shape)
    for pattern in (0, 30 * (rows % 2), 30 * (columns % 2)):
        assert not solve(SCENE + pattern + 5 * grain(SCENE.shape)).bayer


def test_the_command_names_a_mosaic(tv):
    save("raw.png", mosaic(0)[0])
    found = tv("raw.png found.png --json")
    assert found.json[0]["bayer"]
    assert tv("raw.png typed.png " + found.err.split("so ")[1].split(";")[0]).status == 0
    assert np.array_equal(np.asarray(Image.open("found.png")), np.asarray(Image.open("typed.png")))
    assert "--bayer" in tv("raw.png out.png --lam 0.001 --quiet").err
    assert tv("raw.png out.png --lam 0.001 --quiet --no-bayer").err == ""


@pytest.mark.parametrize("seed", range(4))
def test_a_mosaic_is_recognised_under_noise_as_strong_as_its_pattern(seed):
    rows, columns = np.indices((256, 256))
    clean = 100 + np.array([-10.0, 8.0, -6.0])[rows % 2 + columns % 2]
    assert solve(clean + np.random.default_rng(seed).normal(0, 15, clean.shape)).bayer
