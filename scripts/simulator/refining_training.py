"""Fit one refining network to simulated examples, with PyTorch."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional

from tvdenoise.kernels.convolution import GATE_WIDTH
from tvdenoise.refining import network
from tvdenoise.refining.inputs import BANDS, FLAGS

from .refining_examples import Example
from .tools import SIDE, chance
from .training import orthogonalised

_BATCH, _CROP = 8, 64  # small enough that a layer's features stay in the processor's cache
_RATE, _WARM_STEPS, _FALLING_SHARE = 0.005, 100, 0.7  # the rate falls to nothing over this last share of the steps
_PLAIN_RATE = 0.0005  # for the biases and the last layer, which Adam fits
_MOMENTUM, _DECAY = 0.93, 0.02
_HARM = 1.0  # an error above TV's costs this much again
_FLOOR = 0.5  # of the picture's error; without it, the fit would wipe out faint things to gain on empty crops
_HELD_OUT = 40  # one example in this many is kept for the report
_SAVED_EVERY = 500  # steps


class _Gate(torch.autograd.Function):
    """Its derivative is written out, which halves the passes over memory."""

    @staticmethod
    def forward(saved: Any, opening: Tensor, values: Tensor) -> Tensor:
        inverse_root = torch.addcmul(torch.tensor(GATE_WIDTH**2), opening, opening).rsqrt_()
        factor = torch.addcmul(torch.tensor(1.0), opening, inverse_root)
        saved.save_for_backward(inverse_root, factor, values)
        return factor * values

    @staticmethod
    def backward(saved: Any, gradient: Tensor) -> tuple[Tensor, Tensor]:
        inverse_root, factor, values = saved.saved_tensors
        return inverse_root.pow(3).mul_(values).mul_(gradient).mul_(GATE_WIDTH**2), factor * gradient


class _Operations:
    """Features are (example, feature, row, column), with the features of a place together in memory."""

    def __init__(self, filters: dict[str, Tensor], biases: dict[str, Tensor], context: Tensor) -> None:
        self.filters, self.biases = filters, biases
        self.context = functional.pad(context, (1, 0), value=1.0)

    def _layer(self, name: str, values: Tensor, stride: int = 1, padding: int = 0) -> Tensor:
        result = functional.conv2d(values, self.filters[name], None, stride, padding)
        return result.add_((self.context @ self.biases[name])[..., None, None])

    def convolve(self, name: str, values: Tensor, *, rectify: bool, onto: Tensor | None = None) -> Tensor:
        result = self._layer(name, values.relu() if rectify else values, padding=1)
        return result if onto is None else result.add_(onto)

    def gate(self, name: str, values: Tensor, *, of: Tensor) -> Tensor:
        return _Gate.apply(self._layer(name, values.relu(), padding=1), of)

    def halve(self, name: str, values: Tensor) -> Tensor:
        return self._layer(name, values.relu(), stride=2)

    def double(self, name: str, values: Tensor, *, onto: Tensor) -> Tensor:
        """The outputs are ordered by row, column and feature."""
        examples, _, rows, columns = values.shape
        places = self._layer(name, values).permute(0, 2, 3, 1).reshape(examples, rows, columns, 2, -1)
        doubled = places.transpose(2, 3).reshape(examples, 2 * rows, 2 * columns, -1)
        return onto + doubled.permute(0, 3, 1, 2)


class Network:
    def __init__(self, channels: int) -> None:
        """It begins by correcting nothing."""
        self.filters, self.biases = {}, {}
        for name, (side, inputs, outputs) in network.shapes(channels).items():
            size = 0 if name == "leave" else (side * side * inputs) ** -0.5
            filters = size * (2 * torch.rand(outputs, inputs, side, side) - 1)
            self.filters[name] = filters.contiguous(memory_format=torch.channels_last).requires_grad_()
            self.biases[name] = torch.zeros(1 + network.context_size(channels), outputs, requires_grad=True)

    def parameters(self) -> list[Tensor]:
        return [*self.filters.values(), *self.biases.values()]

    def __call__(self, fine: Tensor, coarse: Tensor, context: Tensor) -> Tensor:
        inputs = torch.cat([functional.pixel_unshuffle(fine, 2), coarse], 1)
        operations = _Operations(self.filters, self.biases, context)
        result = network.forward(inputs.contiguous(memory_format=torch.channels_last), operations)
        added, share = functional.pixel_shuffle(result, 2).chunk(2, 1)
        return added + share * fine[:, : share.shape[1]]

    def stored(self) -> np.ndarray:
        """As the package's file holds it."""
        parts = [(self.filters[name].permute(2, 3, 1, 0), self.biases[name]) for name in self.filters]
        return torch.cat([part.detach().flatten() for layer in parts for part in layer]).numpy().astype(np.float16)


def _cropped(example: Example, rng: Generator) -> Example:
    """A part of it, mirrored and transposed by chance."""
    top, left = 2 * rng.integers(0, (SIDE - _CROP) // 2 + 1, 2)
    down, across, transposed = rng.choice([1, -1]), rng.choice([1, -1]), chance(rng, 0.5)

    def part(planes: np.ndarray) -> np.ndarray:
        step = SIDE // planes.shape[-1]
        planes = planes[:, top // step : (top + _CROP) // step, left // step : (left + _CROP) // step]
        return planes[:, ::down, ::across].swapaxes(1, 2) if transposed else planes[:, ::down, ::across]

    context = example.context.copy()
    if transposed:
        context[:-FLAGS] = context[:-FLAGS].reshape(-1, BANDS, BANDS).swapaxes(1, 2).ravel()
    return Example(part(example.fine), part(example.coarse), context, part(example.wanted), part(example.importance))


def _errors(net: Network, examples: Sequence[Example]) -> tuple[Tensor, Tensor]:
    """For each example, before and after the correction."""
    batch = Example(*(torch.from_numpy(np.array(field)).float() for field in zip(*examples, strict=True)))
    left = net(batch.fine, batch.coarse, batch.context) - batch.wanted
    return (batch.importance * batch.wanted**2).mean((1, 2, 3)), (batch.importance * left**2).mean((1, 2, 3))


def fitted(paths: Sequence[Path], channels: int, steps: int, seed: int, checkpoint: Path) -> np.ndarray:
    """The weights, as the package stores them. A fit that was interrupted goes on from its `checkpoint`."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # the same sums, and so the same weights, on any number of cores
    torch.set_flush_denormal(True)
    records = [record for path in paths for record in np.load(path, mmap_mode="r")]
    examples = [Example(*(record[name] for name in Example._fields)) for record in records]
    training = [example for number, example in enumerate(examples) if number % _HELD_OUT]

    net = Network(channels)
    inner = [filters for name, filters in net.filters.items() if name != "leave"]
    adam = torch.optim.Adam([net.filters["leave"], *net.biases.values()], betas=(0.9, 0.99), fused=True)
    momenta, first_step = [torch.zeros_like(filters) for filters in inner], 0
    if checkpoint.exists():
        first_step, parameters, momenta, adam_state = torch.load(checkpoint)
        adam.load_state_dict(adam_state)
        for own, saved in zip(net.parameters(), parameters, strict=True):
            own.data.copy_(saved)

    for step in range(first_step, steps):
        rng = np.random.default_rng([seed, step])
        before, after = _errors(net, [_cropped(training[k], rng) for k in rng.integers(len(training), size=_BATCH)])
        change = torch.log((after + _FLOOR) / (before + _FLOOR))
        (change + _HARM * change.relu()).mean().backward()
        torch.nn.utils.clip_grad_norm_(net.parameters(), 1, foreach=True)
        pace = min((step + 1) / _WARM_STEPS, 1, (1 - step / steps) / _FALLING_SHARE)
        adam.param_groups[0]["lr"] = pace * _PLAIN_RATE
        adam.step()
        adam.zero_grad()
        for filters, momentum in zip(inner, momenta, strict=True):
            _muon_step(filters, momentum, pace * _RATE)
        if (step + 1) % _SAVED_EVERY == 0:
            torch.save((step + 1, net.parameters(), momenta, adam.state_dict()), checkpoint.with_suffix(".part"))
            checkpoint.with_suffix(".part").replace(checkpoint)
    _report(net, examples[::_HELD_OUT], channels)
    return net.stored()


@torch.no_grad()
def _muon_step(filters: Tensor, momentum: Tensor, rate: float) -> None:
    momentum.mul_(_MOMENTUM).add_(filters.grad)
    direction = orthogonalised((filters.grad + _MOMENTUM * momentum).flatten(1))
    filters.mul_(1 - _DECAY * rate).sub_(direction.reshape(filters.shape), alpha=rate)
    filters.grad = None


@torch.no_grad()
def _report(net: Network, held_out: Sequence[Example], channels: int) -> None:
    errors = [_errors(net, [example]) for example in held_out]
    gains = np.array([10 * torch.log10(before / after).item() for before, after in errors])
    print(f"On {len(gains)} examples with {channels} channels that were held out, the gain is {gains.mean():.3f} dB.")
    print(f"{np.mean(gains < -0.2):.1%} of them come out more than 0.2 dB under the TV result.", flush=True)
