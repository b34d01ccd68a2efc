"""Compiling, and the cache that is only a cache."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from reference import python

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


@pytest.mark.parametrize(
    "environment", [{"NUMBA_CPU_NAME": "generic"}, {"NUMBA_BOUNDSCHECK": "1"}], ids=["generic", "bounds"]
)
def test_the_kernels_on_a_plain_processor_and_with_bounds_checks(environment):
    chosen = Path(__file__).with_name("test_kernels.py")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "--numprocesses=0", chosen],
        env=os.environ | environment,
        capture_output=True,
    )
    assert done.returncode == 0, done.stdout


def test_bounds_checks_reach_the_vector_loads(tmp_path):
    (tmp_path / "reach.py").write_text("""
from tvdenoise.kernels.jit import kernel
from tvdenoise.kernels.vector import load, total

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
