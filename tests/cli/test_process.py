"""The library and the command in awkward processes: threads, forks, other processors, no cache, signals."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from reference import COMMAND, listing, load, noisy_picture, pixels, save

import tvdenoise

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=200, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr
    return done


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


@pytest.mark.parametrize(
    "options", [{"lam": 0.1}, {}, {"lam": 0.05, "tv": "isotropic"}, {"lam": 0.05, "method": "specialized"}]
)
def test_the_same_bytes_whatever_the_threads_and_callers(options):
    y = noisy_picture((300, 420))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda threads: tvdenoise.denoise(y, threads=threads, **options), (1, 2, 3, 2, 3)))
    assert len({result.tobytes() for result in results}) == 1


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


@pytest.mark.parametrize(
    "environment", [{"NUMBA_CPU_NAME": "generic"}, {"NUMBA_BOUNDSCHECK": "1"}], ids=["generic", "bounds"]
)
def test_the_kernels_on_a_plain_processor_and_with_bounds_checks(environment):
    tests = Path(__file__).parents[1]
    chosen = "accelerated and (every_model or any_size) or specialized and any_size or closed_forms"
    arguments = [str(tests / "solvers"), str(tests / "test_library.py"), "-qk", chosen]
    assert " passed" in python(f"import pytest; exit(pytest.main({arguments}))", **environment).stdout


def test_bounds_checks_reach_the_vector_loads():
    python(
        """
import numba, numpy as np, pytest
from tvdenoise.kernels.vector import load, total
with pytest.raises(IndexError):
    numba.njit(lambda array: total(load(array, 5)))(np.zeros(20))
""",
        NUMBA_BOUNDSCHECK="1",
    )


def test_works_where_no_cache_can_be_written():
    python("""
import tempfile, tvdenoise
def refuse(*arguments, **options):
    raise PermissionError
tempfile.TemporaryFile = refuse  # numba's test of a cache folder; permissions would not stop root
assert abs(tvdenoise.fused_lasso_1d([0, 1], 0.25)[0] - 0.25) < 1e-12
from tvdenoise.kernels.johnson import fuse_signal
assert fuse_signal.stats.cache_path is None
""")


def test_the_first_run_says_it_compiles_and_a_damaged_cache_is_survived(tmp_path):
    save(tmp_path / "in.png")

    def run():
        command, cache = [*COMMAND, "in.png", "out.png", "--lam", "0.1"], {"NUMBA_CACHE_DIR": "cache"}
        return subprocess.run(
            command, cwd=tmp_path, env=os.environ | cache, capture_output=True, text=True, check=True
        ).stderr

    assert run().count("compiling") == 1
    assert "compiling" not in run()
    next(tmp_path.rglob("*add_up*.nbi")).write_bytes(b"")
    assert "compiling" in run()


def test_help_is_light_and_a_plain_run_needs_no_matplotlib(tmp_path):
    save(tmp_path / "in.png")
    done = python(f"""
import sys
from tvdenoise.cli.entry import run
run(["--help"])
assert "numba" not in sys.modules
assert run([r"{tmp_path}/in.png", r"{tmp_path}/out.png"]) == 0
assert "matplotlib" not in sys.modules
""")
    assert all(words in done.stdout for words in ("½‖Y − Θ‖²", "0–1", "Examples"))


def test_pipes(tmp_path):
    save(tmp_path / "in.png")
    done = subprocess.run(
        [*COMMAND, "-", "-", "--lam", "0.1"], input=(tmp_path / "in.png").read_bytes(), capture_output=True, check=True
    )
    (tmp_path / "out.png").write_bytes(done.stdout)
    assert np.array_equal(load(tmp_path / "out.png"), tvdenoise.denoise(pixels(), 0.1))


def test_a_full_disk_leaves_the_old_output(tv):
    import resource

    save("in.png", pixels((200, 200)))
    Path("out.png").write_text("old")
    done = subprocess.run(
        [*COMMAND, "in.png", "out.png", "--lam", "0"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)),
    )
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert (listing(), Path("out.png").read_text()) == (["in.png", "out.png"], "old")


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
        wait_until(lambda: any(Path("out").glob("*/channel0")))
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
    Path("out/.tvdenoise-1.scratch/round0").mkdir(parents=True)
    assert tv("in out --lam 0.1").status == 0
    assert sorted(os.listdir("out")) == listing("in")
