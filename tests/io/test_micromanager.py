"""Micro-Manager's image stacks and NDTiff folders, written from their specifications and read back by tifffile."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from reference import clean_picture, listing

from tvdenoise import denoise
from tvdenoise.io import formats

SHAPE = (64, 72)
STACK, NDTIFF = "run_MMStack_Pos0.ome.tif", "run_NDTiffStack.tif"
SUMMARY = {"MicroManagerVersion": "2.0.1", "ChNames": ["DAPI", "GFP"], "PixelSize_um": 0.2, "z-step_um": 0.8}
IMAGEJ = b"ImageJ=1.53c\nchannels=2\nslices=3\nhyperstack=true\nmax=900.0\n"


def two_channels(depth=3):
    """As Z, C, Y, X. One is bright and noisy, and the other faint and quiet."""
    noise = np.random.default_rng(0).normal(size=(depth, 2, *SHAPE))
    bright, deviation = np.reshape([9000, 400], (2, 1, 1)), np.reshape([400, 12], (2, 1, 1))
    return np.rint(bright * clean_picture(SHAPE) + deviation * noise).astype("u2")


def each_channel_denoised(stack):
    return denoise(stack, axes="ZCYX")


def pages_after(header, planes, texts):
    """A file as Micro-Manager lays it out: each directory is followed by its pixels, and those by its texts.

    It returns the bytes, and for each page its own offset and that of its pixels.
    """
    data, link, offsets = bytearray(b"II*\0" + bytes(4) + header), 4, []
    for plane, own in zip(planes, texts, strict=True):
        data += bytes(len(data) % 2)
        start, (rows, columns) = len(data), plane.shape
        pixels = start + 2 + 12 * (12 + len(own)) + 4
        after = pixels + plane.nbytes
        tags = [(256, 4, 1, columns), (257, 4, 1, rows), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1)]
        tags += [(273, 4, 1, pixels), (277, 3, 1, 1), (278, 4, 1, rows), (279, 4, 1, plane.nbytes)]
        tags += [(282, 5, 1, after), (283, 5, 1, after), (296, 3, 1, 3)]
        rest = struct.pack("<II", 50000, 1)
        for code, text in own:
            tags.append((code, 2, len(text) + 1, after + len(rest)))
            rest += text + b"\0"
        struct.pack_into("<I", data, link, start)
        entries = b"".join(struct.pack("<HHII", *tag) for tag in sorted(tags, key=lambda tag: tag[0]))
        data += struct.pack("<H", len(tags)) + entries + bytes(4) + plane.astype("<u2").tobytes() + rest
        link = pixels - 4
        offsets.append((start, pixels))
    return data, offsets


def write_stack(path, planes, other_file=False):
    """`planes` are by their channel, slice, frame and position, in the order of acquisition."""
    summary = json.dumps(SUMMARY | {"Frames": 1}).encode()
    header = struct.pack("<8I", 54773648, 0, 483765892, 0, 99384722, 0, 2355492, len(summary)) + summary
    files = [(STACK, "1")] + [("run_MMStack_Pos1.ome.tif", "2")] * other_file
    xml = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
    for name, uuid in files:
        xml += f'<Image ID="Image:{uuid}"><Pixels DimensionOrder="XYCZT" Type="uint16" SizeC="2" SizeZ="3" SizeT="1" '
        xml += f'SizeX="{SHAPE[1]}" SizeY="{SHAPE[0]}">'
        for page, (c, z, _, _) in enumerate(planes):
            xml += f'<TiffData FirstC="{c}" FirstZ="{z}" IFD="{page}"><UUID FileName="{name}">{uuid}</UUID></TiffData>'
        xml += "</Pixels></Image>"
    texts = [[(51123, json.dumps({"Exposure-ms": 10 + page}).encode())] for page in range(len(planes))]
    texts[0] += [(270, f"{xml}</OME>".encode()), (270, IMAGEJ)]
    data, offsets = pages_after(header, planes.values(), texts)
    struct.pack_into("<I", data, 12, len(data))
    data += struct.pack("<II", 3453623, len(planes))
    data += b"".join(struct.pack("<5I", *plane, page) for plane, (page, _) in zip(planes, offsets, strict=True))
    for pointer, mark in ((20, 347834724), (28, 84720485)):
        struct.pack_into("<I", data, pointer, len(data))
        data += struct.pack("<II", mark, 2) + b"{}"
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_bytes(data)


def stack_planes(stack):
    return {(c, z, 0, 0): stack[z, c] for z, c in np.ndindex(stack.shape[:2])}


def write_ndtiff(folder, files):
    """`files` has for each name a list of planes, each with its coordinates. Only the index holds those."""
    Path(folder).mkdir(exist_ok=True)
    summary, index = json.dumps(SUMMARY).encode(), b""
    for name, planes in files.items():
        header = struct.pack("<5I", 483729, 3, 3, 2355492, len(summary)) + summary
        data, offsets = pages_after(header, [plane for _, plane in planes], [[(51123, b'{"a": 1}')]] * len(planes))
        Path(folder, name).write_bytes(data)
        for (axes, plane), (_, pixels) in zip(planes, offsets, strict=True):
            index += b"".join(struct.pack("<I", len(text)) + text.encode() for text in (json.dumps(axes), name))
            index += struct.pack("<8I", pixels, *plane.shape[::-1], 1, 0, pixels + plane.nbytes + 8, 8, 0)
    Path(folder, "NDTiff.index").write_bytes(index)


def ndtiff_planes(stack):
    return [({"z": z - 1, "channel": ("DAPI", "GFP")[c]}, stack[z, c]) for z, c in np.ndindex(stack.shape[:2])]


def ome_pixels(name):
    with tifffile.TiffFile(name) as tiff:
        return tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]


def test_only_the_pixels_of_a_stack_change_and_each_channel_has_its_own_lambda(tv):
    stack = two_channels()
    write_stack(f"in/{STACK}", stack_planes(stack), other_file=True)
    Path("in/run_MMStack_Pos0_metadata.txt").write_text("{}")
    assert tv("in out --quiet") == (0, "", "")
    write_stack("expected.tif", stack_planes(each_channel_denoised(stack)), other_file=True)
    assert Path("out", STACK).read_bytes() == Path("expected.tif").read_bytes()
    assert listing("out") == listing("in")
    assert tv(f"in/{STACK} renamed.ome.tif --quiet").refused(0, f"knows it as {STACK}")


def test_a_renamed_stack_does_not_point_to_its_input(tv):
    write_stack(STACK, stack_planes(two_channels()))
    assert tv(f"{STACK} new.ome.tif --quiet") == (0, "", "")
    for flags in ({}, {"is_mmstack": False}):  # by the index, and by the OME-XML
        assert np.array_equal(tifffile.imread("new.ome.tif", **flags), each_channel_denoised(two_channels()))


def test_a_new_type_keeps_both_descriptions_and_each_planes_tag_and_names_the_header(tv):
    write_stack(STACK, stack_planes(two_channels()))
    assert tv(f"{STACK} out.tif --lam 0 --dtype uint8 --quiet").refused(0, "Micro-Manager header and index")
    assert tv("out.tif again.tif --lam 0 --quiet") == (0, "", "")
    with tifffile.TiffFile("again.tif") as tiff:
        assert (tiff.series[0].axes, tiff.series[0].dtype, tiff.imagej_metadata["channels"]) == ("ZCYX", "uint8", 2)
        assert "max" not in tiff.imagej_metadata
        assert [page.aspage().tags[51123].value["Exposure-ms"] for page in tiff.pages] == list(range(10, 16))


def test_an_ndtiff_folder_comes_back_with_its_index(tv):
    stack = two_channels(4)
    planes = ndtiff_planes(stack)
    write_ndtiff("in", {NDTIFF: planes[:4], "run_NDTiffStack_1.tif": planes[4:]})
    ran = tv("in out")
    assert (ran.status, "warning" in ran.err, "passed over" in ran.err) == (0, False, False)
    expected = np.concatenate([each_channel_denoised(stack[:2]), each_channel_denoised(stack[2:])])
    assert np.array_equal(tifffile.imread(f"out/{NDTIFF}"), expected)


@pytest.mark.parametrize("line", ["out.ome.tif", f"out/{NDTIFF} --dtype float32"])
def test_an_ndtiff_file_that_loses_its_index_gets_ome_xml(tv, line):
    write_ndtiff("in", {NDTIFF: ndtiff_planes(two_channels())})
    assert "header and index" in tv(f"in/{NDTIFF} {line} --lam 0").err
    assert tv(f"{line.split()[0]} again.ome.zarr --lam 0").status == 0
    assert "GFP" in Path("again.ome.zarr/.zattrs").read_text()
    pixels = ome_pixels(line.split()[0])
    assert [channel["Name"] for channel in pixels["Channel"]] == ["DAPI", "GFP"]
    assert (pixels["SizeZ"], pixels["PhysicalSizeZ"], pixels["PhysicalSizeX"]) == (3, 0.8, 0.2)
    assert np.array_equal(tifffile.imread(line.split()[0]), two_channels())
    assert not Path("out/NDTiff.index").exists()


def test_what_is_wrong_with_an_index_is_named(tv):
    write_ndtiff("in", {NDTIFF: ndtiff_planes(two_channels())})
    write_ndtiff("other", {"other_NDTiffStack.tif": ndtiff_planes(two_channels(1))})
    assert tv(f"in/{NDTIFF} other/{NDTIFF}").refused(1, "NDTiff.index is already there")
    assert "delete it" in tv(f"in/{NDTIFF} in/{NDTIFF} --overwrite --strip --lam 0").err
    write_ndtiff("in", {NDTIFF: ndtiff_planes(two_channels())})
    Path("in/NDTiff.index").unlink()
    assert "different channels may have got one λ" in tv("in out").err


def test_positions_are_no_depth(tv):
    stack = two_channels()[:, 0]
    write_ndtiff("in", {NDTIFF: [({"position": k}, plane) for k, plane in enumerate(stack)]})
    assert "no third axis" in tv(f"in/{NDTIFF} out.ome.tif --lam 0.01 --volume").err
    with tifffile.TiffFile("out.ome.tif") as tiff:
        assert np.array_equal([series.asarray() for series in tiff.series], denoise(stack, 0.01, axes="TYX"))


@given(st.permutations(list(np.ndindex(2, 3, 2))), st.integers(1, 12))
def test_any_planes_in_any_order_keep_their_channels_apart(tmp_path_factory, order, count):
    """An acquisition may be broken off, go on in another file, or skip planes."""
    folder = tmp_path_factory.mktemp("acquisition")
    names = ("channel", "z", "time")
    planes = [
        (dict(zip(names, each, strict=True)), np.full((4, 5), np.dot(each, (100, 10, 1)), "u2")) for each in order
    ]
    write_ndtiff(folder, {NDTIFF: planes[:count]})
    with formats.open_picture(folder / NDTIFF) as picture:
        formats.load(picture)
    found = []
    for image in picture.images:
        numbers = image.samples[..., 0, 0, 0].astype(int)
        found += numbers.ravel().tolist()
        for axis, letter in enumerate(image.plane_axes):  # along each axis only its own digit changes, and it grows
            steps, digit = np.diff(numbers, axis=axis), {"C": 100, "Z": 10, "T": 1}[letter]
            assert set(steps.ravel().tolist()) <= {digit, 2 * digit}
    assert sorted(found) == sorted(int(plane[0, 0]) for _, plane in planes[:count])


def test_a_file_that_changes_meanwhile_is_refused(tv, monkeypatch):
    write_stack(STACK, stack_planes(two_channels()))
    load = formats.load

    def load_and_go_on_acquiring(*arguments):
        load(*arguments)
        write_stack(STACK, stack_planes(two_channels(4)))

    monkeypatch.setattr(formats, "load", load_and_go_on_acquiring)
    assert tv(f"{STACK} out.tif --lam 0").refused(1, "changed")
    assert listing() == [STACK]
