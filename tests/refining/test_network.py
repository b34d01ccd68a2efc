"""The compiled network, against the same layers written out in plain NumPy."""

import numpy as np
import pytest

from tvdenoise.refining import kernels, network
from tvdenoise.refining.compiled import CompiledNetwork


class PlainOperations:
    """In float64, one tap of a filter at a time."""

    def __init__(self, channels, context):
        self.layers, self.context = network.fitted_layers()[channels], np.r_[1.0, context]

    def layer(self, name, values, stride=1):
        filters, biases = self.layers[name]
        windows = np.lib.stride_tricks.sliding_window_view(values, filters.shape[:2], (0, 1))[::stride, ::stride]
        taps = np.ndindex(filters.shape[:2])
        return sum(windows[..., row, column] @ filters[row, column] for row, column in taps) + self.context @ biases

    def convolve(self, name, values, *, rectify, onto=0):
        return onto + self.layer(name, np.pad(values.clip(0) if rectify else values, ((1, 1), (1, 1), (0, 0))))

    def gate(self, name, values, *, of):
        opening = self.convolve(name, values, rectify=True)
        return of * (1 + opening / np.hypot(2, opening))

    def halve(self, name, values):
        return self.layer(name, values.clip(0), stride=2)

    def double(self, name, values, *, onto):
        result = onto.copy()
        for (row, column), part in zip(np.ndindex(2, 2), np.split(self.layer(name, values), 4, -1), strict=True):
            result[row::2, column::2] += part
        return result


def plain_corrections(fine, coarse, context):
    channels, (_, rows, columns) = len(coarse) - 1, fine.shape
    padded = np.pad(fine, ((0, 0), (0, -rows % 8), (0, -columns % 8))).astype(float)
    phases = [plane[row::2, column::2] for plane in padded for row, column in np.ndindex(2, 2)]
    coarse = np.pad(coarse, ((0, 0), (0, -coarse.shape[1] % 4), (0, -coarse.shape[2] % 4)))
    outputs = network.forward(np.dstack([*phases, *coarse]), PlainOperations(channels, context))
    planes = np.empty_like(padded)
    for feature, (plane, row, column) in enumerate(np.ndindex(2 * channels, 2, 2)):
        planes[plane, row::2, column::2] = outputs[..., feature]
    return (planes[:channels] + planes[channels:] * padded[:channels])[:, :rows, :columns]


def random_inputs(channels, rows, columns):
    random = np.random.default_rng(0)
    fine = random.normal(size=(2 * channels, rows, columns)).astype("f4")
    coarse = random.normal(0, 0.3, fine[: channels + 1, ::2, ::2].shape).astype("f4")
    return fine, coarse, random.normal(0, 0.3, network.context_size(channels)).astype("f4")


@pytest.mark.parametrize("channels", network.CHANNEL_COUNTS)
def test_the_kernels_give_what_the_layers_mean(channels):
    compiled = CompiledNetwork(channels, np.zeros(network.context_size(channels), "f4"), threads=2)
    for shape in [(75, 121), (1, 1), (16, 8), (3, 50)]:  # the later ones meet what the first left in memory
        fine, coarse, context = random_inputs(channels, *shape)
        places, corrections = compiled.blank_inputs(*shape), np.empty((channels, *shape), "f4")
        kernels.pack(fine, coarse, 0, 0, places[: (shape[0] + 1) // 2])
        kernels.unpack(places, network.forward(places, compiled), 0, 0, corrections)
        assert np.allclose(corrections, plain_corrections(fine, coarse, 0 * context), rtol=0, atol=1e-3)


def test_the_context_moves_the_biases():
    fine, coarse, context = random_inputs(1, 24, 24)
    compiled, corrections = CompiledNetwork(1, context, threads=1), np.empty((1, 24, 24), "f4")
    places = compiled.blank_inputs(24, 24)
    kernels.pack(fine, coarse, 0, 0, places)
    kernels.unpack(places, network.forward(places, compiled), 0, 0, corrections)
    assert np.allclose(corrections, plain_corrections(fine, coarse, context), rtol=0, atol=1e-3)
    assert not np.allclose(corrections, plain_corrections(fine, coarse, 0 * context), rtol=0, atol=1e-2)


def test_nothing_beyond_its_reach_changes_a_result():
    fine, coarse, context = random_inputs(1, 8, 160)
    changed, own = fine.copy(), slice(72, 80)
    changed[..., : own.start - network.REACH] = changed[..., own.stop + network.REACH :] = 5
    before, after = (plain_corrections(each, coarse, context)[..., own] for each in (fine, changed))
    assert np.allclose(before, after, rtol=0, atol=1e-12)


def test_the_file_holds_just_these_layers():
    sizes = [part.size for layers in network.fitted_layers().values() for layer in layers.values() for part in layer]
    assert sum(sizes) == np.load(network.WEIGHTS_FILE).size
    assert network.WEIGHTS_FILE.stat().st_size < 1_000_000
