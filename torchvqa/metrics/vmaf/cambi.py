"""CAMBI, the banding index that VMAF v1 contains."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchvqa.core.checks import DataRange
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.metric import Metric
from torchvqa.core.registry import register
from torchvqa.core.specs import FitSpec, InputSpec, ReportSpec
from torchvqa.kernels.operators import band_strengths, worst_means
from torchvqa.metrics.vmaf.stairs import stair_map, stair_shares
from torchvqa.ops.facts import ClipFacts
from torchvqa.ops.surrogate_gradient import with_gradient
from torchvqa.ops.transforms.pyramid import summed_scales
from torchvqa.ops.vmaf import cambi
from torchvqa.runtime.tiling import is_recorded, map_planes

_DEFAULT_FACTS = ClipFacts()
_ANNOYING = 5.0  # Where Netflix finds that banding starts to annoy.
_WORST = 24.0
_POSTERISED = 0.1  # The share of a frame in coarse bands that makes it banded.
_GROUP_PIXELS = 2_100_000


class Viewing(NamedTuple):
    """How the picture is seen.

    Attributes:
        visibility: Which steps show on the display.
        halves: Whether the finest scale is left out.
    """

    visibility: cambi.Visibility
    halves: bool = False


_SDR, _PQ = (Viewing(cambi.visibility(curve, 0.0)) for curve in ("sdr", "pq"))


@register
class CAMBI(Metric):
    """Banding, as libvmaf measures it: 0 for none, about 5 where it starts to annoy, 24 at worst.

    It sees steps of one 8-bit level. The feature ``coarse_bands`` is the share of the picture
    between greater ones. ``banding`` is the share of frames that have either, and from 0.5 a fault.
    A tensor is judged as 8-bit video, unless its `Clip` states another depth. PQ is judged on an
    HDR display. The gradient is that of a stand-in, which dithers the bands.

    Args:
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> sky = torch.linspace(0.2, 0.25, 320).expand(1, 1, 240, 320)
        >>> [round(float(CAMBI()(each))) for each in (sky, sky + torch.rand_like(sky) / 50)]
        [15, 0]
    """

    name = "cambi"
    feature_names = ("cambi", "coarse_bands", "banding")
    higher_is_better = False
    min_size = 32
    input_spec = InputSpec(as_coded=True)
    report_spec = ReportSpec(faults=("banding",), heat_map=("banding", True))
    fit_spec = FitSpec(head="logistic")
    _reads_codes = True

    def __init__(
        self, *, data_range: DataRange = None, head: HeadLike = None, trainable: bool = False
    ) -> None:
        super().__init__(head, trainable, data_range=data_range)

    def measure_frames(self, *videos: Tensor, facts: ClipFacts = _DEFAULT_FACTS) -> Features:
        scores = banding_scores(videos[0], facts, _PQ if facts.curve == "pq" else _SDR)
        coarse = stair_shares(videos[0][:, :, 0])
        is_banded = (scores >= _ANNOYING) | (coarse >= _POSTERISED)
        return {"cambi": scores, "coarse_bands": coarse, "banding": is_banded.to(scores.dtype)}

    def measure_maps(self, *videos: Tensor, facts: ClipFacts = _DEFAULT_FACTS) -> Features:
        fine = banding_map(videos[0], facts, _PQ if facts.curve == "pq" else _SDR)["cambi"]
        coarse = map_planes(stair_map, videos[0][:, :, 0])
        return {"banding": torch.maximum(fine, _WORST * coarse), "cambi": fine}


def banding_scores(video: Tensor, facts: ClipFacts, viewing: Viewing) -> Tensor:
    """``(B, T)``."""

    def of_planes(planes: Tensor) -> Tensor:
        maps, weights = _scales(planes, facts, viewing)
        means = [
            weight * worst_means(each, count=max(1, int(cambi.WORST_SHARE * each[0].numel())))
            for each, weight in zip(maps, weights, strict=True)
        ]
        scores = torch.stack(means, -1).sum(-1)
        if not is_recorded(planes):
            return scores
        strength = _summed(maps, weights, planes.shape[1:], viewing.halves)
        return with_gradient(scores, (strength * _flatness(planes)).mean((1, 2)))

    return map_planes(of_planes, video[:, :, 0], pixels=_GROUP_PIXELS)


def banding_map(video: Tensor, facts: ClipFacts, viewing: Viewing) -> Features:
    def of_planes(planes: Tensor) -> Tensor:
        return _summed(*_scales(planes, facts, viewing), planes.shape[1:], viewing.halves)

    return {"cambi": map_planes(of_planes, video[:, :, 0], pixels=_GROUP_PIXELS)}


def _scales(planes: Tensor, facts: ClipFacts, viewing: Viewing) -> tuple[list[Tensor], list[float]]:
    """The strengths at each scale, and their weights."""
    # Full range has been mapped to video range, so its steps lie between those of 8 bits.
    bits = 10 if facts.range == "full" else min(max(facts.depth, 8), 10)
    maps = band_strengths(
        planes.detach(),
        bits=bits,
        undithers=facts.depth < 10,
        halves=viewing.halves,
        brightest=viewing.visibility.brightest,
        darkest=viewing.visibility.darkest,
    )
    area = cambi.window_side(planes.shape[1], planes.shape[2], halves=viewing.halves) ** 2
    return list(maps), [weight / area for weight in cambi.SCALE_WEIGHTS]


def _summed(maps: list[Tensor], weights: list[float], size: torch.Size, halves: bool) -> Tensor:
    """All scales at the frame's size."""
    weighed = [each * weight for each, weight in zip(maps, weights, strict=True)]
    return summed_scales([maps[0].new_zeros(1, *size), *weighed] if halves else weighed)


def _flatness(planes: Tensor) -> Tensor:
    """Near 1 where a pixel equals its neighbours. A fixed grain gives a flat area a slope."""
    rows, columns = (torch.arange(side, device=planes.device) for side in planes.shape[1:])
    grain = (rows[:, None] * 7919 + columns * 4273) % 1009
    grain = (grain * grain % 1009).to(planes.dtype) / 1009 - 0.5
    levels = cambi.undithered(planes * 1020 + grain)
    right, below = cambi.neighbours(levels)
    return 1 / (1 + (levels - right).square() + (levels - below).square())
