"""A real Dask cluster, with worker processes, on the loopback address only."""

import contextlib
import os
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import dask.array
import numpy as np
import psutil
import pytest
import tifffile
from distributed import Client, LocalCluster, Status
from reference import COMMAND, listing, load, pixels, save, wait_until
from stores import contents, make_image, make_store

import tvdenoise
from tvdenoise.errors import ClusterError, describe
from tvdenoise.io.codecs.zarr.arrays import ZarrSamples
from tvdenoise.run import cluster as running
from tvdenoise.run.executor import current_executor


def start(workers):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        silence_logs=100,
    )


@pytest.fixture(scope="module")
def client():
    with start(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def test_a_folder_gives_the_local_results_and_resumes(tv, client):
    for k in range(5):
        save(f"in/{k}.png", pixels((60, 70), 3, seed=k))
    Path("in/bad.png").write_text("no")
    local, remote = tv("in local --json"), tv(f"in remote --json --scheduler {client.scheduler.address}")
    assert local.status == remote.status == 1

    def facts(ran):
        return {line["input"]: {**line, "output": None, "seconds": None} for line in ran.json}

    assert facts(local) == facts(remote)
    assert all(np.array_equal(load(f"local/{name}"), load(f"remote/{name}")) for name in listing("local"))
    assert "5 skipped" in tv(f"in remote --scheduler {client.scheduler.address}").err


def test_files_measured_together_get_the_local_recipe(tv, client):
    for k in range(5):
        save(f"in/{k}.png", pixels((60, 70 + k), 3, seed=k))
    remotely = f"--scheduler {client.scheduler.address}"
    assert tv("in local --together --refine --save-recipe local.json").status == 0
    assert tv(f"in remote --together --refine --save-recipe remote.json {remotely}").status == 0
    assert Path("local.json").read_bytes() == Path("remote.json").read_bytes()
    assert all(np.array_equal(load(f"local/{name}"), load(f"remote/{name}")) for name in listing("local"))
    assert tv(f"in/0.png one.png --save-recipe one.json {remotely}").status == 0
    lazy = tvdenoise.Recipe.load("one.json").apply(dask.array.from_array(load("in/0.png"), 30), axes="YXS")
    assert np.array_equal(client.compute(lazy).result(), load("one.png"))


def test_tiles_give_the_local_pixels(tv, client):
    tifffile.imwrite("in.tif", pixels((900, 1000), dtype=np.uint16))
    assert tv("in.tif local.tif --lam 0.1 --memory 384M").status == 0
    assert tv(f"in.tif remote.tif --lam 0.1 --memory 384M --json --scheduler {client.scheduler.address}").json[0][
        "tiled"
    ]
    assert np.array_equal(tifffile.imread("local.tif"), tifffile.imread("remote.tif"))
    assert listing() == ["in.tif", "local.tif", "remote.tif"]


def test_a_killed_worker_loses_no_file(tv, client):
    for k in range(24):
        save(f"in/{k}.png", pixels((300, 300), seed=k))
    victim, done_by_then = min(client.run(os.getpid).values()), []

    def kill():
        deadline = time.monotonic() + 60
        while len(list(Path("out").glob("*.png"))) < 3 and time.monotonic() < deadline:
            time.sleep(0.002)
        psutil.Process(victim).kill()
        done_by_then.extend(Path("out").glob("*.png"))

    killer = threading.Thread(target=kill)
    killer.start()
    ran = tv(f"in out --lam 0.5 --scheduler {client.scheduler.address}")
    killer.join()
    tv("in local --lam 0.5")
    assert ran.status == 0
    assert 3 <= len(done_by_then) < 24
    assert listing("out") == listing("in")
    assert all(np.array_equal(load(f"local/{name}"), load(f"out/{name}")) for name in listing("in"))
    client.wait_for_workers(2, timeout=60)


def test_a_worker_without_the_package_or_the_path(tv, client, monkeypatch):
    save("in.png")
    line = f"in.png out.png --scheduler {client.scheduler.address}"
    with monkeypatch.context() as patch:
        patch.setattr(running, "__version__", "99")
        assert tv(line).refused(1, "worker", "lacks tvdenoise")
    # The marker that the command leaves for the workers vanishes, as it would on a disk of their own.
    monkeypatch.setattr(running, "scratch_folder", lambda folder: contextlib.nullcontext(folder / "elsewhere"))
    assert tv(line).refused(1, "cannot see", "shared file system")


def test_no_dask_no_scheduler_and_no_workers(tv, monkeypatch):
    save("in.png")
    monkeypatch.setattr(running, "ANSWER_SECONDS", 1)
    monkeypatch.setattr(running, "WORKER_SECONDS", 1)
    with start(0) as empty:
        assert tv(f"in.png out.png --scheduler {empty.scheduler_address}").refused(1, "no workers")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert tv(f"in.png out.png --scheduler 127.0.0.1:{closed.getsockname()[1]}").refused(1, "no scheduler answers")
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert tv("in.png out.png --scheduler 127.0.0.1:1").refused(1, "pip install")
    assert listing() == ["in.png"]


def test_an_interrupt_stops_the_workers_too(tv, client):
    Path("in").mkdir()
    for k in range(12):
        np.save(f"in/{k}.npy", pixels((700, 700), seed=k))

    def busy():
        return sum(client.run(lambda dask_worker: len(dask_worker.active_threads)).values())

    endless = ["--lam", "3", "--tol", "1e-15", "--max-iter", "1000000", "--scheduler", client.scheduler.address]
    with subprocess.Popen([*COMMAND, "in", "out", *endless], stderr=subprocess.DEVNULL) as process:
        wait_until(lambda: any(client.processing().values()) and busy())
        process.terminate()
        assert process.wait(30) == 130
    wait_until(lambda: not busy() and not any(client.processing().values()))
    assert not list(Path("out").iterdir())


def test_a_task_that_kills_its_workers_and_a_paused_worker(tv, monkeypatch):
    def set_status(status, dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = False  # or it would wake itself up
        dask_worker.status = Status[status]

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        start(1) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        executor = running.Cluster(1 << 30, client=client, worker_cap=None)
        ((_, error),) = executor.map(lambda job: os._exit(1), [None], failed=describe)
        assert "--memory" in error
        client.wait_for_workers(1, timeout=60)
        client.run(set_status, "paused")
        monkeypatch.setattr(running, "WORKER_SECONDS", 1)
        with pytest.raises(ClusterError, match=r"paused.*--memory-limit"):
            executor.gather(str, [1])


@pytest.mark.parametrize("options", ["--lam 0.05", "--lam 0.05 --volume --memory 384M"])
def test_workers_read_and_write_a_store_themselves(tv, client, monkeypatch, options):
    make_store("in.ome.zarr", pixels((1, 24, 150, 200), dtype=np.uint16), "0.5", shards=True)
    assert tv(f"in.ome.zarr local.ome.zarr {options}").status == 0
    for method in ("__getitem__", "__setitem__"):
        monkeypatch.setattr(f"tvdenoise.io.codecs.zarr.arrays.ZarrSamples.{method}", patches_only(method))
    ran = tv(f"in.ome.zarr remote.ome.zarr {options} --json --scheduler {client.scheduler.address}")
    assert ran.status == 0, ran.err
    assert ran.json[0]["tiled"] == ("--volume" in options)
    assert contents("remote.ome.zarr") == contents("local.ome.zarr")
    assert sorted(path.name for path in Path().iterdir()) == ["in.ome.zarr", "local.ome.zarr", "remote.ome.zarr"]


def test_workers_follow_a_stores_own_order_of_axes(tv, client):
    make_image("in.zarr", [pixels((150, 200, 24), dtype=np.uint16)], "xyz")
    options = "--lam 0.05 --volume --memory 384M"
    assert tv(f"in.zarr local.zarr {options}").status == 0
    assert tv(f"in.zarr remote.zarr {options} --json --scheduler {client.scheduler.address}").json[0]["tiled"]
    assert contents("remote.zarr") == contents("local.zarr")


def test_a_worker_without_zarr_is_told_what_to_install(tv, client):
    def hide():
        sys.modules["hidden zarr"], sys.modules["zarr"] = sys.modules.get("zarr"), None

    def bring_back():
        del sys.modules["zarr"]
        if (module := sys.modules.pop("hidden zarr")) is not None:
            sys.modules["zarr"] = module

    make_image("in.zarr", [pixels()], "yx")
    for lacking in (sorted(client.nthreads())[:1], None):  # one worker, and then all
        client.run(hide, workers=lacking)
        try:
            ran = tv(f"in.zarr out.zarr --lam 0.1 --scheduler {client.scheduler.address}")
        finally:
            client.run(bring_back, workers=lacking)
        assert ran.refused(1, "needs zarr", "worker", "tvdenoise[formats]"), ran.err


def patches_only(method):
    """The command may sample a few patches, and write nothing."""
    real = getattr(ZarrSamples, method)

    def guarded(*arguments):
        assert method == "__getitem__"
        values = real(*arguments)
        assert values.size <= 32**3
        return values

    return guarded


def test_a_failed_map_ends_only_when_its_other_jobs_have(client, tmp_path):
    def job(name):
        if name == "fails":
            while not (tmp_path / "began").exists():
                time.sleep(0.01)
            raise ValueError("the first job failed")
        (tmp_path / "began").touch()
        try:
            while True:
                current_executor().progress()
                time.sleep(0.01)
        finally:
            time.sleep(0.5)
            (tmp_path / "ended").touch()

    client.wait_for_workers(2, timeout=60)
    with pytest.raises(ValueError, match="first job"):
        running.Cluster(1 << 30, client=client, worker_cap=None).gather(job, ["fails", "goes on"])
    assert (tmp_path / "ended").exists()
