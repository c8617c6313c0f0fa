"""Reading a whole file into a tensor."""

import warnings
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TypeVar

import torch
from torch import Tensor

from torchvqa.video.pixels import PixelReader
from torchvqa.video.source import PathLike, VideoSource

_T = TypeVar("_T")


def read_video(
    path: PathLike, *, rgb: bool = False, coded_luma: bool = False, frames: int | None = None
) -> Tensor:
    """Decode a file to float32 ``(T, 1, H, W)`` video-range luma, turned as a player shows it.

    The whole video is held in memory: 8 MB a frame at 1080p. `torchvqa.score` streams instead.

    Args:
        path: A local file.
        rgb: Give ``(T, 3, H, W)`` RGB from 0 to 1.
        coded_luma: Leave full-range luma as it is, rather than map it to video range.
        frames: Stop after this many.

    Raises:
        VideoError: The file is missing or holds no video that decodes.
    """
    if frames is not None and frames < 1:
        raise ValueError(f"frames must be at least 1, got {frames}")
    with VideoSource(path) as source:
        reader = PixelReader(source.first, rgb=rgb, coded_luma=coded_luma)
        chunks = [reader.read(group) for group in batched(islice(source, frames), 8)]
    for message in decoding_warnings(source, reader):
        warnings.warn(f"{source.path}: {message}", stacklevel=2)
    counts = [len(chunk.values) for chunk in chunks]
    video = torch.empty(sum(counts), 3 if rgb else 1, *reader.size[::-1], dtype=torch.float32)
    for chunk, place in zip(chunks, video.split(counts), strict=True):
        place.copy_(chunk.to_float())
    return video


def decoding_warnings(source: VideoSource, *readers: PixelReader) -> list[str]:
    """What a user should know about a source that has been read."""
    messages = []
    if source.damaged:
        messages.append("the file is damaged; only what could be decoded was used")
    if any(reader.resized for reader in readers):
        messages.append(
            "the frame size changes midway; later frames were scaled to match the first"
        )
    return messages


def batched(items: Iterable[_T], size: int) -> Iterator[list[_T]]:
    iterator = iter(items)
    while group := list(islice(iterator, size)):
        yield group
