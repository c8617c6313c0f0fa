"""Fitting the network to labelled tiles."""

import time

import torch
from torch import Tensor, nn
from torch.nn.functional import avg_pool2d, binary_cross_entropy_with_logits, smooth_l1_loss
from torch.nn.utils import fuse_conv_bn_eval, parametrize

from recipes.blind.samples import Samples
from torchvqa.metrics.blind.network import BlindNetwork
from torchvqa.ops.transforms.dct import dct_matrix

_BATCH = 24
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
    torch.manual_seed(seed)
    network = BlindNetwork()
    nn.init.zeros_(network.bands.bias)
    parametrize.register_parametrization(network.bands, "weight", _FromWhitenedDct(), unsafe=True)
    for index, layer in enumerate(network.layers):
        network.layers[index] = nn.Sequential(
            layer, nn.BatchNorm2d(layer.out_channels, momentum=0.02)
        )
    hidden = [pair[0].weight for pair in network.layers] + [
        network.embed.weight,
        network.judge[0].weight,
    ]
    others = [weight for weight in network.parameters() if all(weight is not h for h in hidden)]
    optimiser = torch.optim.Adam(others, _RATE)
    momenta = [torch.zeros_like(weight) for weight in hidden]
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser,
        _RATE,
        steps,
        pct_start=0.08,
        anneal_strategy="linear",
        final_div_factor=100,
        cycle_momentum=False,
    )
    start, recent = time.monotonic(), []
    for step in range(1, steps + 1):
        losses = _losses(network, _draw(samples))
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


def _draw(samples: Samples) -> Samples:
    """A batch, mirrored and sometimes inverted; neither changes a label."""
    rows = torch.randint(len(samples["labels"]), (_BATCH,))
    batch = {name: values[rows] for name, values in samples.items()}
    for axis in (-1, -2):
        flipped = torch.rand(_BATCH) < 0.5
        for name in ("tiles", "local"):
            batch[name][flipped] = batch[name][flipped].flip(axis)
    inverted = torch.rand(_BATCH) < 0.2
    batch["tiles"][inverted] = 255 - batch["tiles"][inverted]
    return batch


def _losses(network: BlindNetwork, batch: Samples) -> Tensor:
    """Of the score, the kinds and the map. The map gives each tile hundreds of targets, not one."""
    fine, coarse = network(batch["tiles"].float().div_(255))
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
    return torch.stack([score, kinds, maps])
