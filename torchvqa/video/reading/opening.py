"""Opening a video with the crop and the deinterlacing that were asked for."""

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice

from torch import Tensor

from torchvqa.errors import VideoError
from torchvqa.ops.framing import find_picture
from torchvqa.storage.names import Input
from torchvqa.video.options import Box, Reading
from torchvqa.video.reading.filters import as_stored, cropped
from torchvqa.video.reading.formats import FrameFormat
from torchvqa.video.reading.interlacing import deinterlace
from torchvqa.video.reading.pixels import lumas
from torchvqa.video.reading.source import Step, VideoSource

_BARS_EVERY = 10  # Frames between those in which bars are looked for.


@contextmanager
def open_video(path: Input, reading: Reading) -> Iterator[VideoSource]:
    with VideoSource(path, reading) as source:
        prepare(source, reading)
        yield source


def prepare(source: VideoSource, reading: Reading, partner: VideoSource | None = None) -> None:
    """Deinterlace and crop a source that has just been opened."""
    if reading.deinterlace:
        deinterlace(source, partner)
    if reading.crop is None or reading.crop == "none":
        return
    size = source.format.size
    if reading.crop == "auto":
        with closing(source.opening()) as frames:
            box = box_of_pictures(lumas(source.format, islice(frames, 0, None, _BARS_EVERY)), size)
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
        source.corner = box.x, box.y


def cropping(box: Box, first: FrameFormat) -> Step:
    """The step that cuts frames like ``first`` to this part of what is shown."""
    return partial(cropped, box=as_stored(box, first), whole=Box(first.width, first.height))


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
