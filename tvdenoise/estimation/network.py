"""The small fitted network that takes a picture's block features to its λ and its noise.

It treats the blocks as a set, so their number and order do not matter. Each block is encoded, all the blocks are
summarised, and each is encoded again in the light of that summary. Attention pooling lets a summary attend to the
blocks that say most, such as the flat ones.

scripts/fit_estimator.py fits the weights by running this same function with PyTorch's operations.
"""

from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .features import BANDS, PER_BLOCK

WEIGHTS_FILE = Path(__file__).with_name("weights.npy")
MOST_BLOCKS = 144  # the network was fitted on sets of at most this many blocks...
FEWEST_BLOCKS = 12  # ...and at least this many
CONTEXT = 5  # numbers that describe the whole picture; see `context_of`

_WIDTH, _HEAD = 64, 144  # as large as fits a file of 300 kB
# Each layer's inputs and outputs. A layer is stored as a matrix with its biases in one more row.
LAYERS = {
    "context": (CONTEXT, 96),
    "encode": (PER_BLOCK, 96),
    "narrow": (96, _WIDTH),
    "first_attention": (_WIDTH, 3),
    "summary": (4 * _WIDTH, _WIDTH),
    "revise": (_WIDTH, _WIDTH),
    "mix": (_WIDTH, _WIDTH),
    "second_attention": (_WIDTH, 4),
    "block_levels": (_WIDTH, 3),
    "head": (6 * _WIDTH + CONTEXT, _HEAD),
    "hidden": (_HEAD, _HEAD),
    "output": (_HEAD, 3 + 3 * BANDS + 1),
}


class Operations(NamedTuple):
    """What differs between NumPy and PyTorch."""

    linear: Callable[[Any, Any], Any]  # of values and a layer's matrix
    silu: Callable[[Any], Any]
    softmax: Callable[[Any], Any]  # along the last axis
    concatenate: Callable[[list[Any]], Any]  # along the last axis


class Outputs(NamedTuple):
    """The first axis counts the sets of blocks. Amplitudes are relative to the features' level."""

    log_lams: Any  # (set, channel)
    log_amplitudes: Any  # (set, channel, band): of the noise's cosine coefficients, supposing that there is noise
    log_odds: Any  # (set,): that there is noise
    block_levels: Any  # (set, block, channel): the logarithm of the noise's deviation there, over that of the whole


def context_of(level: float, blocks: int, channels: int, noise: str) -> np.ndarray:
    """`level` is relative to the picture's range, and `noise` names the transform that the picture has been through."""
    faintness = np.clip(np.log(level) + 3.5, -5, 3) / 2
    return np.array([faintness, np.log(blocks / 64), channels == 3, noise == "poisson", noise == "speckle"], np.float32)


def forward(weights: Mapping[str, Any], blocks: Any, context: Any, operations: Operations) -> Outputs:
    """`blocks` is (set, block, feature), and `context` is (set, CONTEXT)."""
    silu = operations.silu

    def layer(name: str, values: Any) -> Any:
        return operations.linear(values, weights[name])

    def pooled(attention: str, values: Any) -> Any:
        attended = operations.softmax(layer(attention, values).swapaxes(1, 2))
        return operations.concatenate([values.mean(1), (attended @ values).reshape(len(values), -1)])

    encoded = silu(layer("narrow", silu(layer("encode", blocks) + layer("context", context)[:, None])))
    summary = layer("summary", pooled("first_attention", encoded))
    revised = encoded + silu(layer("mix", silu(layer("revise", encoded) + summary[:, None])))
    head = silu(layer("head", operations.concatenate([pooled("second_attention", revised), silu(summary), context])))
    output = layer("output", head + silu(layer("hidden", head)))
    return Outputs(output[:, :3], output[:, 3:-1].reshape(-1, 3, BANDS), output[:, -1], layer("block_levels", revised))


def _linear(values: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return values @ matrix[:-1] + matrix[-1]


def _silu(values: np.ndarray) -> np.ndarray:
    """x·sigmoid(x), written with tanh, which cannot overflow."""
    half = values / 2
    return half + half * np.tanh(half)


def _softmax(values: np.ndarray) -> np.ndarray:
    powers = np.exp(values - values.max(axis=-1, keepdims=True))
    return powers / powers.sum(axis=-1, keepdims=True)


NUMPY = Operations(_linear, _silu, _softmax, lambda parts: np.concatenate(parts, axis=-1))


@cache
def fitted_weights() -> dict[str, np.ndarray]:
    """The file holds the layers' matrices one after another, as float16."""
    stored, weights = np.load(WEIGHTS_FILE).astype(np.float32), {}
    for name, (inputs, outputs) in LAYERS.items():
        matrix, stored = np.split(stored, [(inputs + 1) * outputs])
        weights[name] = matrix.reshape(inputs + 1, outputs)
    return weights
