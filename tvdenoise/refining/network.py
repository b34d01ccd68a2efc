"""The small U-net that corrects a TV result. There is one for a single channel, and one for the three opponent ones.

It works at a half, a quarter and an eighth of the picture's size. What holds for the whole picture, such as the
noise's spectrum, reaches it through the biases, and so costs nothing for each pixel. Three layers are gates, which
turn features up or down as a Wiener filter does its frequencies. They gain more than layers that add.

scripts/fit_refiner.py fits the weights by running `forward` with PyTorch's operations.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from .inputs import BANDS, FLAGS

WEIGHTS_FILE = Path(__file__).with_name("weights.npy")
CHANNEL_COUNTS = (1, 3)  # of the networks, in the order in which the file holds them
COARSEST = 8  # pixels along each side of one place at the coarsest level
REACH = 40  # pixels, in whole places of that level; inputs that lie further off do not change a result
_HALF, _QUARTER, _EIGHTH = 32, 48, 64  # features at each size; as many as let both networks fit a file of 1 MB

FeatureMaps = TypeVar("FeatureMaps")


class Shape(NamedTuple):
    """Of a layer's filters."""

    side: int
    inputs: int
    outputs: int


class Layer(NamedTuple):
    filters: np.ndarray  # (row, column, input, output)
    biases: np.ndarray  # (1 + context, output): a constant, and what each number of the context adds to it


class LayerOperations(Protocol[FeatureMaps]):
    """What differs between our kernels and PyTorch. Each takes the name of a layer, and counts the outside as 0."""

    def convolve(
        self, name: str, values: FeatureMaps, *, rectify: bool, onto: FeatureMaps | None = None
    ) -> FeatureMaps:
        """Through 3×3 filters, with negative values first set to 0 if `rectify`. It may use up `onto` in adding it."""

    def gate(self, name: str, values: FeatureMaps, *, of: FeatureMaps) -> FeatureMaps:
        """`of` times 1 + g / √(GATE_WIDTH² + g²), where g is the convolution of the rectified values."""

    def halve(self, name: str, values: FeatureMaps) -> FeatureMaps:
        """Rectified, and through 2×2 filters at every second place."""

    def double(self, name: str, values: FeatureMaps, *, onto: FeatureMaps) -> FeatureMaps:
        """Each place gives 2×2 places, through 1×1 filters. It may use up `onto` in adding it."""


def shapes(channels: int) -> dict[str, Shape]:
    """A place at half size has 2×2 pixels of each fine input, and one value of each coarse one."""
    return {
        "enter": Shape(3, 4 * 2 * channels + channels + 1, _HALF),
        "half_down": Shape(3, _HALF, _HALF),
        "to_quarter": Shape(2, _HALF, _QUARTER),
        "quarter_down": Shape(3, _QUARTER, _QUARTER),
        "to_eighth": Shape(2, _QUARTER, _EIGHTH),
        "eighth_first": Shape(3, _EIGHTH, _EIGHTH),
        "eighth_second": Shape(3, _EIGHTH, _EIGHTH),
        "from_eighth": Shape(1, _EIGHTH, 4 * _QUARTER),
        "quarter_first": Shape(3, _QUARTER, _QUARTER),
        "quarter_second": Shape(3, _QUARTER, _QUARTER),
        "from_quarter": Shape(1, _QUARTER, 4 * _HALF),
        "half_up": Shape(3, _HALF, _HALF),
        "leave": Shape(3, _HALF, 4 * 2 * channels),
    }


def context_size(channels: int) -> int:
    return channels * BANDS**2 + FLAGS


def forward(inputs: FeatureMaps, operations: LayerOperations[FeatureMaps]) -> FeatureMaps:
    """The outputs are at half size too: 2×2 pixels of each channel's addition, and then of each channel's share.

    The correction is the addition, plus that share of what TV removed.
    """
    half = operations.convolve("enter", inputs, rectify=False)
    half = operations.gate("half_down", half, of=half)

    quarter = operations.halve("to_quarter", half)
    quarter = operations.convolve("quarter_down", quarter, rectify=True, onto=quarter)

    eighth = operations.halve("to_eighth", quarter)
    hidden = operations.convolve("eighth_first", eighth, rectify=True)
    eighth = operations.convolve("eighth_second", hidden, rectify=True, onto=eighth)

    quarter = operations.double("from_eighth", eighth, onto=quarter)
    hidden = operations.convolve("quarter_first", quarter, rectify=True)
    quarter = operations.gate("quarter_second", hidden, of=quarter)

    half = operations.double("from_quarter", quarter, onto=half)
    half = operations.gate("half_up", half, of=half)
    return operations.convolve("leave", half, rectify=False)


@cache
def fitted_layers() -> dict[int, dict[str, Layer]]:
    """By the number of channels. The file holds each layer's filters and then its biases, as float16."""
    stored = np.load(WEIGHTS_FILE).astype(np.float32)
    networks: dict[int, dict[str, Layer]] = {}
    for channels in CHANNEL_COUNTS:
        networks[channels] = {}
        for name, (side, inputs, outputs) in shapes(channels).items():
            filters, stored = np.split(stored, [side * side * inputs * outputs])
            biases, stored = np.split(stored, [(1 + context_size(channels)) * outputs])
            networks[channels][name] = Layer(filters.reshape(side, side, inputs, outputs), biases.reshape(-1, outputs))
    return networks
