"""Between video signals and light: the HDR curves, a tone map, and the PU21 encoding.

Pictures are ``(..., 3, H, W)``. Light is in cd/m², with the primaries of BT.2020.
"""

from collections.abc import Callable
from typing import get_args

import numpy as np
import torch
from torch import Tensor

from torchvqa.ops.color import MATRICES, PRIMARIES, Affine, mixed, srgb_decode, srgb_encode
from torchvqa.ops.facts import Curve

SDR_WHITE = 203.0  # Where BT.2408 puts the white of SDR within HDR.

_CURVES = get_args(Curve)
_SDR_GAMMA = 2.4  # BT.1886.
_BT709 = (0.09929682680944, 0.018053968510807)  # The camera curve's offset, and where it begins.
PQ = (2610 / 16384, 2523 / 32, 3424 / 4096, 2413 / 128, 2392 / 128)  # BT.2100's m1, m2, c1 to c3.
PQ_PEAK = 10_000.0
HLG = (0.17883277, 0.28466892, 0.55991073)
_HLG_PEAK, HLG_GAMMA = 1000.0, 1.2  # BT.2100's reference display.
_KNEE = 0.6  # Of SDR white. Darker light is shown as it is.
TINY = 1e-20  # In place of 0 under a fractional power, whose gradient would be infinite.
# Mantiuk and Azimi's fit for banding with glare.
_PU21 = (
    *(0.353487901, 0.3734658629, 8.277049286e-05, 0.9062562627),
    *(0.09150303166, 0.9099517204, 596.3148142),
)


def _to_xyz(primaries: str) -> np.ndarray:
    x, y = np.reshape(PRIMARIES[primaries], (4, 2)).T
    xyz = np.stack([x, y, 1 - x - y])
    return xyz[:, :3] * np.linalg.solve(xyz[:, :3], xyz[:, 3] / y[3])


def between_primaries(source: str, target: str, gain: float = 1.0) -> Affine:
    """The map of linear RGB from one set of primaries to another."""
    matrix = gain * np.linalg.solve(_to_xyz(target), _to_xyz(source))
    return np.pad(matrix, ((0, 0), (0, 1))).tolist()


BETWEEN_PRIMARIES = {(a, b): between_primaries(a, b) for a in PRIMARIES for b in PRIMARIES}
_TO_SDR = between_primaries("bt2020", "bt709", 1 / SDR_WHITE)


def to_light(signal: Tensor, *, curve: Curve = "sdr", primaries: str = "bt709") -> Tensor:
    """What a reference display emits for ``(..., 3, H, W)`` RGB, in cd/m² and BT.2020's primaries.

    SDR has a gamma of 2.4 and its white at 203 cd/m², and HLG is shown at 1,000 cd/m².

    Example:
        >>> to_light(torch.full((3, 1, 1), 0.75), curve="hlg", primaries="bt2020").mean().round()
        tensor(203.)
    """
    if curve not in _CURVES or primaries not in PRIMARIES:
        raise ValueError(
            f"the curve must be one of {', '.join(_CURVES)} and the primaries one of "
            f"{', '.join(PRIMARIES)}; got {curve!r} and {primaries!r}"
        )
    if curve == "pq":
        light = PQ_PEAK * pq_decode(signal)
    elif curve == "hlg":
        light = _HLG_PEAK * hlg_decode(signal, HLG_GAMMA)
    elif curve == "sdr":
        light = SDR_WHITE * signal.clamp(0, 1) ** _SDR_GAMMA
    else:
        light = SDR_WHITE * signal.clamp_min(0)
    return light if primaries == "bt2020" else mixed(light, BETWEEN_PRIMARIES[primaries, "bt2020"])


def pq_decode(signal: Tensor) -> Tensor:
    """Light as a share of PQ's peak."""
    m1, m2, c1, c2, c3 = PQ
    root = signal.clamp(TINY, 1) ** (1 / m2)
    return ((root - c1).clamp_min(0) / (c2 - c3 * root)) ** (1 / m1)


def hlg_decode(signal: Tensor, gamma: float) -> Tensor:
    """Light as a share of the display's peak, which decides ``gamma``."""
    scene = _hlg_scene(signal)
    return scene * luminance(scene).clamp_min(TINY) ** (gamma - 1)


def _hlg_scene(signal: Tensor) -> Tensor:
    (a, b, c), signal = HLG, signal.clamp(0, 1)
    return torch.where(signal <= 0.5, signal.square() / 3, (((signal - c) / a).exp() + b) / 12)


def _hlg_encode(scene: Tensor) -> Tensor:
    (a, b, c), scene = HLG, scene.clamp(TINY, 1)
    upper = a * (12 * scene.clamp_min(1 / 12) - b).log() + c
    return torch.where(scene <= 1 / 12, (3 * scene).sqrt(), upper)


def _pq_encode(light: Tensor) -> Tensor:
    m1, m2, c1, c2, c3 = PQ
    power = light.clamp(TINY, 1) ** m1
    return ((c1 + c2 * power) / (1 + c3 * power)) ** m2


def _bt709_scene(signal: Tensor) -> Tensor:
    upper = ((signal.clamp_min(0) + _BT709[0]) / (1 + _BT709[0])) ** (1 / 0.45)
    return torch.where(signal < 4.5 * _BT709[1], signal / 4.5, upper)


def _bt709_encode(scene: Tensor) -> Tensor:
    upper = (1 + _BT709[0]) * scene.clamp_min(_BT709[1]) ** 0.45 - _BT709[0]
    return torch.where(scene < _BT709[1], 4.5 * scene, upper)


def _power(exponent: float) -> Callable[[Tensor], Tensor]:
    return lambda values: values.clamp_min(TINY) ** exponent


# For each curve, from the signal to linear values that end at 1, and back. `bt709` is the camera's
# curve, and `sdr` the display's.
TRANSFERS: dict[str, tuple[Callable[[Tensor], Tensor], ...]] = {
    "sdr": (_power(_SDR_GAMMA), _power(1 / _SDR_GAMMA)),
    "srgb": (srgb_decode, srgb_encode),
    "gamma 2.2": (_power(2.2), _power(1 / 2.2)),
    "bt709": (_bt709_scene, _bt709_encode),
    "linear": (torch.positive, torch.positive),
    "pq": (pq_decode, _pq_encode),
    "hlg": (_hlg_scene, _hlg_encode),
}


def luminance(light: Tensor) -> Tensor:
    """Of light as `to_light` gives it: ``(..., 1, H, W)`` in cd/m²."""
    return mixed(light, [(*MATRICES["bt2020"], 0)])


def tone_map(light: Tensor) -> Tensor:
    """From `to_light`'s light to SDR BT.709 RGB. Highlights are compressed, and keep their hue.

    Light up to 60% of SDR white stays as it is.
    """
    relative = mixed(light, _TO_SDR).clamp_min(TINY)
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
