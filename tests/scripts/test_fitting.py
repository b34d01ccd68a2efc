"""Each fitting script, at a tiny size, makes a file that the package could use in place of its own."""

import importlib.util
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from reference import clean_picture, pixels, save

from tvdenoise.deconvolution import penalties
from tvdenoise.estimation import thresholds
from tvdenoise.estimation.network import WEIGHTS_FILE
from tvdenoise.refining import network as refining

SCRIPTS = Path(__file__).parents[2] / "scripts"
needs_torch = pytest.mark.skipif(not importlib.util.find_spec("torch"), reason='needs PyTorch: pip install ".[fit]"')


def fit(tmp_path, script, *options):
    for seed in range(3):
        save(tmp_path / f"pictures/{seed}.png", pixels((512, 512), channels=3, seed=seed))
    command = [sys.executable, SCRIPTS / script, "pictures", *options]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=280)
    assert done.returncode == 0, done.stderr
    assert "held out" in done.stdout


@needs_torch
@pytest.mark.parametrize(
    ("script", "file"), [("fit_estimator.py", WEIGHTS_FILE), ("fit_refiner.py", refining.WEIGHTS_FILE)]
)
def test_a_networks_weights(tmp_path, script, file):
    fit(tmp_path, script, "--fraction=0", "--shard=1", "--steps=3", "--output=weights.npy")
    made, shipped = np.load(tmp_path / "weights.npy"), np.load(file)
    assert (made.shape, made.dtype) == (shipped.shape, shipped.dtype)
    assert np.isfinite(made).all()


@needs_torch
def test_the_penalties_of_deconvolution(tmp_path):
    fit(tmp_path, "fit_deconvolution.py", "--fraction=0", "--shard=1", "--steps=3", "--output=penalties.npz")
    with np.load(tmp_path / "penalties.npz") as made, np.load(penalties.WEIGHTS_FILE) as shipped:
        assert {name: made[name].shape for name in made} == {name: shipped[name].shape for name in shipped}
        assert all(np.isfinite(made[name]).all() for name in made)


def test_an_example_for_the_refiner_knows_how_the_noise_varies(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    examples = importlib.import_module("simulator.refining_examples")
    monkeypatch.setattr(examples, "_example", lambda group, box, *_: group.unit(0, box))
    random, side = np.random.default_rng(0), examples.SIDE
    truth = clean_picture((side, side))
    noisy = truth + random.normal(0, 1, truth.shape) * np.linspace(0.02, 0.2, side)
    [unit] = examples.examples_of((SimpleNamespace(noisy=noisy, truth=truth), np.zeros(3), 0.1), "varying", random)
    unit = np.broadcast_to(unit, truth.shape)
    assert unit[:, -1].mean() > 2 * unit[:, 0].mean()


def test_the_thresholds(tmp_path):
    fit(tmp_path, "fit_thresholds.py", "--fraction=0", "--output=thresholds.py")
    made, shipped = (runpy.run_path(path) for path in (tmp_path / "thresholds.py", thresholds.__file__))
    assert made.keys() == shipped.keys()
    assert all(value > 0 for name, value in made.items() if name.isupper())
