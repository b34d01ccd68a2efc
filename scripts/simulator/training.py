"""Fit the network to simulated examples, with PyTorch."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch.nn import functional

from tvdenoise.estimation.features import BAND_OF_COEFFICIENT, BANDS, PER_BLOCK, PER_CHANNEL
from tvdenoise.estimation.network import LAYERS, MOST_BLOCKS, Operations, Outputs, forward

from .labels import LOG_LAMS, NEGLIGIBLE, Example

TORCH = Operations(
    lambda values, matrix: functional.linear(values, matrix[:-1].T, matrix[-1]),
    functional.silu,
    lambda values: values.softmax(-1),
    lambda parts: torch.cat(parts, -1),
)
_BATCH = 64
_SET_SIZES = (16, 36, 64, 64, 64, 64, 100, MOST_BLOCKS)  # each step shows the network this many blocks of a picture
_HELD_OUT = 40  # one example in this many is kept for the report
_HARM = 1.0  # a decibel under the input costs this much, besides being a decibel under the best
_NOISY = 1.0  # squared levels; rounding alone gives 1/12
_TRANSPOSED_BANDS = torch.arange(BANDS).view(6, 6).T.flatten()
_BAND_SIZES = torch.tensor(np.bincount(BAND_OF_COEFFICIENT) / len(BAND_OF_COEFFICIENT), dtype=torch.float32)


def load(paths: Sequence[Path]) -> Example:
    """All the examples, along a new first axis."""
    return Example(*(torch.from_numpy(_joined(paths, name)) for name in Example._fields))


def _joined(paths: Sequence[Path], name: str) -> np.ndarray:
    """One field of all the files, which are of one size. They are read in turn, so that none is held twice."""
    first = np.load(paths[0])[name]
    joined = np.empty((len(paths), *first.shape), first.dtype)
    for number, path in enumerate(paths):
        joined[number] = np.load(path)[name]
    return joined.reshape(-1, *first.shape[1:])


def _transposed_features() -> torch.Tensor:
    order = torch.arange(PER_BLOCK)
    for first in range(0, 3 * PER_CHANNEL, PER_CHANNEL):
        order[first : first + BANDS - 1] = first + _TRANSPOSED_BANDS[1:] - 1
    return order


def batch_of(examples: Example, chosen: torch.Tensor, blocks: torch.Tensor, *, transposed: bool) -> Example:
    """Some blocks of some examples. A picture with its rows and columns swapped has the same best λ."""
    context = examples.context[chosen].clone()
    context[:, 1].clamp_(max=np.log(len(blocks) / 64))
    features, amplitudes = examples.blocks[chosen[:, None], blocks].float(), examples.log_amplitudes[chosen]
    if transposed:
        features, amplitudes = features[..., _transposed_features()], amplitudes[..., _TRANSPOSED_BANDS]
    levels = examples.block_levels[chosen[:, None], blocks].float()
    return Example(features, context, examples.errors[chosen], amplitudes, levels, examples.noise_variance[chosen])


def _decibels(errors: torch.Tensor) -> torch.Tensor:
    return 10 * torch.log10(errors.sum(-1) + NEGLIGIBLE)


def _error_at(errors: torch.Tensor, log_lams: torch.Tensor) -> torch.Tensor:
    place = ((log_lams - LOG_LAMS[0]) / (LOG_LAMS[1] - LOG_LAMS[0])).clamp(0, len(LOG_LAMS) - 1.001)
    index = place.long()[..., None]
    return torch.lerp(errors.gather(-1, index)[..., 0], errors.gather(-1, index + 1)[..., 0], place - index[..., 0])


def shortfalls(outputs: Outputs, batch: Example) -> tuple[torch.Tensor, torch.Tensor]:
    """For each example, the decibels by which the chosen λ is worse than the best, and worse than doing nothing."""
    reached = _decibels(_error_at(batch.errors, outputs.log_lams))
    return reached - _decibels(batch.errors.amin(-1)), (reached - _decibels(batch.errors[..., 0])).relu()


def loss_of(outputs: Outputs, batch: Example) -> torch.Tensor:
    noisy = (batch.noise_variance > _NOISY).float()
    present = (batch.errors[..., -1] > 0).float()
    counted = present / present.sum(-1, keepdim=True) * noisy[:, None]  # (example, channel)

    def distance(found: torch.Tensor, wanted: torch.Tensor) -> torch.Tensor:
        return functional.smooth_l1_loss(found, wanted, reduction="none", beta=0.05)

    def log_sigma(log_amplitudes: torch.Tensor) -> torch.Tensor:
        return torch.logsumexp(2 * log_amplitudes + _BAND_SIZES.log(), -1) / 2

    lost, harm = shortfalls(outputs, batch)
    best = torch.tensor(LOG_LAMS, dtype=torch.float32)[batch.errors.argmin(-1)]
    by_channel = (
        0.1 * distance(outputs.log_lams, best)  # far from the best λ the error is level, and gives no direction
        + distance(outputs.log_amplitudes, batch.log_amplitudes).mean(-1)
        + distance(log_sigma(outputs.log_amplitudes), log_sigma(batch.log_amplitudes))
        + 1.5 * distance(outputs.block_levels, batch.block_levels).mean(1)
    )
    doubt = functional.binary_cross_entropy_with_logits(outputs.log_odds, noisy)
    return (lost + _HARM * harm).mean() + (by_channel * counted).sum(-1).mean() + 0.5 * doubt


def orthogonalised(matrix: torch.Tensor) -> torch.Tensor:
    """With its singular values brought near 1 by five Newton-Schulz steps, as in the Muon optimiser (Jordan, 2024)."""
    wide = matrix.T if len(matrix) > matrix.shape[1] else matrix
    wide = wide / (wide.norm() + 1e-12)
    for _ in range(5):
        gram = wide @ wide.T
        wide = 3.4445 * wide + (-4.775 * gram + 2.0315 * gram @ gram) @ wide
    return wide.T if len(matrix) > matrix.shape[1] else wide


def fitted(paths: Sequence[Path], steps: int, seed: int) -> np.ndarray:
    """The weights, as the package stores them."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # the same sums, and so the same weights, on any number of cores
    examples = load(paths)
    numbers = torch.arange(len(examples.context))
    held_out, training = numbers[numbers % _HELD_OUT == 0], numbers[numbers % _HELD_OUT > 0]
    weights = {
        name: ((2 * torch.rand(inputs + 1, outputs) - 1) / inputs**0.5).requires_grad_()
        for name, (inputs, outputs) in LAYERS.items()
    }
    momenta = {name: torch.zeros_like(matrix) for name, matrix in weights.items()}
    for step in range(steps):
        chosen = training[torch.randint(len(training), (_BATCH,))]
        blocks = torch.randperm(MOST_BLOCKS)[: _SET_SIZES[step % len(_SET_SIZES)]]
        batch = batch_of(examples, chosen, blocks, transposed=bool(torch.randint(2, ())))
        loss_of(forward(weights, batch.blocks, batch.context, TORCH), batch).backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), 2)
        rate = 2e-3 * min(step / 200, 1 - step / steps)
        with torch.no_grad():
            for name, matrix in weights.items():
                momenta[name].lerp_(matrix.grad, 0.05)
                direction = orthogonalised(matrix.grad.lerp(momenta[name], 0.95))
                matrix -= rate * (0.2 * max(matrix.shape) ** 0.5 * direction + 0.1 * matrix)
                matrix.grad = None
    _report(weights, batch_of(examples, held_out, torch.arange(MOST_BLOCKS), transposed=False))
    return torch.cat([matrix.detach().flatten() for matrix in weights.values()]).numpy().astype(np.float16)


def _report(weights: dict[str, torch.Tensor], batch: Example) -> None:
    with torch.no_grad():
        lost, harm = shortfalls(forward(weights, batch.blocks, batch.context, TORCH), batch)
    print(
        f"On {len(lost)} examples that were held out, the choice is {lost.mean():.3f} dB under the best λ on average."
    )
    print(f"{(harm > 0.5).float().mean():.1%} of them come out more than 0.5 dB worse than they went in.")
