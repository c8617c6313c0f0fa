"""Finding the parts of two frames that show the same picture, when one has bars or padding."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import interpolate, mse_loss

from torchvqa.video.options import Box
from torchvqa.video.reading.opening import box_of_pictures

SAME_SHAPE = 0.02  # Rounding a side to a multiple of 16 changes a shape by about this much.

_PADDING = 16  # Codecs fill frames up to a multiple of this.
_SLACK = 3  # Pixels by which compression blurs the edge of a bar.
_FLAT = 5 / 255  # The deviation of a bar, with ringing.
_SIDE, _BANDS = 256, 16
_FLOOR = (0.3 / 255) ** 2
_BETTER, _FAR_BETTER = 0.8, 0.3  # Ratios of errors.

Boxes = tuple[Box, ...]


class Fit(NamedTuple):
    """A box in the video and one in the reference, and whether only bars or padding are outside."""

    boxes: Boxes
    loses_nothing: bool


def find_fit(
    planes: Sequence[Tensor], aspects: Sequence[float], may_crop: Sequence[bool]
) -> Fit | None:
    """None if the whole frames match as well as any parts do.

    Args:
        planes: The luma ``(1, H, W)`` of the video and of the reference, at about the same time.
        aspects: The width over the height of each one's pixels.
    """
    wholes = tuple(Box(plane.shape[2], plane.shape[1]) for plane in planes)
    found = tuple(
        box_of_pictures([plane], whole[:2]) for plane, whole in zip(planes, wholes, strict=True)
    )
    stretched, least, best = _error(planes, wholes), float("inf"), None
    for boxes, is_padding in _candidates(wholes, found, aspects):
        if boxes == wholes or any(
            box != whole and not may
            for box, whole, may in zip(boxes, wholes, may_crop, strict=True)
        ):
            continue
        boxes = boxes if is_padding else _refined(planes, boxes, wholes)
        if (error := _error(planes, boxes)) < _BETTER * least:
            least, best = error, Fit(boxes, is_padding or all(map(_is_flat_around, planes, boxes)))
    if best is None:
        return None
    # Bars that explain the shapes need less proof, so that an offset in time does not hide them.
    explains = best.loses_nothing and shapes_differ(wholes, aspects) and found != wholes
    explains = explains and not shapes_differ(best.boxes, aspects)
    return best if least < (1.0 if explains else _FAR_BETTER) * stretched else None


def shapes_differ(boxes: Boxes, aspects: Sequence[float]) -> bool:
    return abs(_shape(boxes[0], aspects[0]) / _shape(boxes[1], aspects[1]) - 1) > SAME_SHAPE


def _shape(box: Box, aspect: float) -> float:
    return box.width * aspect / box.height


def _candidates(
    wholes: Boxes, found: Boxes, aspects: Sequence[float]
) -> Iterator[tuple[Boxes, bool]]:
    """The plainest first, each with whether it only cuts off a codec's padding."""
    widths, heights, *_ = zip(*wholes, strict=True)
    if max(widths) - min(widths) < _PADDING and max(heights) - min(heights) < _PADDING:
        yield (Box(min(widths), min(heights)),) * 2, True
    for own, other in ((0, 1), (1, 0)):
        whole, picture = wholes[own], found[own]
        ratio = _shape(wholes[other], aspects[other]) / aspects[own]
        sizes = [wholes[other][:2]] if picture != whole else []
        if shapes_differ(wholes, aspects):
            sizes += [(whole.width, round(whole.width / ratio))]
            sizes += [(round(whole.height * ratio), whole.height)]
        boxes = [
            Box(
                width,
                height,
                min(max(0, picture.x + (picture.width - width) // 2), whole.width - width),
                min(max(0, picture.y + (picture.height - height) // 2), whole.height - height),
            )
            for width, height in sizes
            if 0 < width <= whole.width and 0 < height <= whole.height
        ]
        for box in dict.fromkeys([*boxes, picture]):
            yield (wholes[0], box) if own else (box, wholes[1]), False
    if found[0] != wholes[0] and found[1] != wholes[1] and shapes_differ(wholes, aspects):
        yield found, False


def _refined(planes: Sequence[Tensor], boxes: Boxes, wholes: Boxes) -> Boxes:
    """Move the edges of one box by a few pixels, if the pictures then match clearly better."""
    own = 0 if boxes[0] != wholes[0] else 1
    box, other = boxes[own], _part(planes[1 - own], boxes[1 - own])
    rows = planes[own][:, :, box.x : box.x + box.width]
    y, height = _best_span(rows, other, box.y, box.height)
    x, width = _best_span(planes[own][:, y : y + height].mT, other.mT, box.x, box.width)
    box = Box(width, height, x, y)
    return (boxes[0], box) if own else (box, boxes[1])


def _best_span(plane: Tensor, other: Tensor, start: int, length: int) -> tuple[int, int]:
    """The start and the length of the rows of ``plane`` that are most like all of ``other``."""
    count, size = plane.shape[1], (min(length, other.shape[1]), _BANDS)
    if length == count:
        return start, length
    bands, target = _resized(plane, (count, _BANDS)), _resized(other, size)
    errors = {}
    for first, last in product(range(-_SLACK, _SLACK + 1), repeat=2):
        top, bottom = start + first, start + length + last
        if 0 <= top < bottom <= count:
            error = float(mse_loss(_resized(bands[:, top:bottom], size), target)) + _FLOOR / 10
            # A picture that was only cut is likelier than one scaled by a pixel or two.
            error *= _BETTER ** ((first == last == 0) + (bottom - top == other.shape[1]))
            errors[top, bottom - top] = error
    return min(errors, key=errors.__getitem__)


def _error(planes: Sequence[Tensor], boxes: Boxes) -> float:
    sizes = [(box.height, box.width) for box in boxes]
    size = tuple(min(_SIDE, *sides) for sides in zip(*sizes, strict=True))
    of_video, of_reference = (_resized(part, size) for part in map(_part, planes, boxes))
    return float((of_video - of_reference).var(correction=0)) + _FLOOR


def _is_flat_around(plane: Tensor, box: Box) -> bool:
    outside = torch.ones_like(plane, dtype=torch.bool)
    _part(outside, box).fill_(False)
    values = plane[outside]
    # Subtitles and logos are often put on a bar.
    return not len(values) or bool(((values - values.median()).abs() < _FLAT).float().mean() > 0.8)


def _part(plane: Tensor, box: Box) -> Tensor:
    return plane[:, box.y : box.y + box.height, box.x : box.x + box.width]


def _resized(plane: Tensor, size: Sequence[int]) -> Tensor:
    return interpolate(plane[None], tuple(size), mode="bilinear", antialias=True)[0]
