"""Damaged files give one line, or the pixels that others read in them, and never a traceback or a hang."""

import faulthandler
import warnings
from pathlib import Path

import imagecodecs
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image, ImageSequence
from reference import listing, pixels, save


def animation(name):
    save(name, save_all=True, append_images=[Image.fromarray(pixels(seed=1))], duration=50)


MAKERS = {
    **{
        f"in.{name}": lambda name: save(name, pixels(channels=3))
        for name in ("png", "jpg", "webp", "bmp", "ppm", "gif")
    },
    **{f"moving.{name}": animation for name in ("png", "gif", "webp")},
    "palette.tif": lambda name: Image.fromarray(pixels(channels=3)).quantize(9).save(name),
    "tiled.tif": lambda name: tifffile.imwrite(name, pixels(dtype="f4"), tile=(16, 16), compression="zlib"),
    "imagej.tif": lambda name: tifffile.imwrite(name, pixels((5, 6, 7)), imagej=True),
    "in.ome.tif": lambda name: tifffile.imwrite(name, pixels((5, 6, 7)), compression="lzw"),
    "in.npy": lambda name: np.save(name, pixels()),
    "in.avif": lambda name: save(name, pixels(channels=3)),
    "in.jxl": lambda name: imagecodecs.imwrite(name, pixels(channels=3)),
    "in.jp2": lambda name: Path(name).write_bytes(imagecodecs.jpeg2k_encode(pixels())),
    "in.fits": lambda name: fits.writeto(name, pixels((72, 80), dtype="i2")),
    "in.fits.fz": lambda name: fits.CompImageHDU(pixels((72, 80), dtype="i2")).writeto(name),
    "in.mrc": lambda name: mrcfile.write(name, pixels((3, 9, 8), dtype="f4")),
    "in.nii": lambda name: nibabel.save(nibabel.Nifti1Image(pixels((9, 8, 3)), np.eye(4)), name),
    "in.nii.gz": lambda name: nibabel.save(nibabel.Nifti1Image(pixels((9, 8, 3)), np.eye(4)), name),
}


def with_pillow(name):
    with Image.open(name) as image:
        return [np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(image)]


def with_tifffile(name):
    with tifffile.TiffFile(name) as tiff:
        return [page.asarray() for page in tiff.pages]


def colours_of_a_tiff(name):
    """In 8 bits, whether or not it still has its palette."""
    with tifffile.TiffFile(name) as tiff:
        page = tiff.pages[0]
        colours = page.colormap.T[page.asarray().astype(int)] if page.photometric == 3 else page.asarray()
    return colours >> 8 if colours.dtype == np.uint16 else colours


def from_the_codestream(name):
    data = Path(name).read_bytes()
    return imagecodecs.jpeg2k_decode(data[data.index(b"\xff\x4f\xff\x51") :])


def with_mrcfile(name):
    with mrcfile.open(name, permissive=True) as mrc:
        return mrc.data.copy()


READERS = {
    ".tif": with_tifffile,
    ".npy": np.load,
    ".jxl": lambda name: imagecodecs.jpegxl_decode(Path(name).read_bytes()),
    ".jp2": from_the_codestream,
    ".fits": fits.getdata,
    ".fz": fits.getdata,
    ".mrc": with_mrcfile,
    ".nii": lambda name: nibabel.load(name, mmap=False).dataobj.get_unscaled(),
    ".gz": lambda name: nibabel.load(name).dataobj.get_unscaled(),
}
LOSSY = (".jpg", ".webp", ".avif")


def as_others_read_it(name):
    """The values in the order of the file, or None if the format's own library refuses it."""
    reader = colours_of_a_tiff if "palette" in name else READERS.get(Path(name).suffix, with_pillow)
    try:
        with warnings.catch_warnings(action="ignore"):
            return np.concatenate([np.ravel(part) for part in reader(name)]).astype(float)
    except Exception:
        return None


def damaged(whole, trial, random):
    """Every fourth is cut short. The others have three bytes changed: anywhere, or else in the header."""
    data = np.frombuffer(whole, np.uint8).copy()
    if trial % 4 == 0:
        return data[: random.integers(len(data) * 3 // 4)]
    data[random.integers(len(data) if trial % 2 else 200, size=3) % len(data)] = random.integers(256, size=3)
    return data


@pytest.mark.parametrize("name", MAKERS)
def test_damage(tv, name):
    """Most formats have no checksum. An accepted file keeps the pixels that it now holds, or else its old ones."""
    MAKERS[name](name)
    whole, original, random = Path(name).read_bytes(), as_others_read_it(name), np.random.default_rng(0)
    output = f"new.{name}"
    faulthandler.dump_traceback_later(120, exit=True, file=2)
    try:
        for trial in range(60):
            Path(name).write_bytes(damaged(whole, trial, random))
            ran = tv(f"{name} {output} --lam 0.05 --quiet --max-pixels 1M")
            if ran.status or trial % 4 == 0:
                assert ran.refused(1, name, ";"), (trial, ran.err)
                assert listing() == [name]
                continue
            assert tv(f"{name} {output} --lam 0 --quiet").status == 0
            held, result = as_others_read_it(name), as_others_read_it(output)
            Path(output).unlink()
            if result is None:  # a header that its own library refuses was carried over as it was
                assert held is None, trial
                continue
            most = 12 if name.endswith(LOSSY) else 0  # levels of 255, on average
            assert any(differ_by_at_most(most, result, each) for each in (held, original)), trial
    finally:
        faulthandler.cancel_dump_traceback_later()


def differ_by_at_most(most, result, expected):
    if expected is None or result.shape != expected.shape:
        return False
    return np.abs(result - expected).mean() <= most if most else np.array_equal(result, expected, equal_nan=True)
