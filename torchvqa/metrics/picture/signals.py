"""A few numbers for each frame, from which what is wrong with its picture can be told."""

from functools import partial

import torch
from torch import Tensor

from torchvqa.core.interface import Features
from torchvqa.kernels.operators import frame_information
from torchvqa.metrics.picture import lines
from torchvqa.ops.blocks import thinned
from torchvqa.ops.color import BLACK, NEUTRAL, WHITE, from_codes, ycbcr_to_rgb
from torchvqa.ops.facts import ClipFacts
from torchvqa.ops.framing import Span, find_picture, whole_box
from torchvqa.ops.statistics.pooling import weighted_mean
from torchvqa.runtime.thread_pool import on_one_core
from torchvqa.runtime.tiling import of_all_planes

SIDE = 64  # Light and colour are measured on about this many lines.
# Spectra are taken of one frame in 18, or in 6 at first, and those of 108 frames are added up.
_EVERY, _AT_FIRST, SUMMED = 18, 6, 108

_LEVELS = 255 / (WHITE - BLACK)  # From luma to levels of full range.
_LIT, _BURNT = 0.3, 0.96


class Signals:
    """Measures chunks of one stream in turn. Levels are those of full range, from 0 to 255.

    ============ ===================================================================
    top, left    the box inside any bars, with ``bottom`` and ``right``, in pixels
    brightness   the mean inside that box, and ``contrast`` the standard deviation
    lit, burnt   the shares of it that are clear of black, and that are white
    si, ti       as in P.910; ``imbalance`` is as in `frame_information`
    combing      as in `comb_strength`, for the latest frame whose spectra were taken
    source       as in `source_height`, with ``enlargement`` for the evidence
    ============ ===================================================================
    """

    def __init__(self) -> None:
        self._last: Tensor | None = None

    def push(self, luma: Tensor, chroma: Tensor, facts: ClipFacts) -> Features:
        frames = luma[:, :, 0]
        if self._last is None or self._last.shape[2:] != frames.shape[2:]:
            self._last, self._count = frames[:, :1], 0
            self._spectra: dict[int, list[Tensor]] = {}
        pairs = [(self._last, frames[:, :1]), (frames[:, :-1], frames[:, 1:])]
        found = [of_all_planes(frame_information, *pair) for pair in pairs if pair[1].shape[1]]
        return on_one_core(partial(self._rows, facts=facts), frames, chroma, torch.cat(found, 1))

    def _rows(
        self, frames: Tensor, chroma: Tensor, information: Tensor, facts: ClipFacts
    ) -> Features:
        spatial, temporal, imbalance = (information * _LEVELS**2).unbind(2)
        self._last = frames[:, -1:].clone()  # The caller may write over its frames.
        rows = {"si": _root(spatial), "ti": _root(temporal), "imbalance": imbalance}
        box = find_picture(frames.flatten(0, 1), samples=32).box or whole_box(frames.flatten(0, 1))
        looks = _looks(frames.flatten(0, 1), chroma.flatten(0, 1), box, facts)
        rows |= {name: row.unflatten(0, frames.shape[:2]) for name, row in looks.items()}
        spans = torch.stack([*box[0], *box[1]]).unflatten(1, frames.shape[:2])
        traces = self._traces(frames.detach(), spans, spatial)
        return rows | dict(zip(("combing", "source", "enlargement"), traces.unbind(), strict=True))

    def _traces(self, frames: Tensor, spans: Tensor, like: Tensor) -> Tensor:
        """``(3, B, T)``. A frame whose spectra are not taken has those of the last that were."""
        first, count = self._count, frames.shape[1]
        self._count += count
        if min(frames.shape[2:]) < lines.LEAST_SIDE:
            return like.new_zeros(3, *frames.shape[:2])
        parts = []
        for number in range(first, first + count):
            if number % (_EVERY if number > _EVERY else _AT_FIRST) == 0:
                index = number - first
                self._latest = self._analysed(frames[:, index], spans[..., index], number)
            parts.append(self._latest)
        return torch.stack(parts, 2).to(like.dtype)

    def _analysed(self, frames: Tensor, spans: Tensor, number: int) -> Tensor:
        turn = number // _AT_FIRST
        both = [*lines.spectra_of(frames.mT, Span(spans[0], spans[1]), turn)]
        both += lines.spectra_of(frames, Span(spans[2], spans[3]), turn)
        kept = {n: each for n, each in self._spectra.items() if n > number - SUMMED}
        self._spectra = kept | {number: both}
        sums = [torch.stack(each).sum(0) for each in zip(*self._spectra.values(), strict=True)]
        height, evidence = lines.source_height(
            lines.Spectra(*sums[:2]), lines.Spectra(*sums[2:]), frames.shape[1:]
        )
        return torch.stack([lines.comb_strength(frames, turn), height.to(evidence.dtype), evidence])


def _looks(frames: Tensor, chroma: Tensor, box: tuple[Span, Span], facts: ClipFacts) -> Features:
    """Of ``(N, H, W)`` luma and ``(N, 2, h, w)`` chroma."""
    pixels = (from_codes(thinned(frames, SIDE)) - BLACK) / (WHITE - BLACK)
    inside, pixels = _inside(box, frames, pixels), pixels.flatten(1)
    mean = weighted_mean(pixels, inside)
    (top, height), (left, width) = box
    places = {"top": top, "left": left, "bottom": top + height, "right": left + width}
    rows = {name: values.to(mean.dtype) for name, values in places.items()}
    return rows | {
        "height": torch.full_like(mean, frames.shape[1]),
        "width": torch.full_like(mean, frames.shape[2]),
        "brightness": 255 * mean,
        "contrast": 255 * _root(weighted_mean((pixels - mean[:, None]).square(), inside)),
        "colorfulness": _colorfulness(from_codes(chroma), _inside(box, frames, chroma), facts),
        "lit": weighted_mean((pixels > _LIT).to(mean.dtype), inside),
        "burnt": weighted_mean((pixels > _BURNT).to(mean.dtype), inside),
        "glare": weighted_mean(pixels.square().square(), inside),
    }


def _colorfulness(chroma: Tensor, inside: Tensor, facts: ClipFacts) -> Tensor:
    """Hasler and Süsstrunk's. Luma cancels out of both of its opponent colours."""
    cb, cr = (chroma.flatten(2) - NEUTRAL).unbind(1)
    matrix = ycbcr_to_rgb("bt709" if facts.is_hdr else facts.matrix, None)
    red, green, blue = (row[1] * cb + row[2] * cr for row in matrix)
    opponents = 255 * torch.stack([red - green, (red + green) / 2 - blue])
    means = weighted_mean(opponents, inside)
    variance = weighted_mean((opponents - means[..., None]).square(), inside).sum(0)
    return _root(variance) + 0.3 * _root(means.square().sum(0))


def _inside(box: tuple[Span, Span], frames: Tensor, small: Tensor) -> Tensor:
    """Which samples of a thinned copy of the frames lie in the box, flattened."""
    flags = []
    for span, whole, count in zip(box, frames.shape[1:], small.shape[-2:], strict=True):
        places = (torch.arange(count, device=small.device) + 0.5) * (whole / count)
        margin = (span.length[:, None] < whole) * (0.5 * whole / count)
        offsets = places - span.start[:, None]
        flags.append((offsets > margin) & (offsets < span.length[:, None] - margin))
    return (flags[0][:, :, None] & flags[1][:, None]).flatten(1).to(torch.float32)


def _root(squares: Tensor) -> Tensor:
    """With finite derivatives at zero."""
    return (squares + 1e-10).sqrt() - 1e-5
