"""OME-Zarr stores, in and out."""

from pathlib import Path

import ngff_zarr
import numpy as np
import pytest
import tifffile
import zarr
from reference import listing, pixels
from stores import contents, make_store

from tvdenoise import denoise

VALUES = pixels((2, 6, 70, 90), dtype=np.uint16)


def level(path, number=0):
    return zarr.open_array(Path(path, str(number)), mode="r")


@pytest.mark.parametrize(("version", "shards"), [("0.4", False), ("0.5", False), ("0.5", True)])
def test_only_the_pixels_change(tv, version, shards):
    labels = make_store("in.ome.zarr", VALUES, version, shards).create_group("labels", attributes={"labels": ["cells"]})
    labels.create_group("cells").create_array("0", data=VALUES[:1] >> 14)
    assert tv("in.ome.zarr out.ome.zarr --volume --lam 0.05").status == 0
    expected = denoise(VALUES, 0.05, volume=True, channel_axis=0, axis_weights=(0.5, 1, 1))
    full, half = (np.asarray(image.data) for image in ngff_zarr.from_ngff_zarr("out.ome.zarr").images)
    assert np.array_equal(full, expected)
    assert np.array_equal(half, np.rint(expected.reshape(2, 6, 35, 2, 45, 2).mean(axis=(3, 5))))
    before, after = contents("in.ome.zarr"), contents("out.ome.zarr")
    assert before.keys() == after.keys()
    changed = {name for name in before if before[name] != after[name]}
    assert all(name[0] in "01" and not name.endswith((".zarray", ".zattrs", "zarr.json")) for name in changed)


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
