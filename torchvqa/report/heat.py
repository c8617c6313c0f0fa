"""A metric's map as a transparent layer over its frame."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d, pad

from torchvqa.metrics import Metric

# From no damage to the most: red, green, blue and opacity.
_RAMP = ((60, 10, 110, 0), (150, 30, 110, 120), (235, 80, 40, 180), (255, 235, 80, 220))
_SIDE = 960
_WINDOW = 32  # A map that is smaller by no more than this lost its edges to a window.


class Heat(NamedTuple):
    """``(h, w, 4)`` bytes, what they mean, and the shares across and down of the worst place."""

    layer: np.ndarray
    legend: str
    focus: tuple[float, float]


def heat_of(metric: Metric, maps: Mapping[str, Tensor], size: Sequence[int]) -> Heat:
    name, high_is_bad = metric.report_spec.heat_map or (next(iter(maps)), True)
    values = maps[name][0, :1].float().nan_to_num().cpu()
    down, across = (whole - own for whole, own in zip(size, values.shape[1:], strict=True))
    if 0 <= down == across <= min(_WINDOW, min(size) // 2):
        values = pad(values, (down // 2, down - down // 2) * 2, mode="replicate")
    factor = min(1, _SIDE / max(values.shape))
    height, width = (max(1, round(side * factor)) for side in values.shape[1:])
    values = adaptive_avg_pool2d(values, (height, width))
    good, bad = np.quantile(values.numpy(), (0.005, 0.995))[:: 1 if high_is_bad else -1].tolist()
    share = ((values - good) / (bad - good or 1)).clamp(0, 1)
    stops = np.linspace(0, 1, len(_RAMP))
    layer = np.stack([np.interp(share[0].numpy(), stops, own) for own in np.transpose(_RAMP)], -1)
    row, column = divmod(int(adaptive_avg_pool2d(share, (12, 16)).argmax()), 16)
    legend = f"{name.replace('_', ' ')}, from {good:.3g} (clear) to {bad:.3g} (yellow)"
    return Heat(layer.round().astype(np.uint8), legend, ((column + 0.5) / 16, (row + 0.5) / 12))
