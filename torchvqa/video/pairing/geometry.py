"""The faults ``shifted`` and ``cropped``, and the crops that mend them.

If the thumbnails hint at a move, the whole frames are laid over each other at the place and size
that fit best. That must remove 15% of the squared error, and the next sample must agree.
"""

from collections.abc import Sequence

import numpy as np

from torchvqa.video.options import Box
from torchvqa.video.pairing.pair import Pair
from torchvqa.video.pairing.placement import IN_PLACE, Edges, edge_moves, find_placement
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.pixels import PixelReader

_LEAST_SIDE = 32
_SUSPECT, _MOVED = 0.4, 0.7  # In pixels of the smaller picture.
_RESIZED = 2.5  # Likewise. A slip of one frame in a zoom changes the size by less.
_FAR = 0.1  # Thumbnails that differ by this share of their variance say nothing of a small move.
_TRIES = 3
_EVERY = 10  # After the first few samples, one in this many is looked at.


class GeometryCheck:
    """Thumbnails raise a suspicion, which is then checked on whole frames. Two must agree."""

    def __init__(self, pair: Pair) -> None:
        self._pair, self._sizes = pair, np.array([each.size for each in pair.formats])
        self._pixels = self._sizes.min(0)[:, None]
        self._tries = _TRIES if self._pixels.min() >= _LEAST_SIDE else 0
        self._edges: Edges | None = None
        self._seen = 0

    def see(self, frames: Sequence[Frame], video: np.ndarray, reference: np.ndarray) -> None:
        """Of a pair of frames that show something, with thumbnails of their luma."""
        self._seen += 1
        is_due = self._seen <= _TRIES or not self._seen % _EVERY
        if not self._tries:
            return
        if self._edges is None and not (is_due and self._suspects(video, reference)):
            return
        sides = zip(frames, self._pair.codings, strict=True)
        lumas = [PixelReader(f.format, coding=c).read([f]).to_float()[0] for f, c in sides]
        found, before = find_placement(lumas[0], lumas[1], self._pair.shape), self._edges
        if found is not None and not self._is_resized(found):
            found = IN_PLACE + (found - IN_PLACE).mean(1, keepdims=True)
        if found is not None and self._apart(found, IN_PLACE) < _MOVED:
            found = None
        self._edges, self._tries = found, self._tries - (found is None or before is not None)
        if found is not None and before is not None:
            agree = self._apart(found, before) < _MOVED + 0.02 * self._apart(found, IN_PLACE)
            self._edges, self._tries = ((found + before) / 2, 0) if agree else (None, self._tries)

    def findings(self) -> dict[str, str]:
        if self._edges is None:
            return {}
        edges, (own, theirs) = self._edges, self._sizes
        inverse = (IN_PLACE - edges[:, :1]) / np.diff(edges)
        boxes = _shared(inverse, own, theirs), _shared(edges, theirs, own)
        flags = [
            f"{flag} {box._replace(x=box.x + x, y=box.y + y)}"
            for flag, box, size, (x, y) in zip(
                ("--crop", "--reference-crop"), boxes, self._sizes, self._pair.corners, strict=True
            )
            if box != Box(*size)
        ]
        if not flags:
            return {}
        advice = f"; that is scored as damage, unless you pass {' '.join(flags)}"
        if self._is_resized(edges):
            names = ["the video", "the reference"][:: 1 if np.diff(edges).prod() < 1 else -1]
            return {"cropped": "{} shows only a part of {}'s picture".format(*names) + advice}
        moves = np.rint(-(edges - IN_PLACE).mean(1) * own).astype(int)
        ways = zip(moves, (("left", "right"), ("up", "down")), strict=True)
        words = " and ".join(f"{abs(by)} px {way[int(by > 0)]}" for by, way in ways if by)
        return {"shifted": f"the video's picture is shifted {words}{advice}"}

    def _suspects(self, video: np.ndarray, reference: np.ndarray) -> bool:
        moves, error = edge_moves(video, reference, np.ones(video.shape, bool))
        by = np.abs(moves / len(video) * self._pixels)
        return bool(by.mean(1).max() > _SUSPECT or error > _FAR * reference.var())

    def _is_resized(self, edges: Edges) -> bool:
        return bool(np.abs((np.diff(edges) - 1) * self._pixels).max() > _RESIZED)

    def _apart(self, first: Edges, second: Edges) -> float:
        return float(np.abs((first - second) * self._pixels).max())


def _shared(edges: Edges, size: np.ndarray, other: np.ndarray) -> Box:
    """The part of a frame that the other shows. Pictures are more often cut than also scaled."""
    spans = edges * size[:, None]
    is_cut = np.abs(np.diff(spans)[:, 0] - other) < 1.5
    cut = np.rint(spans.mean(1) - other / 2)[:, None] + IN_PLACE * other[:, None]
    spans = np.where(is_cut[:, None], cut, np.rint(spans)).clip(0, size[:, None]).astype(int)
    (left, right), (top, bottom) = spans.tolist()
    return Box(right - left, bottom - top, left, top)
