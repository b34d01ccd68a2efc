"""Formats other than TIFF: what is kept, converted and refused."""

import io
import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, ImageOps, ImageSequence, PngImagePlugin
from reference import listing, load, pixels, psnr, save

from tvdenoise import denoise

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/">note</x:xmpmeta>'
both_lams = pytest.mark.parametrize("lam", [0, 0.1])


def expected(image, lam):
    """With any alpha passed through, and what it hides left out."""
    if image.ndim == 2 or image.shape[-1] == 3:
        return denoise(image, lam, channel_axis=None if image.ndim == 2 else -1)
    colour = np.ma.array(image[..., :-1], mask=np.broadcast_to(image[..., -1:] == 0, image[..., :-1].shape))
    return np.dstack([denoise(colour, lam, channel_axis=-1).data, image[..., -1]])


def camera_exif(orientation=1):
    exif = Image.Exif()
    exif.update({271: "Maker", 274: orientation, 34665: {34855: 3200}, 34853: {1: "N"}})
    return exif.tobytes()


@both_lams
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("channels", [None, 2, 3, 4])
def test_png_of_every_type(tv, lam, dtype, channels):
    image = pixels(channels=channels, dtype=dtype)
    Path("in.png").write_bytes(imagecodecs.png_encode(image))
    assert tv(f"in.png out.png --lam {lam} --quiet")[:3] == (0, "", "")
    assert np.array_equal(imagecodecs.png_decode(Path("out.png").read_bytes()), expected(image, lam))


@both_lams
@pytest.mark.parametrize(
    ("name", "channels"), [("bmp", None), ("bmp", 3), ("pgm", None), ("ppm", 3), ("webp", 3), ("webp", 4)]
)
def test_other_lossless_formats_by_content(tv, lam, name, channels):
    save(f"in.{name}", pixels(channels=channels), lossless=True, exact=True)
    Path(f"in.{name}").rename("misnamed.jpg")
    assert tv(f"misnamed.jpg out.{name} --lam {lam}").status == 0
    assert np.array_equal(load(f"out.{name}"), expected(pixels(channels=channels), lam))


@pytest.mark.parametrize(("peak", "white"), [(15, 255), (100, 255), (1000, 65535), (4095, 4095)])
def test_white_stays_white_from_pgm_to_tiff(tv, peak, white):
    Path("in.pgm").write_text(f"P2 2 1 {peak} 0 {peak}")
    tv("in.pgm out.tif --lam 0")
    assert tifffile.imread("out.tif").tolist() == [[0, white]]


def test_bmp_with_alpha(tv):
    save("in.png", pixels(channels=4))
    assert tv("in.png a.bmp --lam 0").status == tv("a.bmp b.bmp --lam 0").status == 0
    assert np.array_equal(load("b.bmp"), pixels(channels=4))


@both_lams
@pytest.mark.parametrize("plain", [False, True])
def test_ppm_keeps_its_maximum_value(tv, lam, plain):
    image = pixels(channels=3, dtype=np.uint16, peak=1000)
    body = " ".join(map(str, image.ravel())).encode() if plain else image.astype(">u2").tobytes()
    Path("in.ppm").write_bytes(b"P%d\n# note\n30 24\n1000\n" % (3 if plain else 6) + body)
    tv(f"in.ppm out.ppm --lam {lam}")
    header, _, body = Path("out.ppm").read_bytes().partition(b"1000\n")
    assert header == b"P6\n# note\n30 24\n"
    assert np.abs(np.frombuffer(body, ">u2") - 1000 * expected(image / 1000, lam).ravel()).max() < 0.51


@both_lams
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("png", {}),
        ("png", {"transparency": 1}),
        ("png", {"bits": 2}),
        ("gif", {"transparency": 1}),
        ("bmp", {}),
        ("tif", {}),
    ],
)
def test_a_palette_is_expanded(tv, lam, name, options):
    image = Image.fromarray(pixels() // 64).convert("P")
    image.putpalette([255, 0, 0, 0, 0, 255, 10, 200, 10, 90, 90, 0])
    image.save(f"in.{name}", **options)
    tv(f"in.{name} out.png --lam {lam}")
    shown = np.asarray(Image.open(f"in.{name}").convert("RGBA" if "transparency" in options else "RGB"))
    assert np.array_equal(load("out.png"), expected(shown, lam))


@pytest.mark.parametrize("name", ["png", "tif", "pbm"])
def test_one_bit_is_expanded(tv, name):
    save(f"in.{name}", pixels() > 100)
    tv(f"in.{name} out.tif --lam 0.2")
    assert np.array_equal(tifffile.imread("out.tif"), denoise((pixels() > 100) * np.uint8(255), 0.2))


def test_hidden_colour_does_not_leak(tv):
    for name, hidden in (("dark", 0), ("light", 255)):
        image = pixels((40, 40), 4) | 1
        image[:, :20] = (hidden, hidden, hidden, 0)
        save(f"{name}.png", image)
        tv(f"{name}.png {name}_out.png")
    assert np.array_equal(load("dark_out.png")[:, 20:], load("light_out.png")[:, 20:])
    assert np.array_equal(load("light_out.png")[:, :20], image[:, :20])


@both_lams
@pytest.mark.parametrize(
    ("mode", "options"),
    [("L", {}), ("RGB", {"progressive": True}), ("CMYK", {}), ("RGB", {"format": "MPO", "save_all": True})],
)
def test_jpeg(tv, lam, mode, options):
    image = Image.frombytes(mode, (30, 24), pixels(channels=len(mode)).tobytes())
    image.save("in.jpg", append_images=[image.rotate(180)], **options)
    tv(f"in.jpg out.jpg --lam {lam}")
    tv(f"in.jpg poor.jpg --lam {lam} --quality 20")
    truth = denoise(np.atleast_3d(load("in.jpg")), lam, channel_axis=-1).squeeze() / 255
    assert Image.open("out.jpg").mode == mode
    assert psnr(load("out.jpg") / 255, truth) > 38 > psnr(load("poor.jpg") / 255, truth)


@both_lams
@pytest.mark.parametrize("name", ["png", "gif", "webp"])
def test_animation(tv, lam, name):
    frames = [pixels(seed=seed) for seed in range(3)]
    images = [Image.fromarray(frame) for frame in frames]
    images[0].save(
        f"in.{name}", save_all=True, append_images=images[1:], duration=[40, 100, 250], loop=3, lossless=True
    )
    assert tv(f"in.{name} out.{name} --lam {lam} --quiet")[:3] == (0, "", "")
    with Image.open(f"out.{name}") as result:
        assert result.info["loop"] == 3
        found = [(np.asarray(frame.convert("L")), frame.info["duration"]) for frame in ImageSequence.Iterator(result)]
    assert [duration for _, duration in found] == [40, 100, 250]
    assert np.array_equal([frame for frame, _ in found], [denoise(frame, lam) for frame in frames])


def test_a_moving_sprite_stays_transparent_in_gif(tv):
    frames = np.zeros((3, 12, 12, 4), np.uint8)
    for k, frame in enumerate(frames):
        frame[2:6, 3 * k : 3 * k + 4] = (200, 40 * k, 0, 255)
    images = [Image.fromarray(frame) for frame in frames]
    images[0].save("in.gif", save_all=True, append_images=images[1:], duration=50, disposal=2)
    tv("in.gif out.gif --lam 0.1")
    found = np.array([frame.convert("RGBA") for frame in ImageSequence.Iterator(Image.open("out.gif"))])
    assert np.array_equal(found * (found[..., 3:] > 0), frames)


def test_sixteen_bit_animation(tv):
    frames = np.array([pixels(channels=3, dtype=np.uint16, seed=seed) for seed in (0, 5)])
    Path("in.png").write_bytes(imagecodecs.apng_encode(frames))
    tv("in.png out.png --lam 0.1")
    assert np.array_equal(
        imagecodecs.apng_decode(Path("out.png").read_bytes()), [expected(frame, 0.1) for frame in frames]
    )


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize(
    ("source", "target"),
    [("jpg", "jpg"), ("jpg", "png"), ("jpg", "tif"), ("tif", "tif"), ("tif", "jpg"), ("tif", "bmp"), ("png", "webp")],
)
def test_shown_the_same_way_up(tv, orientation, source, target):
    save(f"in.{source}", pixels(channels=3), exif=camera_exif(orientation))
    for strip in ("", "--strip"):
        assert tv(f"in.{source} out.{target} --lam 0.02 --quality 100 {strip}").status == 0
        before, after = (
            np.asarray(ImageOps.exif_transpose(Image.open(io.BytesIO(Path(name).read_bytes()))))
            for name in (f"in.{source}", f"out.{target}")
        )
        assert psnr(after / 255, expected(before, 0.02) / 255) > 40


def test_a_weight_map_lies_on_the_picture_as_shown(tv):
    save("in.png", exif=camera_exif(6))
    weights = np.full((30, 24), 255, np.uint8)
    weights[:10] = 0
    save("map.png", weights)
    tv("in.png out.bmp --lam 0.2 --weights map.png")
    assert np.array_equal(load("out.bmp")[:9], np.rot90(pixels(), -1)[:9])


@pytest.mark.parametrize("source", ["png", "jpg", "tif", "webp"])
@pytest.mark.parametrize("target", ["png", "jpg", "tif", "webp"])
def test_metadata_is_kept_or_stripped(tv, source, target):
    text, exif = PngImagePlugin.PngInfo(), Image.Exif()
    text.add_itxt("XML:com.adobe.xmp", XMP.decode())
    exif.load(camera_exif())
    if source == "tif":
        exif[700] = XMP
    save(
        f"in.{source}",
        pixels(channels=3),
        icc_profile=PROFILE,
        exif=exif.tobytes(),
        xmp=XMP,
        pnginfo=text,
        dpi=(254, 254),
    )
    tv(f"in.{source} kept.{target} --lam 0.1")
    tv(f"in.{source} bare.{target} --lam 0.1 --strip")
    with Image.open(f"kept.{target}") as kept, Image.open(f"bare.{target}") as bare:
        assert kept.info["icc_profile"] == bare.info["icc_profile"] == PROFILE
        assert kept.info["xmp"] == XMP
        tags = kept.getexif()
        assert (tags[271], tags.get_ifd(34665)[34855], tags.get_ifd(34853)[1]) == ("Maker", 3200, "N")
        assert "webp" in (source, target) or kept.info["dpi"] == pytest.approx((254, 254))
        assert "xmp" not in bare.info
        assert not {271, 34665, 34853} & set(bare.getexif())


def test_png_gamma_chromaticity_and_text(tv):
    chunks = PngImagePlugin.PngInfo()
    chunks.add(b"gAMA", struct.pack(">I", 70000))
    chunks.add(b"cHRM", struct.pack(">8I", 31270, 32900, 64000, 33000, 30000, 60000, 15000, 6000))
    chunks.add_text("Title", "細胞", zip=True)
    save("in.png", pnginfo=chunks)
    tv("in.png kept.png --lam 0.1")
    tv("in.png bare.png --lam 0.1 --strip")
    tv("in.png via.tif --lam 0.1")
    tv("via.tif back.png --lam 0")
    info = Image.open("in.png").info
    assert Image.open("kept.png").info == info
    assert Image.open("bare.png").info == {key: info[key] for key in ("gamma", "chromaticity")}
    assert Image.open("back.png").info == {key: info[key] for key in ("Title", "chromaticity")}


@both_lams
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize(
    ("shape", "axis", "dtype"), [((9, 11), None, ">f4"), ((9, 11, 3), -1, "i2"), ((5, 9, 11), 0, "f8")]
)
def test_npy(tv, lam, order, shape, axis, dtype):
    array = np.asarray(pixels(shape, dtype=dtype), order=order)
    np.save("in.npy", array)
    tv(f"in.npy out.npy --lam {lam}")
    assert np.load("out.npy").dtype == array.dtype
    assert np.allclose(np.load("out.npy"), denoise(array, lam, channel_axis=axis), rtol=0, atol=1e-6)


def test_depth_and_alpha_are_converted_with_a_warning(tv):
    np.save("deep.npy", pixels(dtype=np.uint16))
    assert tv("deep.npy out.bmp --lam 0 --quiet").refused(0, "16-bit", "8 bits")
    assert np.array_equal(load("out.bmp"), np.rint(pixels(dtype=np.uint16) / 257))
    np.save("float.npy", pixels(dtype=float))
    assert tv("float.npy out.png --lam 0 --quiet").refused(0, "floating-point")
    assert np.array_equal(load("out.png"), pixels(dtype=np.uint16))
    save("glass.png", np.full((8, 8, 4), (0, 100, 255, 51), np.uint8))
    assert tv("glass.png out.ppm --lam 0.1 --quiet").refused(0, "transparency")
    assert np.all(load("out.ppm") == (204, 224, 255))
    Image.new("CMYK", (8, 8), (255, 0, 0, 0)).save("ink.tif")
    assert tv("ink.tif out.png --lam 0.1 --quiet").refused(0, "CMYK")
    assert np.all(load("out.png") == (0, 255, 255))


@pytest.mark.parametrize(
    ("array", "words"),
    [
        (np.zeros((5, 6, 7), np.uint8), "5 pages"),
        (np.full((5, 6), 1.5), "outside 0–1"),
        (np.full((5, 6), np.nan), "outside 0–1"),
        (np.full((5, 6), -3, np.int16), "negative"),
        (np.array([[{}]]), "object"),
        (np.zeros((5, 6), complex), "complex"),
        (np.zeros((0, 6)), "no pixels"),
    ],
)
def test_what_cannot_be_converted_is_refused(tv, array, words):
    np.save("in.npy", array)
    assert tv("in.npy out.png").refused(1, "in.npy", words)
    assert listing() == ["in.npy"]


@pytest.mark.parametrize(
    ("side", "options", "remedy"), [(40_000, "", "--max-pixels"), (30_000, "--memory 1G", "--memory")]
)
def test_a_huge_picture_is_refused_from_its_header(tv, side, options, remedy):
    header = b"IHDR" + struct.pack(">IIBBBBB", side, side, 8, 0, 0, 0, 0)
    end = b"\0\0\0\0IEND" + struct.pack(">I", zlib.crc32(b"IEND"))
    Path("in.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\r" + header + struct.pack(">I", zlib.crc32(header)) + end)
    assert tv(f"in.png out.png {options}").refused(1, remedy)


@pytest.mark.parametrize(
    ("shape", "dtype"), [((700, 800), np.uint8), ((300, 401, 4), np.uint16), ((3, 300_000), np.uint8)]
)
def test_a_png_of_several_bands_is_whole_and_the_same_on_any_threads(tv, shape, dtype):
    samples = np.random.default_rng(0).integers(0, 40, shape).astype(dtype)
    Path("in.png").write_bytes(imagecodecs.png_encode(samples))
    assert tv("in.png one.png --lam 0 --threads 1").status == tv("in.png three.png --lam 0 --threads 3").status == 0
    assert Path("one.png").read_bytes() == Path("three.png").read_bytes()
    assert np.array_equal(imagecodecs.png_decode(Path("one.png").read_bytes()), samples)
    with Image.open("one.png") as image:
        image.load()
