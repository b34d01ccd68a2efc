"""The plan lists all that a run touches, and nothing is destroyed that the user did not offer."""

import inspect
import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import listing, load, pixels, save
from stores import add_array, contents, make_store

from tvdenoise.run import batch

VALUES = pixels((1, 2, 40, 50), dtype=np.uint16)
PLACES = ["in/a.tif", "in/a.tfw", "in/b.png", "old/a.tif", "old/b.png", "old/a.tfw", "mask.npy", "s.zarr/mask.npy"]


def make_files():
    for path in Path().iterdir():
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    make_store("s.zarr", VALUES, "0.4")
    for seed, name in enumerate(PLACES):
        if name.endswith("npy"):
            np.save(name, np.eye(40, 50))
        elif name.endswith("tfw"):
            Path(name).write_text(name)
        else:
            save(name, pixels((40, 50), seed=seed))


@settings(max_examples=120)
@given(
    source=st.sampled_from(["in", "in/a.tif", "s.zarr", "in/a.tif old/b.png"]),
    output=st.sampled_from(["old", "new/", "in", "old/a.tif", "in/a.png", "s.zarr", "new.zarr", "s.zarr/x.tif"]),
    options=st.lists(
        st.sampled_from(
            [
                *("--residual old", "--residual in", "--residual old/a.tif", "--residual s.zarr", "--overwrite"),
                *("--mask mask.npy", "--mask s.zarr/mask.npy", "--history old/h.csv", "--snapshots old"),
            ]
        ),
        max_size=3,
        unique_by=lambda option: option.split()[0],
    ),
)
def test_a_run_changes_only_what_it_planned_and_was_allowed_to(tv, monkeypatch, source, output, options):
    make_files()
    before, plans, run_plan = contents("."), [], batch.run_plan
    with monkeypatch.context() as patch:
        patch.setattr(batch, "run_plan", lambda plan, *more: plans.append(plan) or run_plan(plan, *more))
        ran = tv(f"{source} {output} --lam 0.05 {' '.join(options)}")
    after = contents(".")
    changed = {Path(name) for name in before.keys() | after.keys() if before.get(name) != after.get(name)}
    if ran.status == 2:
        assert not changed
        return
    planned = {write.path for write in plans[0].writes}
    assert all(planned & {path, *path.parents} or "_k0" in path.name for path in changed)
    assert all(after.get(name) == before[name] for name in before if name.endswith("mask.npy"))
    if "--overwrite" not in options:
        assert not [path for path in changed if path.as_posix() in before and path.parts[0] == "in"]
        if Path(output).suffix == "":
            assert not [path for path in changed if path.as_posix() in before]


@pytest.mark.parametrize(
    "line",
    [
        "in.tif s.zarr --mask s.zarr/mask.npy",
        "in.tif s.zarr --weights link.npy",
        "in.tif s.zarr --lam 0.1 --psf s.zarr/mask.npy",
        "in.tif s.zarr --plot s.zarr/plot.png",
        "s.zarr out.tif --residual s.zarr/removed.tif",
        "s.zarr out.tif --snapshots s.zarr/steps",
        "s.zarr/mask.npy s.zarr",
    ],
)
def test_nothing_else_may_lie_inside_a_store(tv, line):
    make_store("s.zarr", VALUES, "0.4")
    np.save("s.zarr/mask.npy", np.eye(40, 50))
    save("in.tif", VALUES[0, 0])
    if "link" in line and os.name == "nt":
        pytest.skip("a link needs a privilege")
    elif "link" in line:
        os.symlink("s.zarr/mask.npy", "link.npy")
    before = contents(".")
    assert tv(f"{line} --overwrite").refused(2, "inside s.zarr")
    assert contents(".") == before


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_only_an_earlier_single_image_is_replaced_unasked(tv, version):
    add_array(make_store("in.zarr", VALUES, version).create_group("labels"), "cells", VALUES >> 14)
    Path("in.zarr/notes.txt").write_text("these go along")
    assert tv("in.zarr out.zarr --lam 0.1").status == tv("in.zarr out.zarr --lam 0.2").status == 0

    zarr.open_array("out.zarr/labels/cells")[...] = 7  # the user's own work on the result
    assert tv("in.zarr out.zarr --lam 0.1").refused(1, "labels", "--overwrite")
    assert tv("in.zarr out.zarr --lam 0.1 --overwrite").status == 0

    for stray in ("out.zarr/mine.txt", "out.zarr/0/mine.txt"):
        Path(stray).write_text("mine")
        before = contents("out.zarr")
        assert tv("in.zarr out.zarr --lam 0.3 --overwrite").refused(1, "mine.txt", "move")
        assert contents("out.zarr") == before
        Path(stray).unlink()
    assert tv("in.zarr in.zarr --lam 0.1 --overwrite").status == 0
    assert Path("in.zarr/notes.txt").read_text() == "these go along"


def test_chunks_that_the_metadata_does_not_find_are_not_read_as_black(tv):
    make_store("in.zarr", VALUES, "0.4")
    metadata = json.loads(Path("in.zarr/0/.zarray").read_text())
    Path("in.zarr/0/.zarray").write_text(json.dumps(metadata | {"dimension_separator": "/"}))
    before = contents(".")
    assert tv("in.zarr out.tif").refused(1, "does not find")
    assert tv("in.zarr in.zarr --overwrite").refused(1, "would delete")
    assert contents(".") == before


@pytest.mark.parametrize(
    ("option", "taken"),
    [("--residual old", "old/a.tif"), ("--history old.csv", "old/a.tif.csv"), ("", "out/a.tfw")],
)
def test_a_folder_run_replaces_nothing_unasked(tv, option, taken):
    for name in ("in/a.tif", "in/b.tif"):
        save(name)
    Path("in/a.tfw").write_text("the world file")
    Path(taken).parent.mkdir()
    Path(taken).write_text("mine")
    assert tv(f"in out --lam 0.1 --quiet {option}").refused(1, "already there", "--overwrite")
    assert (Path(taken).read_text(), Path("out/a.tif").exists(), Path("out/b.tif").exists()) == ("mine", False, True)
    assert tv(f"in out --lam 0.1 {option} --overwrite").status == 0
    assert Path(taken).read_bytes() != b"mine"


def test_a_kept_output_is_not_made_again_for_a_residual(tv):
    save("in/a.png")
    tv("in out --lam 0.1")
    kept = load("out/a.png")
    assert tv("in out --lam 0.3 --residual removed --quiet").refused(0, "no residual", "--overwrite")
    assert np.array_equal(load("out/a.png"), kept)


def test_sidecars_may_be_shared_but_not_confused(tv):
    for name in ("in/a.tif", "in/a.png", "other/a.jpg"):
        save(name)
        Path(name).with_suffix(".prj").write_text(Path(name).parent.name)
    assert tv("in other/a.jpg out --lam 0.1").refused(2, "a.prj", "both")
    assert tv("in out --lam 0.1").status == 0
    assert listing("out") == ["a.png", "a.prj", "a.tif"]


def test_a_store_serves_wherever_a_file_does(tv):
    save("in.tif", VALUES[0, 0])
    np.save("mask.npy", np.eye(40, 50, dtype=np.uint8))
    assert tv("mask.npy mask.zarr --lam 0").status == tv("in.tif in.zarr --lam 0").status == 0
    assert tv("in.tif a.tif --mask mask.npy").status == tv("in.zarr b.tif --mask mask.zarr").status == 0
    assert np.array_equal(tifffile.imread("a.tif"), tifffile.imread("b.tif"))
    assert tv("sweep in.zarr page.html").status == 0


@pytest.mark.skipif(os.name == "nt", reason="its paths are too short")
def test_folders_deeper_than_python_can_recurse(tv):
    deepest = Path("in", *["d"] * 300)
    save(deepest / "a.png")
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(len(inspect.stack()) + 200)
    try:
        ran = tv("in out --lam 0 --recursive")
    finally:
        sys.setrecursionlimit(limit)
    assert ran.status == 0, ran.err
    assert Path("out", *deepest.parts[1:], "a.png").exists()
