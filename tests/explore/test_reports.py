"""Snapshots, plots, histories, `compare` and `sweep`."""

import base64
import csv
import io
import json
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from reference import clean_picture, listing, load, noisy_picture, optimum, pixels, psnr, save

import tvdenoise
from tvdenoise.explore.contenders import scientific

COLUMNS = ["method", "iteration", "seconds", "objective", "gap", "primal_residual", "dual_residual", "rho"]


def rows(path):
    reader = csv.DictReader(Path(path).read_text().splitlines())
    assert reader.fieldnames == COLUMNS
    return list(reader)


def test_recording_changes_nothing(tv):
    save("in.png", pixels(channels=3))
    plain = tv("in.png plain.png --lam 0.3 --json").json[0]
    tv("in.png out.png --lam 0.3 --snapshots s --plot p.pdf --history h.csv")
    assert np.array_equal(load("out.png"), load("plain.png"))
    history = rows("h.csv")
    assert [int(row["iteration"]) for row in history] == list(range(1, plain["iterations"] + 1))
    assert float(history[-1]["objective"]) == plain["objective"]
    assert np.array_equal(load(f"s/{listing('s')[-1]}"), load("out.png"))
    assert Path("p.pdf").read_bytes().startswith(b"%PDF")


def test_named_iterations_are_reached_and_are_the_iterates(tv):
    save("in.png")
    tv("in.png out.png --lam 0.05 --method standard --snapshots s --snapshot-at 2,150")
    assert listing("s") == ["standard_k0002.png", "standard_k0150.png"]
    with pytest.warns(tvdenoise.ConvergenceWarning):
        assert np.array_equal(
            load("s/standard_k0002.png"), tvdenoise.denoise(pixels(), 0.05, method="standard", max_iter=2)
        )


def test_a_stacks_snapshot_is_a_stack(tv):
    np.save("in.npy", noisy_picture((5, 10, 12)))
    assert tv("in.npy out.npy --lam 0.1 --volume --snapshots s --plot p.png").status == 0
    assert np.array_equal(tifffile.imread(f"s/{listing('s')[-1]}"), np.load("out.npy"))


@pytest.mark.parametrize("lam", [0, 0.1])
def test_a_name_appears_as_typed(tv, lam):
    save("$x^^{$.png")
    assert tv(f"$x^^{{$.png out.png --lam {lam} --plot p.svg").status == 0
    assert "$x^^{$.png" in Path("p.svg").read_text()


def test_compare(tv):
    save("in.png")
    np.save("clean.npy", clean_picture((24, 30)))
    ran = tv("compare in.png out --lam 0.3 --reference clean.npy --max-iter 100")
    snapshots = [
        f"snapshots/{method}_k{k:04d}.png" for method in ("specialized", "standard") for k in (10, 30, 50, 100)
    ]
    assert listing("out") == [
        "convergence.png",
        "history.csv",
        "index.html",
        "iterates.png",
        *snapshots,
        "solution.png",
        "summary.json",
    ]
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["gap"] <= 1e-9
    assert summary["objective"] == pytest.approx(optimum(pixels() / 255, 0.3), rel=1e-8)
    assert summary["psnr"] == pytest.approx(psnr(load("out/solution.png") / 255, clean_picture((24, 30))), abs=0.1)
    first = next(row for row in rows("out/history.csv") if row["method"] == "specialized" and float(row["gap"]) <= 1e-4)
    assert summary["runs"][1]["reached"]["1e-4"]["iterations"] == int(first["iteration"])
    assert "not reached" in ran.err
    assert f"{first['iteration']} it" in ran.err


def test_each_run_ends_where_it_converged_though_its_snapshots_go_on(tv):
    save("in.png")
    ran = tv("compare in.png out --lam 0.05 --tol 1e-5 --json")
    for run, line in zip(ran.json[0]["runs"], ran.err.splitlines()[1:], strict=False):
        gaps = [float(row["gap"]) for row in rows("out/history.csv") if row["method"] == run["method"]]
        assert min(gaps[: run["iterations"] - 1]) > 1e-5 >= gaps[run["iterations"] - 1] == run["gap"]
        assert run["converged"]
        assert run["iterations"] < 100
        assert re.search(rf" {run['iterations']} it, \S+ s +converged$", line)
        assert Path(f"out/snapshots/{run['method']}_k0100.png").exists()
    assert ran.err.splitlines()[0].split()[-3:] == ["gap", "1e-5", "outcome"]


@pytest.mark.parametrize(
    ("options", "pattern"),
    [
        (
            "",
            r"The specialized ADMM reached a gap of 1e-6 in \S+ times fewer iterations than the standard ADMM: [^A-Z]*",
        ),
        (
            "--max-iter 1",
            r".* about as many .* ADMM stopped at the limit of 1 iteration, .* So did the \w+ ADMM, with \S+",
        ),
        (
            "--max-iter 80",
            r".* times fewer .* specialized ADMM converged to .* standard ADMM stopped at the limit of 80 .*",
        ),
        ("--methods accelerated", r"The accelerated method converged to a gap of 1e-6 in \d+ iterations\."),
        ("--methods standard,specialized,accelerated", r"(The [^:]* fewer iterations than [^:]*: [^A-Z]*){2}"),
        ("--methods specialized --rho 3,90", r"The specialized ADMM with ρ = 3 reached .* with ρ = 90: .*"),
    ],
)
def test_the_result_is_put_in_words(tv, options, pattern):
    save("in.png")
    assert re.fullmatch(pattern, tv(f"compare in.png out --lam 0.3 {options}").err.splitlines()[-2])


@given(st.floats(1e-300, 1))
def test_a_gap_is_never_written_as_less_than_it_is(gap):
    assert gap <= float(scientific(gap)) <= 1.1 * gap


def test_the_figures_come_in_other_formats_with_the_pages_axes_and_say_why_a_method_trails(tv):
    save("in.png")
    assert tv("compare in.png out --format jpg").refused(2, "--format", "png, svg, pdf")
    assert tv("compare in.png pdf --lam 0.05 --max-iter 5 --format PDF").status == 0
    assert all(Path("pdf", name).read_bytes().startswith(b"%PDF") for name in ("convergence.pdf", "iterates.pdf"))
    for lam, trails in ((0.5, True), (0.05, False)):
        assert tv(f"compare in.png out --lam {lam} --format svg").status == 0
        assert ("part of the way" in Path("out/index.html").read_text("utf-8")) == trails
        assert ("grey levels" in Path("out/iterates.svg").read_text("utf-8")) == trails
    assert not Path("out/convergence.png").exists()
    page = json.loads(re.search(r'id="data">(.*?)</script>', Path("out/index.html").read_text("utf-8"))[1])
    texts = set(re.findall("<!-- (.*?) -->", Path("out/convergence.svg").read_text("utf-8")))
    for axis in (page["gaps"], page["iterations"]):
        assert {axis["label"], "target 1e-6", *(tick["label"] for tick in axis["ticks"])} <= texts
    gaps = [gap for run in page["runs"] for _, gap in run["curve"]]
    assert np.log(max(gaps) / min(gaps)) > 0.9 * np.log(page["gaps"]["high"] / page["gaps"]["low"])


def test_compare_at_several_rho_on_a_crop_of_colour(tv):
    save("$x^^{$.png", pixels(channels=3))
    options = "--rho 1,10 --methods specialized,accelerated --crop 2,3,11,9 --snapshot-at 3"
    assert tv(f"compare $x^^{{$.png out --lam 0.1 {options}").status == 0
    assert listing("out/snapshots") == [
        "accelerated_k0003.png",
        "specialized_rho10_k0003.png",
        "specialized_rho1_k0003.png",
    ]
    expected = tvdenoise.denoise(pixels(channels=3)[3:12, 2:13], 0.1, channel_axis=-1, tol=1e-9)
    assert np.abs(load("out/solution.png").astype(int) - expected).max() <= 1


def copies_on(sheet, image):
    windows = np.lib.stride_tricks.sliding_window_view(load(sheet)[..., 0], image.shape)
    corners = np.argwhere((windows[..., 0, :8] == image[0, :8]).all(axis=-1))
    return sum(np.array_equal(windows[tuple(corner)], image) for corner in corners)


def save_turned(name, upright):
    """FITS has its bottom row first. Any other file gets a tag for a quarter turn clockwise."""
    if name.endswith(".fits"):
        fits.writeto(name, upright[::-1])
        return
    exif = Image.Exif()
    exif[274] = 6
    save(name, np.rot90(upright), exif=exif)


@pytest.mark.parametrize("name", ["in.fits", "in.png"])
def test_a_comparison_and_a_sheet_are_upright_and_so_is_their_crop(tv, name):
    upright = pixels((40, 50))
    part = upright[3:33, 2:42]
    save_turned(name, upright)
    assert tv(f"sweep {name} sheet.png --lam 0.1 --crop 2,3,40,30").status == 0
    assert copies_on("sheet.png", part) == 1
    assert tv(f"compare {name} out --lam 0.1 --crop 2,3,40,30 --tol 1e-2 --snapshot-at 1").status == 0
    solution = tvdenoise.denoise(part, 0.1, tol=1e-9)
    assert np.abs(load("out/solution.png").astype(int) - solution).max() <= 1
    page = json.loads(re.search(r'id="data">(.*?)</script>', Path("out/index.html").read_text("utf-8"), re.S)[1])
    start = page["runs"][0]["frames"][0]
    picture, difference = (
        load(io.BytesIO(base64.b64decode(start[key].partition(",")[2]))) for key in ("picture", "difference")
    )
    assert np.array_equal(picture, part)
    above = part.astype(int) - solution
    assert np.array_equal((difference > 128)[np.abs(above) > 1], (above > 0)[np.abs(above) > 1])
    assert not any("middle" in note for note in page["notes"])


def test_a_sheet_takes_rows_as_they_are_stored_as_the_command_does(tv):
    stripes = np.random.default_rng(0).normal(0, 12, 100)
    save_turned("in.png", (pixels((80, 100)) * 0.6 + 50 + stripes).astype(np.uint8))
    options = "--lam 0.02 --destripe rows --tol 1e-4"
    assert tv(f"sweep in.png sheet.png {options}").status == tv(f"in.png out.bmp {options}").status == 0
    assert copies_on("sheet.png", load("out.bmp")) == 1


def test_a_reference_is_turned_to_cover_the_same_scene(tv):
    noisy, clean = pixels((40, 50)), clean_picture((40, 50))
    save_turned("in.png", noisy)
    np.save("clean.npy", clean)
    np.save("other.npy", clean.T)
    summary = tv("compare in.png out --lam 0.1 --tol 1e-2 --crop 2,3,40,30 --reference clean.npy --json").json[0]
    assert summary["input_psnr"] == pytest.approx(psnr(noisy[3:33, 2:42] / 255, clean[3:33, 2:42]))
    refused = tv("compare in.png out --lam 0.1 --reference other.npy")
    assert refused.status != 0
    assert "differs from the input in size" in refused.err


def test_a_stretched_snapshot_of_fits_is_upright(tv):
    upright = 1000 * noisy_picture((24, 30)).astype(np.float32)
    save_turned("in.fits", upright)
    assert tv("in.fits out.fits --lam 1 --snapshots steps --snapshot-at 1").status == 0
    assert np.corrcoef(load("steps/accelerated_k0001.png").ravel(), upright.ravel())[0, 1] > 0.99


def test_sweep_shows_pixels_one_to_one_and_marks_the_choice(tv):
    image = pixels((40, 50))
    save("in.png", image)
    assert tv("sweep in.png sheet.png --lam 0,0.1").status == tv("sweep in.png sheet.svg").status == 0
    assert copies_on("sheet.png", image) == 2
    assert Path("sheet.svg").read_text().count("the automatic choice") == 1
