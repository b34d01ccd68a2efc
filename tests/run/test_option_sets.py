"""Any set of options is refused before any work, or gives one picture by every route, typed back, and as a recipe."""

import re
import shlex
from pathlib import Path

import numpy as np
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import clean_picture

from tvdenoise.run import memory

SHAPE = (2, 130, 150)
OPTIONS = [
    ["--lam 0.01", "--lam 4/255", "--strength 1.5", "--sigma 0.01"],
    ["--noise poisson", "--noise speckle", "--noise varying", "--noise gaussian"],
    ["--specks remove", "--specks protect"],
    ["--destripe rows", "--destripe columns --destripe rows"],
    ["--tv isotropic", "--method specialized", "--axis-weights 1,0.5"],
    ["--refine", "--psf gaussian:0.8", "--psf gaussian:0.8 --roughness 0.02"],
    ["--weights weights.npy"],
    ["--mask mask.npy", "--nodata 0"],
    ["--fill"],
    ["--bayer"],
    ["--dtype float32"],
]
option_sets = st.lists(st.sampled_from(OPTIONS), max_size=5, unique_by=id).flatmap(
    lambda groups: st.tuples(*map(st.sampled_from, groups))
)


def make_inputs():
    random = np.random.default_rng(0)
    counts = 100 * random.poisson(100 * clean_picture(SHAPE)) + random.normal(0, 150, SHAPE[1])[:, None]
    counts[:, 40, 50], counts[:, 90:93, 20:24] = 60000, 0
    tifffile.imwrite("in.tif", counts.clip(0).astype(np.uint16), imagej=True, metadata={"axes": "TYX"})
    np.save("weights.npy", np.linspace(-0.3, 2, SHAPE[2]).clip(0) * np.ones(SHAPE[1:]))
    np.save("mask.npy", np.pad(np.ones((5, 9), np.uint8), ((60, 65), (70, 71))))


@settings(max_examples=20)
@given(option_sets)
def test_every_route_gives_the_same_picture(tv, monkeypatch, chosen):
    make_inputs()
    Path("out.tif").unlink(missing_ok=True)
    options, route_for = " ".join(chosen), memory.find_route
    whole = tv(f"in.tif out.tif {options} --save-recipe r.json --json")
    if whole.status:
        assert whole.refused(2, "--")
        assert not Path("out.tif").exists()
        return
    expected = tifffile.imread("out.tif").astype(float)

    typed = re.search(r"--lam [^;]*", whole.err.splitlines()[-1])[0]
    assert tv("in.tif typed.tif", *shlex.split(typed)).status == 0
    assert np.array_equal(tifffile.imread("typed.tif"), expected)

    assert whole.json[0]["options"] == shlex.split(typed)
    beside = " ".join(each for each in chosen if each.startswith(("--weights", "--mask", "--dtype")))
    assert tv(f"in.tif applied.tif --recipe r.json {beside}").status == 0
    assert np.array_equal(tifffile.imread("applied.tif"), expected)

    with monkeypatch.context() as patch:
        patch.setattr(
            "tvdenoise.run.file.find_route", lambda *given: route_for(*given[:-1], given[-1]._replace(in_parts=True))
        )
        assert tv(f"in.tif planes.tif {options}").status == 0
        assert np.array_equal(tifffile.imread("planes.tif"), expected)

        assert tv(f"in.tif applied.tif --recipe r.json {beside}").status == 0
        assert np.array_equal(tifffile.imread("applied.tif"), expected)

        tiled = memory.Route(1 << 20, on_disk=True, tiled=True, scratch=1)
        patch.setattr("tvdenoise.run.file.find_route", lambda *given: tiled)
        patch.setattr("tvdenoise.run.tiles.layout._MOST_PIXELS", 115**2)
        assert tv(f"in.tif tiles.tif {options} --json").json[0]["tiled"]
    # Each is within the gap of the optimum. The noise is about 600.
    difference = np.abs(tifffile.imread("tiles.tif") - expected)
    assert difference.mean() < 12
    assert np.quantile(difference, 0.999) < 200
