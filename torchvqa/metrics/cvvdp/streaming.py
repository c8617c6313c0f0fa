"""Filtering a pair in time, a few frames at once, with only the past that the filters need."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from torchvqa.core.interface import Features
from torchvqa.kernels.operators import opponent_colors, temporal_channels
from torchvqa.ops.facts import ClipFacts
from torchvqa.ops.vision.opponent import STILL, temporal_weights
from torchvqa.runtime.frame_lists import FrameList
from torchvqa.runtime.tiling import CACHE_PIXELS, is_tiled, of_all_planes

# From both sides' channels, ``(B, T, 4, H, W)``, and whether they are of a still picture.
Measure = Callable[[Tensor, Tensor, bool], Features]
Emissions = Callable[[Sequence[ClipFacts]], list[dict[str, Any]]]

_DEFAULT_FACTS = ClipFacts()


class ChannelStream:
    """The first frame stands in for those before it. Until a second comes, it may be a still."""

    def __init__(self, emissions: Emissions, measure: Measure) -> None:
        self._emissions, self._measure = emissions, measure
        self._weights: list[float] = []
        self._past: dict[int, list[Tensor]] = {}
        self._held: list[Tensor] = []
        self._blank: Features = {}

    def push(
        self,
        *videos: Tensor,
        wanted: Sequence[bool] | None = None,
        facts: ClipFacts = _DEFAULT_FACTS,
        reference_facts: ClipFacts = _DEFAULT_FACTS,
    ) -> Features:
        emissions, length = self._emissions((facts, reference_facts)), videos[0].shape[1]
        self._weights = self._weights or temporal_weights(reference_facts.rate)
        step = CACHE_PIXELS // videos[0].shape[2:].numel() if is_tiled(videos[0]) else length
        found = []
        for start in range(0, length, step := max(step, 1)):
            colors = [
                of_all_planes(opponent_colors, *each[:, start : start + step].unbind(2), **emission)
                for each, emission in zip(videos, emissions, strict=True)
            ]
            if length == 1 and not (self._past or self._held):
                self._held = colors
                continue
            if self._held:
                found.append(self._rows(self._held, is_wanted=True))
            is_wanted = wanted is None or any(wanted[start : start + step])
            found.append(self._rows(colors, is_wanted=is_wanted))
        return {name: torch.cat([each[name] for each in found], 1) for name in (found or [{}])[0]}

    def finish(self) -> Features:
        if not self._held:
            return {}
        video, reference = (temporal_channels([each], weights=STILL) for each in self._held)
        return self._measure(video, reference, True)

    def _rows(self, colors: list[Tensor], *, is_wanted: bool) -> Features:
        """Takes the colours out of the list. Frames that only others need get zeros."""
        length, is_measured = colors[0].shape[1], is_wanted or not self._blank
        channels = [self._filtered(side, colors.pop(0), is_measured) for side in range(2)]
        if channels[0] is None or channels[1] is None:
            return {name: row.expand(-1, length) for name, row in self._blank.items()}
        rows = self._measure(channels[0], channels[1], False)
        self._blank = {name: torch.zeros_like(row[:, :1]) for name, row in rows.items()}
        return rows

    def _filtered(self, side: int, colors: Tensor, is_measured: bool) -> Tensor | None:
        count, length = len(self._weights) // 4, colors.shape[1]
        run = FrameList(*self._past.pop(side, [colors[:, :1]] * (count - 1)), colors)
        past = run.cut(length).pieces
        # A part of one long tensor would keep all of that in memory.
        self._past[side] = past if len(run.pieces) > 1 else [past[0].clone()]
        if not is_measured:
            return None
        delayed = [run.cut(i, i + length).joined() for i in range(count)]
        return temporal_channels(delayed, weights=self._weights)
