"""VIF and ADM, as libvmaf computes them."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import torch
from torch import Tensor

from torchvqa.core.checks import DataRange, check_between
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.metric import Metric
from torchvqa.core.registry import register
from torchvqa.core.specs import FitSpec, InputSpec, ReportSpec
from torchvqa.kernels.operators import (
    adm_sums,
    adm_sums_with_added,
    adm_sums_with_neg,
    decimated,
    information_sums,
    information_sums_with_neg,
)
from torchvqa.ops.statistics.pooling import safe_power
from torchvqa.ops.vmaf.adm import SENSITIVITIES, Sensitivities, details, inner_areas
from torchvqa.ops.vmaf.vif import information
from torchvqa.runtime.thread_pool import map_groups
from torchvqa.runtime.tiling import is_tiled, map_planes

Limits = tuple[float, float]  # The most that a gain in contrast counts for, in ADM and in VIF.

_NEG: Limits = (1.0, 1.0)
_GROUP_PIXELS = 2_100_000  # On the CPU. A group's smaller scales are held at once.


class LadderMetric(Metric):
    """One reference may serve a whole batch, and is then analysed once."""

    needs_reference = True
    min_size = 32
    input_spec: InputSpec | tuple[InputSpec, ...] = InputSpec(reference="shared")


@register
class VIF(LadderMetric):
    """Visual information fidelity; 1 for identical videos.

    The share of the reference's information that the video still carries, over four scales. It is
    the pixel-domain form that libvmaf computes. The features ``vif_scale0`` to ``vif_scale3`` are
    the same share at each scale, from the finest.

    Args:
        gain_limit: The most that a gain in contrast counts for. With 1, sharpening earns nothing.
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> video = torch.rand(2, 1, 64, 64)
        >>> VIF()(video, video).round(decimals=3)
        tensor(1.)
    """

    name = "vif"
    feature_names = ("vif", *(f"vif_scale{scale}" for scale in range(4)))
    report_spec = ReportSpec(heat_map=("information_kept", False))
    best_score = 1.0
    fit_spec = FitSpec(head="logistic")
    _reads_codes = True

    def __init__(
        self,
        *,
        gain_limit: float = 100.0,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        check_between("gain_limit", gain_limit, 1, 100)
        super().__init__(head, trainable, data_range=data_range, gain_limit=gain_limit)

    def measure_frames(self, *videos: Tensor) -> Features:
        return vif_rows(*videos, limit=self.options["gain_limit"])

    def measure_maps(self, *videos: Tensor) -> Features:
        return vif_map(*videos, limit=self.options["gain_limit"])


@register
class ADM(LadderMetric):
    """The share of visible detail that is kept; 1 for identical videos.

    This is libvmaf's ``adm2``, also called the detail loss metric. The features ``adm_scale0`` to
    ``adm_scale3`` are the same share at each level of the wavelet transform, from the finest.

    Args:
        gain_limit: As in `VIF`.
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> video = torch.rand(2, 1, 64, 64)
        >>> ADM()(video, video)
        tensor(1.)
    """

    name = "adm"
    feature_names = ("adm", *(f"adm_scale{scale}" for scale in range(4)))
    report_spec = ReportSpec(heat_map=("detail_lost", True))
    best_score = 1.0
    fit_spec = FitSpec(head="logistic")
    _reads_codes = True

    def __init__(
        self,
        *,
        gain_limit: float = 100.0,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        check_between("gain_limit", gain_limit, 1, 100)
        super().__init__(head, trainable, data_range=data_range, gain_limit=gain_limit)

    def measure_frames(self, *videos: Tensor) -> Features:
        return adm_rows(*videos, limit=self.options["gain_limit"])

    def measure_maps(self, *videos: Tensor) -> Features:
        return adm_map(*videos, limit=self.options["gain_limit"])


def vif_rows(*videos: Tensor, limit: float) -> Features:
    sums = _by_frame(partial(_vif_sums, information_sums), *videos, limit=float(limit))
    return _shares(VIF.feature_names, sums)


def adm_rows(*videos: Tensor, limit: float) -> Features:
    return _adm_shares(_by_frame(adm_sums, *videos, limit=float(limit)), videos[0])


def rows_by_limits(*videos: Tensor, limits: Collection[Limits]) -> dict[Limits, Features]:
    """The rows of ADM and of VIF at each pair of gain limits.

    On the CPU, NEG's limits share their filters and their wavelet transform with one other pair.
    """
    found = {}
    other = next((each for each in limits if each != _NEG), None)
    if other and _NEG in limits and videos[0].is_cpu:
        adm = _by_frame(adm_sums_with_neg, *videos, limit=other[0])
        vif = _by_frame(partial(_vif_sums, information_sums_with_neg), *videos, limit=other[1])
        for index, each in enumerate((other, _NEG)):
            found[each] = _adm_shares(adm[:, :, index], videos[0])
            found[each] |= _shares(VIF.feature_names, vif[:, :, :, index])
    for each in limits:
        if each not in found:
            found[each] = adm_rows(*videos, limit=each[0]) | vif_rows(*videos, limit=each[1])
    return found


def adm_rows_with_added(
    *videos: Tensor, limit: float, sensitivities: Sensitivities, noise: float
) -> Features:
    """ADM as ``adm2``, and ``aim``: the detail that was added, as a share of what is present."""
    numbers = [number for level in sensitivities for number in level]
    cubes = _by_frame(adm_sums_with_added, *videos, limit=limit, sensitivities=numbers)
    norms = _adm_norms(cubes[:, :, :, :2], videos[0], noise)
    added = safe_power(cubes[:, :, :, 2], 1 / 3).sum((-2, -1))
    return _shares(("adm2", *ADM.feature_names[1:]), norms) | {"aim": added / norms[..., 1].sum(2)}


def _adm_shares(cubes: Tensor, video: Tensor) -> Features:
    return _shares(ADM.feature_names, _adm_norms(cubes, video, 1 / 32))


def _adm_norms(cubes: Tensor, video: Tensor, noise: float) -> Tensor:
    """Each band adds a little noise to both, which keeps the share of a flat picture at 1."""
    norms = safe_power(cubes, 1 / 3).sum(-1).unbind(2)
    areas = inner_areas(video.shape[-2], video.shape[-1])
    floors = [3 * (area * noise) ** (1 / 3) for area in areas]
    return torch.stack([a + b for a, b in zip(norms, floors, strict=True)], 2)


def vif_map(*videos: Tensor, limit: float) -> Features:
    def kept(video: Tensor, reference: Tensor) -> Tensor:
        return torch.div(*information(video, reference, scale=0, limit=limit))

    return {"information_kept": map_planes(kept, *_in_pairs(videos))}


def adm_map(
    *videos: Tensor, limit: float, sensitivities: Sensitivities = SENSITIVITIES
) -> Features:
    def lost(video: Tensor, reference: Tensor) -> Tensor:
        kept, present = next(details(video, reference, limit, sensitivities))
        return (present - kept[0]).sum(1)

    return {"detail_lost": map_planes(lost, *_in_pairs(videos))}


def _vif_sums(
    of_scale: Callable[..., Tensor], videos: Tensor, reference: Tensor, *, limit: float
) -> Tensor:
    sums = [of_scale(videos, reference, scale=0, limit=limit)]
    for scale in (1, 2, 3):
        videos, reference = decimated(videos, scale=scale), decimated(reference, scale=scale)
        sums.append(of_scale(videos, reference, scale=scale, limit=limit))
    return torch.stack(sums, 1)


def _in_pairs(videos: tuple[Tensor, ...]) -> list[Tensor]:
    return [video.expand_as(videos[0])[:, :, 0] for video in videos]


def _by_frame(sums: Callable[..., Tensor], *videos: Tensor, **constants: Any) -> Tensor:
    """``(B, T, ...)`` from an operator that takes several videos for each frame of a reference."""
    video, reference = (each[:, :, 0] for each in videos)
    candidates = video.flatten(0, 1)[None] if len(video) == len(reference) else video
    planes, size = reference.flatten(0, 1), len(candidates) * video.shape[2:].numel()
    count = max(1, _GROUP_PIXELS // size) if is_tiled(video) else len(planes)
    groups = list(zip(candidates.split(count, 1), planes.split(count), strict=True))

    def of_group(candidates: Tensor, sources: Tensor) -> Tensor:
        return sums(candidates.flatten(0, 1), sources, **constants).unflatten(
            0, (len(candidates), -1)
        )

    parts = map_groups(of_group, groups) if len(groups) > 1 else [of_group(candidates, planes)]
    found = torch.cat(parts, dim=1)
    return found.reshape(*video.shape[:2], *found.shape[2:])


def _shares(names: tuple[str, ...], sums: Tensor) -> Features:
    """Of all scales together and of each, from ``(B, T, 4, 2)`` of what is kept and present."""
    kept, present = torch.cat([sums.sum(2, keepdim=True), sums], dim=2).unbind(3)
    return dict(zip(names, (kept / present).unbind(2), strict=True))
