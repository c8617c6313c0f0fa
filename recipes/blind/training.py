"""Fitting the network to labelled tiles."""

import time
from collections.abc import Callable
from functools import partial
from random import Random

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d, binary_cross_entropy_with_logits, smooth_l1_loss
from torch.nn.utils import fuse_conv_bn_eval, parametrize

from recipes.blind.invisible import change_invisibly
from recipes.blind.samples import Samples
from torchvqa.metrics.blind.network import BlindNetwork
from torchvqa.ops.transforms.dct import dct_matrix

_BATCH = 24
_STEADINESS = 1.5  # The weight of the gap between two versions, beside 1 for the error.
_RATE, _MUON, _DECAY = 3e-3, 6, 0.03


class _FromWhitenedDct(nn.Module):
    """First-layer filters as sums of the 63 AC waves, each amplified by its frequency.

    Pictures have far more power at low frequencies. In plain weights, the noise of each step would
    let enough of it into the fine filters to drown what they measure.
    """

    def __init__(self) -> None:
        super().__init__()
        basis, index = dct_matrix(8), torch.arange(8.0)
        gains = 255 * 0.35 * torch.hypot(index[:, None], index).flatten()[1:, None]
        self.register_buffer("waves", torch.kron(basis, basis)[1:] * gains * 0.5)

    def forward(self, mix: Tensor) -> Tensor:
        return (mix @ self.waves).view(-1, 1, 8, 8).contiguous(memory_format=torch.channels_last)

    def right_inverse(self, weight: Tensor) -> Tensor:
        """To start from, each filter is one wave: the lowest, then a spread of the rest."""
        index = torch.arange(8.0)
        order = torch.hypot(index[:, None], index).flatten()[1:].argsort(stable=True)
        spread = torch.linspace(14, 62, len(weight) - 14).round().long()
        return torch.eye(63)[torch.cat([order[:14], order[spread]])] + 0.02 * torch.randn(
            len(weight), 63
        )


def train(samples: Samples, *, steps: int, seed: int) -> BlindNetwork:
    """The first stage: from random weights to the labels."""
    torch.manual_seed(seed)
    network = BlindNetwork()
    nn.init.zeros_(network.bands.bias)
    _make_trainable(network)
    return _optimise(network, lambda: _losses(network, _draw(samples, _BATCH))[0], steps, _RATE)


def make_steady(samples: Samples, state: Samples, *, steps: int, seed: int) -> BlindNetwork:
    """The second stage: also give one answer for two invisibly different versions of a tile."""
    torch.manual_seed(seed)
    network, chance = BlindNetwork(), Random(seed)
    network.load_state_dict(state)
    _make_trainable(network)
    _keep_function(network, state, _draw(samples, 4 * _BATCH)["tiles"] / 255)

    def losses() -> Tensor:
        batch = _draw(samples, _BATCH // 2)
        batch = _mirrored({name: torch.cat([rows, rows]) for name, rows in batch.items()})
        tiles = batch["tiles"].float().split(1)
        batch["tiles"] = torch.cat([change_invisibly(tile, chance) for tile in tiles])
        values, logits = _losses(network, batch)
        first, second = logits.sigmoid().chunk(2)
        gaps = smooth_l1_loss(first, second, beta=0.01, reduction="none").mean(0)
        return values + torch.stack([gaps[0], gaps[1:].mean(), gaps[0] * 0]) * _STEADINESS

    return _optimise(network, losses, steps, _RATE / 2)


def _make_trainable(network: BlindNetwork) -> None:
    """Add the parts that help training, and that are folded into the weights afterwards."""
    parametrize.register_parametrization(network.bands, "weight", _FromWhitenedDct(), unsafe=True)
    for index, layer in enumerate(network.layers):
        network.layers[index] = nn.Sequential(
            layer, nn.BatchNorm2d(layer.out_channels, momentum=0.02)
        )


@torch.no_grad()
def _keep_function(network: BlindNetwork, state: Samples, planes: Tensor) -> None:
    """Set those parts so that the network computes what it did with this state."""
    first = network.bands.parametrizations.weight
    first.original.copy_(state["bands.weight"].flatten(1) @ torch.linalg.pinv(first[0].waves))

    def match(norm: nn.BatchNorm2d, given: tuple[Tensor], gains: Tensor) -> None:
        variance, mean = torch.var_mean(given[0], (0, 2, 3))
        norm.running_mean.copy_(mean)
        norm.running_var.copy_(variance)
        norm.weight.copy_((variance + norm.eps).sqrt() / gains)
        norm.bias.copy_(mean / gains)

    hooks = []
    for layer, norm in network.layers:
        gains = 1.5 / layer.weight.flatten(1).norm(dim=1)  # The length that the optimiser keeps.
        layer.weight.mul_(gains.view(-1, 1, 1, 1))
        layer.bias.mul_(gains)
        hooks.append(norm.register_forward_pre_hook(partial(match, gains=gains)))
    network.eval()(planes)
    network.train()
    for hook in hooks:
        hook.remove()


def _optimise(
    network: BlindNetwork, next_losses: Callable[[], Tensor], steps: int, rate: float
) -> BlindNetwork:
    hidden = [pair[0].weight for pair in network.layers] + [
        network.embed.weight,
        network.judge[0].weight,
    ]
    others = [weight for weight in network.parameters() if all(weight is not h for h in hidden)]
    optimiser = torch.optim.Adam(others, rate)
    momenta = [torch.zeros_like(weight) for weight in hidden]
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser,
        rate,
        steps,
        pct_start=0.08,
        anneal_strategy="linear",
        final_div_factor=100,
        cycle_momentum=False,
    )
    start, recent = time.monotonic(), []
    for step in range(1, steps + 1):
        losses = next_losses()
        network.zero_grad()
        (losses @ torch.tensor([4.0, 1.0, 1.0])).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 2)
        optimiser.step()
        _muon_step(hidden, momenta, schedule.get_last_lr()[0] * _MUON)
        schedule.step()
        recent.append(losses.detach())
        if step % 500 == 0:
            means = ", ".join(f"{value:.4f}" for value in torch.stack(recent).mean(0))
            print(
                f"step {step}, {time.monotonic() - start:.0f} s: score, kinds, map {means}",
                flush=True,
            )
            recent = []
    network.eval()
    parametrize.remove_parametrizations(network.bands, "weight")
    for index, pair in enumerate(network.layers):
        network.layers[index] = fuse_conv_bn_eval(*pair)
    return network.requires_grad_(False)


@torch.no_grad()
def _muon_step(weights: list[Tensor], momenta: list[Tensor], rate: float) -> None:
    """Muon (Jordan et al., 2024): step along the momentum with its singular values made equal.

    Torch's own takes no convolutions, and works in bfloat16, which most CPUs are slow at.
    """
    for weight, momentum in zip(weights, momenta, strict=True):
        ahead = weight.grad.lerp(momentum.lerp_(weight.grad, 0.1), 0.9).flatten(1)
        values, vectors = torch.linalg.eigh(ahead @ ahead.T)
        whitener = vectors / (values.clamp_min(0) + 1e-5 * values[-1] + 1e-20).sqrt() @ vectors.T
        weight.mul_(1 - rate * _DECAY).sub_((whitener @ ahead).view(weight.shape), alpha=rate)


def _draw(samples: Samples, count: int) -> Samples:
    """A batch, mirrored and sometimes inverted; neither changes a label."""
    rows = torch.randint(len(samples["labels"]), (count,))
    batch = _mirrored({name: values[rows] for name, values in samples.items()})
    inverted = torch.rand(count) < 0.2
    batch["tiles"][inverted] = 255 - batch["tiles"][inverted]
    return batch


def _mirrored(batch: Samples) -> Samples:
    for axis in (-1, -2):
        flipped = torch.rand(len(batch["labels"])) < 0.5
        for name in ("tiles", "local"):
            batch[name][flipped] = batch[name][flipped].flip(axis)
    return batch


def _losses(network: BlindNetwork, batch: Samples) -> tuple[Tensor, Tensor]:
    """The losses of the score, the kinds and the map; and the logits.

    The map gives each tile hundreds of targets, not one.
    """
    fine, coarse = network(batch["tiles"].float() / 255)
    logits, local = network.logits(coarse), network.local(fine, coarse)
    known = batch["kinds"].isfinite()
    kinds = binary_cross_entropy_with_logits(logits[:, 1:][known], batch["kinds"][known])
    # These windows are centred where the network's cells are.
    similarity, error = avg_pool2d(batch["local"].float(), 6, 4, 1, count_include_pad=False).unbind(
        1
    )
    maps = 3 * smooth_l1_loss(local[:, 0].sigmoid(), similarity, beta=0.02)
    maps = maps + 0.25 * smooth_l1_loss(2 * local[:, 1] + 2, error.log1p(), beta=0.2)
    score = smooth_l1_loss(logits[:, 0].sigmoid(), batch["labels"] / 100, beta=0.025)
    return torch.stack([score, kinds, maps]), logits
