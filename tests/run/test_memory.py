"""A real process stays under `--memory`."""

import sys

import numpy as np
import pytest
from reference import COMMAND, pixels, python

CAP = 384 << 20


def peak_bytes(*arguments):
    """Through a small go-between, since a child's peak starts at that of the process which forked it."""
    code = f"""
import resource, subprocess
subprocess.run({[*COMMAND, *arguments]!r}, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""
    return int(python(code).stdout) * (1 if sys.platform == "darwin" else 1024)


@pytest.mark.skipif(sys.platform == "win32", reason="needs getrusage")
@pytest.mark.parametrize(
    ("repeats", "options"),
    [((8, 8), ["--noise=poisson", "--refine"]), ((150, 1, 1), ["--dtype=float32"])],
    ids=["in tiles", "a plane at a time"],
)
def test_the_cap_holds_for_a_picture_that_would_pass_it(tv, repeats, options):
    np.save("in.npy", np.tile(pixels((512, 512), dtype=np.uint16), repeats))
    arguments = ["in.npy", "out.npy", "--lam=0.02", "--tol=1e-2", *options]
    assert peak_bytes(*arguments, "--memory=8G") > CAP
    assert peak_bytes(*arguments, f"--memory={CAP}") <= CAP
