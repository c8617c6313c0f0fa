"""Predicted mean opinion score with no reference, from pretrained features and a small head."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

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
from torchvqa.heads import Head
from torchvqa.metrics.glitch import Glitch
from torchvqa.metrics.motion import Motion
from torchvqa.metrics.opinion.embedding import NAMES, Embedding
from torchvqa.metrics.opinion.head import OpinionHead, as_video
from torchvqa.metrics.opinion.timing import time_terms
from torchvqa.runtime.thread_pool import map_groups
from torchvqa.runtime.tiling import is_tiled

LABELS = {
    "video": "MOS, as people gave it to photographs and videos (LIVE In the Wild, KoNViD-1k)",
    "photographs": "MOS, as people gave it to photographs (LIVE In the Wild)",
}
DISPLAY = (1920, 1080)

SOFTNESS = 30  # A frame that scores this many points less counts e times as much.


@register
class Opinion(PictureMetric):
    """Predicted mean opinion score from 0 to 100, in colour, with no reference.

    It judges about one frame a second, without bars or blank frames, and a bad stretch counts for
    more than its length. It watches every frame for shake, stutter, warping, flicker and stillness.
    The scale is that of people's scores for phone photographs and for uploaded videos. The first
    use downloads DINOv2-small (88 MB) from Hugging Face.

    DINOv2 sees the picture at 336×336, with its lighter side to the right so that mirroring changes
    nothing, and `Blind`'s network sees the pixels. A head turns their features into a score. A
    second, linear head sees only a codec's damage and noise, and caps it, so that a fine subject
    cannot make up for them.

    The samples are every 27th frame at 20 to 40 frames a second, and in a short clip every 9th,
    every 3rd or all, so that there are three. Of their values, ``still`` is the score as a
    photograph, which a single picture keeps, and ``steady`` that on the scale of video, before the
    loss for how it moves. The clip's score is ``-30 log(mean(exp(-score / 30)))``.

    Args:
        display: The screen's ``(width, height)``, which turns with the picture. A larger picture is
            scaled down to it, and a smaller one loses what being enlarged would cost it.
        every: Judge the looks of one frame in this many; 1 gives a loss that gradient in all.
        embedding: Also give the 7,494 features that the score is made of, for fitting a head. A
            head that takes them turns this on.
        preset: ``"video"``, or ``"photographs"`` for the scores of torchvqa 0.2.0, which judge
            frames alone. By default it is ``"video"``, unless the head was fitted on the other.
        backbone: A folder that holds DINOv2-small's ``model.safetensors``, in place of the
            download. By default, the variable ``TORCHVQA_BACKBONE`` if it is set.
        fast: Run DINOv2 in bfloat16 on a CPU with Intel's AMX, as the default run does. That moves
            a score by a few tenths at most. Other devices, and a loss, keep float32.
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
        preset: Literal["video", "photographs"] | None = None,
        backbone: str | os.PathLike[str] | None = None,
        fast: bool = False,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        size = _checked_display(display, self.min_size)
        if every is not None:
            check_count("every", every, 1)
        check_choice("embedding", embedding, (True, False))
        check_choice("fast", fast, (True, False))
        head = None if head is None else resolve_head(head)
        named = head.provenance.feature_names if head else ()
        if embedding or (head and head.n_features > 1) or set(named) & set(NAMES):
            self.feature_names = ("opinion", *NAMES)
            self.report_spec = replace(
                self.report_spec, hidden=frozenset(() if embedding else NAMES)
            )
        self.preset = _checked_preset(preset, head)
        # The older preset has the settings that it had in the results and caches of its release.
        options: dict[str, Any] = {"display": list(size), "every": every}
        options |= {"preset": "video"} if self.preset == "video" else {}
        options |= {"fast": True} if fast else {}
        super().__init__(head, trainable, data_range=data_range, **options)
        self.input_spec = replace(self.input_spec, sampling=Sampling(every))
        self.embedding = Embedding(size, backbone, self.preset, bfloat16=fast)
        stem = "opinion" if self.preset == "video" else f"opinion_{self.preset}"
        self.judge = OpinionHead(load_file(WEIGHTS / f"{stem}.safetensors"))
        watchers = (Motion, Glitch) if self.preset == "video" else ()
        self._watchers = tuple(each(data_range=data_range) for each in watchers)

    @classmethod
    def _implied_options(cls, settings: Mapping[str, Any]) -> dict[str, Any]:
        return {"preset": "photographs"}

    @property
    def _companions(self) -> Sequence[Any]:
        return self._watchers

    @property
    def predicts(self) -> str | None:
        return super().predicts or LABELS[self.preset]

    def measure_frames(self, *videos: Tensor) -> Features:
        names = (*self.feature_names, "blank", *["steady"] * bool(self._watchers))

        def judge(frames: Tensor) -> Tensor:
            vector, blank = self.embedding(frames)
            logit = self.judge(vector)[:, None]
            values = torch.cat([100 * logit.sigmoid(), vector[:, : len(self.feature_names) - 1]], 1)
            columns = [values * ~blank[:, None], blank[:, None].to(values.dtype)]
            if self._watchers:
                logit = as_video(self.judge.parts(vector), self.judge.video)
                columns.append((100 * logit.sigmoid() * ~blank)[:, None])
            return torch.cat(columns, dim=1)

        return dict(zip(names, _map_frames(judge, videos[0]).unbind(-1), strict=True))

    def _joined_rows(self, rows: Features, others: Sequence[Features], places: Tensor) -> Features:
        """``still`` is a sample's score as a photograph, and ``steady`` in a flawless motion."""
        terms = time_terms(others[0], others[1], places)
        steady = rows.get("steady", rows["opinion"])  # A subclass may give rows of its own.
        logits = (steady / 100).logit(1e-6) - (terms[..., 1:] * self.judge.costs).sum(-1)
        moving = 100 * logits.sigmoid() * (1 - rows["blank"])
        score = torch.lerp(rows["opinion"], moving, terms[..., 0])
        return rows | {"opinion": score, "still": rows["opinion"]}

    def pool_features(self, frames: Features) -> Features:
        """The score is ``-30 log(mean(exp(-score / 30)))`` over the frames that are not blank."""
        shown = 1 - frames["blank"]
        weights = shown * torch.exp(-frames["opinion"] / SOFTNESS)
        count = shown.sum(-1)
        mean = torch.where(count == 0, 1, weights.sum(-1) / count.clamp_min(1))
        return self._means(frames, weights) | {"opinion": SOFTNESS * mean.reciprocal().log()}

    def measure_maps(self, *videos: Tensor) -> Features:
        return {"quality": _map_frames(self.embedding.local_quality, videos[0])}


def _map_frames(function: Callable[[Tensor], Tensor], video: Tensor) -> Tensor:
    """Apply a function of ``(N, C, H, W)`` to a batch of clips: on the CPU, a frame to a core."""
    frames = video.flatten(0, 1)
    if not is_tiled(video):
        return function(frames).unflatten(0, video.shape[:2])
    results = map_groups(function, [(frame,) for frame in frames.split(1)])
    return torch.cat(results).unflatten(0, video.shape[:2])


def _checked_preset(preset: str | None, head: Head | None) -> str:
    """A head that states no options was fitted on the default of the release that made it."""
    check_choice("preset", preset, (None, *LABELS))
    if head is None or "display" not in head.provenance.options:
        return preset or ("photographs" if head and head._generation < 3 else "video")
    own = str(head.provenance.options.get("preset", "photographs"))
    if preset not in (None, own):
        raise ValueError(f"the head was fitted for opinion with preset={own!r}, not {preset!r}")
    return own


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
