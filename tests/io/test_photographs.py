"""AVIF, JPEG XL, JPEG 2000 and HEIC, and what photographs carry beside their pixels."""

import struct
import types
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms, IptcImagePlugin, PngImagePlugin
from reference import listing, load, pixels, save

from tvdenoise import denoise

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
CODECS = {
    "avif": lambda image, bits: imagecodecs.avif_encode(image, 100, bitspersample=bits),
    "jxl": lambda image, bits: imagecodecs.jpegxl_encode(image, lossless=True, bitspersample=bits),
    "jp2": lambda image, bits: imagecodecs.jpeg2k_encode(image, bitspersample=bits),
    "j2k": lambda image, bits: imagecodecs.jpeg2k_encode(image, bitspersample=bits, codecformat="j2k"),
}
DECODERS = {"avif": imagecodecs.avif_decode, "jxl": imagecodecs.jpegxl_decode}


@pytest.mark.parametrize("extension", CODECS)
@pytest.mark.parametrize("bits", [8, 12])
@pytest.mark.parametrize("channels", [None, 3, 4])
def test_lossless_stays_lossless_at_its_depth(tv, extension, bits, channels):
    image = pixels((40, 48), channels, "u1" if bits == 8 else "u2", peak=2**bits - 1) | 1
    Path(f"a.{extension}").write_bytes(CODECS[extension](image, bits))
    assert tv(f"a.{extension} b.{extension} --lam 0.1").status == 0
    result = DECODERS.get(extension, imagecodecs.jpeg2k_decode)(Path(f"b.{extension}").read_bytes())
    colours = image if channels is None else image[..., :3]
    expected = np.rint(denoise(colours / (2**bits - 1), 0.1, channel_axis=channels and -1) * (2**bits - 1))
    assert np.abs((result if channels is None else result[..., :3]) - expected).max() <= 1
    assert channels != 4 or np.array_equal(result[..., 3], image[..., 3])


def chunk(kind, body):
    return struct.pack(">I4s", len(body), kind) + body + struct.pack(">I", zlib.crc32(kind + body))


def png_with(name, image, *chunks):
    data = bytes(imagecodecs.png_encode(image))
    Path(name).write_bytes(data[:33] + b"".join(chunks) + data[33:])


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_a_colour_space_goes_through_avif_and_back(tv, dtype):
    image = pixels(channels=3, dtype=dtype)
    png_with("codes.png", image, chunk(b"cICP", bytes([9, 16, 0, 1])))
    png_with("profile.png", image, chunk(b"iCCP", b"p\0\0" + zlib.compress(PROFILE)))
    for name in ("codes", "profile"):
        assert tv(f"{name}.png {name}.avif --lam 0").status == tv(f"{name}.avif {name}2.png --lam 0").status == 0
        assert np.abs(load(f"{name}2.png").astype(int) - load(f"{name}.png")).mean() < 3
    assert b"cICP" + bytes([9, 16]) in Path("codes2.png").read_bytes()
    assert Image.open("profile.avif").info["icc_profile"] == Image.open("profile2.png").info["icc_profile"] == PROFILE
    assert tv("codes.png out.jpg --lam 0 --quiet").err.count("cICP") == 1


def test_an_animated_avif_that_was_or_should_be_lossless_says_that_it_is_not(tv):
    frames = np.stack([pixels(channels=3), pixels(channels=3)[::-1]])
    Path("in.avif").write_bytes(imagecodecs.avif_encode(frames, 100))
    assert "without loss" in tv("in.avif lossy.avif --lam 0").err
    assert "without loss" not in tv("lossy.avif again.avif --lam 0").err
    assert "without loss" in tv("lossy.avif asked.avif --lam 0 --quality 100").err


def test_jpeg_xl_keeps_a_colour_space_that_its_encoder_cannot_set(tv):
    from tvdenoise.io.codecs import jxl, jxl_header

    image = pixels(channels=3, dtype="u2")
    # Not the defaults; no profile; RGB; D65; BT.2100's primaries; no gamma; PQ; a relative intent.
    pq = jxl_header.JxlHeader(0, 0, colour_bits="000010011110001011110")
    Path("a.jxl").write_bytes(jxl_header.with_colour_of(pq, jxl._codestream(CODECS["jxl"](image, 16))))
    assert np.array_equal(imagecodecs.jpegxl_decode(Path("a.jxl").read_bytes()), image)
    assert tv("a.jxl b.jxl --lam 0.1").status == tv("b.jxl c.png --lam 0").status == 0
    assert np.array_equal(imagecodecs.imread("c.png"), denoise(image, 0.1, channel_axis=-1))
    assert b"cICP" + bytes([9, 16]) in Path("c.png").read_bytes()


def test_heic_in_a_folder_becomes_png_and_says_so(tv, monkeypatch):
    """No HEIC encoder has a licence that the tests could install, so the decoder's answer is made up here."""
    image = pixels(channels=3, dtype="u2", peak=1023)
    info = {"bit_depth": 10, "icc_profile": PROFILE, "depth_images": [object()]}
    facts = {"size": (30, 24), "info": info, "mode": "RGB;10", "has_alpha": False, "premultiplied_alpha": False}
    opened = type(
        "Opened", (types.SimpleNamespace,), {"__len__": lambda self: 1, "__array__": lambda self, *a, **k: image}
    )
    Path("in").mkdir()
    Path("in/a.HEIC").write_bytes(b"\0\0\0\x18ftypheic\0\0\0\0mif1heic")
    assert tv("in out --lam 0 --quiet").refused(1, "damaged", "HEIC")
    monkeypatch.setattr("tvdenoise.io.codecs.heic.heif.open_heif", lambda file, **options: opened(**facts))
    said = tv("in out --lam 0 --quiet").err
    assert ".png" in said
    assert "depth map" in said
    assert np.array_equal(imagecodecs.imread("out/a.png") >> 6, image)
    assert Image.open("out/a.png").info["icc_profile"] == PROFILE
    assert tv("in/a.HEIC b.heic").refused(1, "only read")


def test_a_jpegs_further_images_and_thermal_data(tv):
    thermal = b"\xff\xe1\0\x0cFLIR\0heat!"
    gain_map = Image.fromarray(pixels((12, 15)))
    save("a.mpo", pixels((48, 60), 3), save_all=True, append_images=[gain_map])
    data = Path("a.mpo").read_bytes()
    Path("a.jpg").write_bytes(data[:2] + thermal + data[2:])
    assert tv("a.jpg b.jpg --lam 0.1 --quiet") == (0, "", "")
    with Image.open("a.jpg") as before, Image.open("b.jpg") as after:
        before.seek(1)
        after.seek(1)
        assert np.array_equal(before, after)
    assert thermal in Path("b.jpg").read_bytes()
    assert tv("a.jpg b.png --lam 0.1 --quiet").refused(0, "gain map", "thermal")
    assert tv("a.jpg c.jpg --lam 0.1 --quiet --strip").refused(0, "gain map")


def test_animation_frames_are_blended_over_the_last(tv):
    under, over = np.full((8, 8, 4), (200, 0, 0, 255), "u1"), np.full((8, 8, 4), (0, 0, 100, 102), "u1")
    save("a.png", under, save_all=True, append_images=[Image.fromarray(over)], blend=PngImagePlugin.Blend.OP_OVER)
    assert tv("a.png b.npy --lam 0").status == 0
    assert np.load("b.npy")[:, 3, 3].tolist() == [[200, 0, 0, 255], [120, 0, 40, 255]]


def test_captions_and_credits_move_between_formats(tv):
    iptc = b"\x1c\x02\x78\0\x05Hello"
    tifffile.imwrite(
        "a.tif",
        pixels(channels=3),
        metadata=None,
        extratags=[(315, "s", 0, "Ann", True), (33723, 7, len(iptc), iptc, True)],
    )
    assert tv("a.tif b.jpg --lam 0 --quiet") == tv("b.jpg c.tif --lam 0 --quiet") == (0, "", "")
    with Image.open("b.jpg") as image:
        assert (IptcImagePlugin.getiptcinfo(image)[2, 120], image.getexif()[315]) == (b"Hello", "Ann")
    assert iptc in Path("c.tif").read_bytes()
    assert tv("a.tif b.png --lam 0 --quiet").refused(0, "IPTC")


@pytest.mark.parametrize("channels", [3, 4])
def test_a_bitmaps_profile_and_a_gifs_xmp(tv, channels):
    save("a.png", pixels(channels=channels), icc_profile=PROFILE)
    assert tv("a.png b.bmp --lam 0 --quiet") == tv("b.bmp c.png --lam 0 --quiet") == (0, "", "")
    assert Image.open("c.png").info["icc_profile"] == PROFILE
    assert np.array_equal(load("b.bmp"), load("a.png"))
    save("a.webp", pixels(), xmp=b"<x>note</x>", lossless=True)
    assert tv("a.webp b.gif --lam 0 --quiet") == tv("b.gif c.webp --lam 0 --quiet") == (0, "", "")
    assert Image.open("c.webp").info["xmp"] == b"<x>note</x>"
    assert np.array_equal(Image.open("b.gif").convert("L"), pixels())


def test_changed_numbers_and_a_lost_gamma_are_named(tv):
    png_with("linear.png", pixels(), chunk(b"gAMA", struct.pack(">I", 100_000)))
    assert tv("linear.png a.tif --lam 0 --quiet").refused(0, "gamma")
    Path("a.pgm").write_bytes(b"P5 2 1 100 \0\x64")
    assert tv("a.pgm a.png --lam 0 --quiet").refused(0, "rescaled")
    np.save("small.npy", pixels(dtype="i4", peak=3000))
    assert tv("small.npy small.png --lam 0 --quiet").refused(0, "kept as they are")
    assert np.array_equal(load("small.png"), np.load("small.npy"))
    assert tv("small.npy small.jpg --lam 0").refused(1, "black")
    assert "small.jpg" not in listing()
