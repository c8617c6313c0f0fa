"""Cropping decoded frames and making whole ones of fields, with FFmpeg's filters."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import chain, groupby, pairwise

import av
import numpy as np
from av.filter import Graph
from av.filter.context import FilterContext

from torchvqa.runtime.iterators import batched
from torchvqa.video.options import Box
from torchvqa.video.reading.formats import UNTAGGED, FrameFormat
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.scaling import with_chroma

_Build = Callable[[Graph, FilterContext], FilterContext]  # Adds filters, and gives the last.

_CYCLE = 5
_RESERVED = 3  # A matrix tag that files can hold, and that the filters refuse.


def cropped(frames: Iterable[Frame], box: Box, whole: Box) -> Iterator[Frame]:
    """Cut frames to this part of the stored ``whole``. Frames of another size are cut in scale."""
    for (width, height, _), alike in groupby(frames, _layout):
        part = box.scaled(width / whole.width, height / whole.height)
        yield from _filtered(alike, _one("crop", "{}:{}:{}:{}:exact=1".format(*part)))


def deinterlaced(
    frames: Iterable[Frame], *, fields: bool, marked: bool, top_first: bool | None
) -> Iterator[Frame]:
    """A frame for each of the ``fields``, or for each first one.

    Args:
        marked: Whether the frames say that they are interlaced.
        top_first: Which field comes first. By default the one that they say, or else the top one.
    """
    mode = "send_field" if fields else "send_frame"
    order = {True: "tff", False: "bff", None: "auto"}[top_first]
    scope = "interlaced" if marked and not fields else "all"
    for _, alike in groupby(frames, _layout):
        yield from _filtered(alike, _one("bwdif", f"mode={mode}:deint={scope}:parity={order}"))


def film_recovered(frames: Iterable[Frame], *, top_first: bool) -> Iterator[Frame]:
    """Four frames of film from five that were telecined. They have no times of their own."""

    def build(graph: Graph, source: FilterContext) -> FilterContext:
        # Fields are matched in a copy of 8 bits, and taken from the frames as they are.
        order = "tff" if top_first else "bff"
        both, copy = graph.add("split"), graph.add("format", "yuv420p")
        match = graph.add("fieldmatch", f"order={order}:ppsrc=1:combmatch=none")
        graph.link_nodes(source, both, copy, match)
        both.link_to(match, 1, 1)
        return match

    for _, alike in groupby(frames, _layout):
        colored = (each.derived(with_chroma(each)) for each in alike)
        for frame in _without_repeats(_filtered(_with_last_twice(colored), build)):
            frame.on_host.pts = None
            yield frame


def woven(fields: Iterator[Frame]) -> Iterator[Frame]:
    """A frame of each two pictures that are fields."""
    first = next(fields)
    is_top = list(_filtered(iter([first]), _one("select", "eq(interlace_type,TOPFIRST)")))
    for _, alike in groupby(chain([first], fields), _layout):
        yield from _filtered(alike, _one("weave", "top" if is_top else "bottom"))


def as_stored(box: Box, first: FrameFormat) -> Box:
    """From a part of the frame as it is shown."""
    turn, (width, height) = first.turn, first.size
    x = width - box.x - box.width if turn.flip_columns else box.x
    y = height - box.y - box.height if turn.flip_rows else box.y
    return Box(*turn.size(box.width, box.height), *turn.size(x, y))


def _layout(frame: Frame) -> tuple[int, int, str]:
    return frame.format.width, frame.format.height, frame.format.name


def _with_last_twice(frames: Iterator[Frame]) -> Iterator[Frame]:
    """With two inputs, ``fieldmatch`` loses the last."""
    for frame in frames:
        yield frame
    yield frame


def _without_repeats(frames: Iterator[Frame]) -> Iterator[Frame]:
    """One in five goes. FFmpeg's ``decimate`` would keep that of a last, short cycle."""
    repeat, before = _CYCLE, list[np.ndarray]()
    for cycle in batched(frames, _CYCLE):
        samples = [each.planes[0].numpy()[::3, ::3].astype(np.int32) for each in cycle]
        if len(cycle) == _CYCLE:
            changes = [np.abs(a - b).sum() for a, b in pairwise(before + samples)]
            repeat = int(np.argmin(changes)) + (not before)
        before = samples[-1:]
        yield from (frame for at, frame in enumerate(cycle) if at != repeat)


def _one(name: str, options: str) -> _Build:
    def build(graph: Graph, source: FilterContext) -> FilterContext:
        source.link_to(only := graph.add(name, options))
        return only

    return build


def _filtered(frames: Iterator[Frame], build: _Build) -> Iterator[Frame]:
    origin, graph = next(frames), Graph()
    graph.threads = 1  # A graph is freed only by the garbage collector, and its threads with it.
    first = origin.on_host
    clock = first.time_base or Fraction(1, 25)
    matrix = UNTAGGED if first.colorspace == _RESERVED else int(first.colorspace)
    source = graph.add(
        "buffer",
        f"video_size={first.width}x{first.height}:pix_fmt={first.format.name}:"
        f"time_base={clock.numerator}/{clock.denominator}:pixel_aspect=1/1:frame_rate=30:"
        f"colorspace={matrix}:range={int(first.color_range)}",
    )
    sink = graph.add("buffersink")
    graph.link_nodes(build(graph, source), sink).configure()
    for frame in chain([first], (each.on_host for each in frames), [None]):
        source.push(frame)
        while (result := _pulled(sink)) is not None:
            yield origin.derived(result)


def _pulled(sink: FilterContext) -> av.VideoFrame | None:
    with suppress(av.BlockingIOError, av.EOFError):
        frame = sink.pull()
        assert isinstance(frame, av.VideoFrame)
        return frame
    return None
