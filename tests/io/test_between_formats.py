"""Axes come from wherever a file states them, and travel to another format with the voxel size and the channels."""

import itertools
from pathlib import Path

import mrcfile
import ngff_zarr
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st
from reference import load, pixels, save
from stores import make_image

from tvdenoise import denoise
from tvdenoise.image.rearranging import rearranged
from tvdenoise.image.storage import DiskArray

VALUES = pixels((2, 5, 24, 30), dtype=np.uint16)  # C, Z, Y, X
NAMES = ["DAPI <µ&>", "GFP"]


def in_order(values, letters):
    return values.transpose(["CZYX".index(letter) for letter in letters])


def ome_pixels(name):
    with tifffile.TiffFile(name) as tiff:
        assert tiff.series[0].kind == "ome"
        return tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]


@pytest.mark.parametrize("letters", ["CXYZ", "ZYXC", "XYCZ"])
@pytest.mark.parametrize("volume", [False, True])
def test_axes_in_any_order(tv, letters, volume):
    stored, sizes = in_order(VALUES, letters), {"Z": 2.0, "Y": 0.5, "X": 0.5}
    make_image("ome.zarr", [stored], letters.lower(), [[sizes.get(letter, 1.0) for letter in letters]])
    zarr.create_array("plain.zarr", shape=stored.shape, dtype="u2", dimension_names=list(letters))[...] = stored
    tifffile.imwrite("in.tif", stored, photometric="minisblack", planarconfig=False, metadata={"axes": letters})
    options = "--lam 0.05" + " --volume" * volume
    assert tv(f"ome.zarr plain.zarr in.tif out/ {options}").status == tv(f"ome.zarr out.npy {options}").status == 0
    expected = in_order(denoise(VALUES, 0.05, axes="CZYX", volume=volume), letters)
    assert np.array_equal(zarr.open_array("out/plain.zarr"), expected)
    assert np.array_equal(tifffile.imread("out/in.tif"), expected)
    weighted = denoise(VALUES, 0.05, axes="CZYX", volume=volume, axis_weights=(0.25, 1, 1) if volume else None)
    assert np.array_equal(zarr.open_array("out/ome.zarr/0"), in_order(weighted, letters))
    assert np.array_equal(np.load("out.npy"), in_order(weighted, letters))


def test_the_users_letters_are_in_the_order_of_the_file(tv):
    make_image("in.zarr", [in_order(VALUES, "CXYZ")], "cxyz")
    assert tv("in.zarr out.zarr --lam 0.05 --axes CZYX").status == 0
    assert np.array_equal(zarr.open_array("out.zarr/0"), denoise(in_order(VALUES, "CXYZ"), 0.05, axes="CZYX"))


@pytest.mark.parametrize("shape", [(12, 12, 12), (3, 20, 16)])
def test_a_bare_mask_has_the_order_of_the_file(tv, shape):
    values, missing = pixels(shape, dtype=np.uint16), np.random.default_rng(0).random(shape) < 0.2
    make_image("in.zarr", [values.T], "xyz")
    np.save("mask.npy", missing.T)
    assert tv("in.zarr out.zarr --lam 0.05 --volume --mask mask.npy").status == 0
    assert np.array_equal(zarr.open_array("out.zarr/0"), denoise(values, 0.05, volume=True, mask=missing).T)


def test_a_cube_with_its_spectrum_first_is_smoothed_on_the_sky(tv):
    header = fits.Header([("CTYPE1", "FREQ"), ("CTYPE2", "RA---SIN"), ("CTYPE3", "DEC--SIN")])
    fits.writeto("in.fits", np.moveaxis(VALUES[0], 0, -1), header)
    assert tv("in.fits out.fits --lam 0.05").status == 0
    assert np.array_equal(np.moveaxis(fits.getdata("out.fits"), -1, 0), denoise(VALUES[0], 0.05, axes="ZYX"))


def test_the_components_of_a_nifti_are_channels(tv):
    nibabel.save(nibabel.Nifti1Image(VALUES[:, None].T, np.eye(4)), "in.nii")
    assert len(tv("in.nii out.nii --json").json[0]["lam"]) == 2


def test_colour_planes_that_the_user_names_stay_pages(tv):
    tifffile.imwrite("in.tif", VALUES[0, :3], photometric="minisblack")
    assert tv("in.tif out.tif --lam 0 --axes SYX").status == 0
    assert np.array_equal(tifffile.imread("out.tif"), VALUES[0, :3])


@given(st.permutations(range(4)), st.data())
def test_samples_on_disk_are_rearranged_as_numpy_does(tmp_path_factory, order, data):
    values = np.arange(120).reshape(2, 3, 4, 5)
    disk = DiskArray.create(tmp_path_factory.mktemp("disk") / "array", values.shape, values.dtype)
    disk[()] = values
    view, expected = rearranged(disk, (*order, None)), values.transpose(order)[..., None]
    parts = [st.integers(0, size - 1) | st.builds(slice, st.integers(0, size - 1), st.none()) for size in view.shape]
    key = data.draw(st.tuples(*parts[: data.draw(st.integers(0, 4))]))
    assert np.array_equal(view[key], expected[key])
    view[key] = expected[key] = -expected[key]
    assert np.array_equal(disk[()], values)


def write_source(name):
    """VALUES, with voxels of 2 by 0.5 by 0.25 µm, and red and green channels that have NAMES."""
    if name == "in.ome.tif":
        sizes = {"PhysicalSizeZ": 2000, "PhysicalSizeZUnit": "nm", "PhysicalSizeY": 0.5, "PhysicalSizeX": 0.25}
        channels = {"Name": NAMES, "Color": [-16776961, 16711935]}
        xml = tifffile.OmeXml()
        xml.addimage("u2", VALUES.shape, (10, 1, 1, 24, 30, 1), axes="CZYX", Channel=channels, **sizes)
        tifffile.imwrite(name, VALUES, description=xml.tostring().encode(), metadata=None, photometric="minisblack")
    elif name == "imagej.tif":
        tables = [np.outer(colour, np.arange(256)).astype("u1") for colour in ((1, 0, 0), (0, 1, 0))]
        about = {"axes": "ZCYX", "unit": "um", "spacing": 2, "Labels": NAMES * 5, "LUTs": tables}
        tifffile.imwrite(name, in_order(VALUES, "ZCYX"), imagej=True, resolution=(4, 2), metadata=about)
    else:
        channels = [{"label": name, "color": colour} for name, colour in zip(NAMES, ("FF0000", "00FF00"), strict=True)]
        make_image(name, [in_order(VALUES, "CXYZ")], "cxyz", [[1, 0.25, 0.5, 2]], omero={"channels": channels})


@pytest.mark.parametrize("source", ["in.ome.tif", "imagej.tif", "in.ome.zarr"])
def test_axes_voxels_and_channels_travel(tv, source):
    write_source(source)
    assert tv(f"{source} out.ome.tif --lam 0").status == tv("out.ome.tif out.ome.zarr --lam 0").status == 0
    store = ngff_zarr.from_ngff_zarr("out.ome.zarr")
    image, channels = store.images[0], store.metadata.omero.channels
    assert np.array_equal(np.asarray(image.data), VALUES)
    assert [(image.scale[axis], image.axes_units[axis]) for axis in "zyx"] == [
        (size, "micrometer") for size in (2, 0.5, 0.25)
    ]
    assert [(channel.label, channel.color) for channel in channels] == [(NAMES[0], "FF0000"), (NAMES[1], "00FF00")]
    assert [channel["Name"] for channel in ome_pixels("out.ome.tif")["Channel"]] == NAMES
    assert "channel names" in tv(f"{source} out.nii --lam 0").err
    for output in ("bare.ome.tif", "bare.ome.zarr"):
        assert tv(f"{source} {output} --lam 0 --strip").status == 0
    assert b"GFP" not in Path("bare.ome.tif").read_bytes() + Path("bare.ome.zarr/.zattrs").read_bytes()


def test_a_plain_tiff_says_what_would_keep_the_voxel_size(tv):
    mrcfile.write("in.mrc", VALUES[0], voxel_size=(2, 2, 8))
    assert "write .ome.tif to keep the voxel size" in tv("in.mrc out.tif --lam 0").err
    assert tv("in.mrc out/ --format ome.tif --lam 0").status == 0
    assert ome_pixels("out/in.ome.tif")["PhysicalSizeZ"] == pytest.approx(8e-4)


def test_a_stack_of_micrographs_keeps_its_pixel_size(tv):
    with mrcfile.new("in.mrcs", VALUES[0]) as mrc:
        mrc.set_image_stack()
        mrc.voxel_size = 3
    assert tv("in.mrcs out.ome.tif --lam 0").status == 0
    found = ome_pixels("out.ome.tif")
    assert (found["PhysicalSizeX"], found.get("PhysicalSizeZ")) == (pytest.approx(3e-4), None)


@pytest.mark.parametrize(("letters", "name"), list(itertools.product(["TCYX", "ZYXC"], ["in.npy", "in.tif"])))
def test_a_new_ome_file_gets_the_axes_that_the_user_names(tv, letters, name):
    values = pixels((6, 7, 8, 5), dtype="u2")
    np.save(name, values) if name == "in.npy" else tifffile.imwrite(name, values)
    assert tv(f"{name} out.ome.tif --lam 0 --axes {letters}").status == 0
    with tifffile.TiffFile("out.ome.tif") as tiff:
        found = tiff.series[0]
        assert np.array_equal(found.asarray().transpose([found.axes.index(letter) for letter in letters]), values)


def test_whatever_is_named_ome_tif_has_ome_xml_or_a_warning(tv):
    save("colour.png", pixels(channels=3))
    tifffile.imwrite("noted.tif", VALUES[0], description="my note", metadata={"axes": "TYX"})
    np.save("wide.npy", VALUES[0].astype("i8"))
    assert tv("colour.png noted.tif out/ --format ome.tif --lam 0 --quiet") == (0, "", "")
    assert ome_pixels("out/colour.ome.tif")["SizeC"] == 3
    assert np.array_equal(tifffile.imread("out/colour.ome.tif"), load("colour.png"))
    assert ome_pixels("out/noted.ome.tif")["SizeT"] == 5
    assert b"my note" in Path("out/noted.ome.tif").read_bytes()
    assert tv("wide.npy wide.ome.tif --lam 0 --quiet").refused(0, "OME-XML cannot describe int64")


def test_a_second_description_stays(tv):
    tifffile.imwrite("in.tif", VALUES, description="my note", metadata={"axes": "CZYX"})
    assert tv("in.tif out.tif --lam 0").status == tv("in.tif bare.tif --lam 0 --strip").status == 0
    for name, note in (("out.tif", True), ("bare.tif", False)):
        with tifffile.TiffFile(name) as tiff:
            assert (tiff.series[0].axes, tiff.pages[0].description == "my note") == ("CZYX", note)


@pytest.mark.parametrize(
    ("name", "start", "remedy"),
    [
        ("a.ome.zarr.zip", b"PK\3\4", "unpack"),
        ("a.h5", b"", "h5py"),
        ("a.dat", b"\x89HDF\r\n\x1a\n", "h5py"),
        ("a.mp4", b"", "ffmpeg"),
        ("clip", b"RIFF\0\0\0\0AVI LIST", "ffmpeg"),
    ],
)
def test_what_is_not_read_gets_a_way_to_convert_it(tv, name, start, remedy):
    save("in/picture.png")
    Path("in", name).write_bytes(start + bytes(100))
    assert tv(f"in/{name} out.tif").refused(1, remedy)
    assert tv("in out --lam 0 --quiet").refused(0, name, remedy)
