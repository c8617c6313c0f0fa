"""Predicted mean opinion score with no reference, from pretrained features and a small head."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import torch
from safetensors.torch import load_file
from torch import Tensor

from torchvqa.core.checks import DataRange, check_choice, check_count
from torchvqa.core.head_slot import WEIGHTS, HeadLike, resolve_head
from torchvqa.core.interface import Features
from torchvqa.core.pictures import PictureMetric
from torchvqa.core.registry import register
from torchvqa.core.sampling import Sampling
from torchvqa.core.specs import FitSpec, InputSpec, ReportSpec
from torchvqa.metrics.opinion.embedding import NAMES, Embedding
from torchvqa.metrics.opinion.head import OpinionHead
from torchvqa.runtime.thread_pool import map_groups
from torchvqa.runtime.tiling import is_tiled

LABEL = "MOS, as people gave it to photographs (LIVE In the Wild)"
DISPLAY = (1920, 1080)

_SOFTNESS = 30  # A frame that scores this many points less counts e times as much.


@register
class Opinion(PictureMetric):
    """Predicted mean opinion score from 0 to 100, in colour, with no reference.

    It judges about one frame a second, without bars or blank frames, and a bad stretch counts for
    more than its length. The scale is that of people's scores for phone photographs. The first use
    downloads DINOv2-small (88 MB) from Hugging Face.

    Args:
        display: The screen's ``(width, height)``, which turns with the picture. A larger picture is
            scaled down to it, and a smaller one loses what being enlarged would cost it.
        every: Judge one frame in this many; 1 gives a loss a gradient in every frame.
        embedding: Also give the 7,494 features that the score is made of, for fitting a head. A
            head that takes them turns this on.
        backbone: A folder that holds DINOv2-small's ``model.safetensors``, in place of the
            download. By default, the variable ``TORCHVQA_BACKBONE`` if it is set.
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Raises:
        OSError: The backbone cannot be downloaded or read.
    """

    name = "opinion"
    feature_names: tuple[str, ...] = ("opinion",)
    input_spec = InputSpec("color", any_size=True)
    report_spec = ReportSpec(heat_map=("quality", False))
    fit_spec = FitSpec(head="ridge", options={"embedding": True})
    downloads = True

    def __init__(
        self,
        *,
        display: Sequence[int] | str = DISPLAY,
        every: int | None = None,
        embedding: bool = False,
        backbone: str | os.PathLike[str] | None = None,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        size = _checked_display(display, self.min_size)
        if every is not None:
            check_count("every", every, 1)
        check_choice("embedding", embedding, (True, False))
        head = None if head is None else resolve_head(head)
        named = head.provenance.feature_names if head else ()
        if embedding or (head and head.n_features > 1) or set(named) & set(NAMES):
            self.feature_names = ("opinion", *NAMES)
            self.report_spec = replace(
                self.report_spec, hidden=frozenset(() if embedding else NAMES)
            )
        super().__init__(head, trainable, data_range=data_range, display=list(size), every=every)
        self.input_spec = replace(self.input_spec, sampling=Sampling(every))
        self.embedding = Embedding(size, backbone)
        self.judge = OpinionHead(load_file(WEIGHTS / "opinion.safetensors"))

    @property
    def predicts(self) -> str | None:
        return super().predicts or LABEL

    def measure_frames(self, *videos: Tensor) -> Features:
        def judge(frames: Tensor) -> Tensor:
            vector, blank = self.embedding(frames)
            logit = self.judge(vector)[:, None]
            values = torch.cat([100 * logit.sigmoid(), vector[:, : len(self.feature_names) - 1]], 1)
            return torch.cat([values * ~blank[:, None], blank[:, None].to(values.dtype)], dim=1)

        rows = _map_frames(judge, videos[0]).unbind(-1)
        return dict(zip((*self.feature_names, "blank"), rows, strict=True))

    def pool_features(self, frames: Features) -> Features:
        """The score is ``-30 log(mean(exp(-score / 30)))`` over the frames that are not blank."""
        shown = 1 - frames["blank"]
        weights = shown * torch.exp(-frames["opinion"] / _SOFTNESS)
        count = shown.sum(-1)
        mean = torch.where(count == 0, 1, weights.sum(-1) / count.clamp_min(1))
        return self._means(frames, weights) | {"opinion": _SOFTNESS * mean.reciprocal().log()}

    def measure_maps(self, *videos: Tensor) -> Features:
        return {"quality": _map_frames(self.embedding.local_quality, videos[0])}


def _map_frames(function: Callable[[Tensor], Tensor], video: Tensor) -> Tensor:
    """Apply a function of ``(N, C, H, W)`` to a batch of clips: on the CPU, a frame to a core."""
    frames = video.flatten(0, 1)
    if not is_tiled(video):
        return function(frames).unflatten(0, video.shape[:2])
    results = map_groups(function, [(frame,) for frame in frames.split(1)])
    return torch.cat(results).unflatten(0, video.shape[:2])


def _checked_display(display: Sequence[int] | str, least: int) -> tuple[int, int]:
    """The longer side, then the shorter."""
    sides: Any = (
        display.lower().replace("×", "x").split("x") if isinstance(display, str) else display
    )
    try:
        shorter, longer = sorted(int(side) for side in sides)
    except (TypeError, ValueError, OverflowError):
        shorter = longer = 0
    if shorter < least:
        raise ValueError(
            f"display must be (width, height) or WIDTHxHEIGHT, each at least {least}, "
            f"got {display!r}"
        )
    return longer, shorter
