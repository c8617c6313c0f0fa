"""Metrics that compare planes one by one, and so can take chroma at its own resolution."""

import copy
from dataclasses import replace
from typing import Any, Literal, Self

from torch import Tensor

from torchvqa.core.checks import check_choice
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.metric import Metric
from torchvqa.core.specs import FitSpec, InputSpec
from torchvqa.metrics.protocol import by_protocol
from torchvqa.ops.color import from_codes, to_chroma, to_luma

Channels = Literal["luma", "all", "yuv"]

PLANES = ("y", "cb", "cr")


class PlanarMetric(Metric):
    """Has the option ``channels``. With ``"yuv"``, each feature also comes for each plane.

    The planes then count by their numbers of samples, as they do in FFmpeg.
    """

    needs_reference = True
    fit_spec = FitSpec(head="logistic")
    input_spec: InputSpec | tuple[InputSpec, ...]

    def __init__(self, head: HeadLike, trainable: bool, **options: Any) -> None:
        check_choice("channels", options["channels"], ("luma", "all", "yuv"))
        if options["channels"] == "yuv":
            own = self.feature_names
            self.feature_names = (*own, *(f"{name}_{plane}" for plane in PLANES for name in own))
            if "protocol" in options:
                raise ValueError("protocol='sr' takes the channels 'luma' or 'all', not 'yuv'")
        super().__init__(head, trainable, **options)
        self.min_size += 2 * options.get("border", 0)
        signal: Any = "color" if options["channels"] == "all" or "protocol" in options else "luma"
        self.input_spec = replace(self._specs[0], signal=signal)
        if options["channels"] == "yuv":
            self._add_chroma(PLANES)

    def measure_planes(self, video: Tensor, reference: Tensor) -> Tensor:
        """A value for each plane that may be averaged: ``(B, T, C, H, W) -> (B, T, C)``."""
        raise NotImplementedError

    def rows_of(self, values: Tensor) -> Features:
        """The measurements that follow from those values."""
        return {self.name: values}

    def measure_frames(self, *videos: Tensor) -> Features:
        if len(videos) == 4:
            return self.measure_yuv(*videos)
        if self.options["channels"] == "yuv":  # Called directly, with RGB.
            floats = [from_codes(video) for video in videos]
            return self.measure_yuv(*map(to_luma, floats), *map(to_chroma, floats))
        return self.rows_of(self.measure_planes(*self.mapped(videos)).mean(2))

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
        if self.options["channels"] == "yuv":
            return [to_luma(each) for each in videos[:2]]
        return [by_protocol(each, self.options) for each in videos[:2]]

    def with_chroma(self) -> Self:
        """A copy that gives the features of the chroma too, with the same score."""
        twin = copy.copy(self)
        if self.options["channels"] == "luma" and "protocol" not in self.options:
            twin._add_chroma(PLANES[1:])
        return twin

    def _add_chroma(self, columns: tuple[str, ...]) -> None:
        self.input_spec = self._yuv_spec(self._specs[0])
        self.report_spec = replace(self.report_spec, _columns=columns)

    def _yuv_spec(self, luma: InputSpec) -> InputSpec | tuple[InputSpec, ...]:
        return luma, replace(luma, signal="chroma")

    def _skip_finite_check(self) -> None:
        """For a metric whose result is NaN whenever any pixel is."""
        specs = tuple(replace(spec, checks_finite=False) for spec in self._specs)
        self.input_spec = specs if len(specs) > 1 else specs[0]
