"""Between video signals and light: the HDR curves, a tone map, and the PU21 encoding.

Pictures are ``(..., 3, H, W)``. Light is in cd/m², with the primaries of BT.2020.
"""

from typing import Literal

import numpy as np
import torch
from torch import Tensor

from torchvqa.ops.color import BT2020, mixed

Curve = Literal["PQ", "HLG", "SDR", "linear"]

SDR_WHITE = 203.0  # Where BT.2408 puts the white of SDR within HDR.

_SDR_GAMMA = 2.4  # BT.1886.
_PQ = (2610 / 16384, 2523 / 32, 3424 / 4096, 2413 / 128, 2392 / 128)  # BT.2100's m1, m2, c1 to c3.
_HLG = (0.17883277, 0.28466892, 0.55991073)
_HLG_PEAK, _HLG_GAMMA = 1000.0, 1.2  # BT.2100's reference display.
_KNEE = 0.6  # Of SDR white. Darker light is shown as it is.
_FROM_BT709 = np.array(  # BT.2087.
    [[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.0880, 0.8956]]
)
_TO_BT709 = np.linalg.inv(_FROM_BT709)
# Mantiuk and Azimi's fit for banding with glare.
_PU21 = (
    *(0.353487901, 0.3734658629, 8.277049286e-05, 0.9062562627),
    *(0.09150303166, 0.9099517204, 596.3148142),
)


def to_light(signal: Tensor, curve: Curve, *, wide: bool) -> Tensor:
    """What a reference display emits for RGB whose primaries are ``wide`` (BT.2020) or BT.709.

    Example:
        >>> to_light(torch.full((3, 1, 1), 0.75), "HLG", wide=True).mean().round()
        tensor(203.)
    """
    signal = signal.clamp(0, None if curve == "linear" else 1)
    if curve == "PQ":
        m1, m2, c1, c2, c3 = _PQ
        root = signal ** (1 / m2)
        light = 10_000 * ((root - c1).clamp_min(0) / (c2 - c3 * root)) ** (1 / m1)
    elif curve == "HLG":
        a, b, c = _HLG
        scene = torch.where(signal <= 0.5, signal.square() / 3, (((signal - c) / a).exp() + b) / 12)
        light = scene * (_HLG_PEAK * luminance(scene) ** (_HLG_GAMMA - 1))
    else:
        light = SDR_WHITE * (signal if curve == "linear" else signal**_SDR_GAMMA)
    return light if wide else mixed(light, _FROM_BT709)


def luminance(light: Tensor) -> Tensor:
    """``(..., 1, H, W)``."""
    return mixed(light, np.array([BT2020]))


def tone_mapped(light: Tensor) -> Tensor:
    """As a BT.709 signal from 0 to 1. Highlights are compressed, and keep their hue."""
    relative = mixed(light, _TO_BT709 / SDR_WHITE).clamp_min_(0)
    brightest = relative.amax(-3, keepdim=True).clamp_min(_KNEE)
    excess = brightest - _KNEE
    shown = _KNEE + excess / (1 + excess / (1 - _KNEE))
    return (relative * (shown / brightest)) ** (1 / _SDR_GAMMA)


def pu21(light: Tensor) -> Tensor:
    """Perceptually uniform values over 256: about 1 at 100 cd/m², and 2.33 at 10,000.

    Example:
        >>> (pu21(torch.tensor([0.005, 100, 10_000])) * 256).round().abs()
        tensor([  0., 256., 595.])
    """
    p = _PU21
    power = light.clamp(0.005, 10_000) ** p[3]
    return (((p[0] + p[1] * power) / (1 + p[2] * power)) ** p[4] - p[5]) * (p[6] / 256)
