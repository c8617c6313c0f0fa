"""From the signals of a whole clip to each frame's faults. Time is the last axis.

`Picture` gives the rules in words.
"""

import torch
from torch import Tensor

from torchvqa.core.interface import Features
from torchvqa.metrics.picture.signals import SUMMED
from torchvqa.ops.statistics.runs import around, at, positions
from torchvqa.ops.surrogate_gradient import with_gradient

FAULTS = ("dark", "overexposed", "bars", "interlaced", "upscaled")
EDGES = ("top", "left", "bottom", "right")

_BLACK, _DIM = 25, 50  # Mean levels: dark whatever is lit, and dark if almost nothing is.
_BURNT = 0.25
_BARS = 0.04  # The share of the height or the width that bars have to take.
_FIELD_FRAMES = 45  # How many frames each way vouch for one that hardly moves.


def find_faults(signals: Features) -> Features:
    """The rows of `Picture`."""
    brightness, time = signals["brightness"], positions(signals["brightness"])
    top, left, bottom, right = (signals[edge] for edge in EDGES)
    height, width = signals["height"], signals["width"]
    # The sums of spectra run up to a frame, so those of a later one are centred on this.
    ahead = (time + SUMMED // 2).clamp_min(SUMMED - 1).expand_as(height)
    ahead = torch.where(at(height, ahead) == height, ahead, time)
    exact = {
        "dark": (brightness < _BLACK) | ((brightness < _DIM) & (signals["lit"] < 0.02)),
        "overexposed": signals["burnt"] > _BURNT,
        "bars": torch.minimum((bottom - top) / height, (right - left) / width) < 1 - _BARS,
        "interlaced": _has_fields(signals) | (signals["combing"] > 1),
        "upscaled": at(signals["enlargement"], ahead) > 1,
    }
    # The gradient is that of how near each frame is to a fault. Bars and upscaling have none.
    smooth = {
        "dark": _BLACK / (_BLACK + brightness.clamp_min(0)),
        "overexposed": signals["glare"],
        "interlaced": exact["interlaced"]
        * signals["imbalance"].abs()
        / (signals["ti"].detach().square() + 1),
    }
    flags = {name: each.to(height.dtype) for name, each in exact.items()}
    worst = with_gradient(
        torch.stack(list(flags.values())).amax(0), torch.stack(list(smooth.values())).sum(0)
    )
    flags |= {name: with_gradient(flags[name], each) for name, each in smooth.items()}
    true_height = torch.where(exact["upscaled"], at(signals["source"], ahead), height)
    kept = ("brightness", "contrast", "colorfulness", "si", "ti", *EDGES)
    return {"picture": worst, **flags, "true_height": true_height} | {k: signals[k] for k in kept}


def _has_fields(signals: Features) -> Tensor:
    """Whether the imbalance keeps one sign, and is a good part of the change, while things move."""
    change = signals["ti"].detach().square()
    shares = torch.stack([signals["imbalance"].detach(), change]) / (change + 4)
    imbalance, motion = around(shares, _FIELD_FRAMES).sum(-1)
    return imbalance.abs() > 0.125 * (motion + 1)
