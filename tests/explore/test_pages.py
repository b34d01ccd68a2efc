"""What the pages hold. `test_browser` tries them in browsers."""

import base64
import io
import json
import os
import re
import shlex
import struct
import subprocess
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps, PngImagePlugin
from reference import clean_picture, load, noisy_picture, pixels, save

from tvdenoise.explore import pages
from tvdenoise.text import shell_word

posix_only = pytest.mark.skipif(os.name == "nt", reason="needs a POSIX shell")


def data_of(path):
    return json.loads(re.search(r'id="data">(.*?)</script>', Path(path).read_text(encoding="utf-8"), re.S)[1])


def first_layer():
    return data_of("page.html")["parts"][0]["layers"][0]


def decoded(address):
    return load(io.BytesIO(base64.b64decode(address.partition(",")[2])))


def result_of(tv, command):
    _, *words = shlex.split(command)
    assert tv("", *words).status == 0
    with Image.open(words[1]) as image:
        return np.asarray(ImageOps.exif_transpose(image))


def window_of(part, shape):
    left, top, width, height = np.rint(np.multiply(part["outline"], [shape[1], shape[0]] * 2)).astype(int)
    return np.s_[top : top + height, left : left + width]


@pytest.mark.parametrize(
    ("channels", "options"), [(None, ""), (3, "--refine"), (None, "--noise poisson --destripe rows"), (None, "--bayer")]
)
def test_each_command_gives_the_picture_that_is_shown(tv, channels, options):
    save("in.png", pixels((64, 80), channels))
    assert tv(f"sweep in.png page.html {options}").status == tv(f"in.png default.png {options}").status == 0
    data = data_of("page.html")
    [part], [automatic] = data["parts"], [k for k, step in enumerate(data["steps"]) if step["automatic"]]
    assert len(data["steps"]) == 12
    [layer] = part["layers"]
    plain, refined = layer["results"][:12], layer["results"][12:]
    assert np.array_equal(decoded(layer["input"]), load("in.png"))
    assert np.array_equal(decoded((refined or plain)[automatic]), load("default.png"))
    for number in (0, automatic, 11):
        step = data["steps"][number]
        assert np.array_equal(result_of(tv, step["command"]), decoded(plain[number]))
        if refined:
            assert np.array_equal(result_of(tv, step["refined_command"]), decoded(refined[number]))


@pytest.mark.parametrize("orientation", [1, 6])
def test_a_large_picture_is_shown_in_upright_crops_within_the_limit(tv, monkeypatch, orientation):
    monkeypatch.setattr(pages, "MOST_BYTES", 300_000)
    exif = Image.Exif()
    exif[274] = orientation
    save("in.png", pixels((420, 560)), exif=exif)
    assert tv("sweep in.png page.html").status == tv("sweep in.png crop.html --crop 200,150,70,40").status == 0
    assert Path("page.html").stat().st_size <= 300_000
    data, [crop] = data_of("page.html"), data_of("crop.html")["parts"]
    whole = result_of(tv, data["steps"][5]["command"]).astype(int)
    assert len(data["parts"]) == 3
    assert window_of(crop, whole.shape) == np.s_[150:190, 200:270]
    for part in [*data["parts"], crop]:
        assert np.abs(whole[window_of(part, whole.shape)] - decoded(part["layers"][0]["results"][5])).max() <= 2


def test_a_picture_a_little_too_large_is_not_cut_to_a_third(tv, monkeypatch):
    monkeypatch.setattr(pages, "MOST_BYTES", 100_000)
    save("in.png", np.random.default_rng(0).integers(60, 200, (128, 128), np.uint8))
    assert tv("sweep in.png page.html --lam 0.001,0.002,0.003,0.004,0.005").status == 0
    assert 60_000 < Path("page.html").stat().st_size <= 100_000
    assert data_of("page.html")["overview"]


def test_a_faint_stack_with_a_hot_pixel_and_holes_can_be_seen(tv):
    stack = (1000 + 40 * noisy_picture((5, 64, 64))).astype(np.float32)
    stack[2, 5, 5], stack[2, 20:24, 20:24] = 60000, np.nan
    tifffile.imwrite("in.tif", stack, photometric="minisblack")
    assert tv("sweep in.tif page.html").status == 0
    shown = decoded(first_layer()["results"][5])
    assert shown.std() > 30
    assert (shown[20:24, 20:24] == 128).all()


def test_a_clean_picture_starts_at_no_smoothing(tv):
    save("in.png", np.rint(255 * clean_picture((64, 64))).astype(np.uint8))
    assert tv("sweep in.png page.html").status == 0
    data = data_of("page.html")
    assert data["steps"][0]["automatic"]
    assert first_layer()["results"][0] == first_layer()["input"] != first_layer()["results"][-1]


@posix_only
@pytest.mark.parametrize("name", ["a b.png", "$(touch x)`y`.png", "it's\n\x1b[2J.png", "caf\udce9.png", "λ'\"!.png"])
def test_a_shell_reads_a_quoted_name_back(name):
    assert shell_word(name).isprintable()
    assert subprocess.check_output(["bash", "-c", f"printf %s {shell_word(name)}".encode()]) == os.fsencode(name)


def test_a_name_is_not_taken_for_an_option(tv):
    save("-q.png")
    assert tv("sweep ./-q.png page.html --lam 0.1").status == 0
    data = data_of("page.html")
    assert np.array_equal(result_of(tv, data["steps"][0]["command"]), decoded(first_layer()["results"][0]))


def test_the_frames_of_a_comparison_are_its_iterates(tv):
    save("in.png")
    assert tv("compare in.png out --lam 0.3 --max-iter 40").status == 0
    for run in data_of("out/index.html")["runs"]:
        frames = {frame["iteration"]: decoded(frame["picture"]) for frame in run["frames"]}
        assert np.array_equal(frames[0], pixels())
        assert np.array_equal(frames[10], load(f"out/snapshots/{run['method']}_k0010.png"))
        assert max(frames) == run["curve"][-1][0]
        assert run["curve"][-1][1] < run["curve"][0][1] / 10


def srgb_of_light(light):
    return 255 * np.where(light < 0.0031308, 12.92 * light, 1.055 * np.abs(light) ** (1 / 2.4) - 0.055).clip(0, 1)


def light_of_srgb(stored):
    return np.where(stored < 0.04045, stored / 12.92, ((stored + 0.055) / 1.055) ** 2.4)


def with_chunk(kind, body):
    info = PngImagePlugin.PngInfo()
    info.add(kind, body)
    return {"pnginfo": info}


P3_TO_SRGB = np.array([[1.2249, -0.2249, 0], [-0.042, 1.042, 0], [-0.0197, -0.0786, 1.0983]])  # for linear light
LINEAR_GREY = imagecodecs.cms_profile("gray", whitepoint=[0.3127, 0.329, 1], gamma=1.0)


@pytest.mark.parametrize(
    ("channels", "tags", "light_of"),
    [
        (None, {"icc_profile": LINEAR_GREY}, lambda stored: stored),
        (3, with_chunk(b"gAMA", struct.pack(">I", 100_000)), lambda stored: stored),
        (3, with_chunk(b"cICP", bytes([12, 13, 0, 1])), lambda stored: light_of_srgb(stored) @ P3_TO_SRGB.T),
        (3, {"icc_profile": imagecodecs.cms_profile("srgb")}, light_of_srgb),
    ],
    ids=["grey profile", "gamma", "Display P3", "sRGB"],
)
def test_the_declared_colour_space_is_obeyed_on_both_pages(tv, channels, tags, light_of):
    image = pixels((40, 50), channels).clip(70, 180)
    save("in.png", image, **tags)
    assert tv("sweep in.png page.html --lam 0.1").status == tv("compare in.png out --lam 0.1 --max-iter 3").status == 0
    for shown in (first_layer()["input"], data_of("out/index.html")["runs"][0]["frames"][0]["picture"]):
        assert np.abs(decoded(shown) - srgb_of_light(light_of(image / 255))).max() < 2.5


@pytest.mark.parametrize("tags", [{"icc_profile": b"damaged" * 40}, with_chunk(b"cICP", bytes([9, 16, 0, 1]))])
def test_a_profile_that_cannot_be_applied_is_named(tv, tags):
    save("in.png", pixels(channels=3), **tags)
    assert tv("sweep in.png page.html --lam 0.1").status == 0
    assert "profile cannot be applied" in " ".join(data_of("page.html")["notes"])
    assert np.array_equal(decoded(first_layer()["input"]), pixels(channels=3))


@pytest.mark.parametrize(
    ("name", "options"),
    [("in.jpg", {}), ("in.webp", {}), ("in.webp", {"lossless": True}), ("in.avif", {}), ("in.gif", {}), ("in.png", {})],
)
def test_the_output_is_called_lossy_if_and_only_if_it_differs(tv, name, options):
    save(name, pixels((40, 50), 3), **options)
    assert_called_lossy_only_if_it_differs(tv, name)


def test_a_lossless_avif_is_not_called_lossy(tv):
    Path("in.avif").write_bytes(imagecodecs.avif_encode(pixels((40, 50), 3), 100))
    assert_called_lossy_only_if_it_differs(tv, "in.avif")
    assert not data_of("page.html")["about_the_output"]


def assert_called_lossy_only_if_it_differs(tv, name):
    assert tv(f"sweep {name} page.html --lam 0.02").status == 0
    data = data_of("page.html")
    words = shlex.split(data["steps"][0]["command"])[1:]
    assert tv("", *words).status == 0
    written = np.asarray(Image.open(words[1]).convert("RGB"))
    assert ("lossy" in data["about_the_output"]) != np.array_equal(written, decoded(first_layer()["results"][0]))


@pytest.mark.parametrize(
    ("axes", "shape", "words"), [("YXS", (30, 40, 4), "Alpha"), ("CYX", (35, 30, 40), "32 of the 35")]
)
def test_channels_that_are_not_shown_are_named(tv, axes, shape, words):
    np.save("in.npy", np.random.default_rng(0).integers(1, 4000, shape, np.uint16))
    assert tv(f"sweep in.npy page.html --axes {axes} --lam 0.01").status == 0
    assert words in " ".join(data_of("page.html")["notes"])


def test_series_that_are_not_shown_are_named(tv):
    with tifffile.TiffWriter("two.tif") as file:
        file.write(pixels((40, 50)))
        file.write(pixels((30, 30)))
    assert tv("sweep two.tif page.html --lam 0.01").status == 0
    assert "first of the file's 2 series" in " ".join(data_of("page.html")["notes"])
    assert tv("sweep two.tif sheet.svg --lam 0.01").status == 0
    assert "first of 2 series" in Path("sheet.svg").read_text(encoding="utf-8")


def test_a_sweep_keeps_the_proportions_of_several_strengths(tv):
    save("in.png", pixels((80, 90), 3))
    assert tv("sweep in.png page.html --strength 1,2,2").status == 0
    tv("in.png out.png --strength 1,2,2")
    (step,) = [step for step in data_of("page.html")["steps"] if step["label"] == "1 ×"]
    assert np.array_equal(result_of(tv, step["command"]), load("out.png"))
