"""The layers of a convolutional network, on arrays of (row, column, feature) with whole vectors of features.

A 3×3 convolution uses Winograd's method F(4×4, 3×3), as Lavin and Gray (2016) describe it. A square of 6×6 places is
transformed, each of its 36 terms goes through a matrix of its own, and the way back gives the 4×4 results in the
middle. That takes 36 products where the plain way takes 144.

Every sum is made by one thread, in a fixed order, so the number of threads changes no result.
"""

from typing import NamedTuple

import numpy as np

from ..jit import Tasks, helper, kernel, next_task
from ..jit.vector import LANES, Vector, full, load, maximum, sqrt, store

SQUARE, MIDDLE = 6, 4  # places along each side of what is transformed, and of its results
TERMS = SQUARE**2
BATCH = 12  # squares or places in a task, so that a matrix is fetched once for all of them
_SUMS = 6  # that are made at once. With AVX2 they fill twelve of the sixteen registers

GATE_WIDTH = 2.0  # a gate's factor goes from 0 to 2, and leaves 1 with the slope of twice the logistic function
ALONE, ADDED, GATING = range(3)  # what becomes of a convolution's result, beside another array

# A filter's three taps are a polynomial. This gives its values at 0, 1, −1, 2, −2 and ∞, each times a constant.
FILTER_TRANSFORM = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24


class Output(NamedTuple):
    """Of a convolution. Its source may be the `other` array, and never the target."""

    target: np.ndarray
    use: int  # ALONE, ADDED to the other array, or GATING it
    other: np.ndarray


class Scratch(NamedTuple):
    """One row for each thread."""

    before: np.ndarray  # (term, item of the batch, input)
    after: np.ndarray  # (term, item of the batch, output)
    square: np.ndarray  # (term, lane): a square that is half transformed


@helper
def _multiply(left: np.ndarray, matrices: np.ndarray, product: np.ndarray) -> None:
    """For each of the `matrices`, a batch of rows of `left` times that matrix."""
    count, inputs, outputs = matrices.shape
    for number in range(count):
        for output in range(0, outputs, LANES):
            for item in range(number * BATCH, (number + 1) * BATCH, _SUMS):
                rows = left[item * inputs :]
                first = second = third = fourth = fifth = sixth = full(product, 0)
                for term in range(np.uint64(inputs)):  # unsigned, which spares a test for negative indices
                    factors = load(matrices, (number * inputs + np.int64(term)) * outputs + output)
                    first += factors * rows[term]
                    second += factors * rows[term + np.uint64(inputs)]
                    third += factors * rows[term + np.uint64(2 * inputs)]
                    fourth += factors * rows[term + np.uint64(3 * inputs)]
                    fifth += factors * rows[term + np.uint64(4 * inputs)]
                    sixth += factors * rows[term + np.uint64(5 * inputs)]
                at = item * outputs + output
                store(product, at, first)
                store(product, at + outputs, second)
                store(product, at + 2 * outputs, third)
                store(product, at + 3 * outputs, fourth)
                store(product, at + 4 * outputs, fifth)
                store(product, at + 5 * outputs, sixth)


@helper
def _transform_line(source: np.ndarray, at: int, step: int, target: np.ndarray, to: int, target_step: int) -> None:
    """Six places, `step` apart, become six terms."""
    d0, d1, d2 = load(source, at), load(source, at + step), load(source, at + 2 * step)
    d3, d4, d5 = load(source, at + 3 * step), load(source, at + 4 * step), load(source, at + 5 * step)
    even_at_one, odd_at_one = d4 - 4 * d2, d3 - 4 * d1
    even_at_two, odd_at_two = d4 - d2, d3 - d1
    store(target, to, even_at_two - 4 * (d2 - d0))
    store(target, to + target_step, even_at_one + odd_at_one)
    store(target, to + 2 * target_step, even_at_one - odd_at_one)
    store(target, to + 3 * target_step, even_at_two + 2 * odd_at_two)
    store(target, to + 4 * target_step, even_at_two - 2 * odd_at_two)
    store(target, to + 5 * target_step, (d5 - d3) - 4 * odd_at_two)


@helper
def _transform_line_back(source: np.ndarray, at: int, step: int, target: np.ndarray, to: int, target_step: int) -> None:
    """Six terms, `step` apart, become four results."""
    m0, m1, m2 = load(source, at), load(source, at + step), load(source, at + 2 * step)
    m3, m4, m5 = load(source, at + 3 * step), load(source, at + 4 * step), load(source, at + 5 * step)
    even_at_one, odd_at_one, even_at_two, odd_at_two = m1 + m2, m1 - m2, m3 + m4, m3 - m4
    store(target, to, m0 + even_at_one + even_at_two)
    store(target, to + target_step, odd_at_one + 2 * odd_at_two)
    store(target, to + 2 * target_step, even_at_one + 4 * even_at_two)
    store(target, to + 3 * target_step, odd_at_one + 8 * odd_at_two + m5)


@helper
def _value_at(source: np.ndarray, row: int, column: int, feature: int, least: float) -> Vector:
    """No lower than `least`, and 0 outside the array."""
    rows, columns, features = source.shape
    if 0 <= row < rows and 0 <= column < columns:
        return maximum(load(source, (row * columns + column) * features + feature), least)
    return full(source, 0)


@helper
def _take_square(
    source: np.ndarray, top: int, left: int, least: float, square: np.ndarray, terms: np.ndarray, item: int
) -> None:
    """Transform the square whose middle begins at (top, left), into that `item` of the batch's `terms`."""
    features, line = source.shape[2], SQUARE * LANES
    term_step = BATCH * features
    for feature in range(0, features, LANES):
        for row in range(SQUARE):
            for column in range(SQUARE):
                value = _value_at(source, top - 1 + row, left - 1 + column, feature, least)
                store(square, row * line + column * LANES, value)
            _transform_line(square, row * line, LANES, square, row * line, LANES)
        for column in range(SQUARE):
            to = column * term_step + item * features + feature
            _transform_line(square, column * LANES, line, terms, to, SQUARE * term_step)


@helper
def _put_square(
    terms: np.ndarray,
    item: int,
    square: np.ndarray,
    biases: np.ndarray,
    output: Output,
    top: int,
    left: int,
) -> None:
    """Transform that `item` of the batch's `terms` back, and write as much of it as lies within the target."""
    (rows, columns, features), line = output.target.shape, SQUARE * LANES
    term_step = BATCH * features
    for feature in range(0, features, LANES):
        for column in range(SQUARE):
            at = column * term_step + item * features + feature
            _transform_line_back(terms, at, SQUARE * term_step, square, column * LANES, line)
        for row in range(min(MIDDLE, rows - top)):
            _transform_line_back(square, row * line, LANES, square, row * line, LANES)
            for column in range(min(MIDDLE, columns - left)):
                to = ((top + row) * columns + left + column) * features + feature
                value = load(square, row * line + column * LANES) + load(biases, feature)
                if output.use == ADDED:
                    value += load(output.other, to)
                elif output.use == GATING:
                    value = load(output.other, to) * (1 + value / sqrt(GATE_WIDTH**2 + value * value))
                store(output.target, to, value)


@kernel
def convolve(
    tasks: Tasks,
    source: np.ndarray,
    least: float,
    matrices: np.ndarray,
    biases: np.ndarray,
    output: Output,
    scratch: Scratch,
) -> None:
    """The convolution of max(source, least), plus the biases.

    `matrices` is (term, input, output), the transformed filters. A task is a batch of squares, counted along the rows.
    """
    before, after, square = scratch.before[tasks.thread], scratch.after[tasks.thread], scratch.square[tasks.thread]
    down, across = -(-source.shape[0] // MIDDLE), -(-source.shape[1] // MIDDLE)
    task = next_task(tasks)
    while task < tasks.total:
        count = min(BATCH, down * across - task * BATCH)
        for item in range(count):
            row, column = divmod(task * BATCH + item, across)
            _take_square(source, MIDDLE * row, MIDDLE * column, least, square, before, item)
        _multiply(before, matrices, after)
        for item in range(count):
            row, column = divmod(task * BATCH + item, across)
            _put_square(after, item, square, biases, output, MIDDLE * row, MIDDLE * column)
        task = next_task(tasks)


@kernel
def halve(
    tasks: Tasks, source: np.ndarray, matrices: np.ndarray, biases: np.ndarray, target: np.ndarray, scratch: Scratch
) -> None:
    """Each 2×2 places of max(source, 0) give one of `target`, through one matrix. A task is a row of `target`."""
    before, after = scratch.before[tasks.thread], scratch.after[tasks.thread]
    pair, (_, columns, outputs) = 2 * source.shape[2], target.shape
    row = next_task(tasks)
    while row < tasks.total:
        for first in range(0, columns, BATCH):
            count = min(BATCH, columns - first)
            for item in range(count):
                for lower in range(2):
                    at, to = ((2 * row + lower) * columns + first + item) * pair, (2 * item + lower) * pair
                    for feature in range(0, pair, LANES):
                        store(before, to + feature, maximum(load(source, at + feature), 0.0))
            _multiply(before, matrices, after)
            for item in range(count):
                to = (row * columns + first + item) * outputs
                for feature in range(0, outputs, LANES):
                    store(target, to + feature, load(after, item * outputs + feature) + load(biases, feature))
        row = next_task(tasks)


@kernel
def double(
    tasks: Tasks, source: np.ndarray, matrices: np.ndarray, biases: np.ndarray, target: np.ndarray, scratch: Scratch
) -> None:
    """Each place of `source` adds to 2×2 places of `target`, through one matrix. A task is a row of `source`."""
    before, after = scratch.before[tasks.thread], scratch.after[tasks.thread]
    pair, (_, columns, inputs) = 2 * target.shape[2], source.shape
    row = next_task(tasks)
    while row < tasks.total:
        for first in range(0, columns, BATCH):
            count = min(BATCH, columns - first)
            for feature in range(0, count * inputs, LANES):
                store(before, feature, load(source, (row * columns + first) * inputs + feature))
            _multiply(before, matrices, after)
            for item in range(count):
                for lower in range(2):
                    at, to = (2 * item + lower) * pair, ((2 * row + lower) * columns + first + item) * pair
                    for feature in range(0, pair, LANES):
                        added = load(after, at + feature) + load(biases, lower * pair + feature)
                        store(target, to + feature, load(target, to + feature) + added)
        row = next_task(tasks)
