"""Finding a stall that a file stores as one long frame, by treating it as that many repeats."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view

from torchvqa.core.interface import Features
from torchvqa.metrics.glitch.rules import find_faults

_AROUND = 7  # A frame's length is compared with the median of this many on each side.
_LONG = 3.5  # Shorter frames would be too few repeats for any rule.
_MOST_COPIES = 64  # No rule counts further.


def durations(times: Sequence[float]) -> list[float] | None:
    """For how many ordinary frames each one lasts, or None if none lasts long.

    A frame is long only beside both the frames before and those after it, so a change of frame
    rate is no stall.
    """
    steps = np.diff(times)
    if len(steps) < 2:
        return None
    padded = np.pad(steps, _AROUND, constant_values=np.median(steps))
    medians = np.median(sliding_window_view(padded, _AROUND), axis=1)
    lengths = steps / np.maximum(medians[: len(steps)], medians[_AROUND + 1 :])
    return [*np.where(lengths < _LONG, 1, lengths), 1.0] if lengths.max() >= _LONG else None


def faults_with_long_frames(signals: Features, lengths: Sequence[float]) -> Features:
    """`find_faults`, as the share of each frame's time, and its ``duration`` in ordinary frames."""
    like = signals["contrast"]
    copies = np.rint(lengths).clip(max=_MOST_COPIES).astype(int)
    origins, stops = np.repeat(np.arange(len(copies)), copies), copies.cumsum()
    sources, first, last, is_new = (
        torch.from_numpy(each).to(like.device)
        for each in (origins, stops - copies, stops - 1, np.diff(origins, prepend=-1) > 0)
    )
    # A repeat has its frame's contrast, and no change of any kind.
    repeated = {name: row[..., sources] * is_new for name, row in signals.items()}
    flags = find_faults(repeated | {"contrast": like[..., sources]})
    duration = like.new_tensor(lengths).expand_as(like)
    rows = {
        k: torch.lerp(row[..., last], row[..., first], 1 / duration) for k, row in flags.items()
    }
    return rows | {"duration": duration}
