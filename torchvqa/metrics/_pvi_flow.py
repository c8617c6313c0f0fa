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
        self._waiting: list[Tensor] = []  # Video minus reference, until the denoisers catch up.
        self._errors: list[Tensor] = []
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

        self._waiting.append(lumas[0] - lumas[1])
        done = 0
        for difference in _take(self._waiting, clean[0].shape[1]):
            now = slice(done, done := done + difference.shape[1])
            noise = (difference - clean[0][:, now]).add_(clean[1][:, now])
            self._errors.append(noise.square_().mean((2, 3)))
        (video, ready), (reference, _) = (
            window.push(frames, last=last)
            for window, frames in zip(self._windows, clean, strict=True)
        )
        del clean  # At the video's end, each of these holds 16 frames.
        errors = _take(self._errors, ready.stop - ready.start)
        if not errors:
            return {}
        return self._compare(video, reference.expand_as(video), torch.cat(errors, dim=1))

    def finish(self) -> Features:
        return self.push(*self._nothing, last=True) if self._nothing else {}


def _take(queue: list[Tensor], count: int) -> list[Tensor]:
    """Remove the first ``count`` frames from a queue of chunks."""
    taken = []
    while count:
        chunk = queue.pop(0)
        if chunk.shape[1] > count:
            queue.insert(0, chunk[:, count:])
        taken.append(chunk[:, :count])
        count -= taken[-1].shape[1]
    return taken
