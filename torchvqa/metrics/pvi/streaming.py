"""Passing frames through PVI's denoiser and its three-frame window as they arrive.

VBM3D looks 16 frames ahead. Overlapping chunks would denoise those again for every chunk, so this
keeps the denoisers' state from one chunk to the next.
"""

from collections.abc import Callable
from typing import Protocol

import torch
from torch import Tensor

from torchvqa.core.interface import Features
from torchvqa.core.reference_store import ReferenceStore
from torchvqa.kernels.operators import noise_error
from torchvqa.ops.color import from_codes
from torchvqa.ops.denoising.vbm3d import VBM3DStream
from torchvqa.runtime.frame_lists import FrameList, NeighbourBuffer, map_frames


class DenoiserStream(Protocol):
    def push(self, frames: Tensor, *, last: bool = False) -> FrameList:
        """Take the next ``(B, T, H, W)`` frames, which may be none; give those now finished."""


class VBM3DDenoiser:
    """VBM3D, which has a window of its own."""

    def __init__(self, sigma: float) -> None:
        self._stream = VBM3DStream(sigma)

    def push(self, frames: Tensor, *, last: bool = False) -> FrameList:
        return FrameList(*self._stream.push(frames, last=last), from_codes(frames[:, :0]))


class WindowedDenoiser:
    """Streams a function that is given runs of frames with their neighbours.

    Args:
        trims: The function drops ``radius`` frames at each end, so the video's ends are repeated.
    """

    def __init__(
        self, function: Callable[[FrameList], FrameList], radius: int, *, trims: bool
    ) -> None:
        self._function, self._trims = function, trims
        self._window = NeighbourBuffer(radius, repeat_ends=trims)

    def push(self, frames: Tensor, *, last: bool = False) -> FrameList:
        run, ready = self._window.push(FrameList(frames), last=last)
        if ready.start == ready.stop:
            return FrameList(from_codes(frames[:, :0]))
        result = self._function(run)
        return result if self._trims else result.cut(ready.start, ready.stop)


class DenoisedPair:
    """Denoises both videos as they come, and compares each frame once its neighbours are there.

    Args:
        compare: From each video's denoised frames with a neighbour at both ends, and the mean
            squared difference of what the denoiser removed, to a value or a map for each frame.
        store: Records the denoised reference, or if it is complete, replaces denoising it.
    """

    def __init__(
        self,
        make_denoiser: Callable[[], DenoiserStream],
        compare: Callable[[FrameList, FrameList, Tensor], Features],
        store: ReferenceStore | None = None,
    ) -> None:
        self._denoisers = make_denoiser(), make_denoiser()
        self._windows = NeighbourBuffer(1), NeighbourBuffer(1)
        self._compare, self._store = compare, store
        self._replays = store is not None and store.complete
        self._waiting: tuple[list[Tensor], ...] = [], []  # Until the denoisers catch up.
        self._errors: list[Tensor] = []
        self._nothing: list[Tensor] = []
        if store is not None:
            store.rewind()

    def push(self, *videos: Tensor, last: bool = False) -> Features:
        # Copies, since the caller may write over its frames.
        lumas = [video[:, :, 0] if last else video[:, :, 0].clone() for video in videos]
        self._nothing = [video.new_empty(len(video), 0, *video.shape[2:]) for video in videos]
        clean = [self._denoisers[0].push(lumas[0], last=last)]
        if self._store is not None and self._replays:
            likes = [piece[: len(lumas[1])] for piece in clean[0].pieces]
            clean.append(FrameList(*self._store.replay(likes, last=last)))
        else:
            clean.append(self._denoisers[1].push(lumas[1], last=last))
            if self._store is not None:
                self._store.record(clean[1].pieces, last=last)

        for queue, luma in zip(self._waiting, lumas, strict=True):
            queue.append(luma)
        if clean[0].length:
            noisy = (FrameList(*_take(queue, clean[0].length)) for queue in self._waiting)
            self._errors += map_frames(noise_error, *noisy, *clean).pieces
        (video, ready), (reference, _) = (
            window.push(frames, last=last)
            for window, frames in zip(self._windows, clean, strict=True)
        )
        errors = _take(self._errors, ready.stop - ready.start)
        return self._compare(video, reference, torch.cat(errors, dim=1)) if errors else {}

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
