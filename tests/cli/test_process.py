"""The library and the command in awkward processes: threads, forks, other processors, no cache, signals."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from reference import COMMAND, listing, load, noisy_picture, pixels, python, save, wait_until

import tvdenoise

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


@pytest.mark.parametrize(
    "options", [{"lam": 0.1}, {}, {"lam": 0.05, "tv": "isotropic"}, {"lam": 0.05, "method": "specialized"}]
)
def test_the_same_bytes_whatever_the_threads_and_callers(options):
    y = noisy_picture((300, 420))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda threads: tvdenoise.denoise(y, threads=threads, **options), (1, 2, 3, 2, 3)))
    assert len({result.tobytes() for result in results}) == 1


@posix
def test_a_forked_child_solves_after_its_parent_and_nothing_is_printed():
    done = python(
        """
import os, numpy as np, tvdenoise
y = np.random.default_rng(0).random((400, 400))
first = tvdenoise.denoise(y, 0.1, threads=2)
if not (child := os.fork()):
    os._exit(int(not np.array_equal(tvdenoise.denoise(y, 0.1, threads=2), first)))
assert os.waitpid(child, 0)[1] == 0
""",
        PYTHONWARNINGS="ignore::DeprecationWarning",
    )
    assert done.stdout == done.stderr == ""


def test_help_is_light_and_a_plain_run_needs_no_matplotlib(tmp_path):
    save(tmp_path / "in.png")
    done = python(f"""
import sys
from tvdenoise.cli.entry import run
run(["--help"])
assert "numpy" not in sys.modules
assert run([r"{tmp_path}/in.png", r"{tmp_path}/out.png"]) == 0
assert not set("matplotlib numba scipy astropy tvdenoise.run.tiles.tiler".split()) & set(sys.modules)
""")
    python(f"""
import sys
from tvdenoise.cli.entry import run
assert run([r"{tmp_path}/in.png", r"{tmp_path}/out.png", "--lam", "0.1"]) == 0
assert not [name for name in sys.modules if name.endswith((".stages", ".sampler", ".deconvolution"))]
""")
    assert all(words in done.stdout for words in ("½‖Y − Θ‖²", "0–1", "Examples"))


def test_the_page_of_a_sweep_needs_no_matplotlib(tmp_path):
    save(tmp_path / "in.png")
    python(f"""
import sys
from tvdenoise.cli.entry import run
assert run(["sweep", r"{tmp_path}/in.png", r"{tmp_path}/page.html"]) == 0
assert "matplotlib" not in sys.modules
""")
    assert (tmp_path / "page.html").exists()


def test_pipes(tmp_path):
    save(tmp_path / "in.png")
    done = subprocess.run(
        [*COMMAND, "-", "-", "--lam", "0.1"], input=(tmp_path / "in.png").read_bytes(), capture_output=True, check=True
    )
    (tmp_path / "out.png").write_bytes(done.stdout)
    assert np.array_equal(load(tmp_path / "out.png"), tvdenoise.denoise(pixels(), 0.1))


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("count", [1, 3])
def test_an_interrupt_stops_at_once_and_leaves_nothing(tv, number, count):
    Path("in").mkdir()
    for k in range(count):
        np.save(f"in/{k}.npy", pixels((1200, 1200)))
    command = [*COMMAND, "in", "out", "--lam", "3", "--tol", "1e-12", "--memory", "400M", "--quiet"]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        wait_until(lambda: any(Path("out").glob("*/tiles")))
        process.send_signal(number)
        assert process.wait(30) == 130
        assert "Traceback" not in process.stderr.read()
    assert not list(Path("out").iterdir())


def test_after_a_kill_every_output_is_whole_and_a_second_run_finishes(tv):
    for k in range(30):
        save(f"in/{k}.png", pixels((200, 200), seed=k))
    with subprocess.Popen([*COMMAND, "in", "out", "--lam", "0.1", "--quiet"]) as process:
        wait_until(lambda: len(list(Path("out").glob("*.png"))) >= 3)
        process.kill()
    assert all(load(path).shape == (200, 200) for path in Path("out").glob("*.png"))
    Path("out/.tvdenoise-0.part").write_text("half")
    os.utime("out/.tvdenoise-0.part", (0, 0))  # Windows has no lock to show that its owner has gone, and goes by age
    Path("out/.tvdenoise-1.scratch/round0").mkdir(parents=True)
    assert tv("in out --lam 0.1").status == 0
    assert sorted(os.listdir("out")) == listing("in")


@posix
def test_a_solve_that_does_not_listen_is_stopped_all_the_same(tmp_path):
    code = """
import sys, time, pathlib, tvdenoise.run.file as job, tvdenoise.cli as cli
job.convert.write = lambda *arguments: (pathlib.Path("writing").touch(), time.sleep(600))
sys.argv[1:] = ["in", "out", "--lam", "0"]
cli.main()"""
    for name in "ab":
        save(tmp_path / f"in/{name}.png")
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, stderr=subprocess.PIPE) as process:
        wait_until((tmp_path / "writing").exists)
        process.terminate()
        assert process.wait(30) == 130
    assert not list((tmp_path / "out").iterdir())


def shell(line):
    return subprocess.run(f"{' '.join(COMMAND)} {line}", shell=True, capture_output=True, executable="bash")


@posix
def test_closed_streams_spoil_nothing(tv):
    for k in range(4):
        save(f"in/{k}.png")
    assert shell("in/0.png a.png --lam 0.1 --json 2>&-").stdout.startswith(b'{"input"')
    assert shell("in/0.png b.png --lam 0.1 >&- <&-").returncode == 0
    assert shell("in/0.png - --lam 0.1 >&-").returncode == 1
    reader, writer = os.pipe()
    os.close(reader)
    assert (
        subprocess.run([*COMMAND, "in", "out", "--lam", "0.1", "--json"], stdout=writer, stderr=writer).returncode == 0
    )
    os.close(writer)
    assert listing("out") == listing("in")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("line", ["in.png - --lam 0", "in.png out.png --lam 0 --json --quiet", "--help"])
def test_a_full_standard_output_is_one_line(tv, line):
    save("in.png")
    done = shell(f"{line} >/dev/full")
    assert (done.returncode, done.stderr.count(b"\n")) == (1, 1)


@posix
@pytest.mark.parametrize("name", ["in.png", "in.tif"])
def test_devices_and_named_pipes(tv, name):
    save(name)
    tv(f"{name} plain{name} --lam 0.1")
    expected = Path(f"plain{name}").read_bytes()
    assert shell(f"{name} /dev/stdout --lam 0.1").stdout == expected
    os.mkfifo("pipe")
    assert shell(f"<(cat {name}) pipe --lam 0.1 & cat pipe").stdout == expected


@pytest.mark.parametrize("page", ["cp1252", "cp437"])
@pytest.mark.parametrize("command", [[], ["compare"], ["sweep"]])
def test_help_on_a_legacy_code_page(page, command):
    done = subprocess.run(
        [*COMMAND, *command, "--help"], capture_output=True, env=os.environ | {"PYTHONIOENCODING": page}
    )
    assert b"lambda" in done.stdout
    assert b"?" not in done.stdout
    assert b"\\" not in done.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits")
def test_memory_limits_are_honoured(tmp_path):
    (tmp_path / "memory.high").write_text(f"{700 << 20}\n")
    python(f"""
import pathlib, resource
from tvdenoise import machine
machine._control_groups = lambda: [pathlib.Path(r"{tmp_path}")]
assert machine.free_memory() == 700 << 20
resource.setrlimit(resource.RLIMIT_DATA, (500 << 20, -1))
assert 300 << 20 < machine.free_memory() < 500 << 20
""")


def test_wildcards_are_expanded_for_windows(tv, monkeypatch):
    from tvdenoise.cli.options import expanded

    for name in ("a [1]/x.png", "a [1]/y.png", "a [1]/z.tif"):
        save(name)
    monkeypatch.setattr(sys, "platform", "win32")
    assert expanded(["a [1]/*.png", "no*.png"]) == [
        *(os.path.join("a [1]", f"{name}.png") for name in "xy"),
        "no*.png",
    ]


@posix
def test_a_stop_waits_for_a_chunk_that_is_being_written(tmp_path):
    """zarr makes a chunk's folders as it goes, so a write that outlived the clearing up would bring them back."""
    code = """
import os, pathlib, sys, time, zarr, tvdenoise.cli as cli
write, leave = zarr.Array.__setitem__, os._exit
def slowly(*arguments):
    pathlib.Path("writing").touch()
    time.sleep(0.5)
    write(*arguments)
zarr.Array.__setitem__ = slowly
os._exit = lambda status: (time.sleep(1), leave(status))
sys.argv[1:] = ["in.png", "out/a.zarr", "--lam", "0"]
cli.main()"""
    save(tmp_path / "in.png")
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        wait_until((tmp_path / "writing").exists)
        process.terminate()
        assert process.wait(30) == 130
        assert "Traceback" not in process.stderr.read()
    assert not list((tmp_path / "out").iterdir())


@posix
def test_importing_installs_no_hook():
    python("""
import os, numpy
hooks, register = [], os.register_at_fork
os.register_at_fork = lambda **given: (hooks.extend(given.values()), register(**given))
import tvdenoise
ours = lambda: [hook for hook in hooks if "tvdenoise" in str(getattr(hook, "__module__", ""))]
tvdenoise.denoise
assert not ours()
tvdenoise.denoise([[0.0, 1.0]], 0.1)
assert ours()
""")


def test_the_choice_does_not_depend_on_the_threads_of_blas():
    code = """
import hashlib, numpy as np, tvdenoise
counts = np.random.default_rng(0).poisson(5 + np.arange(600) // 30, (600, 600)).astype("u2")
print(hashlib.sha256(tvdenoise.solve(counts, noise="poisson", refine=True).image).hexdigest())
"""
    assert python(code, OPENBLAS_NUM_THREADS="1").stdout == python(code, OPENBLAS_NUM_THREADS="2").stdout
