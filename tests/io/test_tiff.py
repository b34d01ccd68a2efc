from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from reference import load, pixels, psnr

from tvdenoise import denoise

both_lams = pytest.mark.parametrize("lam", [0, 0.1])
RAMP = np.array([np.arange(256) * 257, np.arange(256) * 100, np.zeros(256)], np.uint16)


def planewise(stack, lam):
    return np.reshape([denoise(plane, lam) for plane in stack.reshape(-1, *stack.shape[-2:])], stack.shape)


@both_lams
@pytest.mark.parametrize(
    ("dtype", "channels", "options"),
    [
        ("u2", 3, {"photometric": "rgb", "compression": "lzw", "predictor": True}),
        ("f4", None, {"byteorder": ">", "compression": "zlib"}),
        ("f4", None, {"compression": "zstd", "predictor": True}),
        ("f2", None, {}),
        ("f8", None, {"bigtiff": True}),
        ("i1", None, {"compression": "packbits"}),
        ("i2", None, {"byteorder": ">"}),
        ("u4", None, {"tile": (16, 16)}),
        ("u1", None, {"photometric": "miniswhite"}),
        ("u1", 4, {"photometric": "separated"}),
        ("u2", 5, {"photometric": "minisblack", "planarconfig": "contig"}),
        ("u1", 3, {"photometric": "rgb", "planarconfig": "separate"}),
        ("u1", 3, {"photometric": "rgb", "planarconfig": "separate", "tile": (16, 16), "compression": "zlib"}),
    ],
)
def test_same_values_and_same_meaning(tv, lam, dtype, channels, options):
    image, axis = pixels(channels=channels, dtype=dtype), channels and -1
    if options.get("planarconfig") == "separate":
        image, axis = np.moveaxis(image, -1, 0), 0
    tifffile.imwrite("in.tif", image, **options)
    assert tv(f"in.tif out.tif --lam {lam} --quiet")[:3] == (0, "", "")
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        assert np.array_equal(after.asarray(), denoise(image, lam, channel_axis=axis))
        for name in ("dtype", "photometric", "planarconfig", "compression", "predictor", "tile", "extrasamples"):
            assert getattr(after.pages[0], name) == getattr(before.pages[0], name)
        assert after.is_bigtiff == before.is_bigtiff


@both_lams
@pytest.mark.parametrize("bits", [10, 12, 14])
def test_packed_samples_have_their_own_span(tv, lam, bits):
    peak = 2**bits - 1
    image = pixels(dtype=np.uint16, peak=peak)
    tifffile.imwrite("in.tif", image, bitspersample=bits)
    tv(f"in.tif out.tif --lam {lam}")
    tv(f"in.tif out.png --lam {lam}")
    with tifffile.TiffFile("out.tif") as result:
        assert result.pages[0].bitspersample == bits
        assert np.abs(result.asarray() - peak * denoise(image / peak, lam)).max() < 0.51
        assert np.array_equal(load("out.png"), np.rint(result.asarray() / peak * 65535))


def test_four_bits_are_widened_only_if_new_levels_appear(tv):
    image = pixels(peak=15)
    tifffile.imwrite("in.tif", image, bitspersample=4, photometric="miniswhite")
    tv("in.tif same.tif --lam 0")
    tv("in.tif smooth.png --lam 0.1")
    assert np.array_equal(tifffile.imread("same.tif"), image)
    assert np.array_equal(load("smooth.png"), 255 - denoise(image * 17, 0.1))


@both_lams
@pytest.mark.parametrize("compression", ["jpeg", "tiff_lzw", "raw"])
def test_ycbcr(tv, lam, compression):
    colour = Image.fromarray(np.dstack([pixels(), pixels() // 2, pixels() // 3 + 50]))
    colour.convert("YCbCr").save(
        "in.tif", compression=compression, **({"quality": 100} if compression == "jpeg" else {})
    )
    assert tv(f"in.tif out.tif --lam {lam}").status == 0
    assert psnr(load("out.tif") / 255, denoise(np.asarray(colour), lam, channel_axis=-1) / 255) > 40


def test_lab_is_smoothed_across_zero(tv):
    image = np.random.default_rng(0).integers(-3, 4, (20, 20, 3)).astype(np.int8)
    image[..., 0] = 100
    tifffile.imwrite("in.tif", image.view(np.uint8), photometric="cielab")
    tv("in.tif out.tif --lam 0.1")
    assert np.all(tifffile.imread("out.tif").view(np.int8) == (100, 0, 0))


@both_lams
@pytest.mark.parametrize("options", [{}, {"truncate": True}, {"byteorder": ">"}])
def test_imagej_hyperstack(tv, lam, options):
    stack = pixels((2, 3, 2, 10, 12), dtype=np.uint16)
    described = {
        "axes": "TZCYX",
        "spacing": 0.4,
        "unit": "um",
        "finterval": 2.5,
        "Info": "µ",
        "LUTs": [(RAMP >> 8).astype("u1")] * 2,
    }
    tifffile.imwrite("in.tif", stack, imagej=True, resolution=(5, 5), metadata=described, **options)
    tv(f"in.tif out.tif --lam {lam}")
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        np.testing.assert_equal(after.imagej_metadata, before.imagej_metadata)
        assert (after.series[0].axes, after.pages[0].resolution) == ("TZCYX", (5, 5))
        assert after.series[0].dataoffset is not None
        assert np.array_equal(after.asarray(), planewise(stack, lam))


@both_lams
def test_ome_with_two_images_and_a_pyramid(tv, lam):
    stack, other = pixels((3, 2, 32, 32), dtype=np.uint16), pixels((9, 8))
    with tifffile.TiffWriter("in.ome.tif") as writer:
        writer.write(stack, subifds=1, tile=(16, 16), metadata={"axes": "ZCYX", "PhysicalSizeZ": 0.5})
        writer.write(stack[..., ::2, ::2], subfiletype=1, tile=(16, 16))
        writer.write(other)
    assert tv(f"in.ome.tif out.ome.tif --lam {lam}").status == 0
    with tifffile.TiffFile("in.ome.tif") as before, tifffile.TiffFile("out.ome.tif") as after:
        assert after.ome_metadata == before.ome_metadata
        found = [level.asarray() for series in after.series for level in series.levels]
    np.testing.assert_equal(found, [planewise(each, lam) for each in (stack, stack[..., ::2, ::2], other)])


def test_one_file_of_an_ome_set(tv):
    size = 'DimensionOrder="XYCZT" Type="uint8" SizeX="30" SizeY="24" SizeZ="1" SizeC="2" SizeT="1"'
    planes = "".join(
        f'<TiffData FirstC="{k}" IFD="0" PlaneCount="1"><UUID FileName="{k}.ome.tif">urn:uuid:{k}</UUID></TiffData>'
        for k in range(2)
    )
    channels = '<Channel ID="Channel:0:0" SamplesPerPixel="1"/><Channel ID="Channel:0:1" SamplesPerPixel="1"/>'
    for k in range(2):
        image = f'<Image ID="Image:0"><Pixels {size}>{channels}{planes}</Pixels></Image>'
        xml = f'<?xml version="1.0"?><OME UUID="urn:uuid:{k}">{image}</OME>'
        tifffile.imwrite(f"{k}.ome.tif", pixels(seed=k), description=xml, metadata=None)
    assert tv("0.ome.tif 1.ome.tif out --lam 0.1").status == 0
    assert np.array_equal(tifffile.imread("out/0.ome.tif"), [denoise(pixels(seed=k), 0.1) for k in range(2)])


@both_lams
def test_pages_keep_their_order_and_their_own_tags(tv, lam):
    pages = [pixels(), pixels((10, 12), 3), pixels(seed=1), pixels(seed=2)]
    with tifffile.TiffWriter("in.tif") as writer:
        for number, page in enumerate(pages):
            writer.write(page, metadata=None, description=f"page {number}")
    tv(f"in.tif out.tif --lam {lam}")
    with tifffile.TiffFile("out.tif") as result:
        assert [page.description for page in result.pages] == [f"page {number}" for number in range(4)]
        expected = [denoise(page, lam, channel_axis=-1 if page.ndim == 3 else None) for page in pages]
        np.testing.assert_equal([page.asarray() for page in result.pages], expected)


@both_lams
@pytest.mark.parametrize(
    "options",
    [
        {"photometric": "minisblack"},
        {"photometric": "palette", "colormap": RAMP},
        {"photometric": "minisblack", "volumetric": True, "tile": (16, 16)},
    ],
)
def test_three_grey_pages_are_intensities(tv, lam, options):
    stack = pixels((3, 16, 18))
    tifffile.imwrite("in.tif", stack, **options)
    tv(f"in.tif out.tif --lam {lam}")
    with tifffile.TiffFile("out.tif") as result:
        assert len(result.pages) == 3
        assert np.array_equal(result.asarray(), planewise(stack, lam))
        np.testing.assert_equal(result.pages[2].colormap, options.get("colormap"))


def test_an_array_stack_becomes_pages(tv):
    np.save("in.npy", pixels((2, 3, 10, 12)))
    tv("in.npy out.tif --lam 0.1")
    assert np.array_equal(tifffile.imread("out.tif"), planewise(pixels((2, 3, 10, 12)), 0.1))


@pytest.mark.parametrize(("dtype", "nodata"), [("i2", -9999), ("f4", -3.4028234663852886e38), ("f4", np.nan)])
def test_geotiff(tv, dtype, nodata):
    image = pixels(dtype=dtype)
    image[5:9, 3:20] = nodata
    geo = [(33550, 12, 3, (30.0, 30.0, 0.0)), (34735, 3, 8, (1, 1, 0, 1, 1024, 0, 1, 1)), (42113, 2, 0, repr(nodata))]
    tifffile.imwrite("in.tif", image, extratags=geo)
    tv("in.tif out.tif --lam 0.1")
    mask = np.zeros(image.shape, bool)
    mask[5:9, 3:20] = True
    with tifffile.TiffFile("out.tif") as result:
        assert all(result.pages[0].tags[code].value == value for code, _, _, value in geo)
        np.testing.assert_equal(result.asarray(), denoise(np.ma.array(image, mask=mask), 0.1).data)


def test_a_result_never_lands_on_the_nodata_value(tv):
    tifffile.imwrite("in.tif", np.tile(np.int16([[1, -1], [-1, 1]]), (4, 4)), extratags=[(42113, 2, 0, "0")])
    tv("in.tif out.tif --lam 0.1")
    assert np.all(np.abs(tifffile.imread("out.tif")) == 1)


def test_premultiplied_colour_stays_under_its_alpha(tv):
    image = np.full((10, 10, 4), 255, np.uint8)
    image[4, 4] = 20
    tifffile.imwrite("in.tif", image, photometric="rgb", extrasamples=["assocalpha"])
    tv("in.tif out.tif --lam 0.1")
    assert tifffile.imread("out.tif")[4, 4].tolist() == [20] * 4


@pytest.mark.parametrize("options", [{"metadata": None, "compression": "zlib"}, {"imagej": True}, {"ome": True}])
def test_a_stack_that_is_cut_short_is_not_taken_for_a_shorter_one(tv, options):
    tifffile.imwrite("in.tif", pixels((6, 20, 20)), **options)
    whole = Path("in.tif").read_bytes()
    for keep in range(len(whole) // 8, len(whole) - 200, len(whole) // 11):
        Path("in.tif").write_bytes(whole[:keep])
        assert tv("in.tif out.tif --lam 0").refused(1, "in.tif")
