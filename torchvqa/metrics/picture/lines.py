"""What the spectra of some rows and columns say about a frame's past: upscaling, and combing.

Enlarging ``n`` samples to a longer line mirrors their spectrum: frequency ``n - k`` becomes a
weaker copy of frequency ``k``. Near ``n / 2`` both are strong, so their likeness outlives
compression. A picture that is merely soft has no such mirror.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, max_pool1d, pad

from torchvqa.ops.color import from_codes
from torchvqa.ops.framing import Span
from torchvqa.ops.statistics.runs import positions
from torchvqa.runtime.constants import constant
from torchvqa.runtime.precision import matmul

LEAST_SIDE = 144  # Shorter lines have too few frequencies.

_LINES = 48
_MARGIN = 4  # Pixels beside a bar or the edge, whose lines would be a pattern of their own.
_FAINT = (5 / 255) ** 2  # Steps under this are mostly a codec's.
_BAND = 0.1  # How far from the mirror frequencies are compared, as a share of n.


class Spectra(NamedTuple):
    """Sums over lines, so that those of several frames can be added.

    Attributes:
        mirror: ``(B, candidates)``: for each ``n``, the products of frequencies that add up to it.
        power: ``(B, frequencies)``.
    """

    mirror: Tensor
    power: Tensor


def spectra_of(frames: Tensor, span: Span, turn: int) -> Spectra:
    """Along the last axis of ``(B, H, W)``, within a span. Each ``turn`` takes other lines."""
    lines = _some_lines(frames, turn)
    places = positions(lines) - span.start[:, None, None]
    is_inside = (places >= _MARGIN) & (places < span.length[:, None, None] - _MARGIN - 1)
    steps = lines.diff(append=lines[..., -1:]) * is_inside
    # Edges are evened out, since a single strong one is like its mirror image at every n.
    energy = pad(steps.square(), (8, 8)) / 81
    for gap in (1, 3, 1, 3):  # Two means of nine, far sooner than `_smoothed` gives them.
        energy = energy[..., : -2 * gap] + energy[..., gap:-gap] + energy[..., 2 * gap :]
    spectrum = torch.fft.rfft((steps * energy.sqrt() / (energy + _FAINT)).roll(1, -1))
    lower, upper, weights = constant(_pairs, lines, lines.shape[-1])
    parts = torch.cat([spectrum.real, spectrum.imag], 1)
    signed = torch.cat([spectrum.real, -spectrum.imag], 1)
    top = int(lines.shape[-1] * 0.7 * (0.5 + _BAND)) + 3
    products = matmul(parts[..., :top].mT, signed[..., :top])
    return Spectra((products[:, lower, upper] * weights).sum(2), parts.square().sum(1))


def source_height(down: Spectra, across: Spectra, size: Sequence[int]) -> tuple[Tensor, Tensor]:
    """The likeliest height that a frame was enlarged from, and the evidence; over 1 is enough."""
    height, width = size
    counts, marks = _marks(down, height)
    other_counts, others = _marks(across, width)
    places = ((counts * width + height // 2) // height - other_counts[0]).clamp(
        0, others.shape[-1] - 1
    )
    # The width was rounded to an even number, so it may be a little off.
    others = max_pool1d(others, 5, 1, 2)[..., places]
    (peak, likeness, fall), share = ((marks + others) / 2).unbind(1), counts / height
    # Both directions have to show it. Slight enlargements, which cost little, need more proof.
    lesser = torch.minimum(marks[:, 0], others[:, 0])
    peak = peak + lesser - 20 * (share - 0.52).clamp_min(0)
    evidence = torch.minimum(
        (peak + 4 * likeness + 0.2 * fall.clamp_max(12)) / 5.4, likeness / 0.12
    )
    evidence = torch.minimum(evidence, lesser / 1.2)
    # A codec's blocks leave such marks too, but no fall in power. Nor does repeating pixels.
    evidence = torch.minimum(evidence, torch.maximum(fall / 3.5, likeness / 0.6))
    # Strong marks need less of a fall, once a codec's own, at 3/8 and 5/8, are taken off.
    thirds, fifths = (likeness[:, round(height * k / 8) - height // 7, None] for k in (3, 5))
    own = likeness - ((thirds + fifths) / 2).clamp_min(0) * ((8 * counts + 5) % height <= 10)
    strong = torch.stack([lesser / 3.5, own / 0.16, fall / 2]).amin(0) * (share < 0.52)
    evidence = torch.maximum(evidence, strong)
    # Twice the true height has marks too, so of those that are enough, the lower are preferred.
    place = (evidence.clamp_max(1.5) - share * (evidence > 1) + (evidence > 1)).argmax(
        1, keepdim=True
    )
    return counts[place[:, 0]], evidence.gather(1, place)[:, 0]


def comb_strength(frames: Tensor, turn: int) -> Tensor:
    """How far the finest vertical frequency stands out in ``(B, H, W)``; over 1 is combing."""
    lines = _some_lines(frames.mT, turn)
    steps = lines.diff()
    steps = steps[..., : steps.shape[-1] // 16 * 16].unflatten(-1, (-1, 16))
    window = torch.hann_window(18, False, device=lines.device, dtype=lines.dtype)[1:-1]
    spectrum = torch.fft.rfft(steps * window)
    power = (spectrum.real.square() + spectrum.imag.square()).mean((1, 2))
    return power[:, 8] / (4 * power[:, 4:7].amax(1) + 4 * _FAINT)


def _some_lines(frames: Tensor, turn: int) -> Tensor:
    stride = max(1, frames.shape[1] // _LINES)
    first = int((0.5 + 0.618 * turn) % 1 * stride)
    return from_codes(frames[:, first::stride][:, :_LINES].contiguous())


def _marks(spectra: Spectra, length: int) -> tuple[Tensor, Tensor]:
    """Each ``n``, and ``(B, 3, candidates)`` of its marks.

    They are how many deviations its likeness stands out, that likeness, and the decibels by which
    the power falls across its mirror.
    """
    lower, upper, weights = constant(_pairs, spectra.power, length)
    counts, size = lower[:, 0] + upper[:, 0], spectra.power.sqrt()
    likeness = spectra.mirror / ((size[:, lower] * size[:, upper] * weights).sum(2) + 1e-6)
    likeness = likeness - _smoothed(likeness, 9)
    peak = likeness / (1.25 * _smoothed(likeness.abs(), 41) + 1e-3)
    level = 20 * (_smoothed(size, length // 60 * 2 + 1) + 1e-6).log10()
    fall = level[:, counts * 42 // 100] - level[:, counts * 68 // 100]
    return counts, torch.stack([peak, likeness, fall], 1)


def _pairs(length: int, device: torch.device) -> tuple[Tensor, Tensor, Tensor]:
    """For each ``n``, pairs of frequencies that add up to it, and which of them count."""
    counts = torch.arange(length // 7, int(length * 0.7), device=device)[:, None]
    gaps = torch.arange(int(0.5 * _BAND * length), device=device)
    counted = gaps <= _BAND * counts
    lower = counts // 2 - gaps * counted
    return lower, counts - lower, counted


def _smoothed(values: Tensor, width: int) -> Tensor:
    return avg_pool1d(values, width, 1, width // 2, count_include_pad=False)
