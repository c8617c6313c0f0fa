"""A temporary file of frames that a metric derived from a reference, such as denoised ones.

The next video with the same reference reads them back, and so skips that work.
"""

import math
import weakref
from tempfile import TemporaryFile, gettempdir

import torch
from torch import Tensor

from torchvqa.files import naming_full_disk


class StaleStoreError(Exception):
    """The store was recorded on other frames of the reference, or on another number of them."""


class ReferenceStore:
    """``(B, T, H, W)`` frames, recorded once in a temporary file and replayed any number of times.

    Attributes:
        complete: Whether a whole video has been recorded.
    """

    def __init__(self) -> None:
        self._file = TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.complete = False

    def rewind(self) -> None:
        """Start a video. What an interrupted one left is dropped."""
        self._file.seek(0)
        if not self.complete:
            self._file.truncate()

    def record(self, pieces: list[Tensor], *, last: bool) -> None:
        with naming_full_disk(gettempdir()):
            for frames in pieces:
                self._file.write(frames.transpose(0, 1).cpu().contiguous().flatten().numpy().data)
            self._file.flush()
        self.complete = last

    def replay(self, likes: list[Tensor], *, last: bool) -> list[Tensor]:
        """The next frames, in pieces like these."""
        pieces = [self._read(like) for like in likes]
        if last and self._file.read(1):
            raise StaleStoreError
        return pieces

    def _read(self, like: Tensor) -> Tensor:
        shape = like.transpose(0, 1).shape
        frames = torch.empty(math.prod(shape), dtype=like.dtype)
        if self._file.readinto(frames.numpy().data) != frames.nbytes:
            raise StaleStoreError
        return frames.view(shape).transpose(0, 1).to(like.device)
