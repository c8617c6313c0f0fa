"""Lists of frame tensors that can be sliced as one clip, so that large frames are never copied.

On the CPU, joining large frames costs more than most work on them: the allocator maps a block of
that size afresh each time, and every page of it faults.
"""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from torchvqa.runtime.thread_pool import map_groups
from torchvqa.runtime.tiling import CACHE_PIXELS, is_tiled, map_planes


class FrameList:
    """One or more ``(B, T, ...)`` tensors, end to end. Large CPU frames stay where they are.

    Example:
        >>> FrameList(torch.zeros(1, 2), torch.ones(1, 2)).cut(1, 3).joined()
        tensor([[0., 1.]])
    """

    def __init__(self, *pieces: Tensor) -> None:
        self.pieces = [piece for piece in pieces if piece.shape[1]] or [pieces[0]]
        self.length = sum(piece.shape[1] for piece in pieces)
        if not _is_large(pieces[0]):
            self.pieces = [self.joined()]

    def joined(self) -> Tensor:
        return self.pieces[0] if len(self.pieces) == 1 else torch.cat(self.pieces, dim=1)

    def cut(self, start: int, stop: int | None = None) -> "FrameList":
        """The frames from ``start`` up to ``stop``, neither of which may be negative."""
        stop, parts, passed = self.length if stop is None else stop, [], 0
        for piece in self.pieces:
            parts.append(piece[:, max(0, start - passed) : max(0, stop - passed)])
            passed += piece.shape[1]
        return FrameList(*parts)

    def threes(self) -> list["FrameList"]:
        """The frames before, at and after each one that has both neighbours."""
        return [self.cut(i, self.length - 2 + i) for i in range(3)]


def map_frames(function: Callable[..., Tensor], *lists: FrameList) -> FrameList:
    """`map_planes` for lists of one length, which is not 0. One clip may serve a batch."""
    apply = partial(_on_clips, function)
    if not _is_large(lists[0].pieces[0]):
        return FrameList(apply(*(frame_list.joined() for frame_list in lists)))
    frames = [
        [frame for piece in frame_list.pieces for frame in piece.split(1, dim=1)]
        for frame_list in lists
    ]
    groups = list(zip(*frames, strict=True))
    return FrameList(*map_groups(apply, groups))


def _on_clips(function: Callable[..., Tensor], *clips: Tensor) -> Tensor:
    batches = [clip.expand(len(clips[0]), *clip.shape[1:]) for clip in clips]
    return map_planes(function, *batches)


def _is_large(piece: Tensor) -> bool:
    return is_tiled(piece) and piece.shape[2:].numel() >= CACHE_PIXELS


class NeighbourBuffer:
    """Holds back a stream's frames until ``radius`` more have come. It makes no copies.

    Args:
        repeat_ends: Stand the first and the last frame in for those beyond the video's ends.
    """

    def __init__(self, radius: int, *, repeat_ends: bool = True) -> None:
        self._radius, self._repeat_ends = radius, repeat_ends
        self._held: list[Tensor] | None = None
        self._given = 0  # How many of the held frames are there only as neighbours.

    def push(self, frames: FrameList, *, last: bool = False) -> tuple[FrameList, slice]:
        """A list of frames, and which of them are ready now. That may be none."""
        if self._held is None and not frames.length:
            return frames, slice(0, 0)
        copies = self._radius * self._repeat_ends
        if self._held is None:
            self._held, self._given = [frames.pieces[0][:, :1]] * copies, copies
        parts = [*self._held, *frames.pieces]
        if last and copies:
            parts += [(frames.pieces if frames.length else self._held)[-1][:, -1:]] * copies
        frame_list, start = FrameList(*parts), self._given
        stop = max(start, frame_list.length - (copies if last else self._radius))
        self._held = [] if last else frame_list.cut(max(0, stop - self._radius)).pieces
        self._given = min(stop, self._radius)
        return frame_list, slice(start, stop)
