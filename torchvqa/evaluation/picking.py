"""Choosing varied clips for a study of viewers (the noise paper, section 2.2)."""

from collections.abc import Sequence
from statistics import mean
from typing import NamedTuple

import numpy as np

from torchvqa.errors import VideoError
from torchvqa.video.options import Reading
from torchvqa.video.reading.source import PathLike
from torchvqa.video.writing.frame_sizes import frame_sizes

_QUANTISER = 28
_SPATIAL_CUTS, _TEMPORAL_CUTS = (33, 66), (50,)


class Complexity(NamedTuple):
    """How hard a clip is to encode.

    Attributes:
        spatial: The mean size of its I-frames, in bits a pixel. Detail raises it.
        temporal: The mean size of its P-frames over that of its I-frames. Motion raises it.
    """

    spatial: float
    temporal: float


def clip_complexity(path: PathLike, *, reading: Reading | None = None) -> Complexity:
    """Encode a file as H.264 at a constant quantiser of 28, and measure its frames.

    Detail is the mean size of the I-frames for each pixel, and motion that of the P-frames over
    that of the I-frames. There are no B-frames.
    """
    sizes = frame_sizes(path, _QUANTISER, reading or Reading())
    if not sizes.predicted:
        raise VideoError(f"{path}: its motion cannot be measured, since it has only one frame")
    intra = mean(sizes.intra)
    return Complexity(8 * intra / sizes.pixels, mean(sizes.predicted) / intra)


def pick_clips(complexities: Sequence[tuple[float, float]], count: int = 6) -> list[int]:
    """The positions of ``count`` clips that cover the range of detail and of motion.

    The clips are split into three levels of detail and two of motion, at their percentiles. The six
    regions take turns to give the clip that is nearest their centre, in standard deviations. An
    empty region loses its turn.

    Example:
        >>> clips = [(detail, motion) for detail in range(9) for motion in (0.1, 0.9)]
        >>> [clips[i] for i in pick_clips(clips)]
        [(1, 0.1), (1, 0.9), (4, 0.1), (4, 0.9), (7, 0.1), (7, 0.9)]
    """
    if not 1 <= count <= len(complexities):
        raise ValueError(f"cannot pick {count} of {len(complexities)} clips")
    points = np.array(complexities, dtype=float)
    if points.shape[1:] != (2,) or not np.isfinite(points).all():
        raise ValueError("each clip needs two finite numbers: its spatial and temporal complexity")
    spatial, temporal = (
        np.searchsorted(np.percentile(column, cuts), column)
        for column, cuts in zip(points.T, (_SPATIAL_CUTS, _TEMPORAL_CUTS), strict=True)
    )
    regions, spread = 2 * spatial + temporal, points.std(0)
    points = points / np.where(spread > 0, spread, 1)
    turns = []
    for region in np.unique(regions):
        members = np.flatnonzero(regions == region)
        distances = np.linalg.norm(points[members] - points[members].mean(0), axis=1)
        nearest = members[np.argsort(distances, kind="stable")]
        turns += [(turn, region, int(clip)) for turn, clip in enumerate(nearest)]
    return [clip for *_, clip in sorted(turns)[:count]]
