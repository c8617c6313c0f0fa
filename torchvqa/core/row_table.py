"""Collecting a stream's rows of measurements in one tensor."""

import torch

from torchvqa.core.interface import Features


class RowTable:
    """Rows are added to one tensor, which doubles when it is full.

    A small tensor kept from each chunk would fragment the heap between the large ones, and memory
    would then grow with the length of the video.
    """

    def __init__(self) -> None:
        self._names: list[str] = []
        self._table = torch.empty(0)
        self._rows = 0

    def append(self, rows: Features) -> None:
        """Add name to ``(B, T)``, which may be empty."""
        if not rows:
            return
        self._names = list(rows)
        block = torch.stack(list(rows.values()))
        start, self._rows = self._rows, self._rows + block.shape[2]
        if self._rows > self._table.shape[-1]:
            grown = block.new_empty(*block.shape[:2], max(1024, 2 * self._rows))
            if start:
                grown[:, :, :start] = self._table[:, :, :start]
            self._table = grown
        self._table[:, :, start : self._rows] = block

    def rows(self) -> Features:
        """A copy of all that was added."""
        return dict(zip(self._names, self._table[:, :, : self._rows].clone(), strict=True))
