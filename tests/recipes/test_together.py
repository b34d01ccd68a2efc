"""Several pictures are measured as one: fairly, and with the same choice however they come."""

import json
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from experiments import SCENE, cases, noisy, time_lapse
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from reference import listing
from stores import make_store

from tvdenoise import Recipe, __version__, denoise, estimate
from tvdenoise.run import memory

CASES = cases()
BRIGHTNESS = {"control": 1, "treated": 3, "washed": 0.5}
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def write(name, stack, axes="TCYX", **metadata):
    Path(name).parent.mkdir(exist_ok=True)
    tifffile.imwrite(name, stack, ome=True, photometric="minisblack", metadata={"axes": axes, **metadata})


@pytest.fixture
def stacks(tv):
    stacks = {name: time_lapse(seed, brightness) for seed, (name, brightness) in enumerate(BRIGHTNESS.items())}
    for name, stack in stacks.items():
        write(f"in/{name}.tif", stack)
    return stacks


def results(folder):
    return {path.name: tifffile.imread(path).tobytes() for path in Path(folder).glob("*.tif")}


@settings(max_examples=6)
@given(st.permutations(range(5)))
def test_the_order_does_not_matter(order):
    shapes = [(160, 192), (20, 30), (700, 100), (400, 500), (100, 100)]
    pictures = [
        noisy(0.02 * (k + 1), k, np.tile(SCENE, (5, 3))[:rows, :columns]) for k, (rows, columns) in enumerate(shapes)
    ]
    assert estimate([pictures[k] for k in order]) == estimate(pictures)


def test_of_very_many_pictures_the_same_ones_are_sampled():
    pictures = [noisy(0.05, seed, SCENE[:48, :48]) for seed in range(300)]
    recipe = estimate(pictures)
    assert recipe == estimate(pictures[::-1])
    assert recipe.sigma == pytest.approx(0.05, rel=0.1)
    assert "300 images" in recipe.methods


def test_a_long_film_counts_no_more_than_a_short_one():
    scene = np.tile(SCENE, (2, 2))
    short, long = noisy(np.full((6, 1, 1), 0.08), 0, scene), noisy(np.full((100, 1, 1), 0.05), 1, scene)
    even = estimate([short, long[:6]], axes="TYX").sigma
    assert 0.055 < even < 0.075
    assert estimate([short, long], axes="TYX").sigma == pytest.approx(even, rel=0.05)


@pytest.mark.parametrize("name", [name for name in CASES if name != "frames"])
def test_excerpts_show_what_the_whole_picture_does(name):
    image, axes, options, _ = CASES[name]
    if name != "places":  # several times the size of an excerpt
        image = np.pad(image, [(0, 370 * (letter in "YX")) for letter in axes], "reflect")
    whole, pooled = estimate(image, axes=axes, **options), estimate([image, image], axes=axes, **options)
    guessed = ("color", "noise", "specks", "bayer", "nodata")
    assert [pooled.options[name] for name in guessed] == [whole.options[name] for name in guessed]
    assert pooled.lam == pytest.approx(whole.lam, rel=0.25)


def test_files_get_one_lam_unless_it_is_to_follow_their_noise():
    quiet, loud = noisy(0.02), noisy(0.08, seed=1)
    recipe = estimate([quiet, loud], noise="gaussian")
    assert all(np.array_equal(estimate([quiet, loud]).apply(y), denoise(y, recipe.lam)) for y in (quiet, loud))
    following = estimate([quiet, loud], noise="varying")
    assert "from frame to frame" in following.methods
    assert all(np.std(following.apply(y) - SCENE) < 1.1 * np.std(denoise(y) - SCENE) for y in (quiet, loud))


def test_a_kernel_may_be_wider_than_an_excerpt():
    picture = noisy(0.02, scene=np.tile(SCENE, (1, 3)))
    assert estimate([picture, picture], psf=np.ones((1, 351))).options["psf"] == "stored"


def test_unlike_arrays_are_named():
    with pytest.raises(ValueError, match=r"image\[1\] cannot share a recipe with image\[0\].*floats.*256 levels"):
        estimate([noisy(), (100 * SCENE).astype(np.uint8), noisy()])


def test_a_folder_gets_the_recipe_of_the_library(tv, stacks):
    ran = tv("in out --together --save-recipe out/r.json --json")
    recipe = estimate(list(stacks.values()), axes="TCYX")
    assert Recipe.load("out/r.json") == recipe
    assert [(line["lam"], line["version"]) for line in ran.json] == [(list(recipe.lam), __version__)] * 3
    assert results("out") == {f"{name}.tif": recipe.apply(y, axes="TCYX").tobytes() for name, y in stacks.items()}
    gains = [each["gain"] for each in json.loads(Path("out/r.json").read_bytes())["measured"]["transforms"]]
    assert np.multiply(gains, 65535) == pytest.approx([2, 2], rel=0.15)

    assert tv("in/washed.tif in/control.tif in/treated.tif typed/", *ran.json[0]["options"]).status == 0
    assert tv("in applied --recipe out/r.json --threads 1 --json").json[0]["options"] == ["--recipe", "out/r.json"]
    assert results("typed") == results("applied") == results("out")


def test_the_choice_does_not_depend_on_names_formats_or_routes(tv, stacks, monkeypatch):
    tv("in out --together --save-recipe first.json")
    write("other/z.tif", stacks["control"])
    np.save("other/a.npy", stacks["treated"])
    monkeypatch.setattr("tvdenoise.run.file.find_route", lambda *given: memory.Route(1 << 20, on_disk=True, scratch=1))
    write("other/m.tif", stacks["washed"])
    assert tv("other out2 --together --axes TCYX --dtype float32 --save-recipe second.json").status == 0
    assert Recipe.load("first.json") == Recipe.load("second.json")


def test_a_store_is_sampled_as_its_array_is(tv):
    image = np.tile(time_lapse().swapaxes(0, 1), (2, 2))
    make_store("a.zarr", image, "0.4")
    assert tv("a.zarr out.zarr --together --save-recipe r.json").status == 0
    saved, expected = Recipe.load("r.json"), estimate([image], axes="CZYX")
    assert np.array_equal(saved.apply(image, axes="CZYX"), expected.apply(image, axes="CZYX"))


def test_a_run_that_is_taken_up_again_makes_the_same_choice(tv, stacks):
    line = "in out --together --save-recipe r.json"
    tv(line)
    before, recipe = results("out"), Path("r.json").read_bytes()
    Path("out/treated.tif").unlink()
    ran = tv(line)
    assert (results("out"), "2 skipped" in ran.err, "warning" in ran.err) == (before, True, False)

    write("in/late.tif", time_lapse(9, 8))
    assert tv(line).refused(1, "r.json holds another recipe", "--recipe")
    assert (results("out"), Path("r.json").read_bytes()) == (before, recipe)
    assert "may have had another treatment" in tv("in out --together --save-recipe new.json").err
    assert "--overwrite" in tv("in out --together").err


def test_files_that_cannot_share_a_recipe_are_named_before_any_work(tv, stacks):
    write("in/a grey one.tif", time_lapse()[:, :1])
    write("in/floats.tif", time_lapse().astype(np.float32))
    ran = tv("in out --together --save-recipe r.json")
    first, second = ran.err.splitlines()
    assert (ran.status, "a grey one.tif cannot" in first, "floats.tif cannot" in second) == (1, True, True)
    assert (list(Path().glob("out/*")), Path("r.json").exists()) == ([], False)


def test_swapped_channels_and_other_voxels_are_refused(tv):
    write(
        "a.tif",
        time_lapse(),
        "ZCYX",
        Channel={"Name": ["dna", "actin"]},
        PhysicalSizeZ=2,
        PhysicalSizeX=1,
        PhysicalSizeY=1,
    )
    write("b.tif", time_lapse(), "ZCYX", Channel={"Name": ["actin", "dna"]})
    write("c.tif", time_lapse(), "ZCYX", PhysicalSizeZ=4, PhysicalSizeX=1, PhysicalSizeY=1)
    write("d.tif", time_lapse(), "ZCYX")
    tv("a.tif first.tif --volume --save-recipe r.json")
    assert "for dna and actin" in Recipe.load("r.json").methods
    assert tv("b.tif no.tif --recipe r.json").refused(1, "order dna, actin")
    assert tv("c.tif no.tif --recipe r.json").refused(1, "voxels 2 times", "4 times")
    assert tv("a.tif c.tif out/ --together --volume").refused(1, "voxels")
    assert tv("a.tif c.tif out/ --together").status == 0
    tv("d.tif second.tif --recipe r.json")
    assert np.array_equal(tifffile.imread("second.tif"), tifffile.imread("first.tif"))


def test_a_damaged_file_and_a_map_of_classes_take_no_part(tv, stacks):
    tv("in out --together --save-recipe first.json")
    Path("in/bad.tif").write_text("no")
    classes = np.random.default_rng(0).integers(0, 5, (40, 40), np.uint8)
    labels = nibabel.Nifti1Image(classes, np.eye(4), dtype=np.uint8)
    labels.header.set_intent("label")
    nibabel.save(labels, "in/labels.nii")
    palette = Image.fromarray(classes.repeat(10, 1))
    palette.putpalette([0, 0, 0, 255, 0, 0, 0, 255, 0, 0, 0, 255, 255, 255, 0])
    palette.save("in/palette.png")
    ran = tv("in more --together --save-recipe second.json --json")
    assert sorted(line["status"] for line in ran.json) == ["failed", *["ok"] * 5]
    assert ran.err.count("bad.tif") == 1
    assert Recipe.load("second.json").lam == pytest.approx(Recipe.load("first.json").lam, rel=0.1)
    assert np.array_equal(nibabel.load("more/labels.nii").get_fdata(), classes)
    assert Path("more/palette.png").read_bytes() == Path("in/palette.png").read_bytes()


def test_the_series_of_one_file(tv):
    with tifffile.TiffWriter("two.tif") as file:
        file.write(noisy(0.02))
        file.write(noisy(0.08)[:100])
    assert tv("two.tif no.tif --save-recipe r.json").refused(1, "2 series", "--together")
    series = tv("two.tif out.tif --together --json").json[0]["series"]
    assert series[0]["lam"] == series[1]["lam"]
    words = tv("two.tif apart.tif --no-bayer --strength 2 --json").json[0]["options"]
    assert words == ["--strength", "2", "--no-bayer"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("in out --save-recipe new.json", "--together"),
        ("in/control.tif out.tif --save-recipe in/treated.tif", "JSON"),
        ("in/control.tif out.tif --save-recipe -", "JSON"),
        ("- out.tif --together", "pipe"),
        ("in out --recipe r.json --together", "--together is settled"),
        ("in out --recipe r.json --lam auto", "--lam is settled"),
        ("in out --recipe r.json --tv anisotropic", "--tv is settled"),
        ("in out --recipe absent.json", "no such file"),
        ("in out --recipe in", "in: "),
        ("in out --recipe in/control.tif", "is a picture"),
        ("in out --recipe r.json --save-recipe r.json", "is an input"),
        ("in/control.tif out.tif --save-recipe h.csv --history h.csv", "both"),
    ],
)
def test_a_wrong_call_gets_one_line(tv, stacks, line, words):
    estimate(time_lapse(), axes="TCYX").save("r.json")
    assert tv(line).refused(2, words)
    assert listing(".") == sorted(["r.json", *(f"in/{name}.tif" for name in stacks)])


def test_the_options_in_the_json_repeat_the_run(tv):
    Path("slices").mkdir()
    for number, plane in enumerate(noisy(np.full((3, 1, 1), 0.05))):
        Image.fromarray((200 * plane.clip(0, 1.2)).astype(np.uint8)).save(f"slices/z{number}.png")
    np.save("it's a map.npy", np.full(SCENE.shape, 0.5))
    ran = tv("slices out --slices --volume --json --format tif --weights", "it's a map.npy")
    shutil.move("out", "first")
    assert tv("slices out --format tif", *ran.json[0]["options"]).status == 0
    assert results("out") == results("first") != {}
