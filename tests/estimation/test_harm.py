"""The automatic λ never makes a picture worse, whatever looks like noise in it, and finds the noise that is there."""

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from reference import coloured_noise, psnr, save
from scipy.ndimage import gaussian_filter, gaussian_filter1d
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


@pytest.mark.parametrize(("share", "width"), [(0.002, 0), (0.01, 0), (0.05, 0), (0.01, 0.6), (0.06, 0.8)])
def test_points_are_not_taken_for_noise(share, width):
    random = np.random.default_rng(0)
    points = (random.random((200, 200)) < share) * 200 * random.lognormal(0, 1.2, (200, 200))
    clean = 50 + gaussian_filter(points, width)
    assert np.std(denoise(clean) - clean) < 1
    counts = random.poisson(clean).astype(float)
    assert np.std(denoise(counts) - clean) < 1.02 * np.std(counts - clean)


COLOURS = data.chelsea()[20:276, 100:356].astype(float)
MANY_COLOURS = data.astronaut()[:256, 100:356].astype(float)
SEPIA = np.array([1, 0.85, 0.6])
SAME_IN_ALL_COLOURS = {
    "film grain": lambda: (MANY_COLOURS + 15 * grain((256, 256, 1)), MANY_COLOURS),
    "tinted": lambda: ((SCENE + 15 * grain(SCENE.shape))[..., None] * SEPIA, SCENE[..., None] * SEPIA),
    "few paths": lambda: (COLOURS * (np.random.default_rng(0).gamma(4, 1 / 4, (256, 256, 1))) ** (1 / 2.2), COLOURS),
}


def loss_to_the_best_lambda(y, clean, **options):
    tried = (denoise(y, (lam, 0, 0), channel_axis=-1, color="opponent", tol=1e-2) for lam in np.geomspace(5, 80, 7))
    best = max(psnr(each / 255, clean / 255) for each in tried)
    return best - psnr(denoise(y, channel_axis=-1, **options) / 255, clean / 255)


@pytest.mark.parametrize("name", SAME_IN_ALL_COLOURS)
def test_grain_that_is_the_same_in_all_colours_is_found(name):
    assert loss_to_the_best_lambda(*SAME_IN_ALL_COLOURS[name]()) < 0.7


@pytest.mark.xfail(strict=True, reason="A limit in docs/choosing-lambda.md: the grain passes for a material's texture.")
def test_film_grain_on_few_colours_is_found():
    assert loss_to_the_best_lambda(COLOURS + 15 * grain((256, 256, 1)), COLOURS) < 0.7


def test_film_grain_on_few_colours_is_lessened_and_the_advised_option_removes_it():
    y = COLOURS + 15 * grain((256, 256, 1))
    assert np.std(denoise(y, channel_axis=-1) - COLOURS) < 0.8 * np.std(y - COLOURS)
    assert loss_to_the_best_lambda(y, COLOURS, color="rgb") < 0.7


def stain(seed):
    return 20 + 150 * (gaussian_filter(grain((160, 160), seed), 5) > 0.07)


@pytest.mark.parametrize("empty", range(3))
def test_an_empty_channel_stays_empty(empty):
    merge = np.random.default_rng(0).poisson(np.dstack([stain(0)] * 3)).astype(np.uint8)
    merge[..., empty] = 0
    result = denoise(merge, channel_axis=-1)
    assert not result[..., empty].any()
    assert np.std(result[..., empty - 1] - stain(0)) < 0.5 * np.std(merge[..., empty - 1] - stain(0))


def test_separate_stains_are_not_mixed_and_colours_are():
    merge = np.dstack([stain(seed) for seed in range(3)]) + 10 * grain((160, 160, 3))
    assert solve(merge, channel_axis=-1).color == "rgb"
    assert solve(merge, channel_axis=-1, color="opponent").color == "opponent"
    assert solve(COLOURS + 10 * grain(COLOURS.shape), channel_axis=-1).color == "opponent"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(400, 1), (1, 400), (400, 2)])
def test_a_single_line_is_denoised_without_a_warning(shape):
    clean = np.resize(np.repeat([0.2, 0.8], np.prod(shape) // 2), shape)
    y = clean + 0.05 * grain(shape)
    assert np.std(denoise(y) - clean) < np.std(y - clean)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1e-140, 1e90])
def test_floats_of_any_size_give_the_same_picture(scale):
    y = np.random.default_rng(0).poisson(SCENE[:128, :128] / 4).astype(float)
    assert np.abs(denoise(y * scale) / scale - denoise(y)).max() < 0.1


@pytest.mark.parametrize("options", ["", "--lam 1e-201", "--lam 1e-201 --noise poisson"])
def test_floats_too_small_to_square_are_refused(tv, options):
    np.save("in.npy", 1e-200 * (SCENE + 10 * grain(SCENE.shape)))
    assert tv(f"in.npy out.npy {options}").refused(1, "in.npy", "scale it up")
