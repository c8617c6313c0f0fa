"""What a loss does to a small network: ``python -m benchmarks.restoration PICTURE...``.

The network first learns to remove noise by the squared error. Copies of it then take
200 more steps on each loss. Every fourth picture is kept out of training, and gives the figures.
"""

import argparse
import copy
from collections.abc import Callable
from pathlib import Path

import torch
from torch import Tensor, nn

import torchvqa
from torchvqa.cli.terminal import print_table

Pairs = list[tuple[Tensor, Tensor]]  # Damaged and clean pictures, (1, 3, H, W).


class Restorer(nn.Module):
    def __init__(self, width: int = 24) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv2d(3, width, 3, padding=1),
            nn.GELU(),
            nn.Conv2d(width, width, 3, padding=1),
            nn.GELU(),
            nn.Conv2d(width, 3, 3, padding=1),
        )
        nn.init.zeros_(self.layers[-1].weight)
        nn.init.zeros_(self.layers[-1].bias)

    def forward(self, pictures: Tensor) -> Tensor:
        return pictures + self.layers(4 * pictures - 2) / 4


def damaged(clean: Tensor, seed: int) -> Tensor:
    noise = torch.randn(clean.shape, generator=torch.Generator().manual_seed(seed))
    return (clean + noise * 15 / 255).clamp(0, 1)


def trained(
    start: Restorer,
    loss: Callable[[Tensor, Tensor], Tensor],
    pairs: Pairs,
    *,
    steps: int,
    rate: float,
    side: int = 128,
    batch: int = 4,
) -> Restorer:
    network, chance = copy.deepcopy(start), torch.Generator().manual_seed(0)
    optimiser = torch.optim.Adam(network.parameters(), rate)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)

    def crop() -> Tensor:
        both = torch.cat(pairs[int(torch.randint(len(pairs), (), generator=chance))])
        top, left = (int(torch.randint(n - side + 1, (), generator=chance)) for n in both.shape[2:])
        return both[..., top : top + side, left : left + side]

    for _ in range(steps):
        video, reference = torch.stack([crop() for _ in range(batch)]).unbind(1)
        optimiser.zero_grad()
        loss(network(video)[:, None], reference[:, None]).backward()
        optimiser.step()
        schedule.step()
    return network


@torch.no_grad()
def mean_score(metric: torchvqa.Metric, network: nn.Module, pairs: Pairs) -> float:
    return sum(float(metric(network(a).clamp(0, 1), b)) for a, b in pairs) / len(pairs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", nargs="+", type=Path)
    parser.add_argument("-m", "--metrics", default="ssimulacra2,cvvdp")
    arguments = parser.parse_args()
    torch.manual_seed(0)
    clean = [torchvqa.read_video(path, rgb=True, frames=1) for path in arguments.pictures]
    pairs = [(damaged(each, seed), each) for seed, each in enumerate(clean)]
    seen, unseen = [pair for i, pair in enumerate(pairs) if i % 4], pairs[::4]
    metrics = {name: torchvqa.create(name) for name in arguments.metrics.split(",")}
    blank, squared = Restorer(), nn.functional.mse_loss
    start = trained(blank, squared, seen, steps=600, rate=3e-3)
    networks = {"no network": blank, "squared error, 600 steps": start}
    losses = {"squared error": squared}
    for name, metric in metrics.items():
        losses[f"{name}'s loss"] = metric.loss
        losses[f"{name}'s bare score"] = lambda a, b, metric=metric: -metric(a, b).mean()
    for name, loss in losses.items():
        networks[f"and 200 on {name}"] = trained(start, loss, seen, steps=200, rate=1e-3)
    for name, metric in metrics.items():
        networks[f"only 200 on {name}'s loss"] = trained(
            blank, metric.loss, seen, steps=200, rate=3e-3
        )
    judges = {"psnr": torchvqa.PSNR(channels="all")} | metrics
    rows = [
        [name, *(f"{mean_score(judge, network, unseen):.3f}" for judge in judges.values())]
        for name, network in networks.items()
    ]
    print_table(["", *judges], rows)


if __name__ == "__main__":
    main()
