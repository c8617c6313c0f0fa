"""Extended perceptually weighted PSNR (Helmrich, Siekmann, Becker, Bosse, Marpe, Wiegand, 2020)."""

import math
from functools import partial

import torch
from torch import Tensor

from torchvqa.core.checks import DataRange
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.metric import Metric
from torchvqa.core.reference_store import ReferenceStore
from torchvqa.core.registry import register
from torchvqa.core.specs import FitSpec, InputSpec, Reach, ReportSpec
from torchvqa.kernels.operators import block_activity, block_errors
from torchvqa.metrics.planar import PLANES
from torchvqa.ops.facts import ClipFacts
from torchvqa.runtime.constants import constant
from torchvqa.runtime.frame_lists import FrameList, map_frames
from torchvqa.runtime.tiling import of_all_planes

_DEFAULT_FACTS = ClipFacts()
_NAMES = tuple(f"xpsnr_{plane}" for plane in PLANES)
_UHD, _MOST_UNHALVED, _MOST_SMOOTHED = 3840 * 2160, 2048 * 1152, 640 * 480  # In pixels.
_HIGH_RATE = 32  # From here on, the change in time is a second difference.
_LEAST_ACTIVITY = 4  # In 8-bit levels.


@register
class XPSNR(Metric):
    """PSNR in dB, at most 100, in which errors count for less where the reference is busy.

    It is FFmpeg's ``xpsnr``. The score is the least of ``xpsnr_y``, ``xpsnr_cb`` and ``xpsnr_cr``,
    as its authors advise. A file's chroma keeps its resolution; a tensor's is full.

    Args:
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> video = torch.full((2, 1, 32, 32), 0.5)
        >>> XPSNR()(video + 0.1, video).round()
        tensor(20.)
    """

    name = "xpsnr"
    feature_names = ("xpsnr", *_NAMES)
    needs_reference = True
    min_size = 8
    input_spec = tuple(
        InputSpec(signal, reach=Reach(2, 0, False), reference="shared", checks_finite=False)
        for signal in ("luma", "chroma")
    )
    report_spec = ReportSpec(heat_map=("weighted_error", True), _columns=PLANES)
    fit_spec = FitSpec(head="logistic")
    _reads_codes = True

    def __init__(
        self, *, data_range: DataRange = None, head: HeadLike = None, trainable: bool = False
    ) -> None:
        super().__init__(head, trainable, data_range=data_range)

    def measure_frames(
        self, *videos: Tensor, reference_facts: ClipFacts = _DEFAULT_FACTS
    ) -> Features:
        return _Stream().push(*videos, reference_facts=reference_facts)

    def pool_features(self, frames: Features) -> Features:
        """The mean is that of the errors' square roots."""
        roots = torch.pow(10, torch.stack([frames[name] for name in _NAMES], -1) / -20)
        return _named(-20 * roots.mean(-2).log10())

    def measure_maps(
        self, *videos: Tensor, reference_facts: ClipFacts = _DEFAULT_FACTS
    ) -> Features:
        video, reference = (each[:, :, 0] for each in videos[:2])
        # A map is often of one frame, which is then taken to stand still.
        past = reference[:, :1].expand(-1, 2, -1, -1)
        weights, block = _weights(FrameList(past, reference), reference_facts)
        weights = weights.repeat_interleave(block, 2).repeat_interleave(block, 3)
        weights = weights[..., : video.shape[2], : video.shape[3]]
        return {"weighted_error": (video - reference).square() * weights}

    def open_stream(self, store: ReferenceStore | None) -> "_Stream":
        return _Stream()


class _Stream:
    """Keeps the reference's last two frames. As in FFmpeg, zeros come before the first."""

    def __init__(self) -> None:
        self._past: Tensor | None = None

    def push(self, *videos: Tensor, reference_facts: ClipFacts = _DEFAULT_FACTS) -> Features:
        luma = videos[1][:, :, 0]
        if not luma.shape[1]:
            return {}
        past = luma.new_zeros(len(luma), 2, *luma.shape[2:]) if self._past is None else self._past
        frames = FrameList(past, luma)
        self._past = torch.cat(frames.cut(luma.shape[1]).pieces, 1)
        weights, block = _weights(frames, reference_facts)
        errors = []
        for video, reference in (videos[:2], videos[2:]):
            rows, columns = (max(1, block * video.shape[i] // luma.shape[i]) for i in (-2, -1))
            sums = [
                of_all_planes(block_errors, clip, source, rows=rows, columns=columns)
                for clip, source in _pairs(video, reference)
            ]
            weighed = torch.cat(sums) * weights[:, :, None]
            errors.append(weighed.sum(-1).sum(-1) / video.shape[-2:].numel())
        depth = min(max(reference_facts.depth, 8), 16)
        shares = torch.cat(errors, -1) / ((2**depth - 1) / 2 ** (depth - 8) / 255) ** 2
        shares = shares.masked_fill(~shares.isfinite(), torch.nan)
        return _named(-10 * shares.clamp_min(1e-10).log10())

    def finish(self) -> Features:
        return {}


def _pairs(video: Tensor, reference: Tensor) -> list[tuple[Tensor, Tensor]]:
    """Clip by clip if they share the reference, which is then never copied."""
    if len(video) == len(reference):
        return [(video, reference)]
    return [(clip, reference) for clip in video.split(1)]


def _named(planes: Tensor) -> Features:
    return {"xpsnr": planes.amin(-1)} | dict(zip(_NAMES, planes.unbind(-1), strict=True))


def _weights(frames: FrameList, facts: ClipFacts) -> tuple[Tensor, int]:
    """For each block of all but the first two frames, ``(B, T, rows, columns)``; and its side."""
    like = frames.pieces[0]
    height, width = like.shape[2:]
    root = math.sqrt(height * width / _UHD)
    if (block := 4 * int(32 * root + 0.5)) == 0:  # So small a frame gets plain PSNR.
        shape = len(like), frames.length - 2, 1, 1
        return torch.ones(shape, dtype=torch.float32, device=like.device), 4 * max(height, width)
    step = 1 + (height * width > _MOST_UNHALVED)
    measure = partial(block_activity, block=block, step=step, order=1 + (facts.rate >= _HIGH_RATE))
    sums = map_frames(measure, *reversed(frames.threes())).joined()
    factors, is_empty = constant(_block_factors, sums, height, width, block, step, sums.dtype)
    weights = 1 / (sums * factors).sum(2).clamp_min(_LEAST_ACTIVITY)
    # FFmpeg gives a block that lies wholly in the margin an activity of one code.
    weights = weights.masked_fill(is_empty, 2.0 ** (min(max(facts.depth, 8), 16) - 8))
    if height * width <= _MOST_SMOOTHED:
        weights = _smoothed(weights)
    return weights * math.sqrt(2**11 / root), block


def _block_factors(
    height: int, width: int, block: int, step: int, dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, Tensor]:
    """What turns each block's two sums into its activity, and whether it has no inner pixels."""
    sides, inner = [], []
    for length in (height, width):
        starts = torch.arange(0, length, block, dtype=dtype, device=device)
        sides.append((length - starts).clamp_max(block))
        margins = (starts == 0).to(dtype) + (starts + block >= length).to(dtype)
        inner.append((sides[-1] - step * margins).clamp_min(0))
    areas = inner[0][:, None] * inner[1]
    # In a halved frame, FFmpeg drops the spatial sum of a narrow block.
    in_space = (255 / areas.clamp_min(1)).masked_fill((inner[1] <= 12) & (step == 2), 0)
    return torch.stack([in_space, 2 * 255 / (sides[0][:, None] * sides[1])]), areas == 0


def _smoothed(weights: Tensor) -> Tensor:
    """No block may outweigh all of those to its left, to its right and above it."""
    wider = torch.nn.functional.pad(weights, (1, 1))
    beside = torch.minimum(weights, torch.maximum(wider[..., :-2], wider[..., 2:]))
    rows = [beside[:, :, 0]]
    for least, most in zip(beside.unbind(2)[1:], weights.unbind(2)[1:], strict=True):
        rows.append(rows[-1].clamp(least, most))
    return torch.stack(rows, 2)
