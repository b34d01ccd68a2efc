"""Fit the network that chooses the penalties of deconvolution, so that its choice loses the fewest decibels.

Too few pictures can be solved on the whole grid to learn from directly. So a teacher learns their errors first, which
is easy because it also sees hints about the truth. It then predicts the errors of many more pictures.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from scipy.interpolate import Akima1DInterpolator
from torch import Tensor
from torch.nn import functional

from tvdenoise.deconvolution.penalties import log_penalties

from .blurs import LAMS, SOFTS, Example
from .training import TORCH

_WIDTH, _TEACHER_WIDTH, _TEACHERS = 64, 128, 4
_BATCH, _RATE, _DECAY, _TEACHER_DECAY = 256, 0.01, 0.05, 0.4
_FINER = 3  # steps into which each step of the grid is divided
_HELD_OUT = 10  # one solved example in so many only measures the result
_USUAL = torch.tensor([-2.0, -5.0, -2.0])  # the outputs at the start
_OUTSIDE = 3.0  # dB for leaving the grid by half of its width


def _tensor(values: object) -> Tensor:
    return torch.tensor(np.array(values), dtype=torch.float32)


def _layers(*sizes: int) -> list[Tensor]:
    layers = [torch.randn(inputs + 1, outputs) / math.sqrt(inputs) for inputs, outputs in itertools.pairwise(sizes)]
    layers[-1] *= 0.1
    return [layer.requires_grad_() for layer in layers]


def _descend(layers: list[Tensor], loss: Callable[[float], Tensor], steps: int, decay: float) -> None:
    """`loss` draws a batch. It is told the fraction of the steps that is left."""
    optimiser = torch.optim.AdamW(layers, _RATE, weight_decay=decay)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _RATE, total_steps=steps)
    for step in range(steps):
        optimiser.zero_grad()
        loss(1 - step / steps).backward()
        optimiser.step()
        schedule.step()


def _taught(inputs: Tensor, known: Tensor, losses: Tensor, steps: int) -> Tensor:
    """The losses of all examples, from those that are `known`. Large ones are compressed, since they matter least."""
    layers = _layers(inputs.shape[1], _TEACHER_WIDTH, _TEACHER_WIDTH, losses[0].numel())
    targets = torch.log1p(losses.flatten(1) / 2)

    def predicted(values: Tensor) -> Tensor:
        for layer in layers[:-1]:
            values = functional.silu(TORCH.linear(values, layer))
        return TORCH.linear(values, layers[-1])

    def loss(_: float) -> Tensor:
        batch = known[torch.randint(len(known), (_BATCH,))]
        return functional.smooth_l1_loss(predicted(inputs[batch]), targets[batch], beta=0.1)

    _descend(layers, loss, steps, _TEACHER_DECAY)
    return 2 * torch.expm1(predicted(inputs).detach()).reshape(-1, *losses.shape[1:])


def _finer(losses: Tensor) -> Tensor:
    table = losses.numpy()
    for axis in (1, 2):
        size = table.shape[axis]
        curve = Akima1DInterpolator(np.arange(size), table, axis=axis, method="makima")
        table = curve(np.linspace(0, size - 1, _FINER * (size - 1) + 1))
    return _tensor(table - table.min(axis=(1, 2), keepdims=True))


def _loss_at(tables: Tensor, log_lams: Tensor, log_softs: Tensor) -> Tensor:
    """Interpolated in each example's table, and growing outside it."""
    pairs = ((log_lams, np.log(LAMS)), (log_softs, np.log(SOFTS)))
    places = torch.stack([2 * (logs - grid[0]) / (grid[-1] - grid[0]) - 1 for logs, grid in pairs], -1)
    inside = functional.grid_sample(tables[:, None], places[:, None, None], padding_mode="border", align_corners=True)
    return inside.flatten() + _OUTSIDE * (places.abs() - 1).clamp(0).sum(-1)


def fitted(examples: Sequence[Example], errors: np.ndarray, steps: int, seed: int) -> dict[str, np.ndarray]:
    """The weights, as the package stores them. `errors` are those of the first examples, in decibels."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # the same sums, and so the same weights, on any number of cores
    features, hints, log_lams, departures = (_tensor(column) for column in zip(*examples, strict=True))
    both = torch.cat([features, hints], 1)
    means, spreads = both.mean(0), both.std(0) + 1e-3
    both, count = (both - means) / spreads, features.shape[1]
    losses, numbers = _tensor(errors - errors.min(axis=(1, 2), keepdims=True)), torch.arange(len(examples))
    is_held_out = (numbers < len(errors)) & (numbers % _HELD_OUT == 0)
    known, usable = numbers[~is_held_out & (numbers < len(errors))], numbers[~is_held_out]
    tables = torch.stack([_taught(both, known, losses, steps) for _ in range(_TEACHERS)]).mean(0)
    tables[: len(errors)] = losses
    tables = _finer(tables)

    weights = dict(zip(("first", "second", "output"), _layers(count, _WIDTH, _WIDTH, 3), strict=True))
    weights["output"].data[-1] = _USUAL

    def shortfalls(batch: Tensor, jitter: float) -> tuple[Tensor, Tensor]:
        """With the quadratic term, and without. The jitter lets a choice feel its way off a plateau."""
        logs = log_penalties(weights, both[batch, :count], departures[batch, None], TORCH)
        lam, soft, lam_alone = (logs + jitter * torch.randn_like(logs)).T
        least = torch.full_like(soft, math.log(SOFTS[0]))
        soft = soft + departures[batch].clamp(1e-9).log()
        # With next to no blur the term must vanish, which is no fault of the choice.
        soft = torch.where(departures[batch] < 0.01, torch.maximum(soft, least), soft)
        own = tables[batch]
        return _loss_at(own, log_lams[batch] + lam, soft), _loss_at(own, log_lams[batch] + lam_alone, least)

    def loss(left: float) -> Tensor:
        together, alone = shortfalls(usable[torch.randint(len(usable), (_BATCH,))], jitter=left)
        return (together + 0.2 * alone).mean()

    _descend(list(weights.values()), loss, steps, _DECAY)
    lost = shortfalls(numbers[is_held_out], jitter=0)[0].detach()
    print(f"On examples that were held out, the choice is {lost.mean():.2f} dB under the best on average.")

    stored = {name: matrix.detach() for name, matrix in weights.items()}
    factors = stored["first"][:-1] / spreads[:count, None]  # so that it takes the features as they are
    stored["first"] = torch.vstack([factors, stored["first"][-1] - means[:count] @ factors])
    stored |= {"lows": features.amin(0), "highs": features.amax(0)}
    return {name: matrix.numpy() for name, matrix in stored.items()}
