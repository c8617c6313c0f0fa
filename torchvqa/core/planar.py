"""Metrics that compare planes one by one, and so can take chroma at its own resolution."""

import copy
from typing import Any, Literal, Self

import torch
from torch import Tensor

from torchvqa.core.checks import check_choice
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.metric import Metric
from torchvqa.core.row_table import RowTable
from torchvqa.ops.color import from_codes, to_chroma, to_luma
from torchvqa.runtime.precision import without_autocast

Channels = Literal["luma", "all", "yuv"]

PLANES = ("y", "cb", "cr")


class PlanarMetric(Metric):
    """Has the option ``channels``. With ``"yuv"``, each feature also comes for each plane.

    The planes then count by their numbers of samples, as they do in FFmpeg.

    Attributes:
        takes_chroma: Whether a file's chroma planes are measured too, by a `PlanarStream`.
    """

    needs_reference = True
    head_kind = "logistic"
    takes_chroma = False

    def __init__(self, head: HeadLike, trainable: bool, **options: Any) -> None:
        check_choice("channels", options["channels"], ("luma", "all", "yuv"))
        if options["channels"] == "yuv":
            self._add_chroma()
        super().__init__(head, trainable, **options)
        self.needs_color = options["channels"] != "luma"

    def measure_planes(self, video: Tensor, reference: Tensor) -> Tensor:
        """A value for each plane that may be averaged: ``(B, T, C, H, W) -> (B, T, C)``."""
        raise NotImplementedError

    def rows_of(self, values: Tensor) -> Features:
        """The measurements that follow from those values."""
        return {self.name: values}

    def measure_frames(self, *videos: Tensor) -> Features:
        if self.options["channels"] == "yuv":
            floats = [from_codes(video) for video in videos]
            return self.measure_yuv(*map(to_luma, floats), *map(to_chroma, floats))
        return self.rows_of(self.measure_planes(*videos).mean(2))

    def measure_yuv(self, *planes: Tensor) -> Features:
        """From the luma of the video and of the reference, and then the Cb and Cr of each."""
        luma, chroma = self.measure_planes(*planes[:2])[..., 0], self.measure_planes(*planes[2:])
        share = planes[2].shape[-2:].numel() / planes[0].shape[-2:].numel()
        is_weighed = self.options["channels"] == "yuv"
        rows = self.rows_of(
            (luma + share * chroma.sum(2)) / (1 + 2 * share) if is_weighed else luma
        )
        for plane, values in zip(PLANES, (luma, *chroma.unbind(2)), strict=True):
            rows |= {f"{name}_{plane}": row for name, row in self.rows_of(values).items()}
        return rows

    def mapped(self, videos: tuple[Tensor, ...]) -> list[Tensor]:
        """What `measure_maps` looks at. A map of planes of several sizes is that of luma."""
        return list(map(to_luma, videos) if self.options["channels"] == "yuv" else videos)

    def with_chroma(self) -> Self:
        """A copy that gives the features of a file's chroma too, with the same score."""
        twin = copy.copy(self)
        if self.options["channels"] == "luma":
            twin.takes_chroma = True
        return twin

    def _add_chroma(self) -> None:
        own = self.feature_names
        self.feature_names = (*own, *(f"{name}_{plane}" for plane in PLANES for name in own))
        self.takes_chroma = True


class PlanarStream:
    """Like `Stream`, for the four tensors of `PlanarMetric.measure_yuv`."""

    def __init__(self, metric: PlanarMetric) -> None:
        self._metric, self._table, self._batched = metric, RowTable(), True

    @torch.no_grad()
    def push(self, *planes: Tensor) -> None:
        self._batched = planes[0].ndim == 5
        clips = [each if self._batched else each[None] for each in planes]
        with without_autocast(planes[0].device):
            self._table.append(self._metric.measure_yuv(*clips))

    def frames(self) -> Features:
        rows = self._table.rows()
        return rows if self._batched else {name: row[0] for name, row in rows.items()}
