"""Run the refining network with our own kernels, on arrays of (row, column, feature)."""

import math
from functools import cache

import numpy as np

from ..jit import ParallelLoop, compile_ahead
from ..jit.vector import LANES
from ..kernels import convolution
from ..kernels.convolution import ADDED, ALONE, BATCH, FILTER_TRANSFORM, GATING, MIDDLE, TERMS, Output, Scratch
from ..solvers.grid import aligned_empty, aligned_zeros, whole_vectors
from . import network

_NOTHING = np.empty((0, 0, 0), np.float32)


def matrices_of(filters: np.ndarray) -> np.ndarray:
    """As the kernels take them, with zeros to fill whole vectors of inputs and outputs."""
    side, _, inputs, outputs = filters.shape
    if side == 3:
        both_axes = np.kron(FILTER_TRANSFORM, FILTER_TRANSFORM)
        matrices = np.einsum("tk,kio->tio", both_axes, filters.reshape(-1, inputs, outputs))
    else:
        matrices = filters.reshape(1, -1, outputs)
    count, inputs, outputs = matrices.shape
    padded = aligned_zeros((count, whole_vectors(inputs), whole_vectors(outputs)), np.float32)
    padded[:, :inputs, :outputs] = matrices
    return padded


@cache
def _fitted_matrices(channels: int) -> dict[str, np.ndarray]:
    return {name: matrices_of(layer.filters) for name, layer in network.fitted_layers()[channels].items()}


class CompiledNetwork:
    """The network for so many channels, with the biases for one picture. It has the `network.LayerOperations`."""

    def __init__(self, channels: int, context: np.ndarray, threads: int) -> None:
        self.matrices, self.threads = _fitted_matrices(channels), threads
        self.biases = {}
        for name, layer in network.fitted_layers()[channels].items():
            biases = layer.biases[0] + (context[:, None] * layer.biases[1:]).sum(axis=0)
            self.biases[name] = np.pad(biases, (0, -len(biases) % LANES))
        widest = max(len(matrices) * max(matrices.shape[1:]) for matrices in self.matrices.values())
        before, after = aligned_zeros((2, threads, BATCH * widest), np.float32)
        self.scratch = Scratch(before, after, aligned_empty((threads, TERMS * LANES), np.float32))
        self._memory: dict[str, np.ndarray] = {}
        self._input_rows = 0
        for kernel in (convolution.halve, convolution.double):
            compile_ahead(kernel, _NOTHING, _NOTHING, self.biases["enter"], _NOTHING, self.scratch)

    def _array(self, use: str, shape: tuple[int, ...]) -> np.ndarray:
        """It holds anything. Memory is kept from tile to tile, since its first touch costs a third of a layer."""
        size = math.prod(shape)
        if use not in self._memory or len(self._memory[use]) < size:
            self._memory.pop(use, None)
            self._memory[use] = aligned_empty((size,), np.float32)
        return self._memory[use][:size].reshape(shape)

    def _target(self, name: str, source: np.ndarray, rows: int, columns: int) -> np.ndarray:
        """At each size the network needs two arrays at a time, so they take turns."""
        shrinking = self._input_rows // rows
        first = f"first at 1/{shrinking}"
        is_taken = first in self._memory and np.may_share_memory(source, self._memory[first])
        return self._array(f"second at 1/{shrinking}" if is_taken else first, (rows, columns, len(self.biases[name])))

    def blank_inputs(self, rows: int, columns: int) -> np.ndarray:
        """For a part of so many pixels. What lies beyond them counts as missing. It uses up the last part's outputs."""
        down, across = (math.ceil(size / network.COARSEST) * network.COARSEST // 2 for size in (rows, columns))
        places = self._array("inputs", (down, across, self.matrices["enter"].shape[1]))
        places[rows // 2 :] = 0
        self._input_rows = down
        return places

    def _convolved(self, name: str, values: np.ndarray, least: float, use: int, other: np.ndarray) -> np.ndarray:
        rows, columns, _ = values.shape
        matrices, biases = self.matrices[name], self.biases[name]
        is_free = use != ALONE and other is not values
        output = Output(other if is_free else self._target(name, values, rows, columns), use, other)
        batches = math.ceil(math.ceil(rows / MIDDLE) * math.ceil(columns / MIDDLE) / BATCH)
        arguments = (values, least, matrices, biases, output, self.scratch)
        ParallelLoop(convolution.convolve, batches, self.threads, *arguments).run()
        return output.target

    def convolve(self, name: str, values: np.ndarray, *, rectify: bool, onto: np.ndarray | None = None) -> np.ndarray:
        least = 0.0 if rectify else -math.inf
        if onto is None:
            return self._convolved(name, values, least, ALONE, _NOTHING)
        return self._convolved(name, values, least, ADDED, onto)

    def gate(self, name: str, values: np.ndarray, *, of: np.ndarray) -> np.ndarray:
        return self._convolved(name, values, 0.0, GATING, of)

    def halve(self, name: str, values: np.ndarray) -> np.ndarray:
        rows, columns, _ = values.shape
        target = self._target(name, values, rows // 2, columns // 2)
        arguments = (values, self.matrices[name], self.biases[name], target, self.scratch)
        ParallelLoop(convolution.halve, len(target), self.threads, *arguments).run()
        return target

    def double(self, name: str, values: np.ndarray, *, onto: np.ndarray) -> np.ndarray:
        arguments = (values, self.matrices[name], self.biases[name], onto, self.scratch)
        ParallelLoop(convolution.double, len(values), self.threads, *arguments).run()
        return onto
