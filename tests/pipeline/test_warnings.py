"""The command and the library give the same warnings, and the advice in them is sound."""

import re
import warnings

import numpy as np
import pytest
from reference import clean_picture, coloured_noise, noisy_picture, pixels

from tvdenoise import ConvergenceWarning, denoise, solve
from tvdenoise.options import with_keywords

SHAPE = (96, 128)
NOISY = noisy_picture(SHAPE)
QUIETER_WHERE_BRIGHT = clean_picture(SHAPE) + (NOISY - clean_picture(SHAPE)) * (1 - clean_picture(SHAPE))
FAINT = (100 + 2 * np.random.default_rng(0).poisson(3 * clean_picture(SHAPE))).astype(np.uint16)


def mosaic(pattern):
    return np.tile(pattern, (48, 64))[:96, :128] * clean_picture(SHAPE) + 0.2 * (NOISY - clean_picture(SHAPE))


def with_pixels(image, value):
    image = image.copy()
    image[::9, ::11] = value
    return image


def raised(*arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        denoise(*arguments, **options)
    assert all(each.filename == __file__ for each in caught)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("image", "options", "words"),
    [
        (NOISY, {"lam": 0.1}, None),
        (pixels(SHAPE), {"lam": 0.5}, None),
        (NOISY, {"lam": 0.3, "max_iter": 2}, "stopped after 2"),
        (NOISY, {"lam": 500}, "leaves it flat"),
        (NOISY * 5000, {"lam": 0.1}, "floats that span"),
        (pixels(SHAPE, dtype="u2", peak=4095), {"lam": 0.1}, "of its type's range"),
        (with_pixels(NOISY, 1e12), {"lam": 0.1}, "million times"),
        (with_pixels(NOISY.clip(0.01), 0), {"lam": 0.1, "noise": "speckle"}, "very dark speckle"),
        (QUIETER_WHERE_BRIGHT, {"lam": 0.1, "noise": "poisson"}, "changed little"),
        (mosaic([[1, 0.7], [0.7, 0.4]]), {"lam": 0.1}, "colour mosaic"),
        (mosaic(np.kron([[1, 0.7], [0.7, 0.4]], np.ones((2, 2)))), {"lam": 0.1}, "colour mosaic"),
        (FAINT // 2, {}, "rounding"),
    ],
)
def test_the_library_raises_what_the_command_prints(tv, image, options, words):
    np.save("in.npy", image)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    printed = [line.partition("in.npy: ")[2] for line in tv("in.npy out.npy --quiet", *flags).err.splitlines()]
    messages = raised(image, **options)
    assert [text.partition(";")[0].replace("--", "")[:40] for text in printed] == [
        text.partition(";")[0][:40] for text in messages
    ]
    assert not any("--" in text for text in messages)
    assert any(words in text for text in messages) if words else not messages


def test_a_solution_keeps_its_warnings():
    with pytest.warns(ConvergenceWarning) as caught:
        solution = solve(NOISY, 0.3, max_iter=2)
    assert solution.warnings == (str(caught[0].message),)
    assert solution.warnings[0].endswith("raise max_iter or tol")


@pytest.mark.filterwarnings("ignore:rounding")
@pytest.mark.parametrize("image", [FAINT, pixels(SHAPE, dtype="u2", peak=4095), NOISY * 5000])
def test_advice_on_lam_is_held_against_the_noise(image):
    automatic = solve(image, noise="gaussian").lam
    for strength in (0.5, 1, 2):
        assert not [text for text in raised(image, strength * automatic) if "try lam" in text]
    [advice] = [text for text in raised(image, 0.1) if "try lam" in text]
    assert float(re.search(r"lam=([\d.e+-]+)", advice)[1]) == automatic


def times_in(summary):
    found = re.search(r"about (\S+) times what the noise calls for", summary)
    return found and float(found[1])


@pytest.mark.parametrize(
    ("image", "options"),
    [
        (NOISY, ""),
        (pixels(SHAPE, channels=3), "--axes YXS"),
        (clean_picture(SHAPE) + 0.03 * coloured_noise(SHAPE, -0.5), ""),
        (noisy_picture((16, 64, 64)), "--volume"),
        (mosaic([[1, 0.7], [0.7, 0.4]]), "--bayer"),
    ],
    ids=["grey", "colour", "blotchy", "volume", "mosaic"],
)
def test_the_summary_says_when_lam_is_several_times_what_the_noise_calls_for(tv, image, options):
    np.save("in.npy", image)
    [automatic] = tv(f"in.npy out.npy --json {options}").json

    def with_lam(factor, more=""):
        lam = ",".join(str(factor * each) for each in np.atleast_1d(automatic["lam"]))
        return tv(f"in.npy out.npy --lam {lam} --color {automatic['color']} {options} {more}")

    assert "noise" not in with_lam(1).err + with_lam(2).err
    assert 5 <= times_in(with_lam(8).err) <= 10
    assert with_lam(8, "--quiet").err == ""


def test_that_remark_leaves_the_problem_alone_and_allows_for_weights(tv):
    np.save("in.npy", NOISY)
    assert times_in(tv("in.npy out.npy --lam 0.8").err)
    assert np.array_equal(np.load("out.npy"), denoise(NOISY, 0.8))
    np.save("weights.npy", np.full(SHAPE, 0.1))
    assert not times_in(tv("in.npy out.npy --lam 0.8 --weights weights.npy").err)
    np.save("clean.npy", clean_picture(SHAPE))
    assert "no noise was found" in tv("clean.npy out.npy --lam 0.5").err


@pytest.mark.parametrize("dtype", ["u1", "i8"])
def test_weights_of_0_and_1_in_whole_numbers_are_named(dtype):
    weights = (np.indices(SHAPE)[1] > 20).astype(dtype)
    assert "give floats" in raised(NOISY, 0.1, weights=weights)[0]
    assert not raised(NOISY, 0.1, weights=weights > 0)


def test_options_are_spelled_as_keywords():
    text = "try --lam 0.1,2e-05, add --specks remove, --bayer or --no-bayer; raise --max-iter or say --axes TYX."
    assert (
        with_keywords(text)
        == 'try lam=(0.1,2e-05), add specks="remove", bayer=True or bayer=False; raise max_iter or say axes="TYX".'
    )
