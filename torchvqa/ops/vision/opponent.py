"""ColorVideoVDP's first steps: the light that a display emits, and the eye's four channels.

They are luminance, red against green, yellow against violet, and quick changes of luminance.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchvqa.ops.color import PRIMARIES, mixed, srgb_decode
from torchvqa.ops.light import between_primaries, hlg_decode, pq_decode

SOURCES = (0, 1, 2, 0)  # The colour that each channel is filtered from.
STILL = (1.0, 1.0, 1.0, 0.0)  # The channels' taps for a picture on its own.

# From CIE XYZ to the cones of CIE 2006, and on to Derrington, Krauskopf and Lennie's axes.
_CONES = (
    (0.187596268556126, 0.585168649077728, -0.026384263306304),
    (-0.133397430663221, 0.405505777260049, 0.034502127690364),
    (0.000244379021663, -0.000542995890619, 0.019406849066323),
)
_AXES = ((1, 1, 0), (1, -2.311130179947035, 0), (-1, -1, 50.977571328718781))
# Each channel's response to ω Hz is exp(-(ω^β - peak^β)^order / σ). Here are σ, β, peak and order.
_RESPONSES = (
    (5.79336, 1.3314, 0, 1),
    (14.1255, 1.1196, 0, 1),
    (6.63661, 0.947901, 0, 1),
    (0.12314, 0.1898, 5, 2),
)
_SECONDS = 0.25  # The length of the filters.
_HIGHEST_RATE = 480.0  # A greater one is a broken header, and its filters would fill the memory.

# By primaries, the nine numbers that take linear RGB to the three colours.
MATRICES = {
    name: (np.array(_AXES) @ _CONES @ between_primaries(name, "xyz"))[:, :3].ravel().tolist()
    for name in PRIMARIES
}


def opponent_colors(
    red: Tensor,
    green: Tensor,
    blue: Tensor,
    *,
    curve: str,
    gamma: float,
    levels: Sequence[float],
    matrix: Sequence[float],
) -> Tensor:
    """From a signal's ``(N, H, W)`` planes to the three colours in cd/m², ``(N, 3, H, W)``.

    Args:
        gamma: Of HLG.
        levels: The decoded signal's gain, its least and its most after that, and what is added.
    """
    signal, (gain, least, most, added) = torch.stack([red, green, blue], 1), levels
    if curve == "sdr":
        signal = srgb_decode(signal.clamp(0, 1))
    elif curve != "linear":
        signal = pq_decode(signal) if curve == "pq" else hlg_decode(signal, gamma)
    rows = [matrix[i : i + 3] for i in (0, 3, 6)]
    found = mixed((gain * signal).clamp(least, most), [(*row, added * sum(row)) for row in rows])
    # The clamps must not hide an infinity.
    return found + 0 * (red + green + blue).detach()[:, None]


def temporal_channels(frames: Sequence[Tensor], *, weights: Sequence[float]) -> Tensor:
    """From ``(B, T, 3, H, W)`` colours at each delay to ``(B, T, 4, H, W)``.

    The ``weights`` are those of the four channels for the first tensor, then the second, and so on.
    """
    channels = []
    for channel, source in enumerate(SOURCES):
        total = frames[0][:, :, source] * weights[channel]
        for each, weight in zip(frames[1:], weights[4 + channel :: 4], strict=True):
            total.add_(each[:, :, source], alpha=weight)
        channels.append(total)
    return torch.stack(channels, 2)


def temporal_weights(rate: float) -> list[float]:
    """For `temporal_channels`, at that many frames a second. They are symmetric in time."""
    rate = min(rate, _HIGHEST_RATE)
    reach = math.ceil(_SECONDS * rate / 2)
    count, hertz = 2 * reach + 1, [k * rate / 2 / reach for k in range(reach + 1)]
    gains = [
        [math.exp(-((each**beta - peak**beta) ** order) / sigma) for each in hertz]
        for sigma, beta, peak, order in _RESPONSES
    ]
    return [
        (2 * sum(g * math.cos(math.tau * k * t / count) for k, g in enumerate(own)) - own[0])
        / count
        for t in range(-reach, reach + 1)
        for own in gains
    ]
