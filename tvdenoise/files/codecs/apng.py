"""Compose the frames of an APNG as its specification says. Pillow blends partly transparent ones wrongly."""

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..picture import Animation

_BACKGROUND, _PREVIOUS = 1, 2  # what a frame's area becomes afterwards; otherwise it stays
_OVER = 1  # a frame is blended over the canvas; otherwise it replaces its area
_USUAL_DENOMINATOR = 100  # of a delay, where the file has 0


@dataclass
class _Frame:
    control: bytes | None  # None for a still that only stands in for the animation
    data: list[bytes] = field(default_factory=list)


def compose(
    chunks: Sequence[tuple[bytes, bytes]], samples: np.ndarray, decode: Callable[[int, int, bytes], np.ndarray]
) -> Animation:
    """Fill `samples` with each frame as it is shown. `decode` takes a width, a height and compressed rows."""
    frames: list[_Frame] = []
    for kind, body in chunks:
        if kind == b"fcTL" or (kind == b"IDAT" and not frames):
            frames.append(_Frame(body if kind == b"fcTL" else None))
        if kind in (b"IDAT", b"fdAT"):
            frames[-1].data.append(body if kind == b"IDAT" else body[4:])
    if len(frames) != len(samples):
        raise ValueError(f"{len(frames)} frames of {len(samples)}")
    canvas, durations = np.zeros_like(samples[0]), []
    for frame, shown in zip(frames, samples, strict=True):
        if frame.control is None:
            shown[...] = decode(canvas.shape[1], canvas.shape[0], b"".join(frame.data))
            durations.append(0.0)
            continue
        columns, rows, left, top, delay, denominator, disposal, blend = struct.unpack(">4I2H2B", frame.control[4:])
        area = np.s_[top : top + rows, left : left + columns]
        if canvas[area].shape[:2] != (rows, columns):
            raise ValueError("a frame outside the picture")
        pixels = decode(columns, rows, b"".join(frame.data))
        shown[...] = canvas
        shown[area] = _over(pixels, canvas[area]) if blend == _OVER and canvas.shape[2] in (2, 4) else pixels
        if disposal != _PREVIOUS:
            canvas[area] = 0 if disposal == _BACKGROUND else shown[area]
        durations.append(1000 * delay / (denominator or _USUAL_DENOMINATOR))
    return Animation(durations, int.from_bytes(dict(chunks)[b"acTL"][4:]), poster=frames[0].control is None)


def _over(upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
    opaque = np.iinfo(upper.dtype).max
    own = upper[..., -1:] / opaque
    through = lower[..., -1:] / opaque * (1 - own)
    alpha = own + through
    colour = (upper[..., :-1] * own + lower[..., :-1] * through) / np.where(alpha > 0, alpha, 1)
    return np.rint(np.concatenate([colour, alpha * opaque], axis=-1))
