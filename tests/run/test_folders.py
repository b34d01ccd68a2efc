import os
from pathlib import Path

import numpy as np
import pytest
from reference import listing, load, pixels, save

from tvdenoise import denoise
from tvdenoise.io.output import replacing
from tvdenoise.io.temporary import clear_leftovers

NAMES = ["A [1].JPG", "a b.png", "scan", "細胞 é.png"]


@pytest.fixture
def photos(tv):
    for name in [*NAMES, "sub/deep.png", ".hidden.png", ".git/x.png"]:
        save(f"in/{name}", format="JPEG" if name.endswith("JPG") else "PNG")
    save("in/raw.NEF", format="TIFF")
    for name in ("._a b.png", "Thumbs.db", "notes.txt"):
        Path("in", name).write_text("BM is not a bitmap")


def test_only_images_are_taken_and_subfolders_on_request(tv, photos):
    assert tv("in flat --lam 0.1").status == tv("in deep --lam 0.1 --recursive").status == 0
    assert listing("flat") == NAMES
    assert listing("deep") == sorted([*NAMES, "sub/deep.png"])
    assert np.array_equal(load("deep/sub/deep.png"), denoise(pixels(), 0.1))


def test_a_shell_pattern(tv, photos):
    assert tv("--lam 0.1 --format tif", "in/a b.png", "in/scan", "in/notes.txt", "in/scan", "out").status == 0
    assert listing("out") == ["a b.tif", "scan.tif"]


def test_a_second_run_skips_and_does_not_read_its_own_output(tv, photos):
    if os.name != "nt":  # where a link needs a privilege
        os.symlink("..", "in/sub/loop")
    tv("in in/out --lam 0.1 --recursive")
    Path("in/out/scan").unlink()
    ran = tv("in in/out --lam 0.1 --recursive --json")
    assert sorted(line["status"] for line in ran.json) == ["ok", *["skipped"] * 4]
    assert "4 skipped" in ran.err
    assert "--overwrite" in ran.err
    assert {line["status"] for line in tv("in in/out --lam 0.1 --recursive --json --overwrite").json} == {"ok"}


def test_a_bad_file_is_named_and_the_rest_go_on(tv, photos):
    Path("in/bad.png").write_bytes(b"")
    Path("in/raw.NEF").unlink()
    ran = tv("in out --lam 0.1 --json --quiet")
    assert ran.refused(1, "bad.png", "empty")
    assert [line["input"] for line in ran.json if "error" in line] == ["in/bad.png"]
    assert listing("out") == NAMES


def test_plans_that_are_refused_write_nothing(tv, photos):
    save("in/a b.bmp")
    Path("empty").mkdir()
    before = listing()
    assert tv("in out --format png").refused(2, "a b.bmp", "a b.png")
    assert tv("in in").refused(2, "--overwrite")
    assert tv("empty out").refused(1, "no images")
    assert tv("in/scan in/sub/deep.png in/notes.txt").refused(2, "not a folder")
    assert listing() == before


def test_reports_get_a_place_for_each_input(tv):
    save("in/a.png")
    save("in/sub/a.png")
    assert tv("in out --lam 0.1 --recursive --plot plots.svg --history h.csv --snapshots s --snapshot-at 2").status == 0
    for name in ("a.png", "sub/a.png"):
        assert {f"plots/{name}.svg", f"h/{name}.csv", f"s/{name}/accelerated_k0002.png"} <= set(listing())


def test_another_runs_file_is_not_a_leftover(tmp_path):
    with replacing(tmp_path / "out") as file:
        file.write(b"whole")
        clear_leftovers(tmp_path)
    assert (tmp_path / "out").read_bytes() == b"whole"


def test_resuming_redoes_what_is_empty_and_names_what_is_stale(tv):
    for name in "abc":
        save(f"in/{name}.png")
    tv("in out --lam 0.1")
    Path("out/a.png").write_bytes(b"")
    os.utime("out/b.png", (1e9, 1e9))
    ran = tv("in out --lam 0.1 --json")
    assert {Path(line["input"]).stem: line["status"] for line in ran.json} == {
        "a": "ok",
        "b": "skipped",
        "c": "skipped",
    }
    assert ["b.png" in line for line in ran.err.splitlines() if "warning" in line] == [True]
    assert "2 skipped" in ran.err
    assert "settings of their own run" in ran.err


def test_an_unreadable_subfolder_is_one_failure(tv, monkeypatch):
    for name in ("a/1.png", "locked/2.png", "z/3.png"):
        save(f"in/{name}")
    listed = Path.iterdir

    def iterdir(folder):  # permissions would not stop root
        if folder.name == "locked":
            raise PermissionError(13, "Permission denied", str(folder))
        return listed(folder)

    monkeypatch.setattr(Path, "iterdir", iterdir)
    assert tv("in out --lam 0.1 --recursive --quiet").refused(1, "locked", "permission")
    assert listing("out") == ["a/1.png", "z/3.png"]


def test_kinds_that_are_not_read_are_named(tv):
    save("in/a.png")
    save("in/raw.NEF", format="TIFF")
    Path("in/scan").write_bytes(b"II*\0" + bytes(124) + b"DICM" + bytes(99))
    Path("in/app.js.map").write_text("{}")
    ran = tv("in out --lam 0.1 --quiet")
    assert [("raw.NEF" in line, "DICOM" in line) for line in ran.err.splitlines()] == [(True, False), (False, True)]
    assert (ran.status, listing("out")) == (0, ["a.png"])
    assert tv("in/scan out.png").refused(1, "DICOM", "convert")
    assert tv("in/raw.NEF out.png").refused(1, "raw", "develop")
