"""Thumbnails of frames, small enough to compare many with many."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
import torch
from torch import Tensor

from torchvqa.ops.color import BLACK, WHITE
from torchvqa.video.reading.codes import Coding
from torchvqa.video.reading.formats import FrameFormat
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.pixels import PixelReader, as_signed

SIDE = 32

Shrink = Callable[[Frame], np.ndarray]


class Thumbnails:
    """Gives a frame's luma in 8-bit levels, flat, averaged over a grid that suits every size.

    Args:
        partner: The format of the stream whose thumbnails these are compared with.
    """

    def __init__(
        self, first: FrameFormat, partner: FrameFormat, coding: Coding | None = None
    ) -> None:
        self._reader, self._turn = PixelReader(first, coding=coding), first.turn
        # The two must take the same rows of the picture, which is hard if either has few.
        is_alike = (first.size, first.turn) == (partner.size, partner.turn)
        rows = 4 if is_alike or min(first.height, partner.height) > 8 * SIDE else 8
        self._cells = partial(cell_means, side=SIDE, rows_a_cell=rows)

    def __call__(self, frame: Frame) -> np.ndarray:
        own = frame.format
        if not (self._reader.held == "luma" and own.has_planes and own.kind != "rgb"):
            step = min(self._reader.size) // (8 * SIDE) | 1  # An odd step keeps them centred.
            codes = self._reader.read([frame], step=step)
            return self._cells(codes.to_float()[0, 0]).ravel() * 255
        cells, bits = self._turn.apply(self._cells(frame.planes[0])).ravel(), own.depth + own.shift
        if own.is_full_range:
            return 255 * (BLACK + cells * ((WHITE - BLACK) / (2**bits - 1)))
        return cells if bits == 8 else cells / 2 ** (bits - 8)


def cell_means(samples: Tensor, *, side: int, rows_a_cell: int) -> np.ndarray:
    """The means of a grid of cells, from a few rows of each. Only those rows leave a device."""
    rows, starts, parts = _grid(len(samples), samples.shape[1], side, rows_a_cell)
    if samples.is_cpu:
        plane = samples.numpy()[rows]
    else:
        picked = as_signed(samples)[torch.from_numpy(rows).to(samples.device)]
        plane = picked.cpu().view(samples.dtype).numpy()
    column = {1: np.uint16, 2: np.uint32, 4: np.float32}[plane.itemsize]
    bands = np.add.reduce(plane, axis=0, dtype=column)
    wide = np.float64 if plane.dtype.kind == "f" else np.uint32
    sums = np.add.reduceat(bands, starts, axis=1, dtype=wide).astype(np.float64)
    if parts.any():  # A column on a border is shared.
        sums[:, :-1] *= starts[1:] > starts[:-1]
        shared = bands[:, starts] * parts
        sums -= shared
        sums[:, :-1] += shared[:, 1:]
    return np.asarray(sums * (side / (rows_a_cell * samples.shape[1])))


def differences(of_video: np.ndarray, of_reference: np.ndarray) -> np.ndarray:
    """The mean squared difference of each of some thumbnails from each of some others."""
    sums, others = np.empty((len(of_video), len(of_reference))), of_reference.astype(np.float64)
    for row, own in zip(sums, of_video, strict=True):
        gaps = others - own
        np.einsum("ij,ij->i", gaps, gaps, out=row)
    return sums / SIDE**2


@lru_cache(maxsize=32)
def _grid(height: int, width: int, side: int, per_cell: int) -> tuple[np.ndarray, ...]:
    """The rows to take; each cell's first column; and how much of that is the cell's before."""
    picks = np.arange(side * per_cell)
    # A pick on the border of two rows goes up and down in turn, or the picture would shift.
    rows = ((picks + 0.5) * height / len(picks) + 1e-6 * (-1) ** picks).astype(int)
    starts, parts = np.divmod(np.arange(side) * width, side)
    return rows.reshape(side, per_cell).T, starts, parts / side
