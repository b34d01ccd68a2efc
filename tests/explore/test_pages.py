"""What the pages hold. `test_browser` tries them in Chromium."""

import base64
import io
import json
import os
import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps
from reference import clean_picture, load, noisy_picture, pixels, save

from tvdenoise.explore import pages
from tvdenoise.text import shell_word

posix_only = pytest.mark.skipif(os.name == "nt", reason="needs a POSIX shell")


def data_of(path):
    return json.loads(re.search(r'id="data">(.*?)</script>', Path(path).read_text(encoding="utf-8"), re.S)[1])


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
    assert np.array_equal(decoded(part["input"]), load("in.png"))
    assert np.array_equal(decoded((part["refined"] or part["results"])[automatic]), load("default.png"))
    for number in (0, automatic, 11):
        step = data["steps"][number]
        assert np.array_equal(result_of(tv, step["command"]), decoded(part["results"][number]))
        if part["refined"]:
            assert np.array_equal(result_of(tv, step["refined_command"]), decoded(part["refined"][number]))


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
        assert np.abs(whole[window_of(part, whole.shape)] - decoded(part["results"][5])).max() <= 2


def test_a_faint_stack_with_a_hot_pixel_and_holes_can_be_seen(tv):
    stack = (1000 + 40 * noisy_picture((5, 64, 64))).astype(np.float32)
    stack[2, 5, 5], stack[2, 20:24, 20:24] = 60000, np.nan
    tifffile.imwrite("in.tif", stack, photometric="minisblack")
    assert tv("sweep in.tif page.html").status == 0
    shown = decoded(data_of("page.html")["parts"][0]["results"][5])
    assert shown.std() > 30
    assert (shown[20:24, 20:24] == 128).all()


def test_a_clean_picture_starts_at_no_smoothing(tv):
    save("in.png", np.rint(255 * clean_picture((64, 64))).astype(np.uint8))
    assert tv("sweep in.png page.html").status == 0
    data = data_of("page.html")
    assert data["steps"][0]["automatic"]
    assert data["parts"][0]["results"][0] == data["parts"][0]["input"] != data["parts"][0]["results"][-1]


@posix_only
@pytest.mark.parametrize("name", ["a b.png", "$(touch x)`y`.png", "it's\n\x1b[2J.png", "caf\udce9.png", "λ'\"!.png"])
def test_a_shell_reads_a_quoted_name_back(name):
    assert shell_word(name).isprintable()
    assert subprocess.check_output(["bash", "-c", f"printf %s {shell_word(name)}".encode()]) == os.fsencode(name)


def test_a_name_is_not_taken_for_an_option(tv):
    save("-q.png")
    assert tv("sweep ./-q.png page.html --lam 0.1").status == 0
    data = data_of("page.html")
    assert np.array_equal(result_of(tv, data["steps"][0]["command"]), decoded(data["parts"][0]["results"][0]))


def test_the_frames_of_a_comparison_are_its_iterates(tv):
    save("in.png")
    assert tv("compare in.png out --lam 0.3 --max-iter 40").status == 0
    for run in data_of("out/index.html")["runs"]:
        frames = {frame["iteration"]: decoded(frame["picture"]) for frame in run["frames"]}
        assert np.array_equal(frames[0], pixels())
        assert np.array_equal(frames[10], load(f"out/snapshots/{run['method']}_k0010.png"))
        assert max(frames) == run["curve"][-1][0]
        assert run["curve"][-1][1] < run["curve"][0][1] / 10
