"""Fits the network to examples, and measures it on others."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from wavegrid.lab.training.examples import LIVE_COLUMN, Example
from wavegrid.lab.training.network import UNet
from wavegrid_solver.compiled import Float32Array
from wavegrid_solver.correction import (
    LIVE,
    MIDDLE_KMH,
    ROW_MULTIPLE,
    SHOWN,
    SOLVED,
    SPREAD_KMH,
    layers,
)

BATCH_ROWS = 512
RATE = 0.003
_MOMENTUM, _DECAY = 0.92, 0.15
_WARM_UP, _COOL_DOWN = 0.02, 0.7  # Shares of the steps
# A controller acts on the live row, so it and its neighbours count the most.
_LEADS = torch.arange(SHOWN) - LIVE
_COLUMN_WEIGHTS = 1 + 6 * torch.exp(-((_LEADS / 2.5) ** 2))
_COLUMN_WEIGHTS += 1.5 * (_LEADS < -4)  # Offsets the history's small errors.
_LEAST_RMSE_KMH = 3.0
# Where the edges of its patches fall on a road is chance. What depends on that is noise, and most
# of all on a road unlike the examples.
SHIFT_PENALTY = 4.0
# It saves a third of the time where the processor has it, and is very slow elsewhere.
_HAS_BFLOAT16 = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)()


def fit(
    network: UNet,
    examples: Sequence[Example],
    steps: int,
    seed: int,
    progress: Callable[[int, int], None],
    *,
    rate: float = RATE,
    exact_truth: bool = True,
) -> None:
    """Trains the network. Without `exact_truth` the targets are noisy, so sigma is not fitted."""
    network.to(memory_format=torch.channels_last)
    ends = (network.stem.weight, network.head.weight)
    kernels = [
        each
        for name, each in network.named_parameters()
        if each.dim() == 4 and name != "by_time" and all(each is not end for end in ends)
    ]
    rest = [each for each in network.parameters() if all(each is not one for one in kernels)]
    adam = torch.optim.Adam(rest, betas=(0.9, 0.98))
    momenta = [torch.zeros_like(each) for each in kernels]
    batches = _batches(examples, random := np.random.default_rng(seed))
    network.train()
    for step in range(steps):
        progress(step, steps)
        now = rate * min((step + 1) / (_WARM_UP * steps), 1, (1 - step / steps) / _COOL_DOWN)
        network.zero_grad()
        shift = int(random.integers(1, ROW_MULTIPLE))
        _loss(network, next(batches), shift, exact_truth).backward()  # type: ignore[no-untyped-call]
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        adam.param_groups[0]["lr"] = now
        adam.step()
        with torch.no_grad():
            for kernel, momentum in zip(kernels, momenta, strict=True):
                assert kernel.grad is not None
                momentum.lerp_(kernel.grad, 1 - _MOMENTUM)
                kernel.mul_(1 - now * _DECAY)
                kernel.sub_(2 * now * _orthogonal(kernel.grad.lerp(momentum, _MOMENTUM)))


def _orthogonal(gradient: Tensor) -> Tensor:
    """The step of Muon (Jordan et al. 2024), with its Newton-Schulz coefficients."""
    matrix = gradient.reshape(len(gradient), -1)
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix.reshape(gradient.shape)


class _Input(NamedTuple):
    """An example as the network takes it."""

    layers: Float32Array
    traits: Float32Array
    truth_kmh: Float32Array


def _batches(examples: Sequence[Example], random: np.random.Generator) -> Iterator[list[_Input]]:
    waiting: dict[int, list[_Input]] = defaultdict(list)
    while True:
        for index in random.permutation(len(examples)):
            factor, cut = random.uniform(0.85, 1.15), int(random.integers(ROW_MULTIPLE // 2))
            given = _input(examples[index], factor, cut)
            rows = len(given.truth_kmh)
            waiting[rows].append(given)
            if rows * len(waiting[rows]) >= BATCH_ROWS:
                yield waiting.pop(rows)


def _input(example: Example, factor: float = 1.0, cut: int = 0) -> _Input:
    """L is nearly linear in the reports, so speeds may be scaled. The road may start later, too."""
    low_rank, background_kmh, known_kmh = (
        factor * part[cut:].astype(np.float32)
        for part in (example.low_rank, example.background_kmh, example.truth_kmh)
    )
    sums = example.sums[:, cut:].astype(np.float32, order="C")
    sums[1::2] *= factor
    recent = example.recent[:, cut:].copy()
    recent[0] *= factor
    stack = layers(low_rank, background_kmh, sums, recent, LIVE_COLUMN)
    truth_kmh = np.full((stack.shape[2], SHOWN), np.nan, np.float32)
    truth_kmh[: len(known_kmh)] = known_kmh
    return _Input(stack, example.traits, truth_kmh)


def _tensors(batch: Sequence[_Input]) -> tuple[Tensor, Tensor, Tensor]:
    stack, traits, truth = (torch.from_numpy(np.stack(part)) for part in zip(*batch, strict=True))
    return stack.contiguous(memory_format=torch.channels_last), traits, truth


def _plain_error(stack: Tensor, truth: Tensor) -> Tensor:
    return MIDDLE_KMH + SPREAD_KMH * stack[:, SOLVED, -SHOWN:].mT - truth.nan_to_num()


def _loss(network: UNet, batch: Sequence[_Input], shift: int, exact_truth: bool) -> Tensor:
    """The loss. Each example counts by its own RMSE, so that sparse feeds do not dominate.

    It is also shown with its road `shift` rows further on, which should change nothing.
    """
    stack, traits, truth = _tensors(batch)
    with torch.autocast("cpu", torch.bfloat16, enabled=_HAS_BFLOAT16):
        change, sigma = network(stack, traits).unbind(1)
        shifted = network(pad(stack, (shift, ROW_MULTIPLE - shift)), traits)
    shift_error = shifted[:, 0, shift : shift - ROW_MULTIPLE] - change
    error, weight = _plain_error(stack, truth) + change, ~truth.isnan() * _COLUMN_WEIGHTS
    weight = weight / weight.sum((1, 2), keepdim=True).clamp(min=1)
    squares = (weight * (error**2 + SHIFT_PENALTY * shift_error**2)).sum((1, 2))
    loss = torch.sqrt(squares + _LEAST_RMSE_KMH**2).mean() / 5
    log_loss = torch.log(sigma) + (error.detach() / sigma) ** 2 / 2
    return loss + 0.15 * exact_truth * (weight * log_loss).sum((1, 2)).mean()


def live_errors(network: UNet, examples: Sequence[Example]) -> tuple[float, float]:
    """The RMSE of the live row in km/h, of L and of its correction."""
    sums = torch.zeros(3)
    network.eval()
    with torch.no_grad():
        for example in examples:
            stack, traits, truth = _tensors([_input(example)])
            plain, known = _plain_error(stack, truth)[..., LIVE], ~truth[..., LIVE].isnan()
            corrected = plain + network(stack, traits)[:, 0, :, LIVE]
            sums += torch.stack(
                [plain[known].square().sum(), corrected[known].square().sum(), known.sum()]
            )
    plain_kmh, corrected_kmh = (sums[:2] / sums[2]).sqrt().tolist()
    return plain_kmh, corrected_kmh
