"""A damaged store gets one line, or gives the right pixels. It never crashes the command, and is never misread."""

import contextlib
import io
import json
import re
import shutil
from pathlib import Path

import numcodecs
import numpy as np
import pytest
import zarr
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from reference import pixels
from stores import make_image
from zarr.codecs import BloscCodec, Crc32cCodec, GzipCodec, ZstdCodec

from tvdenoise.cli import entry

VALUES = pixels((2, 24, 30), dtype=np.uint16)
CHUNKS, SHARDS = (1, 16, 16), (2, 32, 32)
# Zarr's version, the arrays' layout, and whether a checksum covers the pixels.
KINDS = {
    "blosc": (2, {"compressors": numcodecs.Blosc("zstd")}, False),
    "blosc, stored as it is": (2, {"compressors": numcodecs.Blosc(clevel=0)}, False),
    "lz4": (2, {"compressors": numcodecs.LZ4()}, False),
    "zlib": (2, {"compressors": numcodecs.Zlib()}, True),
    "raw": (2, {"compressors": None}, False),
    "zstd": (3, {"compressors": ZstdCodec()}, False),
    "gzip": (3, {"compressors": GzipCodec()}, True),
    "blosc and a checksum": (3, {"compressors": [BloscCodec(), Crc32cCodec()]}, True),
    "shards of blosc": (3, {"compressors": BloscCodec(), "shards": SHARDS}, False),
    "shards with the index first": (
        3,
        {"compressors": ZstdCodec(checksum=True), "shards": {"shape": SHARDS, "index_location": "start"}},
        True,
    ),
}
METADATA = (".zarray", ".zattrs", ".zgroup", "zarr.json")
ODD_VALUES = [None, 0, -1, 1.5, 10**12, "", "x", [], [0], {}, True, float("nan")]


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    omero = {"channels": [{"label": "GFP", "window": {"min": 0, "max": 65535}}]}
    for name, (version, layout, _) in KINDS.items():
        options = {"zarr_format": version, "layout": {"chunks": CHUNKS, **layout}, "omero": omero}
        make_image(folder / name, [VALUES, VALUES[:, ::2, ::2]], "zyx", **options)
    return folder


def fresh_copy(stores, kind):
    for name in ("in.zarr", "out.zarr"):
        shutil.rmtree(stores / name, ignore_errors=True)
    return shutil.copytree(stores / kind, stores / "in.zarr")


def files_in(folder, *, metadata):
    return sorted(path for path in folder.rglob("*") if path.is_file() and (path.name in METADATA) == metadata)


def result_of(store, options=""):
    """The largest level of the output, or None after a refusal with a cause and a remedy."""
    output = store.with_name("out.zarr")
    with contextlib.redirect_stderr(io.StringIO()) as said:
        status = entry.run([str(store), str(output), "--lam", "0", "--quiet", *options.split()])
    if status == 0:
        return zarr.open_array(output / "0", mode="r")[...]
    [line] = [line for line in said.getvalue().splitlines() if "compiling" not in line]
    assert (status, output.exists()) == (1, False)
    assert re.search(r"in\.zarr: (has|is|holds|lacks|lists|names|needs) .+; \w", line)
    return None


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=15)
@given(data=st.data())
def test_a_chunk_that_is_cut_is_refused(stores, kind, data):
    store = fresh_copy(stores, kind)
    chunk = data.draw(st.sampled_from(files_in(store / "0", metadata=False)))
    whole = chunk.read_bytes()
    chunk.write_bytes(whole[: data.draw(st.integers(0, len(whole) - 1))])
    assert result_of(store) is None


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=15)
@given(data=st.data())
def test_a_corrupted_chunk_is_refused_or_spoils_only_what_no_checksum_covers(stores, kind, data):
    store = fresh_copy(stores, kind)
    chunk = files_in(store / "0", metadata=False)[0]
    content = bytearray(chunk.read_bytes())
    places = st.integers(0, 31) | st.integers(0, len(content) - 1)  # the header decides what the decoder reads
    for place in data.draw(st.lists(places, min_size=1, max_size=3)):
        content[place] ^= data.draw(st.integers(1, 255))
    chunk.write_bytes(content)
    result, (_, layout, has_checksum) = result_of(store), KINDS[kind]
    if result is None:
        return
    if has_checksum:
        assert np.array_equal(result, VALUES)
    else:  # nothing can tell, so it is what the file now says, and the other chunks are whole
        assert np.array_equal(result, zarr.open_array(store / "0", mode="r"))
        assert "shards" in layout or np.array_equal(result[1], VALUES[1])


def entries_of(value, path=()):
    children = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    return [each for key, child in children for each in ((*path, key), *entries_of(child, (*path, key)))]


@settings(max_examples=200)
@given(kind=st.sampled_from(["blosc", "gzip", "shards of blosc"]), retyped=st.booleans(), data=st.data())
def test_odd_metadata_is_refused_or_harmless(stores, kind, retyped, data):
    store = fresh_copy(stores, kind)
    file = data.draw(st.sampled_from(files_in(store, metadata=True)))
    text = file.read_text()
    content = json.loads(text)
    damage = data.draw(st.sampled_from(["replaced", "replaced", "removed", "cut"]))
    if damage == "cut":
        file.write_text(text[: data.draw(st.integers(0, len(text) - 1))])
    else:
        assume(content)
        *parents, key = data.draw(st.sampled_from(entries_of(content)))
        holder = content
        for parent in parents:
            holder = holder[parent]
        if damage == "removed":
            del holder[key]
        else:
            holder[key] = data.draw(st.sampled_from(ODD_VALUES))
        file.write_text(json.dumps(content))
    result = result_of(store, "--dtype float32" * retyped)
    assert result is None or np.array_equal(result, VALUES)


@pytest.mark.parametrize("codec", ["blosc", "zstd", "lz4", "zlib", "gzip", "bz2", "lzma"])
def test_a_chunk_is_not_unpacked_past_its_size(tv, codec):
    compressor = numcodecs.get_codec({"id": codec})
    zarr.create_array("in.zarr", shape=(256, 256), dtype="u1", zarr_format=2, compressors=compressor)
    Path("in.zarr/0.0").write_bytes(compressor.encode(bytes(1 << 20)))
    assert tv("in.zarr out.zarr --lam 0").refused(1, "damaged chunk", "too small" if codec == "zstd" else "unpacks")


def test_a_chunk_that_has_passed_is_checked_again_once_it_changes(tv):
    make_image("in.zarr", [VALUES], "zyx", layout={"chunks": CHUNKS, "compressors": numcodecs.Blosc()})
    assert tv("in.zarr good.zarr --lam 0").status == 0
    chunk = next(path for path in Path("in.zarr/0").rglob("[0-9]*") if path.is_file())
    data = bytearray(chunk.read_bytes())
    data[12] ^= 1  # the length that Blosc's header gives, in a file of the same size
    chunk.write_bytes(data)
    assert tv("in.zarr out.zarr --lam 0").refused(1, "not as long as it says")


def test_pickles_are_not_opened(tv):
    zarr.create_array("in.zarr", shape=(8, 8), dtype="u1", zarr_format=2, compressors=numcodecs.Pickle())[...] = 1
    assert tv("in.zarr out.zarr").refused(1, "pickle")


def test_chunks_beyond_the_shape_are_not_lost(tv):
    make_image("in.zarr", [VALUES], "zyx", layout={"chunks": CHUNKS})
    metadata = Path("in.zarr/0/.zarray")
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | {"shape": [1, 24, 30]}))
    assert tv("in.zarr out.zarr").refused(1, "does not find")
