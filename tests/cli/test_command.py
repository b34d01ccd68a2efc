"""The main command's options, messages and exit statuses."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from reference import METHODS, listing, load, pixels, save

from tvdenoise import denoise, solve


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("channels", [None, 3])
def test_gives_what_the_library_gives(tv, method, channels):
    image, axis = pixels(channels=channels), channels and -1
    save("in.png", image)
    ran = tv(f"in.png out.png --lam 0.1 --method {method} --json --quiet")
    assert (ran.status, ran.err) == (0, "")
    assert np.array_equal(load("out.png"), denoise(image, 0.1, method=method, channel_axis=axis))
    solution = solve(image, 0.1, method=method, channel_axis=axis)
    expected = {"input": "in.png", "output": "out.png", "status": "ok", "lam": 0.1, "method": method, "converged": True}
    expected |= {"iterations": solution.iterations, "objective": solution.objective, "gap": solution.gap}
    assert expected.items() <= ran.json[0].items()


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("nope.png out.png", 1, "nope.png: no such file"),
        ("in.png out.xyz", 2, "out.xyz: unknown extension"),
        ("in.png", 2, "input and an output"),
        ("in.png out.png --lam -1", 2, "--lam must be"),
        ("in.png out.png --lam nan", 2, "--lam must be"),
        ("in.png out.png --lam 0,5", 2, "write 0.5"),
        ("in.png out.png --lam 1,2,3", 1, "1 channel"),
        ("in.png out.png --max-iter 0", 2, "--max-iter"),
        ("in.png out.png --method specialized --tv isotropic", 2, "accelerated or standard"),
        ("in.png out.png --memory 10M", 2, "--memory"),
        ("in.png out.png --memory lots", 2, "1G"),
        ("in.png out.png --format tif", 2, "contradicts"),
        ("in.png out.png --plot p.txt", 2, "--plot"),
        ("in.png out.png --plot in.png", 2, "is an input"),
        ("in.png out.png --plot out.png", 2, "both be written"),
        ("in.png out.png --snapshot-at 5", 2, "--snapshots"),
        ("in.png out.png --weights nope.png", 2, "--weights"),
        ("in.png out.png --max-pixels 100", 1, "raise --max-pixels"),
        ("in.png in.png", 2, "--overwrite"),
        ("in.png in.png/out.png", 2, "inside in.png"),
        ("in.png - --json", 2, "standard output"),
        ("in.png out.png --lamb 1", 2, "--lam"),
        ("complex.npy out.npy", 1, "complex"),
        ("sweep in.png in.png", 2, "is an input"),
        ("compare in.png out --crop 0,0,99,99", 1, "--crop"),
        ("compare in.png out --methods fast", 2, "accelerated"),
    ],
)
def test_a_bad_call_gets_one_line_and_writes_nothing(tv, line, status, words):
    save("in.png")
    np.save("complex.npy", np.full((4, 5), 1j))
    assert tv(line).refused(status, words)
    assert listing() == ["complex.npy", "in.png"]
    assert np.array_equal(load("in.png"), pixels())


@pytest.mark.parametrize(("options", "words"), [("--lam 100", "λ is too large"), ("--lam 0.3 --max-iter 2", "gap of")])
def test_warnings_survive_quiet_and_the_image_is_written(tv, options, words):
    save("in.png")
    assert tv(f"in.png out.png --quiet {options}").refused(0, "warning", words)
    assert Path("out.png").exists()


def test_a_name_cannot_steer_the_terminal(tv):
    assert tv("", "a\x1b[2J\nb.png", "out.png").refused(1, r"a\x1b[2J\nb.png")


def test_a_single_output_is_replaced_and_an_input_only_on_request(tv):
    save("in.png")
    Path("out.png").write_text("old")
    Path("out.png").chmod(0o600)
    assert tv("in.png out.png --lam 0.1").status == tv("in.png in.png --lam 0.1 --overwrite").status == 0
    assert np.array_equal(load("in.png"), load("out.png"))
    assert Path("out.png").stat().st_mode & 0o777 == (0o666 if os.name == "nt" else 0o600)


def test_the_reported_choice_can_be_typed_back(tv):
    save("in.png", pixels((80, 90), 3))
    first = tv("in.png auto.png --json")
    assert len(first.json[0]["lam"]) == len(first.json[0]["sigma"]) == 3
    assert tv("in.png typed.png " + first.err.split("so ")[1].split(";")[0]).status == 0
    assert np.array_equal(load("auto.png"), load("typed.png"))


def test_a_weight_map_and_its_faults(tv):
    save("in.png")
    save("map.png", pixels(seed=5))
    assert tv("in.png out.png --lam 0.2 --tv isotropic --weights map.png").status == 0
    assert np.array_equal(load("out.png"), denoise(pixels(), 0.2, tv="isotropic", weights=pixels(seed=5)))
    for values, words in ((np.ones((5, 6)), "is 6×5 but the image is 30×24"), (-np.ones((24, 30)), "negative")):
        np.save("map.npy", values)
        assert tv("in.png out.png --weights map.npy").refused(1, "--weights", words)


@pytest.mark.parametrize(("axes", "depth", "weights"), [("TZCYX", 1, (0.25, 1, 1)), ("TCYX", 0, None)])
def test_a_volume_is_z_or_else_time_with_channels_apart(tv, axes, depth, weights):
    stack = pixels((2, 4, 2, 12, 14)[-len(axes) :], dtype=np.uint16)
    tifffile.imwrite(
        "in.tif", stack, imagej=True, resolution=(2, 2), metadata={"axes": axes, "spacing": 2, "unit": "um"}
    )
    assert tv("in.tif out.tif --lam 0.1 --volume").status == 0
    volumes = stack if depth else stack[None]
    expected = [denoise(volume, 0.1, channel_axis=1, volume=True, axis_weights=weights) for volume in volumes]
    assert np.array_equal(tifffile.imread("out.tif"), np.reshape(expected, stack.shape))
