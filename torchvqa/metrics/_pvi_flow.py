"""PVI's frames on their way through a denoiser, and then through a three-frame window."""

from collections.abc import Callable
from typing import Protocol

import torch
from torch import Tensor

from torchvqa.metrics.base import Features
from torchvqa.metrics.spool import Spool
from torchvqa.ops.windowing import Neighbours


class DenoiserStream(Protocol):
    def push(self, frames: Tensor, *, last: bool = False) -> Tensor:
        """Take the next ``(B, T, H, W)`` frames, which may be none; give those now finished."""


class WindowedDenoiser:
    """Streams a function that is given runs of frames with their neighbours.

    Args:
        trims: The function drops ``radius`` frames at each end, so the video's ends are repeated.
    """

    def __init__(self, function: Callable[[Tensor], Tensor], radius: int, *, trims: bool) -> None:
        self._function, self._trims = function, trims
        self._window = Neighbours(radius, repeat_ends=trims)

    def push(self, frames: Tensor, *, last: bool = False) -> Tensor:
        run, ready = self._window.push(frames, last=last)
        if ready.start == ready.stop:
            return frames[:, :0]
        return self._function(run) if self._trims else self._function(run)[:, ready]


class Flow:
    """Denoises both videos as they come, and compares each frame once its neighbours are there.

    Args:
        compare: From each video's denoised frames with a neighbour at both ends, and the mean
            squared difference of what the denoiser removed, to a value or a map for each frame.
        spool: Records the denoised reference, or if it is complete, replaces denoising it.
    """

    def __init__(
        self,
        make_denoiser: Callable[[], DenoiserStream],
        compare: Callable[[Tensor, Tensor, Tensor], Features],
        spool: Spool | None = None,
    ) -> None:
        self._denoisers = make_denoiser(), make_denoiser()
        self._windows = Neighbours(1), Neighbours(1)
        self._compare, self._spool = compare, spool
        self._replays = spool is not None and spool.complete
        self._waiting: Tensor | None = None  # Video minus reference, until the denoisers catch up.
        self._errors: Tensor | None = None
        self._nothing: list[Tensor] = []
        if spool is not None:
            spool.rewind()

    def push(self, *videos: Tensor, last: bool = False) -> Features:
        lumas = [video[:, :, 0] for video in videos]
        self._nothing = [video.new_empty(len(video), 0, *video.shape[2:]) for video in videos]
        clean = [self._denoisers[0].push(lumas[0], last=last)]
        if self._spool is not None and self._replays:
            clean.append(self._spool.replay(clean[0][: len(lumas[1])], last=last))
        else:
            clean.append(self._denoisers[1].push(lumas[1], last=last))
            if self._spool is not None:
                self._spool.record(clean[1], last=last)

        differences, self._waiting = _take(self._waiting, lumas[0] - lumas[1], clean[0].shape[1])
        errors = (differences - clean[0]).add_(clean[1]).square_().mean((2, 3))
        del differences
        (video, ready), (reference, _) = (
            window.push(frames, last=last)
            for window, frames in zip(self._windows, clean, strict=True)
        )
        del clean  # At the video's end, each of these holds 16 frames.
        errors, self._errors = _take(self._errors, errors, ready.stop - ready.start)
        return self._compare(video, reference.expand_as(video), errors) if errors.shape[1] else {}

    def finish(self) -> Features:
        return self.push(*self._nothing, last=True) if self._nothing else {}


def _take(queue: Tensor | None, more: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Add frames to a queue, and split off its first ``count``."""
    queue = more if queue is None else torch.cat([queue, more], dim=1)
    return queue[:, :count], queue[:, count:] if count < queue.shape[1] else queue[:, :0].clone()
