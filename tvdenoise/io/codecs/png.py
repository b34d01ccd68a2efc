"""PNG and APNG. libpng codes the pixels, at any depth; the other chunks are carried over as they are."""

import contextlib
import io
import itertools
import struct
import zlib
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import BinaryIO

import imagecodecs
import numpy as np

from ...image.image import Image
from ...image.storage import DecodedInPieces, DecodedWhole, Samples
from .. import exif, limits
from ..picture import Animation, Cicp, Encoding, Metadata, Picture, note_classes_in_palette

Chunk = tuple[bytes, bytes]

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_XMP = "XML:com.adobe.xmp"
_APPEARANCE = {b"iCCP", b"sRGB", b"gAMA", b"cHRM", b"cICP", b"mDCV", b"cLLI", b"bKGD"}
_STILL_TRUE = _APPEARANCE | {b"tIME", b"sPLT", b"sCAL", b"pCAL", b"sTER"}  # though not marked as safe to copy
_PIXELS = {b"IDAT", b"fdAT"}
_REWRITTEN = _PIXELS | {
    b"IHDR",
    b"PLTE",
    b"tRNS",
    b"IEND",
    b"acTL",
    b"fcTL",
    b"hIST",
    b"sBIT",
    b"iDOT",
}  # of the old coding
_IN_METADATA = {b"iCCP", b"sRGB", b"gAMA", b"cHRM", b"cICP", b"eXIf", b"pHYs", b"tEXt", b"zTXt", b"iTXt", b"tIME"}
_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}  # by the number of channels
_ZLIB_HEADER = b"\x78\x01"  # deflate, with a window of 32 KiB
_BAND_BYTES = 1 << 18  # small enough to stay in the cache, and too large for the joints to cost anything

_BACKGROUND, _PREVIOUS = 1, 2  # what a frame's area becomes afterwards; otherwise it stays
_OVER = 1  # a frame is blended over the canvas; otherwise it replaces its area
_USUAL_DENOMINATOR = 100  # of a delay, where the file has 0


def _chunks(file: BinaryIO, skipped: Container[bytes] = ()) -> Iterator[Chunk]:
    """Those that are `skipped` are not read, and come with no body."""
    file_size, kind = file.seek(0, io.SEEK_END), b""
    at = len(_SIGNATURE)
    while kind != b"IEND":
        file.seek(at)
        size, kind = struct.unpack(">I4s", file.read(8)) if at + 12 <= file_size else (0, b"")
        at += size + 12  # with its size, kind and checksum
        if at > file_size:
            raise ValueError("cut short")
        if skipped and kind not in skipped:  # the header is being read
            limits.spend(size, "metadata")
        body = b"" if kind in skipped else file.read(size)
        if kind in skipped or zlib.crc32(body, zlib.crc32(kind)) == int.from_bytes(file.read(4)):
            yield kind, body
        elif kind[:1].isupper() or kind in (b"fdAT", b"fcTL", b"tRNS"):
            raise ValueError(f"bad checksum in {kind.decode('latin-1')}")


def _inflated(data: bytes) -> bytes:
    return limits.inflated(data, "text and profiles")


def _note(metadata: Metadata, kind: bytes, body: bytes) -> None:
    key, _, rest = body.partition(b"\0")
    if kind == b"iCCP":
        metadata.icc = _inflated(rest[1:])
    elif kind == b"eXIf":
        metadata.exif = body.removeprefix(exif.PREFIX)
    elif kind == b"pHYs" and body[8] == 1 and all(struct.unpack(">II", body[:8])):
        across, down = struct.unpack(">II", body[:8])
        metadata.dpi = (across * 0.0254, down * 0.0254)
    elif kind == b"gAMA":
        metadata.gamma = int.from_bytes(body) / 1e5
    elif kind == b"cICP":
        metadata.cicp = Cicp.unless_srgb(body[0], body[1])
    elif kind == b"cHRM":
        metadata.chromaticity = tuple(value / 1e5 for value in struct.unpack(">8I", body))
    elif kind in (b"tEXt", b"zTXt"):
        metadata.text[key.decode("latin-1")] = (rest if kind == b"tEXt" else _inflated(rest[1:])).decode("latin-1")
    elif kind == b"iTXt":
        text = rest[2:].split(b"\0", 2)[2]
        metadata.text[key.decode("latin-1")] = (_inflated(text) if rest[0] else text).decode(errors="replace")


def read_header(file: BinaryIO) -> Picture:
    columns, rows, depth, colour = struct.unpack(">IIBB", file.read(26)[16:])
    limits.check_pixels(rows * columns)
    chunks = list(_chunks(file, skipped=_PIXELS))
    opening = dict(itertools.takewhile(lambda chunk: chunk[0] != b"IDAT", chunks))
    frames = int.from_bytes(opening.get(b"acTL", b"")[:4]) + (b"fcTL" not in opening)
    plane = (rows, columns, (3 if colour & 2 else 1) + (b"tRNS" in opening or bool(colour & 4)))
    dtype = np.dtype(np.uint16 if depth == 16 else np.uint8)
    if frames <= 1:
        picture = Picture("PNG", [Image.of(DecodedWhole(plane, dtype, partial(_decoded_still, file, plane)))])
        if colour == 3:
            picture.after_loading.append(partial(note_classes_in_palette, picture.images[0]))
    else:
        samples = DecodedInPieces((frames, *plane), dtype, partial(_compose_frames, file))
        picture = Picture("PNG", [Image.of(samples, "T")], animation=_animation_in(chunks))
    picture.metadata, picture.native = _describe([chunk for chunk in chunks if chunk[0] not in _PIXELS], depth, colour)
    kept = {kind for kind, _ in picture.native}
    picture.only_native += [f"{kind.decode('latin-1')} chunk" for kind in sorted(kept - _IN_METADATA)]
    picture.dropped += [f"{kind.decode('latin-1')} chunk" for kind in sorted(dict(chunks).keys() - kept - _REWRITTEN)]
    return picture


def _decoded_still(file: BinaryIO, shape: tuple[int, ...]) -> np.ndarray:
    """libpng checks the pixels itself."""
    file.seek(0)
    return imagecodecs.png_decode(file.read()).reshape(shape)


@dataclass
class _AnimationFrame:
    control: bytes | None  # None for a still that only stands in for the animation
    data: list[bytes] = field(default_factory=list)


def _frames_in(chunks: Sequence[Chunk]) -> list[_AnimationFrame]:
    frames: list[_AnimationFrame] = []
    for kind, body in chunks:
        if kind == b"fcTL" or (kind == b"IDAT" and not frames):
            frames.append(_AnimationFrame(body if kind == b"fcTL" else None))
        if kind in _PIXELS:
            frames[-1].data.append(body if kind == b"IDAT" else body[4:])
    return frames


def _animation_in(chunks: Sequence[Chunk]) -> Animation:
    frames, durations = _frames_in(chunks), []
    for frame in frames:
        delay, denominator = (0, 1) if frame.control is None else struct.unpack_from(">2H", frame.control, 20)
        durations.append(1000 * delay / (denominator or _USUAL_DENOMINATOR))
    return Animation(durations, int.from_bytes(dict(chunks)[b"acTL"][4:]), poster=frames[0].control is None)


def _compose_frames(file: BinaryIO, samples: Samples) -> None:
    """Each as it is shown, by the specification of APNG. Pillow blends partly transparent ones wrongly."""
    chunks = list(_chunks(file))
    frames, decode = _frames_in(chunks), partial(_decoded_frame, dict(chunks))
    if len(frames) != samples.shape[0]:
        raise ValueError(f"{len(frames)} frames of {samples.shape[0]}")
    canvas = np.zeros(samples.shape[1:], samples.dtype)
    for number, frame in enumerate(frames):
        if frame.control is None:
            samples[number] = decode(canvas.shape[1], canvas.shape[0], b"".join(frame.data))
            continue
        columns, rows, left, top, disposal, blend = struct.unpack(">4x4I4x2B", frame.control)
        area = np.s_[top : top + rows, left : left + columns]
        if canvas[area].shape[:2] != (rows, columns):
            raise ValueError("a frame outside the picture")
        pixels, shown = decode(columns, rows, b"".join(frame.data)), canvas.copy()
        shown[area] = _over(pixels, canvas[area]) if blend == _OVER and canvas.shape[2] in (2, 4) else pixels
        if disposal != _PREVIOUS:
            canvas[area] = 0 if disposal == _BACKGROUND else shown[area]
        samples[number] = shown


def _over(upper: np.ndarray, lower: np.ndarray) -> np.ndarray:
    opaque = np.iinfo(upper.dtype).max
    own = upper[..., -1:] / opaque
    through = lower[..., -1:] / opaque * (1 - own)
    alpha = own + through
    colour = (upper[..., :-1] * own + lower[..., :-1] * through) / np.where(alpha > 0, alpha, 1)
    return np.rint(np.concatenate([colour, alpha * opaque], axis=-1))


def _decoded_frame(chunks: dict[bytes, bytes], columns: int, rows: int, data: bytes) -> np.ndarray:
    """As a PNG of its own."""
    still = io.BytesIO()
    still.write(_SIGNATURE)
    _put(still, b"IHDR", struct.pack(">II", columns, rows) + chunks[b"IHDR"][8:])
    for kind in (b"PLTE", b"tRNS"):
        if kind in chunks:
            _put(still, kind, chunks[kind])
    _put(still, b"IDAT", data)
    _put(still, b"IEND", b"")
    return imagecodecs.png_decode(still.getvalue()).reshape(rows, columns, -1)


def _describe(chunks: list[Chunk], depth: int, colour: int) -> tuple[Metadata, list[Chunk]]:
    metadata, kept = Metadata(), []
    for kind, body in chunks:
        with contextlib.suppress(ValueError, IndexError, KeyError, struct.error, zlib.error):
            if kind == b"bKGD" and colour == 3:
                body = struct.pack(">3H", *dict(chunks)[b"PLTE"][3 * body[0] : 3 * body[0] + 3])
            elif kind == b"bKGD" and depth < 8:
                body = struct.pack(">H", int.from_bytes(body) * 255 // (2**depth - 1))
            if kind in _STILL_TRUE or (kind[:1].islower() and kind[3:].islower()):
                kept.append((kind, body))
            _note(metadata, kind, body)
    metadata.xmp = metadata.text.pop(_XMP, "").encode() or None
    metadata.orientation = exif.orientation_in(metadata.exif)
    return metadata, kept


def _from_metadata(metadata: Metadata) -> Iterator[Chunk]:
    if metadata.icc:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)
    if metadata.chromaticity and all(0 <= value < 4e4 for value in metadata.chromaticity):
        yield b"cHRM", struct.pack(">8I", *(round(value * 1e5) for value in metadata.chromaticity))
    if metadata.cicp is not None:
        yield b"cICP", bytes([*metadata.cicp, 0, 1])  # RGB, at full range
    if metadata.dpi:
        yield b"pHYs", struct.pack(">IIB", *(min(round(value / 0.0254), 2**31 - 1) for value in metadata.dpi), 1)
    if metadata.exif:
        yield b"eXIf", metadata.exif
    if metadata.xmp:
        yield b"iTXt", _XMP.encode() + bytes(5) + metadata.xmp
    for key, text in metadata.text.items():
        yield b"iTXt", key.encode("latin-1") + bytes(5) + text.encode(errors="replace")


def _put(file: BinaryIO, kind: bytes, body: bytes | memoryview) -> None:
    file.write(struct.pack(">I4s", len(body), kind))
    file.write(body)
    file.write(struct.pack(">I", zlib.crc32(body, zlib.crc32(kind))))


def _filtered(rows: np.ndarray) -> bytes:
    """Each row as PNG compresses it. libpng does that, and is told to store the result as it is."""
    room = rows.nbytes + rows.nbytes // 50 + 2 * len(rows) + 4096
    stored = imagecodecs.png_encode(np.ascontiguousarray(rows), level=0, filter=imagecodecs.PNG.FILTER.PAETH, out=room)
    return zlib.decompress(b"".join(body for kind, body in _chunks(io.BytesIO(stored)) if kind == b"IDAT"))


def _band(plane: np.ndarray, top: int, height: int) -> tuple[bytes, bytes]:
    """Some rows, filtered, and their part of the deflate stream."""
    above = min(top, 1)  # a row's filter needs the one above it
    filtered = _filtered(plane[top - above : top + height])[above * (1 + plane[0].nbytes) :]
    # On denoised pictures, Paeth with run-length coding is both smaller and several times faster than the default.
    coder = zlib.compressobj(wbits=-zlib.MAX_WBITS, strategy=zlib.Z_RLE)
    is_last = top + height >= len(plane)
    return filtered, coder.compress(filtered) + coder.flush(zlib.Z_FINISH if is_last else zlib.Z_SYNC_FLUSH)


def _bands(plane: np.ndarray, threads: int) -> Iterator[tuple[bytes, bytes]]:
    height = max(1, _BAND_BYTES // plane[0].nbytes)
    tops, code = range(0, len(plane), height), partial(_band, plane, height=height)
    if min(threads, len(tops)) == 1:
        yield from map(code, tops)
        return
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(threads) as pool:
        yield from pool.map(code, tops)


def _encoded(plane: np.ndarray, threads: int) -> list[bytes]:
    """A zlib stream, in pieces. Bands are coded apart, so that threads can share them."""
    pieces, checksum = [], zlib.adler32(b"")
    for filtered, coded in _bands(plane, threads):
        pieces.append(coded)
        checksum = zlib.adler32(filtered, checksum)
    pieces[0] = _ZLIB_HEADER + pieces[0]
    pieces[-1] += checksum.to_bytes(4)
    return pieces


def _as_delay(milliseconds: float) -> tuple[int, int]:
    """Seconds, as a ratio of two 16-bit numbers."""
    from fractions import Fraction

    seconds = Fraction(min(milliseconds / 1000, 65535))
    return seconds.limit_denominator(int(65535 / max(float(seconds), 1))).as_integer_ratio()


def write(picture: Picture, file: BinaryIO, encoding: Encoding) -> None:
    samples, animation = picture.images[0].samples[()], picture.animation
    rows, columns, count = samples.shape[-3:]
    chunks = list(_from_metadata(picture.metadata)) if picture.native is None else picture.native
    if encoding.strip and picture.native is not None:
        chunks = [
            chunk
            for chunk in chunks
            if chunk[0] in _APPEARANCE or (chunk[0] == b"pHYs" and chunk[1][:4] != chunk[1][4:8])
        ]
        chunks = [
            (kind, b"ICC profile" + body[body.find(b"\0") :] if kind == b"iCCP" else body) for kind, body in chunks
        ]
        chunks += [(b"eXIf", picture.metadata.exif)] if picture.metadata.exif else []
    if animation:
        chunks = [*chunks, (b"acTL", struct.pack(">II", len(samples) - animation.poster, animation.plays))]
    file.write(_SIGNATURE)
    _put(file, b"IHDR", struct.pack(">II5B", columns, rows, 8 * samples.itemsize, _COLOUR_TYPES[count], 0, 0, 0))
    for kind, body in chunks:
        _put(file, kind, body)
    sequence = 0
    for frame, plane in enumerate(samples.reshape(-1, rows, columns, count)):
        if animation and (frame or not animation.poster):
            delay = _as_delay(animation.durations[frame])
            _put(file, b"fcTL", struct.pack(">5I2H2B", sequence, columns, rows, 0, 0, *delay, 0, 0))
            sequence += 1
        for body in _encoded(plane, encoding.threads):
            _put(file, *((b"fdAT", struct.pack(">I", sequence) + body) if frame else (b"IDAT", body)))
            sequence += bool(frame)
    _put(file, b"IEND", b"")
