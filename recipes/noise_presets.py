"""Remake the correlated-noise presets: ``python -m recipes.noise_presets``.

The noise paper fitted its model to 46,000 uploads, clustered the weights and kept the least and
the most correlated centre, but published neither. This does the same with simulated cameras: white
sensor noise, demosaiced, smoothed a little, perhaps enlarged, and rounded to 8 bits.
"""

import json
import random
from functools import partial
from pathlib import Path

import torch
from torch import Tensor
from torch.nn.functional import conv2d, interpolate

from torchvqa.ops.color import BT709
from torchvqa.ops.filters.separable import blur, gaussian_taps
from torchvqa.synth import NoiseModel, cluster_noise_models

OUTPUT = Path(__file__).parents[1] / "torchvqa" / "synth" / "noise_presets.json"


def demosaiced_luma(mosaic: Tensor) -> Tensor:
    """The luma of an RGGB mosaic ``(N, 1, H, W)`` after bilinear interpolation."""
    rows, columns = torch.meshgrid(*(torch.arange(n) % 2 for n in mosaic.shape[2:]), indexing="ij")
    tent = torch.tensor([[1.0, 2, 1], [2, 4, 2], [1, 2, 1]]) / 4
    cross = torch.tensor([[0.0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
    planes = [
        weight * conv2d(mosaic * (rows + columns == color), kernel[None, None])
        for color, (weight, kernel) in enumerate(zip(BT709, (tent, cross, tent), strict=True))
    ]
    return torch.stack(planes).sum(0)


def camera_noise(seed: int) -> Tensor:
    """One simulated camera's noise, on the scale of 0 to 1."""
    choose = random.Random(seed)
    sensor = torch.randn(2, 1, 160, 160, generator=torch.Generator().manual_seed(seed))
    smooth = partial(blur, taps=gaussian_taps(7, choose.uniform(0.1, 1.0)))
    noise = smooth(demosaiced_luma(sensor)[:, 0])[:, None]
    # Sensors with more pixels than the video are scaled down; digital zoom scales up.
    scale = 2 ** choose.uniform(-1, 0.6)
    noise = interpolate(noise, scale_factor=scale, mode="bicubic", antialias=True)
    return (noise / noise.std() * choose.uniform(1, 3)).round() / 255


def main() -> None:
    models = [NoiseModel.fit(camera_noise(seed)) for seed in range(300)]
    least, *_, most = cluster_noise_models(models, clusters=10)
    ends = {"least": least, "most": most}
    rounded = {name: [round(weight, 5) for weight in end.weights] for name, end in ends.items()}
    OUTPUT.write_text(json.dumps(rounded) + "\n")


if __name__ == "__main__":
    main()
