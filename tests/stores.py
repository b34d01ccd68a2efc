"""OME-Zarr stores to test on, written with the zarr package alone."""

from pathlib import Path

import zarr


def add_array(group, name, values, **layout):
    """In zarr 3.1.0, `create_array` does not take the values itself."""
    array = group.create_array(name, shape=values.shape, dtype=values.dtype, **layout)
    array[...] = values
    return array


def make_store(path, values, version, shards=False):
    """`values` has the axes channel, z, y and x. There are two levels."""
    group = zarr.create_group(path, zarr_format=2 if version == "0.4" else 3)
    axes = [
        {"name": "c", "type": "channel"},
        *({"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"),
    ]
    layout = {"chunks": (1, 4, 32, 32), "shards": (1, 8, 64, 64) if shards else None}
    if version == "0.5":
        layout["dimension_names"] = list("czyx")
    datasets = []
    for level in range(2):
        add_array(group, str(level), values[..., :: 2**level, :: 2**level], **layout)
        scale = {"type": "scale", "scale": [1, 1.0, 0.5 * 2**level, 0.5 * 2**level]}
        datasets.append({"path": str(level), "coordinateTransformations": [scale]})
    multiscale = {"axes": axes, "datasets": datasets, "name": "Specimen"}
    channels = [{"label": "GFP", "color": "00FF00", "window": {"min": 0, "max": 65535, "start": 0, "end": 257}}]
    about = {"multiscales": [multiscale], "omero": {"channels": channels * len(values)}}
    if version == "0.4":
        multiscale["version"] = version
    group.attrs.update(about if version == "0.4" else {"ome": {"version": version, **about}})
    return group


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()
    }


def make_image(path, levels, names, scales=None, paths=None, zarr_format=2, layout=None, **about):
    """An image with these levels, whose axes have these letters. `about` is more of its metadata."""
    group, datasets = zarr.create_group(path, zarr_format=zarr_format), []
    for number, values in enumerate(levels):
        name = paths[number] if paths else str(number)
        add_array(group, name, values, **(layout or {}))
        scale = scales[number] if scales else [2.0**number if axis in "yx" else 1.0 for axis in names]
        datasets.append({"path": name, "coordinateTransformations": [{"type": "scale", "scale": scale}]})
    space = {"type": "space", "unit": "micrometer"}
    axes = [{"name": name, **({"type": "channel"} if name == "c" else space)} for name in names]
    multiscale = {"axes": axes, "datasets": datasets, "type": "nearest", "metadata": {"method": "an older one"}}
    if zarr_format == 2:
        group.attrs.update({"multiscales": [multiscale | {"version": "0.4"}], **about})
    else:
        group.attrs["ome"] = {"version": "0.5", "multiscales": [multiscale], **about}
    return group


def ome_of(group):
    attributes = dict(group.attrs)
    return attributes.get("ome", attributes)
