"""What GeoTIFFs and microscopes' TIFFs hold beside their pixels."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from reference import listing, pixels

from tvdenoise import denoise

GEO = (33550, "d", 3, (30, 30, 0), True)


def tag(name, code):
    with tifffile.TiffFile(name) as tiff:
        return tiff.pages[0].tags.valueof(code)


@pytest.mark.parametrize("coding", ["lerc", "sparse"])
def test_holes_that_are_not_in_the_pixels(tv, coding):
    image = pixels((32, 48), dtype="f4")
    image[:16, 16:32] = np.nan
    tiles = [image[r : r + 16, c : c + 16].copy() for r in (0, 16) for c in (0, 16, 32)]
    options = {"shape": image.shape, "dtype": "f4", "tile": (16, 16), "metadata": None}
    if coding == "lerc":
        image[20, 20] = tiles[4][4, 4] = np.nan
        coded = [bytes(imagecodecs.lerc_encode(np.nan_to_num(tile), masks=~np.isnan(tile))) for tile in tiles]
        tifffile.imwrite("a.tif", iter(coded), compression="lerc", **options)
    else:
        tiles[1] = None
        tifffile.imwrite("a.tif", iter(tiles), compression="zlib", extratags=[(42113, "s", 0, "nan", True)], **options)
    assert tv("a.tif b.tif --lam 0.1").status == 0
    assert np.array_equal(tifffile.imread("b.tif"), denoise(image, 0.1), equal_nan=True)


def test_a_mask_marks_missing_pixels(tv):
    image, valid = pixels(), pixels(seed=3) > 70
    with tifffile.TiffWriter("a.tif") as tiff:
        tiff.write(image, metadata=None)
        tiff.write(valid, photometric="mask", subfiletype=4, metadata=None)
    assert tv("a.tif b.tif --lam 0.1").status == 0
    assert np.array_equal(tifffile.imread("b.tif", key=0), denoise(np.ma.array(image, mask=~valid), 0.1).data)
    assert np.array_equal(tifffile.imread("b.tif", key=1), valid)


def test_a_maps_fourth_band_is_data(tv):
    image = pixels(channels=4)
    tifffile.imwrite("a.tif", image, photometric="rgb", extratags=[GEO], metadata=None)
    Path("a.tif").write_bytes(Path("a.tif").read_bytes().replace(b"\x52\x01\x03\0\x01", b"\xe8\xfd\x03\0\x01"))
    assert tag("a.tif", 338) is None
    assert tv("a.tif b.tif --lam 0.1").status == 0
    assert tag("b.tif", 338) == (0,)
    assert np.array_equal(tifffile.imread("b.tif"), denoise(image, 0.1, channel_axis=-1))


def test_sidecars_go_along_and_old_statistics_do_not(tv):
    items = '<Item name="STATISTICS_MEAN" sample="0">5</Item><Item name="UNIT">m</Item>'
    Path("in").mkdir()
    tifffile.imwrite("in/a.tif", pixels(), extratags=[(42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>", True)])
    for name, text in (
        ("a.tfw", "30"),
        ("a.prj", "EPSG"),
        ("a.tif.aux.xml", '<P><MDI key="STATISTICS_MEAN">5</MDI></P>'),
    ):
        Path("in", name).write_text(text)
    assert tv("in out --lam 0.1 --quiet") == (0, "", "")
    assert listing("out") == listing("in")
    assert Path("out/a.tif.aux.xml").read_text() == "<P></P>"
    assert tag("out/a.tif", 42112) == '<GDALMetadata><Item name="UNIT">m</Item></GDALMetadata>'
    tv("in/a.tif c.png --lam 0")
    assert Path("c.pgw").read_text() == "30"
    assert "STATISTICS" in Path("c.png.aux.xml").read_text()


def test_classes_are_blended_only_on_request(tv):
    palette = np.random.default_rng(0).integers(0, 256, (3, 256)).astype("u2") * 257
    tifffile.imwrite("a.tif", pixels() // 40, colormap=palette, extratags=[GEO])
    for options in ("", "--lam 0"):
        assert tv(f"a.tif b.tif {options}").status == 0
        assert Path("b.tif").read_bytes() == Path("a.tif").read_bytes()
    assert tv("a.tif b.tif --lam 0.1 --quiet").refused(0, "classes", "RGB")
    assert tifffile.imread("b.tif").shape == (24, 30, 3)


@pytest.mark.parametrize("layout", ["contig", "separate"])
@pytest.mark.parametrize("byteorder", "<>")
def test_pointers_stay_true_in_an_uncompressed_file(tv, layout, byteorder):
    def write(name, image):
        image = image if layout == "contig" else np.moveaxis(image, -1, 0)
        options = {"photometric": "rgb", "planarconfig": layout, "byteorder": byteorder, "metadata": None}
        tifffile.imwrite(name, image, extratags=[(65426, "I", 1, 8, True)], **options)

    image = pixels(channels=3, dtype="u2")
    write("a.tif", image)
    write("expected.tif", denoise(image, 0.1, channel_axis=-1))
    assert tv("a.tif b.tif --lam 0.1 --quiet") == (0, "", "")
    assert Path("b.tif").read_bytes() == Path("expected.tif").read_bytes()


def test_pointers_into_the_old_file_go_and_a_slides_pictures_keep_their_marks(tv):
    with tifffile.TiffWriter("a.tif") as tiff:
        tiff.write(pixels(channels=3), extratags=[(65426, "I", 1, 8, True)], metadata=None, compression="lzw")
        for side, kind in ((16, 1), (20, 9)):
            tiff.write(pixels((side, side), 3), subfiletype=kind, metadata=None)
    assert tv("a.tif b.tif --lam 0 --quiet").refused(0, "private tags")
    with tifffile.TiffFile("b.tif") as tiff:
        assert [int(page.subfiletype) for page in tiff.pages] == [0, 1, 9]
        assert 65426 not in tiff.pages[0].tags


@pytest.mark.parametrize(
    ("layer", "columns", "has_classes"),
    [
        ("", ["Histogram"], False),
        ("", ["Value", "Count"], False),
        ("", ["Histogram", "Class_Names"], True),
        ("athematic", ["Histogram", "Red"], False),
        ("thematic", ["Histogram"], True),
    ],
)
def test_an_attribute_table_names_classes_only_if_it_is_more_than_a_histogram(tv, layer, columns, has_classes):
    tifffile.imwrite("a.tif", pixels((64, 64)))
    fields = "".join(f"<FieldDefn><Name>{name}</Name><Usage>0</Usage></FieldDefn>" for name in columns)
    table = f'<GDALRasterAttributeTable tableType="thematic">{fields}</GDALRasterAttributeTable>'
    Path("a.tif.aux.xml").write_text(f'<P><MDI key="LAYER_TYPE">{layer}</MDI>{table}</P>')
    assert tv("a.tif b.tif").status == 0
    assert np.array_equal(tifffile.imread("b.tif"), pixels((64, 64))) == has_classes
    assert ("FieldDefn" in Path("b.tif.aux.xml").read_text()) == (has_classes or "Red" in columns)


def ome_share(planes):
    """The description of a file with one time point of two, and for it two channels of three slices."""
    own = "".join(
        f'<TiffData FirstC="{k % 2}" FirstZ="{k // 2}" FirstT="{t}" IFD="{k}" PlaneCount="1">'
        f'<UUID FileName="t{t}.ome.tif">urn:uuid:{t}</UUID></TiffData>'
        for t in (0, 1)
        for k in range(planes)
    )
    sizes = 'SizeX="30" SizeY="24" SizeC="2" SizeZ="3" SizeT="2"'
    return (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:0">'
        f'<Image ID="Image:0"><Pixels DimensionOrder="XYCZT" Type="uint8" {sizes}>{own}</Pixels></Image></OME>'
    )


@pytest.mark.parametrize("options", [{"description": ome_share(6)}, {"software": "SI.hChannels.channelSave = [1;2]"}])
def test_a_volume_keeps_interleaved_channels_apart(tv, options):
    stack = pixels((3, 2, 24, 30))
    tifffile.imwrite("a.tif", stack.reshape(6, 24, 30), metadata=None, ome=False, **options)
    assert tv("a.tif b.tif --lam 0.1 --volume").status == 0
    result = tifffile.imread("b.tif", key=range(6), is_ome=False, is_scanimage=False).reshape(stack.shape)
    assert np.array_equal(result, denoise(stack, 0.1, volume=True, channel_axis=1))


def test_imagejs_own_unit_for_depth_and_a_stale_count(tv):
    stack = pixels((4, 24, 30))
    about = {"axes": "ZYX", "unit": "nm", "spacing": 0.4, "zunit": "micron"}
    tifffile.imwrite("a.tif", stack, imagej=True, resolution=(0.01, 0.01), metadata=about)
    assert tv("a.tif b.tif --lam 0.1 --volume").status == 0
    assert (
        np.abs(tifffile.imread("b.tif") - denoise(stack, 0.1, volume=True, axis_weights=(0.25, 1, 1)).astype(int)).max()
        <= 1
    )
    tifffile.imwrite("cut.tif", stack[0], description="ImageJ=1.54f\nimages=4\nslices=4\nunit=nm\n", metadata=None)
    assert tv("cut.tif b.tif --lam 0").status == 0
    assert tag("b.tif", 270) == "ImageJ=1.54f\nunit=nm"


def test_every_series_is_reported_and_retyped(tv):
    with tifffile.TiffWriter("a.ome.tif") as tiff:
        for dtype in ("u1", "u2", "u2"):
            tiff.write(pixels((40, 50), dtype=dtype, peak=255))
    ran = tv("a.ome.tif b.ome.tif --json --dtype float32")
    assert [each["sigma"] for each in ran.json[0]["series"]] == pytest.approx([0.1, 0.1 / 257, 0.1 / 257], rel=0.2)
    assert "series 3" in ran.err
    with tifffile.TiffFile("b.ome.tif") as tiff:
        assert tiff.ome_metadata.count('Type="float"') == len(tiff.series) == 3
