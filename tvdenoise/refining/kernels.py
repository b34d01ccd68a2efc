"""Between planes of pixels and the network's arrays of (row, column, feature), in which a place stands for 2×2 pixels.

NumPy takes several times as long over this. Indices are unsigned, which spares a test for negative ones.
"""

import numpy as np

from ..jit import kernel

PHASES = 4  # the pixels of a place, row by row


@kernel
def pack(fine: np.ndarray, coarse: np.ndarray, top: int, left: int, places: np.ndarray) -> None:
    """Fill `places` from the inputs, beginning at their even pixel (top, left). What lies beyond them is 0.

    Each fine plane gives PHASES features, and then each coarse plane gives one.
    """
    (count, rows, columns), (down, across, features) = fine.shape, places.shape
    for place_row in range(down):
        line = places[place_row]
        line[:] = 0
        for feature in range(min(features, PHASES * count + len(coarse))):
            if feature < PHASES * count:
                row, first = top + 2 * place_row + feature % PHASES // 2, left + feature % 2
                if row < rows:
                    pixels = fine[feature // PHASES, row, first:]
                    for place in range(np.uint64(min(across, (columns - first + 1) // 2))):
                        line[place, np.uint64(feature)] = pixels[place + place]
            elif top // 2 + place_row < coarse.shape[1]:
                values = coarse[feature - PHASES * count, top // 2 + place_row, left // 2 :]
                for place in range(np.uint64(min(across, len(values)))):
                    line[place, np.uint64(feature)] = values[place]


@kernel
def unpack(places: np.ndarray, outputs: np.ndarray, top: int, left: int, corrections: np.ndarray) -> None:
    """Fill `corrections`, which are (channel, row, column), from the even pixel (top, left) of the network's arrays.

    A correction is the network's addition, plus its share of what TV removed.
    """
    channels, rows, columns = corrections.shape
    for row in range(rows):
        inputs, results = places[(top + row) // 2, left // 2 :], outputs[(top + row) // 2, left // 2 :]
        for channel in range(channels):
            for first in range(2):
                own = np.uint64(PHASES * channel + 2 * (row % 2) + first)
                share, pixels = own + np.uint64(PHASES * channels), corrections[channel, row, first:]
                for place in range(np.uint64((columns - first + 1) // 2)):
                    pixels[place + place] = results[place, own] + results[place, share] * inputs[place, own]
