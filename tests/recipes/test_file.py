"""The stored format: old files open, edits are obeyed, and damage gets one line.

The files in format_1 were written by version 0.4.0. Never change or remove them: every later release must open them.
results.npz has a part of a picture for each, and what that version made of it.
"""

import dataclasses
import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
from experiments import noisy
from hypothesis import given, settings
from hypothesis import strategies as st

from tvdenoise import Recipe, denoise, estimate
from tvdenoise.pipeline.recipe_file import OPTIONS
from tvdenoise.pipeline.stages import STAGES
from tvdenoise.settings import Settings

FOLDER = Path(__file__).parent / "format_1"
SAMPLES = {path.stem: json.loads(path.read_bytes()) for path in sorted(FOLDER.glob("*.json"))}
RESULTS = dict(np.load(FOLDER / "results.npz"))
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def applied(recipe, name):
    return recipe.apply(RESULTS[f"{name} input"], axes=str(RESULTS[f"{name} axes"]))


def edited(name, place, value):
    """A sample, saved here with another value at that place."""
    content = holder = json.loads(json.dumps(SAMPLES[name]))
    for key in place[:-1]:
        holder = holder[key]
    if value is ...:
        del holder[place[-1]]
    else:
        holder[place[-1]] = value
    Path("r.json").write_text(json.dumps(content))
    return "r.json"


@pytest.mark.parametrize("name", SAMPLES)
def test_a_file_of_format_1_opens_whole_and_means_the_same(name, tmp_path):
    with warnings.catch_warnings(action="error"):
        recipe = Recipe.load(FOLDER / f"{name}.json")
    recipe.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_bytes())
    assert again["lam"] == SAMPLES[name]["lam"]
    assert all(SAMPLES[name][part].items() <= again[part].items() for part in ("options", "made_for", "measured"))
    before, expected = (RESULTS[f"{name} {part}"].astype(float) for part in ("input", "result"))
    allowed = 0.3 if recipe.options["refine"] else 0.03  # the network may be fitted again
    assert np.abs(applied(recipe, name) - expected).mean() < allowed * np.abs(before - expected).mean()


def test_the_samples_cover_the_format_and_the_format_covers_the_options():
    filled = {entry for sample in SAMPLES.values() for entry, value in sample["measured"].items() if value is not None}
    assert filled == SAMPLES["photons"]["measured"].keys() >= {stage.entry for stage in STAGES} - {None}
    assert {field.name for field in dataclasses.fields(Settings)} == {*OPTIONS, "lam", "strength", "sigma", "threads"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_it_survives_an_editor(tmp_path, encoding):
    text = json.dumps(
        SAMPLES["photograph"] | {"comment": "für Versuch 3", "format": 1.0},
        indent="\t",
        sort_keys=True,
        ensure_ascii=False,
    )
    (tmp_path / "r.json").write_text(text, encoding, newline="\r\n")
    assert Recipe.load(tmp_path / "r.json") == Recipe.load(FOLDER / "photograph.json")


def test_edits_are_obeyed_and_the_sentence_is_renewed(tv):
    image = noisy()
    np.save("in.npy", image)
    estimate(image).save("r.json")
    content = json.loads(Path("r.json").read_bytes())
    content["lam"], content["options"]["tv"] = 0.125, "isotropic"
    Path("r.json").write_text(json.dumps(content))
    assert "sentence does not match" in tv("in.npy out.npy --recipe r.json --save-recipe new.json").err
    assert np.array_equal(np.load("out.npy"), denoise(image, 0.125, tv="isotropic"))
    assert "by isotropic total variation in 2-D, with λ = 0.125" in json.loads(Path("new.json").read_bytes())["methods"]
    assert "warning" not in tv("in.npy out.npy --recipe new.json").err
    plain = Recipe.load(edited("photograph", ["options", "refine"], False))
    expected = denoise(RESULTS["photograph input"], plain.lam, channel_axis=-1, color="opponent")
    assert np.array_equal(applied(plain, "photograph"), expected)


def test_a_kernel_is_stored_and_its_file_is_never_named(tv):
    np.save("in.npy", noisy(0.01))
    np.save("bead.npy", np.outer([1, 2, 1], [1, 3, 1]))
    tv("in.npy first.npy --psf bead.npy --save-recipe r.json")
    Path("bead.npy").unlink()
    assert b"bead" not in Path("r.json").read_bytes()
    assert tv("in.npy again.npy --recipe r.json --json").json[0]["psf"] == "stored"
    assert np.array_equal(np.load("again.npy"), np.load("first.npy"))


def test_guessed_padding_does_not_overrule_a_files_own_marker(tv):

    image = RESULTS["padding input"].copy()
    image[5:9, -9:] = -9999
    tifffile.imwrite("in.tif", image, extratags=[(42113, "s", 0, "-9999", True)])
    tv("in.tif out.tif --recipe", FOLDER / "padding.json")
    missing = (image == 0) | (image == -9999)
    assert np.array_equal(tifffile.imread("out.tif")[missing], image[missing])


@pytest.mark.parametrize(
    ("name", "place", "value", "words"),
    [
        ("photons", ["format"], 2, "has format 2, and tvdenoise"),
        ("photons", ["format"], ..., "no recipe"),
        ("photons", ["lam"], "0,1", "lam must be"),
        ("photons", ["lam"], [1, 2, 3], "lam has 3 numbers"),
        ("photons", ["lam"], -1, "lam must be"),
        ("photons", ["strength"], 2, "strength is no entry"),
        ("photons", ["options", "weights"], "map.tif", "options.weights is no entry"),
        ("photons", ["options", "noise"], ..., "options.noise is missing"),
        ("photons", ["options", "noise"], "auto", "guesses nothing"),
        ("photons", ["options", "refine"], True, "measured.refining is null, but options.refine"),
        ("photons", ["options", "color"], "opponent", "needs RGB"),
        ("photons", ["options", "soft"], 1, "options.soft is for deconvolution"),
        ("photons", ["measured", "transforms", 1, "gain"], 0, "measured.transforms[1].gain must be"),
        ("kernel", ["options", "psf"], "in.npy", "names no other file"),
        ("kernel", ["measured", "kernel"], [[[1, 2], [3]]], "equally long"),
        ("volume", ["options", "volume"], False, "made for volumes"),
        ("frames", ["measured", "zones", 0, "limits"], [], "must be a list of 1"),
    ],
)
def test_a_wrong_entry_gets_one_line_before_any_work(tv, name, place, value, words):
    np.save("in.npy", noisy())
    assert tv("in.npy out.npy --recipe", edited(name, place, value)).refused(2, "--recipe r.json: ", words)
    assert not Path("out.npy").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (b"", "line 1, column 1"),
        (b'{"format": 1,\n "lam": 0.1,}', "line 2"),
        (b'{"format": 1, "lam": 1, "lam": 2}', "'lam' twice"),
        (b'{"format": 1, "\\u001b[31m": 1}', "\\x1b[31m"),
        (b'{"format": 1' + b"0" * 5000 + b"}", "r.json"),
        (b'{"methods": "\xd7"}', "UTF-8"),
        (b"[" * 100_000, "r.json"),
        (b"[1, 2]", "no recipe"),
    ],
    ids=range(8),
)
def test_damaged_text_gets_one_line(tv, text, words):
    Path("r.json").write_bytes(text)
    assert tv("in.npy out.npy --recipe r.json").refused(2, words)


def places_in(value, place=()):
    """Of each list, only the first member."""
    members = value.items() if isinstance(value, dict) else enumerate(value[:1]) if isinstance(value, list) else ()
    return [found for key, member in members for found in [(*place, key), *places_in(member, (*place, key))]]


@settings(max_examples=300)
@given(
    st.sampled_from([(name, place) for name, sample in SAMPLES.items() for place in places_in(sample)]),
    st.sampled_from([..., None, True, False, 0, -1, 2, 0.5, 10**400, "", "inf", "nan", "remove", [], [1], [[0]], {}]),
)
def test_any_edit_is_refused_or_gives_a_picture(tv, where, value):
    name, place = where
    try:
        recipe = Recipe.load(edited(name, place, value))
        with warnings.catch_warnings(action="ignore"):
            result = applied(recipe, name)
    except ValueError as error:
        assert str(error).startswith(("recipe ", "weights ")) and "\n" not in str(error)
    else:
        assert np.isfinite(result).all()
