"""Giving a stream's frames their neighbours, a chunk at a time."""

import torch
from torch import Tensor


class Neighbours:
    """Holds back ``(B, T, ...)`` frames until ``radius`` more have come.

    Args:
        repeat_ends: Stand the first and the last frame in for those beyond the video's ends.
    """

    def __init__(self, radius: int, *, repeat_ends: bool = True) -> None:
        self._radius, self._repeat_ends = radius, repeat_ends
        self._held: Tensor | None = None
        self._given = 0  # How many of the held frames are there only as neighbours.

    def push(self, frames: Tensor, *, last: bool = False) -> tuple[Tensor, slice]:
        """A run of frames, and which of them are ready now. That may be none."""
        if self._held is None and not frames.shape[1]:
            return frames, slice(0, 0)
        copies = self._radius * self._repeat_ends
        if self._held is None:
            parts, self._given = [frames[:, :1]] * copies, copies
        else:
            parts = [self._held]
        parts.append(frames)
        if last:
            parts += [(frames if frames.shape[1] else parts[0])[:, -1:]] * copies
        run = torch.cat(parts, dim=1)
        start, stop = (
            self._given,
            max(self._given, run.shape[1] - (copies if last else self._radius)),
        )
        self._held = run[:, max(0, stop - self._radius) :].clone()
        self._given = min(stop, self._radius)
        return run, slice(start, stop)
