"""Zarr stores, in and out."""

import os
from pathlib import Path

import ngff_zarr
import numpy as np
import pytest
import tifffile
import zarr
from reference import listing, pixels
from stores import add_array, contents, make_image, make_store, ome_of

from tvdenoise import denoise

VALUES = pixels((2, 6, 70, 90), dtype=np.uint16)


def level(path, number=0):
    return zarr.open_array(Path(path, str(number)), mode="r")


@pytest.mark.parametrize(("version", "shards"), [("0.4", False), ("0.5", False), ("0.5", True)])
def test_only_the_pixels_change(tv, version, shards):
    labels = make_store("in.ome.zarr", VALUES, version, shards).create_group("labels", attributes={"labels": ["cells"]})
    add_array(labels.create_group("cells"), "0", VALUES[:1] >> 14)
    assert tv("in.ome.zarr out.ome.zarr --volume --lam 0.05").status == 0
    expected = denoise(VALUES, 0.05, volume=True, channel_axis=0, axis_weights=(0.5, 1, 1))
    full, half = (np.asarray(image.data) for image in ngff_zarr.from_ngff_zarr("out.ome.zarr").images)
    assert np.array_equal(full, expected)
    assert np.array_equal(half, np.rint(expected.reshape(2, 6, 35, 2, 45, 2).mean(axis=(3, 5))))
    before, after = contents("in.ome.zarr"), contents("out.ome.zarr")
    assert before.keys() == after.keys()
    changed = {name for name in before if before[name] != after[name]} - {".zattrs", "zarr.json"}
    assert all(name[0] in "01" and not name.endswith((".zarray", ".zattrs", "zarr.json")) for name in changed)
    old, new = (ome_of(zarr.open_group(name)) for name in ("in.ome.zarr", "out.ome.zarr"))
    old["multiscales"][0] |= {"type": "mean", "metadata": new["multiscales"][0]["metadata"]}
    shift = {"type": "translation", "translation": [0, 0, 0.25, 0.25]}
    old["multiscales"][0]["datasets"][1]["coordinateTransformations"].append(shift)
    assert new == old


def test_to_and_from_another_format(tv):
    metadata = {"axes": "CZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2.0}
    tifffile.imwrite("in.ome.tif", VALUES, metadata=metadata)
    assert tv("in.ome.tif out.zarr --lam 0.05").status == tv("out.zarr back.tif --lam 0").status == 0
    image = ngff_zarr.from_ngff_zarr("out.zarr").images[0]
    assert (list(image.dims), [image.scale[name] for name in "zyx"]) == (list("czyx"), [2, 0.5, 0.5])
    assert np.array_equal(np.asarray(image.data)[1, 3], denoise(VALUES[1, 3], 0.05))
    assert np.array_equal(tifffile.imread("back.tif"), np.asarray(image.data))


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_a_new_type_and_strip(tv, version):
    make_store("in.zarr", VALUES, version)
    assert tv("in.zarr out.zarr --lam 0 --dtype uint8 --strip").status == 0
    assert np.array_equal(level("out.zarr"), np.rint(VALUES / 257))
    attributes = dict(zarr.open_group("out.zarr").attrs)
    assert attributes.get("ome", attributes)["omero"]["channels"][0]["window"]["end"] == pytest.approx(1)
    assert "Specimen" not in str(attributes)
    assert len(ngff_zarr.from_ngff_zarr("out.zarr").images) == 2


def test_each_image_of_a_plate_is_denoised(tv):
    wells = [{"path": f"A/{k + 1}", "rowIndex": 0, "columnIndex": k} for k in range(2)]
    plate = zarr.create_group("in.zarr", zarr_format=2, attributes={"plate": {"wells": wells, "version": "0.4"}})
    for number, well in enumerate(wells):
        plate.create_group(well["path"], attributes={"well": {"images": [{"path": "0"}]}})
        make_store(f"in.zarr/{well['path']}/0", VALUES[number : number + 1], "0.4")
    assert tv("in.zarr out.zarr --lam 0.05").status == 0
    for number in range(2):
        assert np.array_equal(level(f"out.zarr/A/{number + 1}/0")[0, 2], denoise(VALUES[number, 2], 0.05))


def test_a_failed_run_leaves_the_old_store_and_nothing_else(tv):
    make_store("in.zarr", VALUES, "0.4")
    assert tv("in.zarr out.zarr --lam 0.3").status == tv("in.zarr out.zarr --lam 0.05 --overwrite").status == 0
    assert np.array_equal(level("out.zarr")[0, 0], denoise(VALUES[0, 0], 0.05))
    Path("in.zarr/0/1.1.1.1").write_bytes(b"damaged")
    files, old = listing(), contents("out.zarr")
    assert tv("in.zarr out.zarr --lam 0.1 --overwrite").refused(1, "damaged chunk")
    assert tv("in.zarr new.zarr --lam 0.1").refused(1, "damaged chunk")
    assert (listing(), contents("out.zarr")) == (files, old)


@pytest.mark.parametrize("path", ["../other.zarr/0", "/0", "0/../../other.zarr/0"])
def test_a_path_cannot_lead_outside_the_store(tv, path):
    make_store("other.zarr", VALUES, "0.4")
    group = make_store("in.zarr", VALUES, "0.4")
    [multiscale] = group.attrs["multiscales"]
    multiscale["datasets"][0]["path"] = path
    group.attrs["multiscales"] = [multiscale]
    assert tv("in.zarr out.zarr").refused(1, "outside the store")
    assert not Path("out.zarr").exists()


@pytest.mark.parametrize(
    ("sides", "scales"),
    [((64, 32, 16), (1, 2, 4)), ((67, 33, 16), (1, 2, 4)), ((90, 30, 20), (0.5, 1.5, 2.25)), ((64, 32, 8), (1, 1, 1))],
)
def test_rebuilt_levels_lie_where_their_metadata_says(tv, sides, scales):
    """Each value of the largest level is its own place along x, which a mean keeps."""
    levels = [np.tile(np.arange(side, dtype="f4") * scales[0], (4, 1)) for side in sides]
    make_image("in.zarr", levels, "yx", [[1, scale] for scale in scales])
    assert tv("in.zarr out.zarr --lam 0").status == 0
    images = ngff_zarr.from_ngff_zarr("out.zarr").images
    for image in images:
        places = image.translation["x"] + image.scale["x"] * np.arange(image.data.shape[1])
        is_whole_factor = (image.scale["x"] / scales[0]) % 1 == 0
        assert np.allclose(np.asarray(image.data)[0], places, atol=1e-5 if is_whole_factor else image.scale["x"] / 4)
    assert scales[1] == 1 or [image.scale["x"] for image in images] == list(scales)
    multiscale = ome_of(zarr.open_group("out.zarr"))["multiscales"][0]
    assert (multiscale["type"], multiscale["metadata"]["method"]) == ("mean", "tvdenoise")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_new_type_leaves_nothing_stale_in_any_layout(tv, zarr_format):
    root = zarr.create_group("in.zarr", zarr_format=zarr_format)
    root.create_group("OME")
    Path("in.zarr/OME/METADATA.ome.xml").write_text('<OME><Pixels Type="uint16" SignificantBits="12"/></OME>')
    window = {"min": None, "max": 65535, "start": 257, "end": 2570}
    options = {
        "paths": ["s0/image", "s1/image"],
        "zarr_format": zarr_format,
        "omero": {"channels": [{"window": window}]},
    }
    make_image("in.zarr/0", [VALUES[0, 0], VALUES[0, 0, ::2, ::2]], "yx", **options)
    zarr.consolidate_metadata("in.zarr")
    assert tv("in.zarr out.zarr --lam 0 --dtype uint8").status == 0
    for use_consolidated in (True, False):
        image = zarr.open_group("out.zarr", use_consolidated=use_consolidated)["0"]
        assert np.array_equal(image["s0/image"], np.rint(VALUES[0, 0] / 257))
        expected = {"min": None, "max": 255, "start": 1, "end": 10}
        assert ome_of(image)["omero"]["channels"][0]["window"] == pytest.approx(expected)
    assert Path("out.zarr/OME/METADATA.ome.xml").read_text() == '<OME><Pixels Type="uint8"/></OME>'


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_tables_are_copied_and_named_or_else_stripped(tv, version):
    group = make_store("in.zarr", VALUES, version)
    add_array(group.create_group("labels").create_group("cells"), "0", VALUES[:1] >> 14)
    table = group.create_group("tables").create_group("roi", attributes={"by": "OPERATOR"})
    add_array(table, "who", np.frombuffer(b"OPERATOR", "u1"), compressors=None)
    zarr.consolidate_metadata("in.zarr")
    assert "left as they were: tables" in tv("in.zarr out.zarr --lam 0").err
    assert contents("out.zarr/tables") == contents("in.zarr/tables")
    assert tv("in.zarr bare.zarr --lam 0 --strip --quiet").refused(0, "--strip leaves out tables")
    assert not any(b"OPERATOR" in content or b"tables" in content for content in contents("bare.zarr").values())
    assert np.array_equal(zarr.open_group("bare.zarr")["labels/cells/0"], VALUES[:1] >> 14)


@pytest.mark.parametrize("shape", [(40, 50), (5, 40, 50), (40, 50, 3)])
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_plain_array_is_read_as_npy_is(tv, shape, zarr_format):
    values = pixels(shape[:2], 3) if shape[-1] == 3 else pixels(shape)
    np.save("in.npy", values)
    layout = {"chunks": (16,) * len(shape), "zarr_format": zarr_format, "attributes": {"mine": 1}}
    zarr.create_array("in.zarr", shape=shape, dtype="u1", **layout)[...] = values
    for line in ("in.npy out.npy", "in.zarr out.zarr", "in.zarr out.zarr", "in.zarr out.tif", "in.zarr out.ome.zarr"):
        assert tv(f"{line} --lam 0.1").status == 0
    result, expected = zarr.open_array("out.zarr"), np.load("out.npy")
    assert (result.chunks, dict(result.attrs)) == (layout["chunks"], {"mine": 1})
    assert np.array_equal([result, tifffile.imread("out.tif")], [expected, expected])
    assert np.array_equal(level("out.ome.zarr"), np.moveaxis(expected, -1, 0) if shape[-1] == 3 else expected)


def test_an_array_beside_its_coordinates_keeps_its_holes_and_its_scale(tv):
    values, group = VALUES[0, 0].copy(), zarr.create_group("in.zarr", zarr_format=2)
    values[:9] = 65535
    add_array(group, "x", np.arange(90), attributes={"_ARRAY_DIMENSIONS": ["x"]})
    add_array(
        group, "height", values, fill_value=65535, attributes={"_ARRAY_DIMENSIONS": ["y", "x"], "scale_factor": 2}
    )
    assert tv("in.zarr out.zarr --lam 0.1").status == tv("in.zarr bytes.zarr --lam 0 --dtype uint8").status == 0
    assert np.array_equal(zarr.open_array("out.zarr/height"), denoise(values, 0.1, nodata=65535))
    assert np.array_equal(zarr.open_array("out.zarr/x"), np.arange(90))
    narrow = zarr.open_array("bytes.zarr/height")
    assert (narrow.fill_value, narrow.attrs["scale_factor"]) == (255, pytest.approx(514))
    add_array(group, "classes", values)
    assert tv("in.zarr two.zarr").refused(1, "give one of them", "height")


def test_one_image_or_one_level_inside_a_store(tv):
    zarr.create_group("in.zarr", zarr_format=2)
    for number in range(2):
        make_store(f"in.zarr/{number}", VALUES[number:], "0.4")
    assert tv("in.zarr/1 out/ --lam 0").status == tv("in.zarr/0/1 half.zarr --lam 0").status == 0
    assert np.array_equal(level("out/1.zarr"), VALUES[1:])
    half = ngff_zarr.from_ngff_zarr("half.zarr").images[0]
    assert (list(half.dims), half.scale["x"]) == (list("czyx"), 1)
    assert np.array_equal(np.asarray(half.data), VALUES[..., ::2, ::2])
    assert tv("in.zarr/0 in.zarr --overwrite").refused(2, "lies inside")


def test_a_disk_without_hard_links(tv, monkeypatch):
    def refuse(*names, **options):
        raise PermissionError(1, "Operation not permitted")

    np.save("in.npy", VALUES)
    monkeypatch.setattr(os, "link", refuse)
    assert tv("in.npy a.zarr --lam 0").status == tv("a.zarr a.zarr --lam 0 --dtype float32 --overwrite").status == 0
    assert np.array_equal(level("a.zarr"), VALUES)
