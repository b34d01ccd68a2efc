"""Pages that are one file each, and need no server and no network.

A page is made of NAME.html and NAME.js, the style sheet, viewer and zoom buttons that all share, and its data as JSON.
Users' text travels only in the JSON, and the scripts put it on the page only as text.
"""

import base64
import dataclasses
import io
import json
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

import imagecodecs
import numpy as np
from PIL import Image

from ...io.output import replacing

MOST_BYTES = 14_500_000  # a page must pass as an attachment
_BYTES_PER_SAMPLE = 0.7  # usual for a denoised picture as PNG in Base64; pure noise takes 4/3
_WORTH_A_TRY = 1.7  # times the pixels that usually fit; pictures with a dark background take that much less room


def _address(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def png_address(picture: np.ndarray, *, is_noise: bool = False) -> str:
    """An 8-bit grey or RGB picture as a data URL. Noise packs better if no pixel is predicted from others."""
    prediction = imagecodecs.PNG.FILTER.NONE if is_noise else imagecodecs.PNG.FILTER.PAETH
    runs_only = imagecodecs.PNG.STRATEGY.RLE  # a search for longer matches takes three times as long, and gains nothing
    return _address(
        imagecodecs.png_encode(np.ascontiguousarray(picture), level=1, strategy=runs_only, filter=prediction)
    )


def indexed_png_address(indices: np.ndarray, palette: np.ndarray) -> str:
    """Likewise, of 8-bit indices into 256 RGB colours."""
    image, file = Image.fromarray(indices), io.BytesIO()
    image.putpalette(palette.tobytes())
    image.save(file, "PNG", compress_level=2)  # the default takes four times as long, to save a tenth
    return _address(file.getvalue())


def _assembled(name: str, data: Any) -> bytes:
    def source(file: str) -> str:
        return resources.files(__package__).joinpath(file).read_text(encoding="utf-8")

    # With every "<" escaped, no text can end the element that holds it.
    as_json = json.dumps(dataclasses.asdict(data), allow_nan=False).replace("<", "\\u003c")
    script = source("viewer.js") + source(f"{name}.js")
    body = Template(source(f"{name}.html")).substitute(zoom=source("zoom.html"))
    frame = Template(source("frame.html"))
    return frame.substitute(style=source("page.css"), body=body, data=as_json, script=script).encode()


def write_page(path: Path, name: str, data_for: Callable[[int], Any], samples_per_pixel: int, whole: int) -> None:
    """`data_for(pixels)` makes the page's data, a dataclass, showing at most so many of the `whole` pixels.

    All its versions of one pixel have `samples_per_pixel` together. If the page comes out too large, it shows fewer.
    """
    pixels = int(MOST_BYTES / (_BYTES_PER_SAMPLE * samples_per_pixel))
    if whole < _WORTH_A_TRY * pixels:
        pixels = whole
    while len(page := _assembled(name, data_for(pixels))) > MOST_BYTES:
        if pixels <= 1:
            raise ValueError("gives too much for one page; ask for fewer values or methods")
        pixels = int(0.9 * pixels * MOST_BYTES / len(page))
    with replacing(path) as file:
        file.write(page)
