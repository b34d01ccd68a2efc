"""Whatever fails while writing, the old file or the whole new one is there, and the status tells which."""

import errno
import itertools
import os
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
from reference import listing, load, pixels, save
from stores import contents

from tvdenoise.image.storage import LazyArray
from tvdenoise.io import formats, output, temporary

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits and permissions")
EXTENSIONS = [each.extensions[0] for each in formats.FORMATS.values() if each.writes and each.name != "Zarr"]


@posix
@pytest.mark.parametrize(
    "name", [*(f"out.{extension}" for extension in EXTENSIONS), "out.nii.gz", "plot.svg", "plot.png", "h.csv"]
)
def test_a_disk_that_fills_at_any_point(tv, name):
    import resource

    save("in.png", pixels((70, 90)))
    option = {"plot": "--plot", "h": "--history"}.get(name.split(".")[0])
    line = f"in.png /dev/null --lam 0.2 --quiet {option} {name}" if option else f"in.png {name} --lam 0.02 --quiet"
    assert tv(line).status == 0
    whole, limits = Path(name).read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    points = [0, 1, len(whole) - 1, *np.random.default_rng(0).integers(len(whole), size=2 if option else 8)]
    for room in points:
        Path(name).write_bytes(b"old")
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(room * (0.8 if option else 1)), limits[1]))
        try:
            ran = tv(line)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert ran.refused(1, "too large", name), (room, ran)
        assert (Path(name).read_bytes(), listing()) == (b"old", sorted(["in.png", name]))


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failure_after_the_last_write(tv, monkeypatch, step):
    def fail(*arguments):
        raise OSError(errno.EIO, "Input/output error")

    save("in.png")
    assert tv("in.png first.png --lam 0.1").status == 0
    before = Path("in.png").read_bytes()
    monkeypatch.setattr(os, step, fail)
    assert tv("in.png in.png --lam 0.1 --overwrite").refused(1, "in.png", "disk")
    assert (Path("in.png").read_bytes(), listing()) == (before, ["first.png", "in.png"])


def test_a_blocked_rename_is_tried_again(tmp_path, monkeypatch):
    refusals, rename = [PermissionError(), PermissionError()], os.replace

    def blocked(*arguments):
        if refusals:
            raise refusals.pop()
        rename(*arguments)

    monkeypatch.setattr(output, "_RENAME_PAUSES", (0, 0, 0))
    monkeypatch.setattr(os, "replace", blocked)
    with output.replacing(tmp_path / "a") as file:
        file.write(b"whole")
    assert (tmp_path / "a").read_bytes() == b"whole"


def test_a_write_protected_output_stays(tv):
    save("in.png")
    Path("out.png").write_text("old")
    Path("out.png").chmod(0o444)
    assert tv("in.png out.png --overwrite").refused(1, "write-protected", "out.png")
    assert Path("out.png").read_text() == "old"


@posix
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o400])
def test_no_output_is_more_readable_than_the_input(tv, mode):
    save("in.png")
    Path("in.png").chmod(mode)
    Path("out").mkdir()
    Path("out/a.png").touch(0o644)
    assert tv("in.png out/a.png --lam 0.1 --snapshots out --history out/h.csv").status == 0
    assert tv("sweep in.png out/sheet.png --lam 0.1").status == 0
    assert {path.stat().st_mode & 0o777 for path in Path("out").iterdir()} == {mode | 0o600}


@posix
@pytest.mark.parametrize("target", ["in.png", "absent/../in.png"])
def test_a_link_never_costs_the_input(tv, target):
    save("in.png")
    Path("steps").mkdir()
    os.symlink(target, "link.png")
    os.symlink(f"../{target}", "steps/accelerated_k0001.png")
    assert tv("in.png link.png --lam 0.1").refused(2, "--overwrite")
    assert tv("in.png out.png --lam 0.1 --snapshots steps --snapshot-at 1").refused(2, "is an input")
    assert np.array_equal(load("in.png"), pixels())


@pytest.mark.parametrize("locks", [True, None])
def test_live_temporary_files_survive_another_run(tmp_path, monkeypatch, locks):
    """True stands for locks that do not reach from one machine to another, and None for none at all."""
    monkeypatch.setattr(temporary, "_lock", lambda descriptor: locks)
    elsewhere, dead = (
        tmp_path / ".tvdenoise-00000000-1-a.part",
        tmp_path / f".tvdenoise-{temporary._this_machine()}-99999999-a.part",
    )
    elsewhere.touch()
    dead.touch()
    with output.replacing(tmp_path / "out") as file, temporary.scratch_folder(tmp_path) as scratch:
        file.write(b"whole")
        temporary.clear_leftovers(tmp_path)
        assert scratch.is_dir()
    assert listing(tmp_path) == [elsewhere.name, "out"]
    os.utime(elsewhere, (0, time.time() - 2 * 24 * 3600))
    temporary.clear_leftovers(tmp_path)
    assert listing(tmp_path) == ["out"]


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("existing", [True, False])
@pytest.mark.parametrize("name", ["out.tif", "out.zarr"])
def test_outputs_get_their_names_together_or_not_at_all(tv, monkeypatch, links, existing, name):
    """Each rename in turn fails, on a disk with hard links and on one without."""
    save("in.tif")
    Path("in.tfw").write_text("first")
    line = f"in.tif {name} --residual removed.zarr --history h.csv --quiet --lam"
    if existing:
        assert tv(line, 0.1).status == 0
    Path("in.tfw").write_text("second")
    before, rename, link, failed = contents("."), output._rename, os.link, 0

    def without_links(old, new):
        if ".old-" in str(new):
            raise OSError(errno.EPERM, "Operation not permitted")
        link(old, new)

    def failing(old, new):
        if not any(part.startswith(".tvdenoise") for part in new.parts) and next(count) == failed:
            raise OSError(errno.EIO, "Input/output error")
        rename(old, new)

    monkeypatch.setattr(output, "_rename", failing)
    monkeypatch.setattr(os, "link", link if links else without_links)
    while True:
        count = itertools.count()
        ran = tv(line, 0.2)
        if not ran.status:
            break
        assert ran.refused(1, "check the disk")
        assert contents(".") == before
        failed += 1
    assert failed >= 3
    assert not [name for name in listing() if ".old-" in name or ".tvdenoise" in name]


def test_slices_that_cannot_all_be_written_are_all_left_as_they_were(tv):
    for number in range(3):
        tifffile.imwrite(f"z{number}.tif", pixels(dtype="f4", seed=number))
    Path("out").mkdir()
    Path("out/z0.tif").write_text("old")
    Path("out/z2.tif").mkdir()
    assert tv("z0.tif z1.tif z2.tif out --slices --lam 0.1 --overwrite --quiet").refused(1, "z2.tif")
    assert (listing("out"), Path("out/z0.tif").read_text()) == (["z0.tif"], "old")


@posix
def test_a_new_store_is_synced_before_it_gets_its_name(tv, monkeypatch):
    save("in.png")
    synced, fsync = set(), os.fsync

    def note(descriptor):
        assert not Path("out.zarr").exists()
        synced.add(os.fstat(descriptor).st_ino)
        fsync(descriptor)

    assert tv("in.png first.png --lam 0").status == 0
    monkeypatch.setattr(os, "fsync", note)
    assert tv("in.png out.zarr --lam 0").status == 0
    assert {path.stat().st_ino for path in [Path("out.zarr"), *Path("out.zarr").rglob("*")]} <= synced


@pytest.mark.parametrize("extension", [*EXTENSIONS, "zarr"])
def test_every_format_opens_to_a_header_and_a_lazy_array(tv, extension):
    save("in.png")
    assert tv(f"in.png out.{extension} --lam 0 --quality 100").status == 0
    with formats.open_picture(Path(f"out.{extension}")) as picture:
        lazy = picture.images[0].samples
        assert isinstance(lazy, LazyArray)
        samples = formats.load(picture).images[0].samples
    assert (samples.shape, samples.dtype) == (lazy.shape, lazy.dtype)
    assert np.abs(samples[..., 0].astype(int) - pixels()).max() <= 2
