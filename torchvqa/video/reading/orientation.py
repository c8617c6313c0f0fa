"""Rotating and mirroring frames as a player would show them."""

import struct
from dataclasses import dataclass
from typing import Self

import av
import numpy as np
from av.sidedata.sidedata import Type

from torchvqa.video.reading.side_data import side_data


@dataclass(frozen=True)
class Orientation:
    """One of the eight turns and mirrorings: an optional transposition, then flips."""

    transpose: bool = False
    flip_rows: bool = False
    flip_columns: bool = False

    @classmethod
    def of(cls, frame: av.VideoFrame) -> Self:
        """Read a frame's display matrix, to the nearest quarter turn."""
        matrix = side_data(frame, Type.DISPLAYMATRIX)
        if matrix is None:
            return cls()
        # The stored pixel (x, y) is shown at (ax + cy, bx + dy).
        a, b, _, c, d = struct.unpack_from("5i", matrix)
        return cls(True, b < 0, c < 0) if abs(b) > abs(a) else cls(False, d < 0, a < 0)

    def size(self, width: int, height: int) -> tuple[int, int]:
        """From the stored size to the shown one, or back."""
        return (height, width) if self.transpose else (width, height)

    def apply(self, planes: np.ndarray) -> np.ndarray:
        """A view of ``(..., H, W)`` as it is shown."""
        turned = planes.swapaxes(-2, -1) if self.transpose else planes
        return turned[..., :: -1 if self.flip_rows else 1, :: -1 if self.flip_columns else 1]
