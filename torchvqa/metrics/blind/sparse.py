"""Judging a few frames a second, and more wherever something happens between two of them."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor

from torchvqa.core.interface import Features
from torchvqa.ops.blocks import area_means, thinned
from torchvqa.ops.color import float_type, from_codes
from torchvqa.ops.facts import ClipFacts
from torchvqa.runtime.thread_pool import on_one_core

Judge = Callable[[Tensor], Tensor]  # From (N, H, W) frames to their scores and other shares of 1.

# Primes, so that the frames do not all have the same place in a codec's groups.
_STRIDES = (1, 2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 37)
_SIDE, _CELLS = 128, (18, 16)
# A cell is odd if it changes this much more than it or a neighbour has of late.
_JUMP, _LEAST_JUMP = 1.5, 2 / 255
_SCORE_GAP, _SHARE_GAP = 4.0, 0.3  # Between two frames that differ more, another is judged.
_DEFAULT_FACTS = ClipFacts()


class SparseWatch:
    """The frames that were not judged get straight lines between their neighbours that were."""

    def __init__(self, judge: Judge, names: Sequence[str]) -> None:
        self._judge, self._names = judge, (*names, "judged")
        self._clips: list[_Clip] = []

    def push(self, *videos: Tensor, facts: ClipFacts = _DEFAULT_FACTS) -> Features:
        frames = videos[0][:, :, 0]
        self._dtype, self._device = float_type(frames), frames.device
        stride = min(_STRIDES, key=lambda each: abs(each - facts.rate / 3))
        self._clips = self._clips or [_Clip(self._judge, stride) for _ in frames]
        for clip, own in zip(self._clips, frames, strict=True):
            clip.push(own)
        return {}

    def finish(self) -> Features:
        rows = np.stack([clip.finish() for clip in self._clips], 1)
        values = torch.tensor(rows, dtype=self._dtype, device=self._device)
        return dict(zip(self._names, values, strict=True))


class _Clip:
    def __init__(self, judge: Judge, stride: int) -> None:
        self._judge, self._stride, self._count = judge, stride, 0
        self._held: dict[int, Tensor] = {}  # Those since the last that was judged.
        self._values: dict[int, np.ndarray] = {}
        self._last: Tensor | None = None
        self._recent: deque[np.ndarray] = deque(maxlen=4)

    def push(self, frames: Tensor) -> None:
        for frame, change in zip(frames, on_one_core(self._changes, frames), strict=True):
            number, self._count = self._count, self._count + 1
            usual = np.max(self._recent, 0) if self._recent else change
            is_odd = not (change <= _JUMP * usual + _LEAST_JUMP).all()
            around = sliding_window_view(np.pad(change, 1), (3, 3)).max((2, 3))
            self._recent.extend([around] * (number > 0))
            self._held[number] = frame
            if is_odd or number == 0 or len(self._held) == self._stride:
                self._close(number)
        # Copies, since the caller may write over its frames.
        for number in range(self._count - min(len(frames), len(self._held)), self._count):
            self._held[number] = on_one_core(torch.clone, self._held[number])

    def finish(self) -> np.ndarray:
        if self._held:
            self._close(self._count - 1)
        judged, numbers = sorted(self._values), np.arange(self._count)
        columns = np.array([self._values[number] for number in judged]).T
        return np.array(
            [*(np.interp(numbers, judged, c) for c in columns), np.isin(numbers, judged)]
        )

    def _changes(self, frames: Tensor) -> np.ndarray:
        """For each frame, the mean absolute difference of each cell from the frame before."""
        small = from_codes(thinned(frames, _SIDE))
        is_resized = self._last is not None and self._last.shape[1:] != small.shape[1:]
        last = small[:1] + is_resized if self._last is None or is_resized else self._last
        self._last = small[-1:].clone()
        return area_means(torch.cat([last, small]).diff(dim=0).abs(), _CELLS).cpu().numpy()

    def _close(self, end: int) -> None:
        """Judge the last frame that is held, and by halving, those that are needed before it."""
        self._take(end)
        spans = [(end - len(self._held), end)]
        while spans:
            first, last = spans.pop()
            if last - first > 1:
                score, *shares = np.abs(self._values[last] - self._values[first])
                if score > _SCORE_GAP or max(shares) > _SHARE_GAP:
                    self._take(middle := (first + last) // 2)
                    spans += [(first, middle), (middle, last)]
        self._held = {}

    def _take(self, number: int) -> None:
        self._values[number] = self._judge(self._held[number][None])[0].cpu().numpy()
