"""Tiles against a whole solve, pictures and volumes under `--memory 1G`, and a volume on a loopback cluster.

It needs the `cluster` and `formats` extras, and about 14 GB in the temporary folder.
"""

import argparse
import json
import resource
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import tifffile
from measuring import (
    COMMAND,
    Figure,
    as_integers,
    clean,
    hardware,
    medians,
    objective,
    report,
    run,
    run_for_peak,
    with_noise,
)

SIDE, HUGE = 4096, 16384


def against_whole(folder: Path, lam: float) -> list[Figure]:
    y = with_noise(clean("camera", SIDE)).astype(np.float32)
    np.save(folder / "in.npy", y)
    options = {"whole": [], "tiled": ["--memory", "640M"]}
    commands = [
        [*COMMAND, folder / "in.npy", folder / f"{name}.npy", "--lam", lam, "--quiet", "--json", *more]
        for name, more in options.items()
    ]
    if [json.loads(run(command))["tiled"] for command in commands] != [False, True]:
        raise AssertionError("one run should be whole and the other tiled")
    times = medians([partial(run, command) for command in commands], 3)
    whole, tiled = (np.load(folder / f"{name}.npy").astype(float) for name in options)
    # A seam would be a line along which the difference steps more than it does elsewhere.
    steps = max(np.abs(np.diff(tiled - whole, axis=axis)).mean(axis=1 - axis).max() for axis in (0, 1))
    return [
        Figure(
            f"{SIDE}², λ = {lam}, tiled under `--memory 640M`: relative difference in objective",
            abs(objective(tiled, y, lam) / objective(whole, y, lam) - 1),
        ),
        Figure(f"λ = {lam}: mean step of that difference across the worst line, in 8-bit levels", 255 * steps),
        Figure(f"λ = {lam}: time in tiles over time whole ({times[0]:.1f} s)", times[1] / times[0]),
    ]


def capped(label: str, source: Path, *options: object) -> list[Figure]:
    began, output = time.perf_counter(), source.with_name(f"out{source.suffix}")
    peak, printed = run_for_peak([*COMMAND, source, output, "--memory", "1G", "--json", "--quiet", *options])
    return [
        Figure(f"{label}, 16 bits, `--memory 1G`: peak GiB", peak / 2**30),
        Figure(f"{label}: gap for the whole", json.loads(printed)["gap"]),
        Figure(f"{label}: seconds", time.perf_counter() - began),
    ]


def planes(folder: Path) -> list[Figure]:
    figures = against_whole(folder, 0.07) + against_whole(folder, 0.5)
    scene = clean("camera", 1024)
    tiles = (as_integers(with_noise(scene, seed=seed), np.uint16) for seed in range((HUGE // 1024) ** 2))
    tifffile.imwrite(folder / "in.tif", tiles, shape=(HUGE, HUGE), dtype=np.uint16, tile=(1024, 1024))
    return figures + capped(f"{HUGE}²", folder / "in.tif")


def write_volume(folder: Path, side: int) -> Path:
    """A picture that drifts from slice to slice."""
    scene, path = clean("camera", 2 * side), folder / f"{side}.tif"
    crops = (scene[k : k + side, k // 2 : k // 2 + side] for k in range(side))
    slices = (as_integers(with_noise(crop, seed=seed), np.uint16) for seed, crop in enumerate(crops))
    tifffile.imwrite(path, slices, shape=(side,) * 3, dtype=np.uint16, metadata={"axes": "ZYX"})
    return path


def as_store(source: Path) -> Path:
    run([*COMMAND, source, source.with_suffix(".zarr"), "--lam", 0, "--quiet"])
    return source.with_suffix(".zarr")


def volumes(folder: Path) -> list[Figure]:
    def command(source: Path, *options: str) -> partial:
        return partial(run, [*COMMAND, source, folder / "out.tif", "--volume", "--quiet", "--json", *options])

    small, middle, large = (write_volume(folder, side) for side in (238, 320, 512))  # 512³ is ten times 238³
    calls = [command(small, "--memory=1G"), command(middle), command(middle, "--memory=1G")]
    if [json.loads(call())["tiled"] for call in calls] != [True, False, True]:
        raise AssertionError("one run should be whole and the others tiled")
    tenth, whole, tiled = medians(calls, 3)
    as_tiff = capped("512³ as TIFF", large, "--volume")
    return [
        *as_tiff,
        *capped("512³ as OME-Zarr", as_store(large), "--volume"),
        Figure(f"320³: time in tiles under `--memory 1G` over time whole ({whole:.1f} s)", tiled / whole),
        Figure("time for ten times the voxels, 238³ to 512³, both in tiles", as_tiff[-1].value / tenth),
    ]


def cluster(folder: Path) -> list[Figure]:
    from distributed import Client, LocalCluster

    store = as_store(write_volume(folder, 512))
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, silence_logs=100, **loopback) as local,
        Client(local) as client,
    ):

        def seconds_used() -> np.ndarray:
            """By the commands that have ended, and by the workers."""
            workers = client.run(lambda: sum(psutil.Process().cpu_times()[:2]))
            return np.array([sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), sum(workers.values())])

        before = seconds_used()
        run(
            [
                *COMMAND,
                store,
                folder / "out.zarr",
                "--volume",
                "--memory=1G",
                "--quiet",
                "--scheduler",
                local.scheduler_address,
            ]
        )
        command, workers = seconds_used() - before
    return [
        Figure("512³ as OME-Zarr on two workers: their processor seconds", workers),
        Figure("the command's own processor time, over that of those workers", command / workers),
    ]


def main() -> None:
    parts = {"planes": planes, "volumes": volumes, "cluster": cluster}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="*", choices=parts, default=list(parts))
    chosen, figures = parser.parse_args().only, []
    print(hardware(), end="\n\n")
    for name in chosen:
        with tempfile.TemporaryDirectory() as folder:
            figures += parts[name](Path(folder))
    report(figures)


if __name__ == "__main__":
    main()
