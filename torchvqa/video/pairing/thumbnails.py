"""Thumbnails of frames, small enough to compare many with many."""

from collections.abc import Callable
from functools import lru_cache

import av
import numpy as np
from scipy.spatial.distance import cdist

from torchvqa.ops.color import BLACK, WHITE
from torchvqa.video.reading import tags
from torchvqa.video.reading.orientation import Orientation
from torchvqa.video.reading.pixels import HIGH_LUMA, PLAIN_LUMA, PixelReader, shown_size
from torchvqa.video.reading.planes import plane_array
from torchvqa.video.reading.rendering import Rendering

SIDE = 32

Shrink = Callable[[av.VideoFrame], np.ndarray]

_AS_CODED = Rendering()


class Thumbnails:
    """Gives a frame's luma in 8-bit levels, flat, averaged over a grid that suits every size.

    Args:
        partner: The first frame of the stream whose thumbnails these are compared with.
    """

    def __init__(
        self, first: av.VideoFrame, partner: av.VideoFrame, rendering: Rendering = _AS_CODED
    ) -> None:
        self._reader = PixelReader(first, rendering=rendering)
        self._turn = Orientation.of(first)
        # The two must take the same rows of the picture, which is hard if either has few.
        is_alike = (shown_size(first), self._turn) == (shown_size(partner), Orientation.of(partner))
        self._rows = 4 if is_alike or min(first.height, partner.height) > 8 * SIDE else 8

    def __call__(self, frame: av.VideoFrame) -> np.ndarray:
        is_high = HIGH_LUMA.fullmatch(frame.format.name)
        if not (self._reader.is_plain and (is_high or PLAIN_LUMA.fullmatch(frame.format.name))):
            return self._converted(frame)
        bits = 16 if is_high else frame.format.components[0].bits
        plane = plane_array(frame.planes[0], np.dtype(np.uint8 if bits == 8 else np.uint16))
        cells = self._turn.apply(self._cells(plane, np.uint16 if bits <= 12 else np.uint32)).ravel()
        if tags.is_full_range(frame):
            return 255 * (BLACK + cells * ((WHITE - BLACK) / (2**bits - 1)))
        return cells if bits == 8 else cells / 2 ** (bits - 8)

    def _converted(self, frame: av.VideoFrame) -> np.ndarray:
        width, height = self._reader.size
        # An odd step keeps the samples centred.
        step = min(width, height) // (8 * SIDE) | 1
        codes = self._reader.read([frame], step=step)
        return self._cells(codes.to_float().numpy()[0, 0], np.float32).ravel() * 255

    def _cells(self, plane: np.ndarray, dtype: type[np.generic]) -> np.ndarray:
        return cell_means(plane, dtype, side=SIDE, rows_a_cell=self._rows)


def cell_means(
    plane: np.ndarray, dtype: type[np.generic], *, side: int, rows_a_cell: int
) -> np.ndarray:
    """The means of a grid of cells, from a few rows of each. ``dtype`` holds a column's sum."""
    rows, starts, parts = _grid(len(plane), plane.shape[1], side, rows_a_cell)
    bands = np.add.reduce(plane[rows], axis=0, dtype=dtype)
    wide = np.float64 if plane.dtype.kind == "f" else np.uint32
    sums = np.add.reduceat(bands, starts, axis=1, dtype=wide).astype(np.float64)
    if parts.any():  # A column on a border is shared.
        sums[:, :-1] *= starts[1:] > starts[:-1]
        shared = bands[:, starts] * parts
        sums -= shared
        sums[:, :-1] += shared[:, 1:]
    return np.asarray(sums * (side / (rows_a_cell * plane.shape[1])))


def differences(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """The mean squared difference of each of some thumbnails from each of some others."""
    return np.asarray(cdist(ours, theirs, "sqeuclidean") / SIDE**2)


@lru_cache(maxsize=32)
def _grid(height: int, width: int, side: int, per_cell: int) -> tuple[np.ndarray, ...]:
    """The rows to take; each cell's first column; and how much of that is the cell's before."""
    picks = np.arange(side * per_cell)
    # A pick on the border of two rows goes up and down in turn, or the picture would shift.
    rows = ((picks + 0.5) * height / len(picks) + 1e-6 * (-1) ** picks).astype(int)
    starts, parts = np.divmod(np.arange(side) * width, side)
    return rows.reshape(side, per_cell).T, starts, parts / side
