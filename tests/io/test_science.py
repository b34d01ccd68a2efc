"""FITS, MRC and NIfTI, written and read back by the libraries of their fields."""

import sys
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from reference import pixels

from tvdenoise import denoise


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "i4", "f4"])
@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz", "a.fits.fz"])
def test_fits_keeps_all_but_the_noise(tv, name, dtype):
    image = pixels(dtype=dtype)
    science = (
        fits.CompImageHDU(image, name="SCI", compression_type="GZIP_2", quantize_level=0)
        if "fz" in name
        else fits.ImageHDU(image, name="SCI")
    )
    science.header["OBJECT"] = ("M13", "a cluster")
    science.header["DATAMAX"] = float(image.max())
    table = fits.BinTableHDU.from_columns([fits.Column("x", "E", array=[1.5, 2])])
    others = [fits.ImageHDU(image, name="ERR"), fits.ImageHDU(image, name="DQ"), table]
    fits.HDUList([fits.PrimaryHDU(), science, *others]).writeto(name, checksum=True)
    assert tv(f"{name} out/ --lam 0.1 --quiet") == (0, "", "")
    with fits.open(f"out/{name}") as hdus:
        assert np.array_equal(hdus["SCI"].data, denoise(image, 0.1))
        assert np.array_equal([hdus["ERR"].data, hdus["DQ"].data], [image, image])
        assert hdus[4].data["x"].tolist() == [1.5, 2]
        header = hdus["SCI"].header
        assert (header["OBJECT"], header.comments["OBJECT"]) == ("M13", "a cluster")
        assert header["DATAMAX"] == pytest.approx(hdus["SCI"].data.max())
        assert "--lam 0.1" in str(header["HISTORY"])
    with fits.open(f"out/{name}", disable_image_compression=True) as hdus:
        assert [(hdu.verify_checksum(), hdu.verify_datasum()) for hdu in hdus] == [(1, 1)] * 5


@pytest.mark.parametrize("options", ["", "--dtype float32", "--dtype int32"])
def test_fits_scaling_and_blank(tv, options):
    stored = pixels(dtype="i2")
    stored[:5] = -99
    hdu = fits.PrimaryHDU(stored)
    hdu.header.update(BSCALE=0.5, BZERO=7, BLANK=-99)
    hdu.writeto("a.fits")
    assert tv(f"a.fits b.fits --lam 0.1 {options}").status == 0
    expected = np.where(stored == -99, np.nan, denoise(stored, 0.1, nodata=-99) * 0.5 + 7)
    assert np.allclose(fits.getdata("b.fits"), expected, atol=0.3, equal_nan=True)
    assert "scaling" in tv("a.fits b.tif --lam 0").err


@pytest.mark.parametrize(
    ("holder", "cards", "flags", "missing"),
    [
        (0, {}, [0, 1, 4, 5], [1, 4, 5]),
        (0, {"TELESCOP": "JWST"}, [0, 1, 4, 2**31 + 1], [1, 2**31 + 1]),
        (0, {"TELESCOP": "JWST"}, [1, 0, 4, 5], [1, 5]),  # most of the picture
        (0, {}, [1, 0, 4, 5], []),  # and so many flags of unknown meaning are only remarks
        (1, {"SDQFLAGS": 6}, [0, 1, 4, 5], [4, 5]),
        (2, {"QUALMASK": 4}, [0, 1, 4, 5], [4, 5]),
        (2, {"HDUCLAS3": "MASKONE"}, [1, 0, 1, 1], [0]),
    ],
)
def test_flags_mean_what_their_owners_say(tv, holder, cards, flags, missing):
    image = pixels(dtype="f4")
    quality = np.random.default_rng(0).choice(np.array(flags, "u4"), image.shape, p=[0.7, 0.1, 0.1, 0.1])
    hdus = fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(image, name="SCI"), fits.ImageHDU(quality, name="DQ")])
    hdus[holder].header.update(cards)
    hdus.writeto("a.fits")
    assert tv("a.fits b.fits --lam 0.1").status == 0
    expected = denoise(np.ma.masked_array(image, np.isin(quality, missing)), 0.1)
    assert np.allclose(fits.getdata("b.fits", "SCI"), np.ma.getdata(expected), atol=1e-6)


@pytest.mark.parametrize("dtype", ["i1", ">i2", "u2", "f2", "f4"])
def test_mrc(tv, dtype):
    volume = pixels((5, 20, 24), dtype=dtype)
    with mrcfile.new("a.mrc", volume) as mrc:
        mrc.voxel_size, mrc.header.origin = (1, 1, 4), (1, 2, 3)
        mrc.set_extended_header(np.arange(8, dtype="u1"))
        mrc.header.exttyp = b"MRCO"
    assert tv("a.mrc b.mrc --lam 0.1 --volume --quiet") == (0, "", "")
    assert mrcfile.validate("b.mrc")
    with mrcfile.open("b.mrc") as mrc:
        assert np.array_equal(mrc.data, denoise(volume, 0.1, volume=True, axis_weights=(0.25, 1, 1)))
        assert (mrc.voxel_size.item(), mrc.header.origin.item()) == ((1, 1, 4), (1, 2, 3))
        assert mrc.extended_header.tobytes() == bytes(range(8))


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_nifti_is_not_smoothed_along_time(tv, kind, name):
    film = pixels((3, 5, 20, 24), dtype="i2")
    image = kind(film.T, np.diag([1.0, 1, 2, 1]))
    image.header.set_slope_inter(2, 10)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"note"))
    nibabel.save(image, name)
    assert tv(f"{name} out/ --lam 0.1 --volume --quiet") == (0, "", "")
    result = nibabel.load(f"out/{name}")
    expected = np.array([denoise(volume, 0.1, volume=True, axis_weights=(0.5, 1, 1)) for volume in film])
    assert np.array_equal(result.get_fdata().T, 2.0 * expected + 10)
    assert np.array_equal(result.affine, image.affine)
    assert result.header.extensions[0].get_content() == b"note"


READERS = {"fits": fits.getdata, "mrc": mrcfile.read, "nii.gz": lambda name: np.asarray(nibabel.load(name).dataobj).T}


@pytest.mark.parametrize("extension", READERS)
@pytest.mark.parametrize("shape", [(40, 50), (5, 40, 50)])
def test_the_same_pixels_give_the_same_result(tv, extension, shape):
    np.save("a.npy", pixels(shape, dtype="u2"))
    for line in (
        f"a.npy a.{extension} --lam 0",
        "a.npy b.npy",
        f"a.{extension} b.{extension}",
        f"b.{extension} c.tif --lam 0",
    ):
        assert tv(line).status == 0
    assert np.array_equal(READERS[extension](f"b.{extension}"), np.load("b.npy"))
    assert np.array_equal(tifffile.imread("c.tif"), np.load("b.npy"))
    assert tv(f"a.{extension} d.{extension} --max-pixels 100").refused(1, "--max-pixels")


def test_without_the_extra(tv, monkeypatch):
    fits.writeto("a.fits", pixels())
    np.save("a.npy", pixels())
    monkeypatch.setitem(sys.modules, "astropy", None)
    assert tv("a.fits b.fits").refused(1, "tvdenoise[formats]")
    assert tv("a.npy b.fits").refused(1, "tvdenoise[formats]")
    assert not Path("b.fits").exists()
