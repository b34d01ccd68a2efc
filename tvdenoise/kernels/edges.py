"""How kernels see the image: flat, padded arrays, and the weight of each edge.

Pixel (row, column) is item `origin + row·pitch + column`; the rows of a volume's planes follow one another.
The edge from a pixel to the next one along an axis has that pixel's index. Padding holds zeros, and so does the
dual of an edge that would cross the border, which is why no kernel needs a special case for borders.
Several pictures may be stacked along the first axis. Between two of them lies a border like any other.

A complex pixel is two items of a row, its real and its imaginary part, and so is the dual of each of its edges.
"""

from typing import Any, NamedTuple

import numpy as np

from ..jit import helper
from ..jit.vector import load, sqrt, swap_pairs


class Edges(NamedTuple):
    origin: int
    pitch: int
    width: int  # the items of a row that are not padding
    is_complex: bool
    strides: np.ndarray  # [axis]
    rows: np.ndarray  # [row, axis]: 1, or 0 where the row's edges along that axis would cross the border
    columns: np.ndarray  # [axis, column]: likewise
    weights: np.ndarray  # [axis, item]: of each edge, and 0 where it would cross the border; empty if all are 1
    bands: np.ndarray  # task k takes rows bands[k] to bands[k+1]


@helper
def inside(edges: Edges, axis: int, row: int, column: int) -> Any:
    """For the edges that leave LANES pixels along an axis: 1, or 0 where they would cross the border."""
    return load(edges.columns, axis * edges.pitch + column) * edges.rows[row, axis]


@helper
def edge_weight(edges: Edges, axis: int, row: int, column: int) -> Any:
    """The weights of the edges that leave LANES pixels along an axis."""
    if edges.weights.size:
        return load(edges.weights, axis * edges.weights.shape[1] + edges.origin + row * edges.pitch + column)
    return inside(edges, axis, row, column)


@helper
def squared_modulus(edges: Edges, value: Any) -> Any:
    """Both parts of a complex number get the result."""
    squares = value * value
    return squares + swap_pairs(squares) if edges.is_complex else squares


@helper
def modulus(edges: Edges, value: Any) -> Any:
    return sqrt(squared_modulus(edges, value)) if edges.is_complex else abs(value)


@helper
def implied(data: np.ndarray, duals: tuple[np.ndarray, ...], strides: np.ndarray, at: int) -> Any:
    """y − Dᵀp"""
    value = load(data, at)
    for axis in range(len(duals)):
        value += load(duals[axis], at) - load(duals[axis], at - strides[axis])
    return value
