"""Opening a video with the crop and the deinterlacing that were asked for."""

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import chain, islice, pairwise

import torch
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d

from torchvqa.errors import VideoError
from torchvqa.ops.framing import find_picture
from torchvqa.video.options import Box, Reading
from torchvqa.video.reading.filters import as_stored, cropped, deinterlaced
from torchvqa.video.reading.formats import FrameFormat
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.pixels import PixelReader
from torchvqa.video.reading.source import PathLike, Step, VideoSource

_BARS_EVERY = 10  # Frames between those in which bars are looked for.
_COMBED_FRAMES = 30
_CLEAR_ORDER = 0.8
_FIELD_RATE = 1.75  # A partner with this many times the frame rate has a frame for each field.


@contextmanager
def open_video(path: PathLike, reading: Reading) -> Iterator[VideoSource]:
    with VideoSource(path, reading) as source:
        prepare(source, reading)
        yield source


def prepare(source: VideoSource, reading: Reading, partner: VideoSource | None = None) -> None:
    """Deinterlace and crop a source that has just been opened."""
    if reading.deinterlace:
        _deinterlace(source, partner)
    if reading.crop is None or reading.crop == "none":
        return
    size = source.format.size
    if reading.crop == "auto":
        with closing(source.opening()) as frames:
            box = box_of_pictures(lumas(source, islice(frames, 0, None, _BARS_EVERY)), size)
        if box != Box(*size):
            source.notes.append(f"its bars were cropped, to {box}")
    else:
        box = Box.parse(reading.crop)
        if box.x + box.width > size[0] or box.y + box.height > size[1]:
            raise VideoError(
                "{}: the crop {} leaves its {}×{} frame".format(source.path, box, *size)
            )
        source.notes.append(f"it was cropped to {box}, as was asked")
    if box != Box(*size):
        source.apply(cropping(box, source.format))


def cropping(box: Box, first: FrameFormat) -> Step:
    """The step that cuts frames like ``first`` to this part of what is shown."""
    return partial(cropped, box=as_stored(box, first), whole=Box(first.width, first.height))


def lumas(source: VideoSource, frames: Iterable[Frame]) -> Iterator[Tensor]:
    """Each ``(1, H, W)``."""
    reader = PixelReader(source.format)
    return (reader.read([frame]).to_float()[0] for frame in frames)


def _stored_lumas(source: VideoSource, frames: Iterable[Frame]) -> Iterator[Tensor]:
    """Turned back, since fields are rows of the frame as it is stored."""
    turn = source.format.turn
    flips = [axis for axis, flip in ((1, turn.flip_rows), (2, turn.flip_columns)) if flip]
    for plane in lumas(source, frames):
        yield plane.flip(flips).mT if turn.transpose else plane.flip(flips)


def box_of_pictures(planes: Iterable[Tensor], size: tuple[int, int]) -> Box:
    """The least box that holds the picture of each of these that is not blank."""
    edges = []
    for plane in planes:
        box, blank = find_picture(plane)
        if blank:
            continue
        if box is None:
            return Box(*size)
        (top, height), (left, width) = (map(int, span) for span in box)
        edges.append((left, top, left + width, top + height))
    if not edges:
        return Box(*size)
    lefts, tops, rights, bottoms = zip(*edges, strict=True)
    return Box(max(rights) - min(lefts), max(bottoms) - min(tops), min(lefts), min(tops))


def _deinterlace(source: VideoSource, partner: VideoSource | None) -> None:
    marked = is_combed = source.first.is_interlaced
    gaps = torch.zeros(2)
    with closing(source.opening(_COMBED_FRAMES)) as frames:
        for before, after in pairwise(chain([None], _stored_lumas(source, frames))):
            assert after is not None
            is_combed = is_combed or _is_combed(after)
            gaps += 0 if before is None else _field_gaps(before, after)
    if not is_combed:
        return
    # Files are often marked with the wrong order, so motion decides it where it can.
    top_first = bool(gaps[0] < gaps[1]) if gaps.min() < _CLEAR_ORDER * gaps.max() else None
    fields = bool(partner and partner.rate and source.period > _FIELD_RATE * partner.period)
    step = partial(deinterlaced, fields=fields, marked=marked, top_first=top_first)
    source.apply(step, multiplies=1 + fields)
    source.deinterlaced = True
    source.notes.append(
        f"it was deinterlaced, to a frame for each {'field' if fields else 'pair of fields'}"
    )


def _field_gaps(before: Tensor, after: Tensor) -> Tensor:
    """How far the bottom field is from the next top one, and the top field from the next bottom."""
    rows = before.shape[1] // 2 * 2
    pairs = ((before, after), (after, before))
    return torch.stack([(a[:, 1:rows:2] - b[:, :rows:2]).square().sum() for a, b in pairs])


def _is_combed(plane: Tensor) -> bool:
    """Whether, in any part, lines differ more from their neighbours than from the next but one."""
    if plane.shape[1] < 16:
        return False
    near, far = (
        adaptive_avg_pool2d((plane[:, gap:] - plane[:, :-gap]).square(), (4, 4)) for gap in (1, 2)
    )
    return bool(torch.any(near > 1.5 * far + (2 / 255) ** 2))
