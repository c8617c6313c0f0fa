"""How ``pvi`` responds to each kind of damage: ``python -m benchmarks.pvi_behaviour VIDEO...``.

Prints the mean features over the clips, how often a worse level scores lower, and how alike the two
denoisers rank all the damaged clips. Each clip is its first ten frames, cropped to 352×288 at most.
"""

import sys

import numpy as np
import torch
from scipy.stats import spearmanr

from torchvqa import PVI, read_video
from torchvqa.cli.terminal import print_table
from torchvqa.synth import Damage, distort

LADDERS = {
    "H.264, rate factor": {n: Damage(level=n) for n in (24, 34, 44)},
    "white noise, levels": {n: Damage(noise=n) for n in (2, 5, 10)},
    "slices lost, %": {n: Damage(level=16, packet_loss=n / 100) for n in (0, 5, 25)},
}


@torch.no_grad()
def main(paths: list[str]) -> None:
    damages = [damage for ladder in LADDERS.values() for damage in ladder.values()]
    slow, fast = [], []
    for path in paths:
        clean = read_video(path, frames=10)[..., :288, :352]
        batch = torch.stack([distort(clean, damage) for damage in damages])
        slow.append(torch.stack(list(PVI().features(batch, clean).values()), dim=1))
        fast.append(PVI(denoiser="fast")(batch, clean))
    features = torch.stack(slow)
    names = [f"{kind} {level}" for kind, ladder in LADDERS.items() for level in ladder]
    means = features.mean(0).tolist()
    rows = [[name, *(f"{v:.3f}" for v in mean)] for name, mean in zip(names, means, strict=True)]
    print_table(["damage", *PVI.feature_names], rows)
    falls = features[..., 0].unflatten(1, (len(LADDERS), -1)).diff() < 0
    print(f"steps to a worse level that lower the score: {int(falls.sum())} of {falls.numel()}")
    agreement = spearmanr(features[..., 0].flatten(), np.concatenate(fast)).statistic
    print(f"SROCC of fast with vbm3d: {agreement:.3f}")


if __name__ == "__main__":
    main(sys.argv[1:] or sys.exit(__doc__))
