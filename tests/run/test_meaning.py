"""What the numbers in a file mean: markers, axes, types and slices."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from reference import listing, load, noisy_picture, pixels, save

from tvdenoise import denoise


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("marker", [np.finfo("f4").max, np.finfo("f4").min, -3.40282e38])
def test_the_largest_float_is_a_hole(dtype, marker):
    y = noisy_picture((40, 50)).astype(dtype)
    marked, holed = y.copy(), y.copy()
    marked[:9], holed[:9] = marker, np.nan
    assert np.array_equal(denoise(marked, 0.1), np.where(np.isnan(holed), marked, denoise(holed, 0.1)))


@pytest.mark.parametrize("lam", ["0.1", "auto"])
@pytest.mark.parametrize("where", [np.s_[7, 9], np.s_[:30]])
def test_huge_pixels_cost_the_rest_nothing_and_are_named(tv, where, lam):
    y = noisy_picture((64, 64)).astype("f4")
    marked, holed = y.copy(), y.copy()
    marked[where], holed[where] = 1e20, np.nan
    np.save("marked.npy", marked)
    np.save("holed.npy", holed)
    assert tv(f"marked.npy a.npy --lam {lam} --quiet").refused(0, "--nodata")
    tv(f"holed.npy b.npy --lam {lam}")
    assert np.array_equal(np.load("a.npy"), np.where(np.isnan(holed), marked, np.load("b.npy")))
    with pytest.warns(RuntimeWarning, match="million"):
        denoise(marked, 0.1)


def test_a_named_marker_stays_and_no_result_lands_on_it(tv):
    image = pixels()
    holes = image == 100
    expected = denoise(np.ma.array(image, mask=holes), 0.2).data
    result = denoise(image, 0.2, nodata=100)
    assert np.array_equal(result == 100, holes)
    assert np.array_equal(result, np.where((expected == 100) & ~holes, 101, expected))
    save("in.png", image)
    assert tv("in.png out.png --lam 0.2 --nodata 100").status == 0
    assert np.array_equal(load("out.png"), result)


@pytest.mark.parametrize(
    ("letters", "shape", "options"),
    [
        ("YXC", (20, 24, 2), {"channel_axis": 2}),
        ("YXC", (20, 24, 4), {"channel_axis": 2}),
        ("yxc", (20, 24, 7), {"channel_axis": 2}),
        ("CYX", (3, 20, 24), {"channel_axis": 0}),
        ("YCX", (20, 5, 24), {"channel_axis": 1}),
        ("ZYX", (5, 20, 3), {"volume": True}),
        ("ZYXC", (5, 20, 24, 4), {"volume": True, "channel_axis": 3}),
    ],
)
def test_axes(tv, letters, shape, options):
    y = noisy_picture(shape)
    np.save("in.npy", y)
    ran = tv(f"in.npy out.npy --lam 0.1 --quiet --axes {letters}", *["--volume"] * ("volume" in options))
    assert (ran.status, ran.err) == (0, "")
    assert np.array_equal(np.load("out.npy"), denoise(y, 0.1, **options))


def test_axes_of_a_planar_tiff_and_of_colour(tv):
    y = np.moveaxis(pixels((40, 50), 4), -1, 0)
    tifffile.imwrite("in.tif", y, photometric="rgb", planarconfig="separate")
    assert tv("in.tif out.tif --lam 0.1 --axes CYX").status == 0
    assert np.array_equal(tifffile.imread("out.tif"), denoise(y, 0.1, channel_axis=0))
    np.save("in.npy", y[:3])
    assert [tv(f"in.npy out.npy --json --axes {axes}").json[0]["color"] for axes in ("SYX", "CYX")] == [
        "opponent",
        "rgb",
    ]
    assert tv("in.npy out.npy --axes YX").refused(1, "--axes", "3×40×50")
    assert tv("in.npy out.npy --axes AYX").refused(2, "--axes")


@pytest.mark.parametrize("channels", [2, 3, 4, 6])
def test_a_guess_at_the_axes_is_named(tv, channels):
    scene = noisy_picture((40, 50), sigma=0)[..., None]  # the same in each channel, as in colours
    np.save("in.npy", scene + np.random.default_rng(0).normal(0, 0.1, (40, 50, channels)))
    assert tv("in.npy out.npy --quiet").refused(0, "warning", "--axes YXC")


@pytest.mark.parametrize(
    ("stored", "wanted", "scale"),
    [("u2", "float32", 1), ("u1", "uint16", 257), ("u2", "uint8", 1 / 257), ("f4", "uint8", 255), ("i2", "float64", 1)],
)
def test_dtype(tv, stored, wanted, scale):
    image = pixels(dtype=stored)
    span = {"u1": 255, "f4": 1}.get(stored, 65535)
    tifffile.imwrite("in.tif", image)
    assert tv(f"in.tif out.tif --lam 0.1 --tol 1e-8 --dtype {wanted}").status == 0
    result, exact = tifffile.imread("out.tif"), denoise(image.astype(float), 0.1 * span, tol=1e-8) * scale
    assert result.dtype == wanted
    assert np.abs(result - exact).max() <= 0.5 * (result.dtype.kind == "u") + 2e-4 * exact.max()


def test_a_type_that_cannot_hold_the_result_is_refused(tv):
    np.save("in.npy", noisy_picture((20, 20)) * 1000 - 500)
    assert tv("in.npy out.npy --dtype uint8").refused(1, "--dtype", "float32")
    assert tv("in.npy out.png --dtype float32").refused(1, "--dtype", ".tif")
    assert listing() == ["in.npy"]


def test_rounding_and_a_narrow_range_are_named(tv):
    tifffile.imwrite("faint.tif", np.random.default_rng(0).poisson(0.3, (60, 60)).astype("u2"))
    assert "--dtype" in tv("faint.tif out.tif --quiet").err
    assert "--dtype" not in tv("faint.tif out.tif --quiet --dtype float32").err
    tifffile.imwrite("twelve.tif", pixels((60, 60), dtype="u2", peak=4095))
    automatic = tv("twelve.tif out.tif --json").json[0]["lam"]
    assert tv("twelve.tif out.tif --lam 0.02 --quiet").refused(0, "range", f"try --lam {automatic},")
    save("plain.png", pixels((60, 60)))
    assert tv("twelve.tif out.tif --lam 0.001 --quiet").err == tv("plain.png out.png --lam 0.5 --quiet").err == ""


@pytest.mark.parametrize("options", ["", "--volume", "--lam 0.1 --volume --dtype float32"])
def test_slices_are_one_stack_in_natural_order(tv, options):
    stack = pixels((12, 40, 44), dtype="u2")
    Path("in").mkdir()
    for z, plane in enumerate(stack):
        tifffile.imwrite(f"in/z{z}.tif", plane, description=f"slice {z}", metadata=None)
    np.save("in.npy", stack)
    whole, sliced = tv(f"in.npy out.npy --json {options}"), tv(f"in out --slices --json {options}")
    assert [line["lam"] for line in sliced.json] == [whole.json[0]["lam"]] * 12
    assert np.array_equal([tifffile.imread(f"out/z{z}.tif") for z in range(12)], np.load("out.npy"))
    assert tifffile.tiffcomment("out/z11.tif") == "slice 11"
    Path("out/z3.tif").unlink()
    assert [line["status"] for line in tv(f"in out --slices --json {options}").json].count("ok") == 1
    assert np.array_equal(tifffile.imread("out/z3.tif"), np.load("out.npy")[3])


@pytest.mark.parametrize("odd", [pixels((24, 31)), pixels(dtype="u2"), pixels(channels=3)])
def test_an_unequal_slice_is_refused_by_name(tv, odd):
    save("in/1.png")
    save("in/2.png", odd)
    assert tv("in out --slices --quiet").refused(1, "2.png", "alike")
    assert listing() == ["in/1.png", "in/2.png"]
