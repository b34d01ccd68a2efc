"""Damaged files give a result or one line, and never a traceback or a hang."""

import faulthandler
from pathlib import Path

import imagecodecs
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image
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
    "in.jp2": lambda name: imagecodecs.imwrite(name, pixels(), codec="jpeg2k"),
    "in.fits": lambda name: fits.writeto(name, pixels((72, 80), dtype="i2")),
    "in.fits.fz": lambda name: fits.CompImageHDU(pixels((72, 80), dtype="i2")).writeto(name),
    "in.mrc": lambda name: mrcfile.write(name, pixels((3, 9, 8), dtype="f4")),
    "in.nii": lambda name: nibabel.save(nibabel.Nifti1Image(pixels((9, 8, 3)), np.eye(4)), name),
    "in.nii.gz": lambda name: nibabel.save(nibabel.Nifti1Image(pixels((9, 8, 3)), np.eye(4)), name),
}


@pytest.mark.parametrize("name", MAKERS)
def test_damage(tv, name):
    MAKERS[name](name)
    whole, random, output = (
        Path(name).read_bytes(),
        np.random.default_rng(0),
        Path(f"out{''.join(Path(name).suffixes)}"),
    )
    faulthandler.dump_traceback_later(120, exit=True, file=2)
    try:
        for trial in range(60):
            data = np.frombuffer(whole, np.uint8).copy()
            if cut := trial % 4 == 0:
                data = data[: random.integers(len(data) * 3 // 4)]
            else:
                data[random.integers(len(data) if trial % 2 else 200, size=3) % len(data)] = random.integers(
                    256, size=3
                )
            Path(name).write_bytes(data)
            ran = tv(f"{name} {output} --lam 0.05 --quiet --max-pixels 1M")
            if ran.status or cut:
                assert ran.refused(1, name, ";"), (trial, ran.err)
                assert listing() == [name]
            output.unlink(missing_ok=True)
    finally:
        faulthandler.cancel_dump_traceback_later()
