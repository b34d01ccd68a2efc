"""What is not a picture, files beside the file, units, and limits on what is unpacked."""

import gzip
import io
import tracemalloc
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image, PngImagePlugin
from reference import listing, load, noisy_picture, pixels, save

from tvdenoise import denoise


def test_a_map_of_classes_is_not_blended(tv):
    classes = np.random.default_rng(0).choice(np.array([10, 20, 80], np.uint8), (64, 64))
    tifffile.imwrite("in.tif", classes)
    categories = '<PAMDataset><PAMRasterBand band="1"><CategoryNames><Category>water</Category></CategoryNames>'
    Path("in.tif.aux.xml").write_text(f"{categories}</PAMRasterBand></PAMDataset>")
    ran = tv("in.tif out.tif")
    assert "classes" in ran.err
    assert np.array_equal(tifffile.imread("out.tif"), classes)
    assert "water" in Path("out.tif.aux.xml").read_text()


@pytest.mark.parametrize("extension", ["nii", "nii.gz", "fits", "fits.gz"])
def test_a_map_of_classes_comes_back_byte_for_byte(tv, extension):
    classes = np.random.default_rng(0).choice(np.array([0, 8, 64], np.int16), (64, 64))
    if extension.startswith("nii"):
        labels = nibabel.Nifti1Image(classes, np.eye(4))
        labels.header.set_intent("label")
        nibabel.save(labels, f"in.{extension}")
    else:
        fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(classes, name="DQ")]).writeto(f"in.{extension}")
    assert "classes" in tv(f"in.{extension} out.{extension}").err
    assert Path(f"out.{extension}").read_bytes() == Path(f"in.{extension}").read_bytes()


def test_a_mask_beside_the_file_is_obeyed_and_carried(tv):
    image, valid = noisy_picture((40, 50)).astype(np.float32), np.full((40, 50), 255, np.uint8)
    image[:10], valid[:10] = -9999, 0
    tifffile.imwrite("in.tif", image)
    tifffile.imwrite("in.tif.msk", valid)
    assert tv("in.tif out.tif --lam 0.1").status == 0
    assert np.array_equal(tifffile.imread("out.tif"), denoise(image, 0.1, mask=valid == 0))
    assert Path("out.tif.msk").read_bytes() == Path("in.tif.msk").read_bytes()


def test_errors_in_a_fits_file_are_left_alone_and_named(tv):
    image = noisy_picture((40, 50))
    fits.HDUList([fits.PrimaryHDU(image), fits.ImageHDU(image, name="ERR")]).writeto("in.fits")
    assert "ERR" in tv("in.fits out.fits --lam 0.1").err
    assert np.array_equal(fits.getdata("out.fits", "ERR"), image)
    assert np.array_equal(fits.getdata("out.fits"), denoise(image, 0.1))


def test_a_new_integer_type_keeps_physical_values(tv):
    scan = nibabel.Nifti1Image(pixels((20, 24, 3), dtype=np.int16, peak=2000), np.eye(4))
    scan.header.set_slope_inter(2, -1024)
    scan.to_filename("in.nii")
    assert tv("in.nii out.nii --lam 0 --dtype int32").status == 0
    assert np.allclose(nibabel.load("out.nii").get_fdata(), nibabel.load("in.nii").get_fdata(), atol=0.01)


@pytest.mark.parametrize("extension", ["avif", "jxl", "webp"])
def test_alpha_stays_exact_in_a_lossy_format(tv, extension):
    image = pixels((40, 48), 4) | 1
    save("in.png", image)
    assert tv(f"in.png lossy.{extension} --lam 0.05 --quality 50").status == 0
    assert tv(f"lossy.{extension} back.png --lam 0").status == 0
    assert np.array_equal(load("back.png")[..., 3], image[..., 3])


@pytest.mark.parametrize("extension", ["png", "jpg", "tif", "webp", "fits"])
def test_strip_leaves_no_name(tv, extension):
    name, exif, text = "Name Of The Maker", Image.Exif(), PngImagePlugin.PngInfo()
    exif[315] = exif[65000] = name
    text.add_text("Anything", name)
    if extension == "fits":
        fits.writeto("in.fits", pixels(), fits.Header({"OBSERVER": name, "ODDKEY": name, "COMMENT": name}))
    else:
        save(f"in.{extension}", exif=exif, pnginfo=text, comment=name)
    assert name.encode() in Path(f"in.{extension}").read_bytes()
    assert tv(f"in.{extension} out.{extension} --lam 0.1 --strip").status == 0
    assert name.encode() not in Path(f"out.{extension}").read_bytes()


def test_a_small_gzip_file_cannot_unpack_past_the_memory_cap(tv):
    content = io.BytesIO()
    fits.writeto(content, pixels())
    zeros = gzip.compress(bytes(1 << 24))
    Path("in.fits.gz").write_bytes(gzip.compress(content.getvalue()) + 100 * zeros)
    tracemalloc.start()
    ran = tv("in.fits.gz out.fits --memory 400M")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert ran.refused(1, "unpacks to far more")
    assert peak < 200 << 20
    assert listing() == ["in.fits.gz"]


def test_a_folders_summary_counts_what_it_passed_over(tv):
    save("in/a.png")
    Path("in/notes.txt").write_text("notes")
    assert "1 passed over" in tv("in out").err
