"""The two steps of each of SSIMULACRA2's scales: JPEG XL's colour space, and three errors in it."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.ops.color import mixed, srgb_decode
from torchvqa.ops.filters.separable import halve
from torchvqa.ops.statistics.ssim import K2, structure_terms

BIAS = 0.0037930732552754493
# The three kinds of cone, from linear RGB.
CONES = (
    (0.30, 0.622, 0.078, BIAS),
    (0.23, 0.692, 0.078, BIAS),
    (0.24342268924547819, 0.20476744424496821, 0.5518098665095536, BIAS),
)
# X, Y and B from the cones' cube roots, moved and stretched so that each spans about 0 to 1.
XYB = ((7.0, -7.0, 0.0, 0.42), (0.5, 0.5, 0.0, 0.01 - BIAS ** (1 / 3)), (-0.5, -0.5, 1.0, 0.55))
# The response of the authors' recursive Gaussian, with a σ of 1.5. It ends after these nine taps.
_SIDE = (0.009414367809653747, 0.036011114658364415, 0.10933537277746032, 0.21292859201042216)
TAPS = (*_SIDE, 0.2646211054881985, *_SIDE[::-1])
LEAST_CONE = 1e-20  # In place of 0, where a cube root is infinitely steep.


def xyb_and_half(
    red: Tensor, green: Tensor, blue: Tensor, *, is_linear: bool, channels: Sequence[int]
) -> tuple[Tensor, Tensor]:
    """From ``(N, H, W)`` sRGB to those channels of XYB, and to linear RGB at half the size."""
    light = torch.stack([red, green, blue], 1)
    light = light if is_linear else srgb_decode(light)
    roots = mixed(light, CONES).clamp_min(LEAST_CONE) ** (1 / 3)
    even = pad(light, (0, red.shape[2] % 2, 0, red.shape[1] % 2), mode="replicate")
    return mixed(roots, [XYB[channel] for channel in channels]), halve(even)


def error_maps(video: Tensor, reference: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Of ``(N, H, W)``: the shortfall of SSIM, edges that were added, and edges that were lost."""
    s, d = (pad(each, (len(TAPS) // 2,) * 4) for each in (video + reference, video - reference))
    structure, _, s, d = structure_terms(s, d, TAPS, K2)
    ours, theirs = (video - (s + d) / 2).abs(), (reference - (s - d) / 2).abs()
    gain = (ours - theirs) / (1 + theirs)
    return (1 - (1 - d * d) * structure).relu(), gain.relu(), (-gain).relu()


def error_means(video: Tensor, reference: Tensor) -> Tensor:
    """``(N, 2, 3)``: the means of the `error_maps`, and of their fourth powers."""
    means = [
        torch.stack([each.mean(2).mean(1) for each in (errors, errors.square().square())], 1)
        for errors in error_maps(video, reference)
    ]
    return torch.stack(means, 2)
