"""Compiling, and the cache that is only a cache."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from reference import python, save

import tvdenoise
from tvdenoise import machine
from tvdenoise.jit import cache as disk

SOLVE = """
import logging, tvdenoise
logging.basicConfig(level=logging.INFO)
assert abs(tvdenoise.fused_lasso_1d([0, 1], 0.25)[0] - 0.25) < 1e-12
"""


def compiles(cache, code=SOLVE, **environment):
    return "compiling" in python(code, NUMBA_CACHE_DIR=str(cache), **environment).stderr


def test_any_doubt_about_an_entry_means_compiling(tmp_path):
    assert compiles(tmp_path)
    assert not compiles(tmp_path, SOLVE + "import sys; assert 'numba' not in sys.modules")
    (entry,) = (tmp_path / "tvdenoise").iterdir()
    good = entry.read_bytes()
    assert compiles(tmp_path, NUMBA_CPU_NAME="generic")
    (foreign,) = set((tmp_path / "tvdenoise").iterdir()) - {entry}
    for bad in (b"", good[:-9] + bytes([good[-9] ^ 1]) + good[-8:], foreign.read_bytes()):
        entry.write_bytes(bad)
        assert compiles(tmp_path)
        assert entry.read_bytes() == good
    if sys.platform != "win32":
        assert not (entry.stat().st_mode | entry.parent.stat().st_mode) & 0o077
        entry.chmod(0o666)
        assert compiles(tmp_path)


def test_works_with_no_cache_and_no_second_process(tmp_path):
    (tmp_path / "file").touch()
    assert compiles(tmp_path / "file", "import sys; sys.executable = 'viewer'" + SOLVE)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("executable", ["sys.executable", "'viewer'"])
def test_a_fork_during_compilation(tmp_path, executable):
    code = f"""
import os, sys, threading, time, tvdenoise
sys.executable = {executable}
tvdenoise.fused_lasso_1d([0], 1)
thread = threading.Thread(target=tvdenoise.fused_lasso_1d, args=([0, 1], 0.25))
thread.start()
time.sleep(0.3)
if not (child := os.fork()):
    os._exit(int(tvdenoise.fused_lasso_1d([0, 1], 0.25)[0] != 0.25))
assert os.waitpid(child, 0)[1] == 0
thread.join()
"""
    python(code, NUMBA_CACHE_DIR=str(tmp_path))


def test_the_kernels_on_a_plain_processor_and_with_bounds_checks():
    chosen = Path(__file__).parents[1] / "kernels" / "test_kernels.py"
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "--numprocesses=0", chosen],
        env=os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_BOUNDSCHECK": "1"},
        capture_output=True,
    )
    assert done.returncode == 0, done.stdout


def test_bounds_checks_reach_the_vector_loads(tmp_path):
    (tmp_path / "reach.py").write_text("""
from tvdenoise.jit import kernel
from tvdenoise.jit.vector import load, total

@kernel
def reach(array, index):
    array[0] = total(load(array, index))
""")
    code = """
import numpy as np, pytest, reach
array = np.ones(20)
reach.reach(array, 4)
assert array[0] == 16
with pytest.raises(IndexError):
    reach.reach(array, 5)
"""
    python(code, NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=str(tmp_path), PYTHONPATH=str(tmp_path))


def test_a_second_run_compiles_nothing_although_the_first_left_kernels_unused(tmp_path):
    """λ = 0 needs no solver, and interleaved channels are not written by a kernel."""
    code = """
import logging, numpy, tvdenoise
logging.basicConfig(level=logging.INFO)
tvdenoise.denoise(numpy.arange(1200).astype("u1").reshape(20, 20, 3), 0, channel_axis=-1)
"""
    assert compiles(tmp_path, code)
    assert not compiles(tmp_path, code)


def test_an_upgrade_under_a_live_process_does_not_poison_the_cache(tmp_path):
    """The kernel is rewritten to give a wrong answer after the import, and then put back."""
    package = shutil.copytree(Path(tvdenoise.__file__).parent, tmp_path / "site/tvdenoise")
    (package / "kernels/seven.py").write_text("from ..jit import kernel\n@kernel\ndef fill(array):\n    array[0] = 7\n")
    begin = f"import sys; sys.path.insert(0, {str(package.parent)!r}); sys.dont_write_bytecode = True\n"
    begin += "import numpy, pathlib; from tvdenoise.kernels import seven\n"
    call = "array = numpy.zeros(1); seven.fill(array); assert array[0] == 7\n"
    rewrite = "file = pathlib.Path(seven.__file__); file.write_text(file.read_text().replace({!r}, {!r}))\n".format
    python(begin + rewrite("7", "8") + call + rewrite("8", "7"), NUMBA_CACHE_DIR=str(tmp_path))
    python(begin + call, NUMBA_CACHE_DIR=str(tmp_path))


def test_what_python_prints_as_it_starts_is_not_taken_for_code(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("print('Welcome to the cluster', end='')")
    assert compiles(tmp_path, SOLVE + "import sys; assert 'numba' not in sys.modules", PYTHONPATH=str(tmp_path))


def test_a_frozen_program_is_not_started_again(tmp_path):
    frozen = "import subprocess, sys; sys.frozen = True; subprocess.Popen.__init__ = lambda *a, **k: os._exit(3)"
    assert compiles(tmp_path, f"import os, numba; {frozen}{SOLVE}")
    assert not compiles(tmp_path, f"import os; {frozen}{SOLVE}")


@pytest.mark.skipif(sys.platform != "linux", reason="the check is for Linux")
def test_denied_executable_memory_gets_one_line(tmp_path):
    save(tmp_path / "in.png")
    code = f"""
import ctypes, sys
from tvdenoise.cli.entry import run
from tvdenoise.jit import target
target.ctypes.CDLL = lambda name: type("Denying", (), {{"mprotect": staticmethod(lambda *arguments: -1)}})
assert run([{str(tmp_path / "in.png")!r}, {str(tmp_path / "out.png")!r}, "--lam", "0.1"]) == 1
"""
    [line] = python(code).stderr.splitlines()
    assert "denies executable memory" in line


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_a_folder_of_our_own_that_the_group_may_write_in_is_closed(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    (tmp_path / "tvdenoise").mkdir()
    (tmp_path / "tvdenoise").chmod(0o2775)
    disk.write("name", b"code")
    assert disk.read("name") == b"code"
    assert not (tmp_path / "tvdenoise").stat().st_mode & 0o077


def test_editions_that_are_no_longer_used_are_removed(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    old, recent, new = (f"climb_{'0' * 24}_{digit * 8}" for digit in "123")
    for name in (old, recent, "notes.txt"):
        disk.write(name, b"code")
    for name in (old, "notes.txt"):
        os.utime(tmp_path / "tvdenoise" / name, (0, 0))
    disk.write(new, b"code")
    assert {path.name for path in (tmp_path / "tvdenoise").iterdir()} == {recent, new, "notes.txt"}


def test_a_kernel_that_needs_numbas_runtime_is_refused(tmp_path):
    (tmp_path / "greedy.py").write_text(
        "import numpy\nfrom tvdenoise.jit import kernel\n"
        "@kernel\ndef allocate(array):\n    array[0] = numpy.ones(array.size).sum()\n"
    )
    code = """
import greedy, numpy, pytest
with pytest.raises(RuntimeError, match="runtime"):
    greedy.allocate(numpy.ones(3))
"""
    python(code, NUMBA_CACHE_DIR=str(tmp_path), PYTHONPATH=str(tmp_path))


@pytest.mark.parametrize("name", ["OMP_NUM_THREADS", "NUMBA_NUM_THREADS"])
def test_a_clusters_limit_on_threads_is_honoured(monkeypatch, name):
    monkeypatch.setenv(name, "1")
    assert machine.cores() == 1


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize("call", ["fused_lasso_1d([0, 1], 0.25)", "denoise(np.eye(40))", "solve(np.eye(40), 0.1)"])
def test_forks_during_the_imports_of_a_first_call(call):
    code = f"""
import faulthandler, os, threading, time, numpy as np
from tvdenoise import denoise, fused_lasso_1d, solve
thread = threading.Thread(target=lambda: {call})
thread.start()
for _ in range(5):
    time.sleep(0.004)
    if not (child := os.fork()):
        faulthandler.dump_traceback_later(100, exit=True)
        {call}
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0
thread.join()
"""
    python(code)
