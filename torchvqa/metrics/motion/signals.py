"""A few numbers for each frame, from which its motion, its shot and its faults can be told."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import cosine_similarity

from torchvqa.core.interface import Features
from torchvqa.ops.framing import Span, find_picture, whole_box
from torchvqa.ops.motion.camera import fit_camera, length
from torchvqa.ops.motion.dense_flow import CELLS, SIDE, Flow, dense_flow, inner_mask, scaled
from torchvqa.ops.statistics.pooling import masked_quantile, weighted_mean
from torchvqa.runtime.thread_pool import evenly_shared, on_one_core
from torchvqa.runtime.tiling import is_tiled, map_planes

BLENDS = (2, 3, 5, 8, 12, 18, 27)  # Half the lengths, in frames, at which a dissolve is tried.
ECHOES = range(2, 10)  # How many frames back a picture is looked for, after a flash.
GROUP = 16  # Frames that one core of a CPU works on at once.

_OF_A_PAIR = (
    *("across", "down", "zoom", "roll", "travel", "camera", "subject"),
    *("change", "explained", "error", "slope", "likeness", "brightness", "contrast", "detail"),
)
_TEXTURED = 0.3
# For wobble: a span in seconds, and how much of the net motion over two such spans is excused.
_WOBBLES = ((0.03, 0.45), (0.1, 0.6), (0.2, 0.75), (0.3, 0.9))
_PARALLAX = 0.02  # The share of the camera's turning back that near things may show.


def wobble_spans(rate: float) -> list[int]:
    return [min(max(1, round(rate * seconds)), 32) for seconds, _ in _WOBBLES]


class Signals:
    """Measures ``(B, T, SIDE, SIDE)`` chunks of one stream in turn, each frame beside the last.

    Lengths are in picture heights, and differences in 8-bit levels.

    ============ =========================================================================
    across, down the camera's shift of the picture; ``zoom`` and ``roll`` are those of the
                 picture's points on average
    travel       how far its points move on average: by the ``camera`` and the ``subject``
    change       the difference from the frame before, in the cell where it is greatest
    explained    likewise, the part of that which motion explains
    error        the part that it does not explain, in the median cell; and its ``slope``
    likeness     of the two frames' edges after the motion, from 0 to 1
    brightness   the picture's mean; ``contrast`` and ``detail`` are the sizes of its deviations
                 and of its gradient
    wobble_i     how far the median cell turns back, apart from the camera
    echo_n       the correlation with the frame ``n`` before
    ends_n       that of the edges with the frame ``2 n`` before; ``bend_n`` is how far the frame
                 between is from the mean of those two
    ============ =========================================================================
    """

    def __init__(self, rate: float) -> None:
        self._spans = wobble_spans(rate)
        self._kept: dict[str, Tensor] = {}

    def push(self, chunks: Sequence[Tensor], aspect: float) -> Features:
        """``aspect`` is the width over the height of the frames before they were made square."""
        both = on_one_core(
            lambda *parts: self._continued("frames", torch.cat(parts, 1), 1), *chunks
        )
        measure = partial(_of_pairs, aspect=aspect)
        count = both.shape[0] * (both.shape[1] - 1)
        group = evenly_shared(count, most=GROUP) if is_tiled(both) else count
        found = map_planes(measure, both[:, :-1], both[:, 1:], pixels=group * SIDE**2)
        return on_one_core(self._over_time, *found)

    def _over_time(
        self, numbers: Tensor, rest: Tensor, textured: Tensor, thumbnails: Tensor
    ) -> Features:
        rows, count = dict(zip(_OF_A_PAIR, numbers.unbind(2), strict=True)), numbers.shape[1]
        # The camera's shift goes along as one more cell.
        moves = torch.cat([rest, numbers[:, :, :2, None]], 3)
        moves = self._continued("moves", moves, 2 * self._spans[-1])
        for index, span in enumerate(self._spans):
            sums = moves[:, 1 - count - 2 * span :].unfold(1, span, 1).sum(-1)
            turn = length(*(sums[:, span:] - sums[:, :-span]).unbind(2))
            net = length(*(sums[:, span:] + sums[:, :-span]).unbind(2))
            back = masked_quantile((turn - _WOBBLES[index][1] * net)[..., :-1], 0.5, textured)
            rows[f"wobble_{index}"] = back - _PARALLAX * turn[..., -1]
        return rows | _of_thumbnails(self._continued("small", thumbnails, 2 * BLENDS[-1]), count)

    def _continued(self, key: str, values: Tensor, frames: int) -> Tensor:
        """With that many earlier frames in front. Before the stream, its first one repeats."""
        first = values[:, :1].expand(-1, frames, *values.shape[2:])
        joined = torch.cat([self._kept.get(key, first), values], 1)
        self._kept[key] = joined[:, -frames:]
        return joined


def _of_pairs(before: Tensor, after: Tensor, aspect: float) -> tuple[Tensor, ...]:
    """The numbers of `_OF_A_PAIR`; each cell's own motion, and if it is textured; a thumbnail."""
    box = _picture_box(after)
    flow, (places, units) = dense_flow(before, after, box), _geometry(box, aspect, after)
    inside = inner_mask(box, CELLS, after, margin=0.25).flatten(1)
    motion, camera, rest = _fitted(flow, places, units, inside)
    radius = weighted_mean(length(*places.unbind(1)), inside)
    moves = [weighted_mean(length(*v.unbind(1)), inside) for v in (camera + rest, camera, rest)]

    mask, textured = (
        inner_mask(box, SIDE, after, margin=2),
        flow.certainty[:, ::2].mean(1).flatten(1) * inside > _TEXTURED,
    )
    change, error = (
        scaled(((after - before) * mask).square(), CELLS).flatten(1),
        flow.error.flatten(1),
    )
    mean, slope = weighted_mean(after.flatten(1), mask.flatten(1)), flow.slope.flatten(1)
    centred = (after - mean[:, None, None]) * mask
    squares = [
        change.amax(1),
        ((change - error) * inside).amax(1).clamp_min(0),
        masked_quantile(error, 0.5, inside > 0),
        masked_quantile(slope, 0.5, inside > 0) / units[:, 0, 0] / units[:, 1, 0],
        weighted_mean(centred.square().flatten(1), mask.flatten(1)),
        weighted_mean(slope, inside) / SIDE**2,
    ]
    sizes = _levels(torch.stack(squares)).unbind()
    turns = motion[:, 2] * radius, motion[:, 3] * radius
    numbers = [motion[:, 0], motion[:, 1], *turns, *moves, *sizes[:4], flow.likeness]
    numbers += [255 * mean, *sizes[4:]]
    return torch.stack(numbers, 1), rest, textured, scaled(centred.detach(), CELLS)


def _fitted(
    flow: Flow, places: Tensor, units: Tensor, inside: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    xx, xy, yy = (flow.certainty.flatten(2) * inside[:, None]).unbind(1)
    certainty = torch.stack([xx, xy, xy, yy], 1).unflatten(1, (2, 2))
    return fit_camera(flow.vectors.flatten(2) * units, places, certainty)


def _picture_box(frames: Tensor) -> tuple[Span, Span]:
    """Scaling has smeared the picture into its bars by about a line, which is taken off again."""
    spans = []
    for start, count in find_picture(frames).box or whole_box(frames):
        before, after = (start > 0).long(), (start + count < SIDE).long()
        spans.append(Span(start + before, count - before - after))
    return spans[0], spans[1]


def _geometry(box: tuple[Span, Span], aspect: float, like: Tensor) -> tuple[Tensor, Tensor]:
    """In picture heights: each cell's place from the picture's centre, and the frame's sides."""
    top, height, left, width = (each.to(like.dtype)[:, None] for span in box for each in span)
    centres = (torch.arange(CELLS, device=like.device, dtype=like.dtype) + 0.5) * (SIDE / CELLS)
    x = centres.repeat(CELLS) - left - width / 2
    y = centres[:, None].expand(-1, CELLS).flatten() - top - height / 2
    units = torch.stack([aspect * SIDE / height, SIDE / height], 1)
    return torch.stack([x, y], 1) * units / SIDE, units


def _of_thumbnails(thumbnails: Tensor, count: int) -> Features:
    """For the last ``count`` of them."""
    edges = torch.cat([thumbnails.diff(dim=2).flatten(2), thumbnails.diff(dim=3).flatten(2)], 2)
    cells, total = thumbnails.flatten(2), thumbnails.shape[1]

    def back(values: Tensor, frames: int) -> Tensor:
        return values[:, total - count - frames : total - frames]

    rows = {f"echo_{n}": cosine_similarity(back(cells, 0), back(cells, n), 2) for n in ECHOES}
    for n in BLENDS:
        last, middle, first = back(cells, 0), back(cells, n), back(cells, 2 * n)
        bend = (middle - (first + last) / 2).square().sum(2)
        rows[f"bend_{n}"] = bend / ((first - last).square().sum(2) + 1e-6)
        # A drifting sky has new edges soon, but stays the same picture.
        alike = cosine_similarity(first, last, 2) - 0.5
        rows[f"ends_{n}"] = cosine_similarity(back(edges, 0), back(edges, 2 * n), 2).maximum(alike)
    return rows


def motion_maps(frames: Tensor, aspect: float) -> tuple[Tensor, Tensor]:
    """Of each cell: how far it moved, and the difference that its motion does not explain."""

    def measure(before: Tensor, after: Tensor) -> tuple[Tensor, Tensor]:
        box = _picture_box(after)
        flow, geometry = dense_flow(before, after, box), _geometry(box, aspect, after)
        inside = inner_mask(box, CELLS, after, margin=0.25)
        _, camera, rest = _fitted(flow, *geometry, inside.flatten(1))
        moves = length(*(camera + rest).unbind(1)).reshape_as(inside)
        return moves * inside, _levels(flow.error) * inside

    before = torch.cat([frames[:, :1], frames[:, :-1]], 1)
    return tuple(map_planes(measure, before, frames, pixels=GROUP * SIDE**2))


def _levels(squares: Tensor) -> Tensor:
    """The root, with finite derivatives at zero."""
    return 255 * ((squares + 1e-14).sqrt() - 1e-7)
