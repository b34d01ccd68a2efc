"""--memory binds all that is unpacked, and a refusal asks for what is needed."""

import gzip
import json
import re
import struct
import tracemalloc
from pathlib import Path

import imagecodecs
import mrcfile
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import PngImagePlugin
from reference import listing, pixels, save
from stores import make_image

from tvdenoise import denoise
from tvdenoise.machine import RESERVE

CAP = 384 << 20
ROOM = CAP - RESERVE


def with_peak(tv, line):
    """What Python and NumPy allocate in a run. The libraries have been loaded before."""
    tv(line)
    tracemalloc.start()
    try:
        return tv(line), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def mrc_with_a_huge_extended_header():
    mrcfile.write("plain.mrc", pixels(dtype="f4"))
    header = bytearray(Path("plain.mrc").read_bytes()[:1024])
    struct.pack_into("<i", header, 92, 1 << 28)
    Path("in.mrc.gz").write_bytes(gzip.compress(header) + gzip.compress(bytes(1 << 20)) * 257)
    return "in.mrc.gz"


def jxl_with_many_boxes():
    def box(kind, body):
        return struct.pack(">I4s", len(body) + 8, kind) + body

    stream = imagecodecs.jpegxl_encode(pixels(), lossless=True, usecontainer=False)
    bulk = box(b"brob", b"xml " + imagecodecs.brotli_encode(bytes(1 << 20), 1)) * 300
    Path("in.jxl").write_bytes(
        box(b"JXL ", b"\r\n\x87\n") + box(b"ftyp", b"jxl \0\0\0\0jxl ") + bulk + box(b"jxlc", stream)
    )
    return "in.jxl"


def tiff_whose_pages_share_a_large_tag():
    with tifffile.TiffWriter("in.tif") as tiff:
        for page in range(60):
            tiff.write(
                pixels(), metadata=None, extratags=[(65000, "B", 8 if page else 1 << 20, bytes(8 if page else 1 << 20))]
            )
    with tifffile.TiffFile("in.tif") as tiff:
        tags = [page.tags[65000] for page in tiff.pages]
        shared = struct.pack("<II", 1 << 20, tags[0].valueoffset)
    with open("in.tif", "r+b") as file:
        for tag in tags:
            file.seek(tag.offset + 4)
            file.write(shared)
    return "in.tif"


def store_with_huge_chunks_in_a_smaller_level():
    make_image("in.zarr", [pixels((4, 24, 30)), pixels((4, 12, 15))], "zyx")
    metadata = Path("in.zarr/1/.zarray")
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | {"chunks": [64, 1024, 1024]}))
    return "in.zarr"


@pytest.mark.parametrize(
    "make",
    [
        mrc_with_a_huge_extended_header,
        jxl_with_many_boxes,
        tiff_whose_pages_share_a_large_tag,
        store_with_huge_chunks_in_a_smaller_level,
    ],
)
def test_nothing_is_unpacked_past_the_cap(tv, make):
    name = make()
    ran, peak = with_peak(tv, f"{name} out/ --lam 0 --memory {CAP}")
    assert (ran.status, "raise --memory" in ran.err) == (1, True)
    assert peak < ROOM


def test_a_mask_and_a_sweep_have_a_budget_too(tv, monkeypatch):
    save("in.png")
    assert tv(f"in.png out.png --mask {jxl_with_many_boxes()} --memory {CAP}").refused(1, "raise --memory")
    monkeypatch.setattr("tvdenoise.explore.subject.default_cap", lambda: CAP)
    assert tv("sweep in.jxl page.html").refused(1, "metadata")


def test_a_gzipped_tile_is_not_unpacked_past_its_size(tv):
    fits.CompImageHDU(np.zeros((2000, 2000), "i2"), compression_type="GZIP_1", tile_shape=(2000, 2000)).writeto(
        "in.fits"
    )
    whole = Path("in.fits").read_bytes()
    Path("in.fits").write_bytes(re.sub(rb"(Z(NAXIS|TILE)\d *= +)2000", rb"\1  20", whole))
    assert tv("in.fits out.fits").refused(1, "unpacks to more")


def test_a_file_whose_metadata_needs_more_than_its_share_waits_for_the_others(tv):
    text = PngImagePlugin.PngInfo()
    text.add_text("Comment", "a" * (ROOM // 5), zip=True)
    for name in "abc":
        save(f"in/{name}.png", pnginfo=text if name == "a" else None)
    ran = tv(f"in out --lam 0 --threads 2 --memory {CAP} --json")
    assert (ran.status, Path(ran.json[-1]["input"]).name, listing("out")) == (0, "a.png", listing("in"))


@pytest.mark.parametrize(
    ("name", "shape", "options"),
    [
        ("in.npy", (500, 500), "--psf gaussian:14"),
        ("in.png", (4000, 4000), ""),
        ("in.npy", (900, 900), "--history h.csv"),
    ],
)
def test_a_refusal_asks_for_the_least_that_works(tv, name, shape, options):
    np.save(name, pixels(shape)) if name == "in.npy" else save(name, np.zeros(shape, "u1"))
    line = f"{name} out/ --lam 0.01 --max-iter 1 {options} --overwrite --memory"
    asked = int(re.search(r"needs about (\d+)M", tv(f"{line} {CAP}").err)[1])
    assert "needs about" in tv(f"{line} {asked - 1}M").err
    assert Path("out", name).exists() is False
    tv(f"{line} {asked}M")
    assert Path("out", name).exists()


def test_fits_goes_piece_by_piece(tv):
    """The cube and its errors are each larger than the room, and a row is no whole number of words."""
    plane = pixels((601, 701), dtype="u2")
    cube = np.broadcast_to(plane, (45, *plane.shape)).copy()
    hdus = [fits.PrimaryHDU(), fits.ImageHDU(cube, name="SCI"), fits.ImageHDU(cube, name="ERR")]
    hdus[1].header["DATAMAX"] = 0
    fits.HDUList(hdus).writeto("in.fits", checksum=True)
    ran, peak = with_peak(tv, f"in.fits out.fits --lam 0.01 --memory {CAP}")
    assert (ran.status, peak < cube.nbytes) == (0, True)
    with fits.open("out.fits", checksum=True) as result:
        assert [(hdu.verify_checksum(), hdu.verify_datasum()) for hdu in result] == [(1, 1)] * 3
        assert np.array_equal(result["ERR"].data, cube)
        assert np.abs(result["SCI"].data[44].astype(int) - denoise(plane, 0.01)).mean() < 20
        assert result["SCI"].header["DATAMAX"] == result["SCI"].data.max()
