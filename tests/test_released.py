"""A plain program that uses everything that has been released. Later releases only add to this file."""

import csv
import dataclasses
import inspect
import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import tvdenoise

RANDOM = np.random.default_rng(0)
STEP = np.repeat([[0.3] * 32 + [0.7] * 32], 48, axis=0)
GREY = STEP + RANDOM.normal(0, 0.05, STEP.shape)
COLOUR = STEP[..., None] + RANDOM.normal(0, 0.05, (*STEP.shape, 3))
VOLUME = STEP + RANDOM.normal(0, 0.05, (4, *STEP.shape))

DEFAULTS = {
    "lam": "auto",
    "channel_axis": None,
    "method": "accelerated",
    "tol": 1e-4,
    "max_iter": 10_000,
    "rho": None,
    "threads": None,
    "linear_solver": "auto",
    "sigma": None,
    "color": "auto",
    "tv": "anisotropic",
    "volume": False,
    "axis_weights": None,
    "weights": None,
    "nodata": None,
    "bayer": None,
    "noise": "auto",
    "specks": "auto",
    "fill": False,
    "destripe": None,
    "refine": False,
    "psf": None,
    "strength": 1.0,
    "mask": None,
    "soft": None,
    "background": None,
    "saturation": None,
}
SHARED_FLAGS = (
    "lam volume sigma noise specks fill destripe bayer no-bayer nodata axes color tv axis-weights weights tol"
)
SHARED_FLAGS += " max-iter threads quiet mask"
OWN_FLAGS = {
    "": "refine psf recursive overwrite slices dtype format quality strip method rho linear-solver snapshots plot"
    " history snapshot-at scheduler max-pixels memory json version strength residual soft background saturation",
    "sweep": "refine psf crop strength soft background saturation",
    "compare": "methods rho reference crop linear-solver snapshot-at json",
}
RECORD = ["iteration", "seconds", "objective", "gap", "primal_residual", "dual_residual", "rho"]
SOLUTION = ["image", "lam", "objective", "gap", "iterations", "converged", "history", "sigma", "color"]
SOLUTION += ["bayer", "noise", "specks", "fill", "destripe", "refine", "soft", "background", "saturation", "nodata"]


def command(line, status=0, **options):
    done = subprocess.run([sys.executable, "-m", "tvdenoise", *line.split()], capture_output=True, **options)
    assert done.returncode == status, done.stderr
    return done.stdout


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in/sub").mkdir(parents=True)
    for name, values in (("grey", GREY), ("colour", COLOUR), ("clean", STEP), ("in/a", GREY), ("in/sub/b", GREY)):
        Image.fromarray(np.rint(255 * values).astype(np.uint8)).save(f"{name}.png")
    tifffile.imwrite("stack.tif", VOLUME.astype("f4"), imagej=True, metadata={"axes": "ZYX"})


def test_names_and_defaults():
    assert {"ConvergenceWarning", "Record", "Solution", "denoise", "fused_lasso_1d", "solve"} <= set(tvdenoise.__all__)
    assert isinstance(tvdenoise.__version__, str)
    assert issubclass(tvdenoise.ConvergenceWarning, UserWarning)
    for function, more in ((tvdenoise.denoise, {}), (tvdenoise.solve, {"callback": None, "warm_start": None})):
        parameters = inspect.signature(function).parameters
        assert list(parameters)[:2] == ["image", "lam"]
        assert {name: parameters[name].default for name in DEFAULTS | more} == DEFAULTS | more
    assert [field.name for field in dataclasses.fields(tvdenoise.Record)][: len(RECORD)] == RECORD
    assert [field.name for field in dataclasses.fields(tvdenoise.Solution)][: len(SOLUTION)] == SOLUTION


@pytest.mark.parametrize(
    ("image", "options"),
    [
        (GREY, {}),
        (GREY, {"lam": None, "method": None, "tol": None}),
        (GREY, {"lam": "auto", "sigma": 0.05, "threads": 1}),
        (GREY, {"lam": 0.1, "method": "specialized", "rho": 3, "tol": 1e-3, "max_iter": 500}),
        (GREY, {"lam": np.float32(0.1), "method": "standard", "linear_solver": "sparse"}),
        (GREY, {"lam": 0.1, "method": "standard", "linear_solver": "dct", "tv": "isotropic"}),
        (GREY, {"lam": 0.1, "weights": np.ones(STEP.shape), "axis_weights": (1, 0.5)}),
        (COLOUR, {"channel_axis": -1, "sigma": [0.05, 0.05, 0.05]}),
        (COLOUR, {"lam": [0.1, 0.2, 0.2], "channel_axis": 2, "color": "opponent"}),
        (COLOUR, {"lam": 0.1, "channel_axis": -1, "color": "rgb"}),
        (VOLUME, {"lam": 0.05, "volume": True, "axis_weights": [0.5, 1, 1]}),
    ],
)
def test_keywords(image, options):
    result, solution = tvdenoise.denoise(image=image, **options), tvdenoise.solve(image=image, **options)
    assert np.allclose(result, solution.image, atol=1e-6)
    assert np.std(result - (STEP[..., None] if image is COLOUR else STEP)) < 0.02


@pytest.mark.parametrize(
    "options",
    [
        {"noise": "poisson"},
        {"noise": "speckle"},
        {"noise": "gaussian", "specks": "remove"},
        {"specks": "keep", "fill": True, "nodata": -1},
        {"destripe": "rows"},
        {"bayer": True},
        {"bayer": False, "refine": True},
        {"psf": "gaussian:0.3"},
        {"psf": [[1.0]]},
    ],
)
def test_stages(options):
    image = GREY.copy()
    image[9, 9] = options.get("nodata", image[9, 9])
    solution = tvdenoise.solve(image, **options)
    assert all(getattr(solution, name) == value for name, value in options.items() if name not in ("nodata", "psf"))
    assert np.std(solution.image - STEP) < 0.04
    assert np.allclose(tvdenoise.denoise(image, **options), solution.image, atol=1e-6)


@pytest.mark.parametrize("name", OWN_FLAGS)
def test_no_flag_has_gone(name):
    offered = set(re.findall(r"--([a-z-]+)", command(f"{name} --help").decode()))
    assert set(f"{SHARED_FLAGS} {OWN_FLAGS[name]}".split()) <= offered


def test_the_options_for_damage_and_meaning(files):
    line = "grey.png out.tif --noise poisson --specks remove --fill --destripe rows --bayer --refine --nodata 0"
    facts = json.loads(command(f"{line} --axes YX --dtype float32 --json"))
    stages = {"noise": "poisson", "specks": "remove", "fill": True, "destripe": "rows", "bayer": True, "refine": True}
    assert (stages | {"psf": None}).items() <= facts.items()
    assert tifffile.imread("out.tif").dtype == np.float32
    assert np.std(tifffile.imread("out.tif") / 255 - STEP) < 0.04
    facts = json.loads(command("grey.png out.png --psf gaussian:1 --no-bayer --json"))
    assert (facts["psf"], facts["destripe"], facts["bayer"]) == ("gaussian:1", None, False)

    Path("slices").mkdir()
    for number, plane in enumerate(VOLUME):
        tifffile.imwrite(f"slices/z{number}.tif", plane)
    command("slices stacked --slices --volume --lam 0.05")
    assert np.array_equal(tifffile.imread("stacked/z2.tif"), tvdenoise.denoise(VOLUME, 0.05, volume=True)[2])
    with tifffile.TiffWriter("two.tif") as file:
        file.write(GREY)
        file.write(GREY[:40])
    series = json.loads(command("two.tif out.tif --json"))["series"]
    assert [{"lam", "sigma", "color", "psf", *stages} <= each.keys() for each in series] == [True, True]


def test_a_solution():
    seen = []
    first = tvdenoise.solve(GREY, 0.1, callback=lambda record, iterate: seen.append((record, iterate.shape)))
    assert (first.lam, first.sigma, first.color, first.converged) == (0.1, None, "rgb", True)
    assert seen == [(record, GREY.shape) for record in first.history]
    last = first.history[-1]
    assert isinstance(last, tvdenoise.Record)
    assert (last.iteration, last.objective, last.gap, last.rho) == (first.iterations, first.objective, first.gap, None)
    assert min(last.seconds, last.primal_residual, last.dual_residual) >= 0
    assert tvdenoise.solve(GREY, 0.1, warm_start=first).iterations < first.iterations
    chosen = tvdenoise.solve(COLOUR, channel_axis=-1)
    assert isinstance(chosen, tvdenoise.Solution)
    assert (len(chosen.lam), len(chosen.sigma), chosen.color) == (3, 3, "opponent")
    assert isinstance(tvdenoise.solve(GREY).sigma, float)
    assert tvdenoise.solve(COLOUR, 0.1, channel_axis=-1).lam == 0.1


def test_the_rest_of_the_library():
    assert tvdenoise.fused_lasso_1d(signal=[0, 0, 1, 1], lam=0.1) == pytest.approx([0.05, 0.05, 0.95, 0.95])
    masked = np.ma.masked_greater(GREY, 0.75)
    assert np.array_equal(tvdenoise.denoise(masked, 0.1).mask, masked.mask)
    with pytest.warns(tvdenoise.ConvergenceWarning):
        tvdenoise.denoise(GREY, 0.3, max_iter=1)
    with pytest.raises(ValueError, match="lam"):
        tvdenoise.denoise(GREY, -1)
    with pytest.raises(TypeError, match="tol"):
        tvdenoise.denoise(GREY, tol="small")


def test_options_json_and_csv(files):
    line = "grey.png out.png --lam 0.1 --method standard --rho 3 --linear-solver dct --tol 1e-3 --max-iter 900"
    line += " --tv isotropic --weights clean.png --threads 1 --strip --max-pixels 1M --memory 1G --quiet --json"
    facts = json.loads(command(f"{line} --snapshots steps --snapshot-at 2,3 --plot p.svg --history h.csv"))
    expected = {"input": "grey.png", "output": "out.png", "status": "ok", "lam": 0.1, "sigma": None, "color": "rgb"}
    assert (expected | {"method": "standard", "converged": True, "tiled": False}).items() <= facts.items()
    assert all(facts[name] > 0 for name in ("iterations", "objective", "gap", "seconds"))
    assert all(Path(name).exists() for name in ("steps/standard_k0002.png", "steps/standard_k0003.png", "p.svg"))
    assert next(csv.reader(Path("h.csv").read_text().splitlines()))[:8] == ["method", *RECORD]

    facts = json.loads(command("colour.png out.jpg --lam auto --sigma 0.05 --color opponent --quality 90 --json"))
    assert (len(facts["lam"]), facts["sigma"], facts["color"]) == (3, [0.05] * 3, "opponent")
    assert json.loads(command("colour.png out.png --lam 0.1,0.2,0.3 --json"))["lam"] == [0.1, 0.2, 0.3]
    assert json.loads(command("stack.tif out.tif --volume --axis-weights 0.5,1,1 --json"))["sigma"] > 0
    assert command("- - --lam 0.1", input=Path("grey.png").read_bytes()).startswith(b"\x89PNG")


def test_folders_and_exit_statuses(files):
    def statuses(line):
        return [json.loads(each)["status"] for each in command(line).splitlines()]

    line = "in out --lam 0.1 --recursive --format tif --json"
    assert (statuses(line), statuses(line)) == (["ok"] * 2, ["skipped"] * 2)
    assert statuses(f"{line} --overwrite") == ["ok"] * 2
    assert Path("out/sub/b.tif").exists()
    failed = json.loads(command("absent.png out.png --json", status=1))
    assert (failed["status"], type(failed["error"])) == ("failed", str)
    command("grey.png out.png --lam -1", status=2)
    assert command("--version").split() == [b"tvdenoise", tvdenoise.__version__.encode()]
    assert b"--scheduler" in command("-h")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_an_interrupt_gives_130(files):
    np.save("in/slow.npy", RANDOM.random((900, 900)))
    line = "in out --lam 0.3 --tol 1e-15 --max-iter 900 --threads 1 --json"
    with subprocess.Popen([sys.executable, "-m", "tvdenoise", *line.split()], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 130


def test_compare_and_sweep(files):
    shared = "--crop 8,8,40,30 --color rgb --weights clean.png --axis-weights 1,1 --threads 1 --max-iter 400 --quiet"
    line = "compare grey.png out --lam 0.1 --methods standard,accelerated --rho 1,10 --reference clean.png"
    summary = json.loads(command(f"{line} --snapshot-at 5 --tol 1e-4 --linear-solver dct --json {shared}"))
    assert summary == json.loads(Path("out/summary.json").read_text())
    assert {"input", "lam", "color", "objective", "gap", "input_psnr", "psnr", "runs"} <= summary.keys()
    run = summary["runs"][0]
    assert {"method", "rho", "aids", "iterations", "seconds", "gap", "psnr", "reached"} <= run.keys()
    assert {"1e-2", "1e-4", "1e-6"} <= run["reached"].keys()
    assert {"iterations", "seconds"} <= run["reached"]["1e-2"].keys()
    written = ["convergence.png", "iterates.png", "solution.png", "history.csv", "snapshots/standard_rho1_k0005.png"]
    assert all(Path("out", name).exists() for name in written)
    command("compare stack.tif volume --volume --sigma 0.05 --tv isotropic --max-iter 5 --crop 24,0,16,16")
    command(f"sweep grey.png given.png --lam 0.05,0.1 --tol 1e-2 {shared}")
    command("sweep stack.tif chosen.png --volume --sigma 0.05 --tv isotropic")
    assert Path("given.png").exists()
    assert Path("chosen.png").exists()


def test_strength_masks_and_the_other_stages():
    assert tvdenoise.solve(GREY, strength=2).lam == pytest.approx(2 * tvdenoise.solve(GREY).lam, rel=0.01)
    hidden = np.indices(STEP.shape)[1] < 5
    for mask in (hidden, np.stack([hidden] * 3, -1)):
        result = tvdenoise.denoise(COLOUR, 0.1, channel_axis=-1, mask=mask)
        assert np.array_equal(result[hidden], COLOUR[hidden])
        assert np.std(result[~hidden] - STEP[~hidden, None]) < 0.02
    solution = tvdenoise.solve(GREY, 0.1, noise="varying", specks="protect", destripe=("rows", "columns"), nodata=-1)
    found = (solution.noise, solution.specks, solution.destripe, solution.nodata)
    assert found == ("varying", "protect", ("rows", "columns"), -1)


def test_the_keywords_of_deconvolution(files):
    given = {"soft": 0.01, "background": 0.25, "saturation": 0.9}
    solution = tvdenoise.solve(GREY, 0.02, psf="gaussian:0.5", **given)
    assert {name: getattr(solution, name) for name in given} == given
    assert solution.image.min() >= 0.25 - 1e-9
    kernels = np.stack([np.pad([[1.0]], 1)] * 3, axis=-1)
    each = tvdenoise.solve(COLOUR, 0.05, channel_axis=-1, psf=kernels, soft=(0, 0.1, 0.2), background=(0, 0.1, 0.2))
    assert each.soft == each.background == (0, 0.1, 0.2)
    np.save("kernel.npy", np.ones((3, 3)))
    by_file, by_array = (tvdenoise.denoise(GREY, 0.05, psf=psf) for psf in (Path("kernel.npy"), np.ones((3, 3))))
    assert np.array_equal(by_file, by_array)

    line = "grey.png out.png --lam 0.02 --psf gaussian:0.5 --soft 0.01 --background 60 --saturation 250 --nodata 1"
    facts = json.loads(command(f"{line} --json"))
    assert {"soft": 0.01, "background": 60, "saturation": 250, "nodata": 1}.items() <= facts.items()


def test_residuals_masks_stores_and_pages(files):
    np.save("mask.npy", np.indices(STEP.shape)[1] < 5)
    for _ in range(2):  # files that are named one by one are replaced
        command("grey.png out.png --strength 2 --mask mask.npy --residual removed.tif")
    before, after = (np.asarray(Image.open(name), float) for name in ("grey.png", "out.png"))
    assert np.array_equal(tifffile.imread("removed.tif"), before - after)
    assert np.array_equal(after[:, :5], before[:, :5])
    command("in out --lam 0.1 --recursive --residual removed")
    assert Path("removed/sub/b.png").exists()
    for _ in range(2):
        command("stack.tif out.ome.zarr --lam 0.1")
    command("out.ome.zarr back.npy --lam 0")
    assert np.array_equal(np.load("back.npy")[1], tvdenoise.denoise(VOLUME[1].astype("f4"), 0.1))
    command("sweep grey.png page.html --strength 2 --mask mask.npy")
    assert Path("page.html").exists()


def test_the_operator_and_roughness(files):
    tv = tvdenoise.TotalVariation(
        GREY.shape,
        lam=0.1,
        axes=(0, 1),
        tv="anisotropic",
        edge_weights=(1, 1),
        bounds=(0, None),
        tol=1e-6,
        max_iter=5000,
        threads=1,
    )
    x = tv.prox(GREY, tau=1.0, out=None)
    assert np.allclose(x, tvdenoise.denoise(GREY, 0.1), atol=2e-3)
    assert (tv.gap <= 1e-6, tv.iterations > 0, len(tv.dual), tv(x) > 0) == (True, True, 2, True)
    assert np.allclose(tv.proxdual(GREY, 1.0), GREY - x, atol=1e-3)
    tv.reset()
    assert tvdenoise.fused_lasso_1d([0, 2, 4, 6], [9, 0, 9]) == pytest.approx([1, 1, 5, 5])
    assert tvdenoise.solve(GREY, 0.02, psf="gaussian:0.5", roughness=0.01).roughness == 0.01
    assert json.loads(command("grey.png out.png --psf gaussian:0.5 --roughness 0.01 --json"))["roughness"] == 0.01


def test_recipes(files):
    recipe = tvdenoise.estimate(image=[COLOUR, COLOUR], lam="auto", axes="YXS", strength=(1, 2, 2))
    recipe.save(path="own.json")
    loaded = tvdenoise.Recipe.load(path="own.json")
    assert (len(loaded.lam), len(loaded.sigma), loaded.options["color"]) == (3, 3, "opponent")
    assert isinstance(loaded.methods, str)
    keywords = {"axes": None, "channel_axis": -1, "weights": None, "mask": None, "threads": 1, "progress": None}
    assert np.std(loaded.apply(image=COLOUR, **keywords) - STEP[..., None]) < 0.02
    command("in out --recursive --together --save-recipe r.json")
    facts = json.loads(command("grey.png out.png --recipe r.json --json"))
    assert (facts["version"], facts["options"]) == (tvdenoise.__version__, ["--recipe", "r.json"])
