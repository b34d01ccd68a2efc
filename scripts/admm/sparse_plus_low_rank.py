"""Robust PCA: minimise ‖L‖∗ + λ‖S‖₁ subject to L + S = M, split as L = Z with Z = M − S.

L ← M − S − U, with its singular values soft-thresholded at 1/ρ
S ← S_{λ/ρ}(M − L − U)
U ← U + L + S − M

With a frame in each row, L is a clip's background and S is what moves.
"""

import math
import sys
from pathlib import Path

import numpy as np
from loop import DEFAULT, Control, admm
from numpy.typing import ArrayLike
from pieces import check_lam, checked_matrix, soft
from showing import figure, parser_for


def shrink_singular_values(matrix: np.ndarray, threshold: float) -> np.ndarray:
    if matrix.shape[0] > matrix.shape[1]:
        return shrink_singular_values(matrix.T, threshold).T
    # A clip has far more pixels than frames, and the small triangular factor has the same singular values.
    vectors, values, _ = np.linalg.svd(np.transpose(np.linalg.qr(matrix.T, mode="r")))
    kept = values > threshold
    return (vectors[:, kept] * (1 - threshold / values[kept])) @ (vectors[:, kept].T @ matrix)


def sparse_plus_low_rank(
    M: ArrayLike, lam: float | None = None, *, control: Control = DEFAULT
) -> tuple[np.ndarray, np.ndarray]:
    """L and S. By default λ is 1/√max(m, n)."""
    matrix = checked_matrix("M", M)
    cost = 1 / math.sqrt(max(matrix.shape)) if lam is None else lam
    check_lam(cost)
    rest = admm(
        lambda near, rho: shrink_singular_values(near, 1 / rho),
        lambda near, rho: matrix - soft(matrix - near, cost / rho),
        matrix,
        1 / (4 * float(np.abs(matrix).mean()) or 1.0),
        control,
    ).z
    return rest, matrix - rest


FOR_CLIPS = Control(tol=1e-3, max_iter=300)  # finer than an eye can see
MOST_SAMPLES = 3_000_000  # a longer or larger clip is shrunk, so that it takes seconds


def own_clip() -> np.ndarray:
    """A ball crosses a patterned wall while the light fades."""
    time, rows, columns = np.ogrid[:40, :48, :64]
    wall = (0.5 + 0.2 * np.sin(columns / 3) * np.cos(rows / 5)) * (1 - time / 120)
    ball = np.hypot(rows - 24 - 12 * np.sin(time / 5), columns - 4 - 1.4 * time) < 4
    return np.where(ball, 1.0, wall)


def read_clip(path: Path) -> np.ndarray:
    """In grey, and in the file's own units."""
    from PIL import Image, ImageSequence

    try:
        with Image.open(path) as clip:
            count = getattr(clip, "n_frames", 1)
            factor = math.ceil(math.sqrt(count * clip.width * clip.height / MOST_SAMPLES))
            frames = [np.asarray(frame.convert("F").reduce(factor), float) for frame in ImageSequence.Iterator(clip)]
    except (OSError, ValueError) as error:
        sys.exit(f"{path}: {error}; give a multi-page TIFF or an animated GIF")
    if count < 2 or len({frame.shape for frame in frames}) > 1 or not np.isfinite(frames).all():
        sys.exit(f"{path}: needs several frames of one size, with no NaN; give a multi-page TIFF or an animated GIF")
    print(f"{path}: {count} frames, taken in grey" + (f" and shrunk {factor} times" if factor > 1 else ""))
    return np.array(frames)


def write_clip(path: Path, frames: np.ndarray) -> None:
    from PIL import Image

    first, *rest = (Image.fromarray(frame.astype(np.float32)) for frame in frames)
    first.save(path, save_all=True, append_images=rest)
    print(f"wrote {path}")


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("clip", type=Path, nargs="?", metavar="CLIP", help="a multi-page TIFF or a GIF of your own")
    given = parser.parse_args()
    outputs = [given.folder / "background.tif", given.folder / "moving.tif"]
    if given.clip is not None and given.clip.resolve() in [path.resolve() for path in outputs]:
        sys.exit(f"{given.clip} would be replaced; choose another OUTDIR")
    clip = own_clip() if given.clip is None else read_clip(given.clip)
    parts = [part.reshape(clip.shape) for part in sparse_plus_low_rank(clip.reshape(len(clip), -1), control=FOR_CLIPS)]
    values = np.linalg.svd(parts[0].reshape(len(clip), -1), compute_uv=False)
    moving = np.mean(np.abs(parts[1]) > 0.05 * np.ptp(clip))
    print(f"the background has rank {np.sum(values > 0.01 * values[0])}, and {moving:.1%} of the pixels move")
    with figure(given.folder / "sparse_plus_low_rank.png", 3, 4, (2.3, 1.8)) as axes:
        rows = {"clip": clip, "background L": parts[0], "what moves, |S|": clip.min() + np.abs(parts[1])}
        for panels, (name, frames) in zip(axes, rows.items(), strict=True):
            for panel, time in zip(panels, np.linspace(0, len(clip) - 1, 4).astype(int), strict=True):
                panel.imshow(frames[time], cmap="gray", vmin=clip.min(), vmax=clip.max())
                panel.set(xticks=[], yticks=[])
            panels[0].set_ylabel(name)
    if given.clip is not None:
        for path, part in zip(outputs, parts, strict=True):
            write_clip(path, part)


if __name__ == "__main__":
    main()
