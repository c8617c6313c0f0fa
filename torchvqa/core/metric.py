"""The base class of metrics: what users call, built on the stages that each metric implements."""

from collections.abc import Mapping
from typing import Any, Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.core.anchor import pixel_error
from torchvqa.core.checkpoints import ShippedWeights
from torchvqa.core.checks import DataRange, checked_range
from torchvqa.core.head_slot import HeadLike, describe_head, head_inputs, resolve_head
from torchvqa.core.inputs import Video
from torchvqa.core.interface import Features, MetricInterface, parameter_names
from torchvqa.core.running import mapped, measured, run_on_clips
from torchvqa.ops.surrogate_gradient import with_gradient
from torchvqa.runtime.precision import without_autocast


class Metric(MetricInterface):
    """A video quality metric.

    Videos are ``(B, T, C, H, W)``, or ``(T, C, H, W)`` for one clip, whose results then have no
    batch axis. ``C`` is 1 (video-range luma) or 3 (RGB); floats span 0 to 1 and ``uint8`` 0 to 255.
    To state a frame rate or a transfer curve, pass a `Clip` in place of a tensor.

    Every metric takes three more arguments. ``head``, a fitted `Head` or its file, replaces the
    last stage. ``trainable`` lets that head's parameters learn; otherwise they are frozen.
    ``data_range=(low, high)`` says what float tensors span in place of 0 to 1, such as ``(-1, 1)``
    or ``(0, 255)``. It has no bearing on ``uint8`` tensors or on files.

    To write a metric, subclass this and implement `MetricInterface`. The rest, streaming included,
    comes from here.

    Attributes:
        options: The keyword arguments that decide the features, as plain data.
    """

    _needs_values = True
    _anchor = 0.0  # The weight of `pixel_error` in the loss's gradient.

    def __init__(
        self,
        head: HeadLike = None,
        trainable: bool = False,
        *,
        data_range: DataRange = None,
        **options: Any,
    ) -> None:
        super().__init__()
        self.options = options
        self._frame_keywords = parameter_names(self.measure_frames)
        self._map_keywords = parameter_names(self.measure_maps)
        self.float_range = checked_range(data_range)
        self._shipped_weights = ShippedWeights()
        self.register_state_dict_post_hook(_tidy_state)
        self.head = None if head is None else resolve_head(head)
        if self.head is not None:
            self._head_inputs = head_inputs(self.head, self.name, options, self.feature_names)
            self.head.requires_grad_(trainable)
            self.higher_is_better = self.head.provenance.higher_is_better
            self.best_score = 0.0

    @property
    def predicts(self) -> str | None:
        """What a learned score stands for, in words."""
        return None if self.head is None else self.head.provenance.label

    @property
    def settings(self) -> dict[str, Any]:
        """All that decides the score, as plain data."""
        settings = {"name": self.name, **self.options}
        return settings if self.head is None else settings | {"head": describe_head(self.head)}

    def forward(self, video: Video, reference: Video | None = None) -> Tensor:
        """The score of each clip: ``(B,)``."""
        return self.predict(self.features(video, reference))

    def features(self, video: Video, reference: Video | None = None) -> Features:
        """The features pooled over time: name to ``(B,)``."""
        return self.pool(self.frames(video, reference))

    def frames(self, video: Video, reference: Video | None = None) -> Features:
        """The measurements of each frame: name to ``(B, T - window + 1)``.

        A metric that samples frames has a row for each sample.
        """
        return run_on_clips(self, measured, video, reference)

    def maps(self, video: Video, reference: Video | None = None) -> Features:
        """Where in each frame the damage is: name to ``(B, T - window + 1, rows, columns)``."""
        return run_on_clips(self, mapped, video, reference)

    def loss(self, video: Video, reference: Video | None = None) -> Tensor:
        """A scalar to minimise, whichever way the score points: the mean over the batch."""
        excess = self(video, reference).mean() - self.best_score
        loss = -excess if self.higher_is_better else excess
        if not (self._anchor and self.head is None and loss.requires_grad):
            return loss
        return with_gradient(
            loss.detach(), loss + self._anchor * pixel_error(self, video, reference)
        )

    def pool(self, frames: Features) -> Features:
        """From the result of `frames` to that of `features`."""
        with without_autocast(next(iter(frames.values())).device):
            return self.pool_features(frames)

    def predict(self, features: Features) -> Tensor:
        """From the result of `features` to the score."""
        if self.head is not None:
            inputs = torch.stack([features[name] for name in self._head_inputs], dim=-1)
            return self.head(inputs[None])[0]
        with without_autocast(next(iter(features.values())).device):
            return self.score_features(features)

    def curve(self, frames: Features) -> Tensor:
        """From the result of `frames` to the score of each row, as if the clip were no longer.

        A metric that needs several rows for a score uses the ones before, so it starts with NaN.
        """
        rows = self.min_frames - self._specs[0].window + 1
        scores = self.predict(self.pool({k: v.unfold(-1, rows, 1) for k, v in frames.items()}))
        return pad(scores, (rows - 1, 0), value=torch.nan)

    def cautions(self, features: Mapping[str, float]) -> list[str]:
        """What a user should know before trusting the score of a clip with these features."""
        return []

    def damage(self, features: Mapping[str, float]) -> str | None:
        """Which of `ReportSpec.damage` a clip with these features shows most, if it shows any."""
        kind = max(self.report_spec.damage, key=features.__getitem__, default=None)
        return kind if kind and features[kind] >= 0.5 else None

    def check_head(self) -> None:
        """Raise ``ValueError`` if the metric gives features but cannot turn them into a score."""

    def requires_grad_(self, requires_grad: bool = True) -> Self:
        """Thaw or freeze the heads, as ``trainable`` does. The same call on a parent thaws none."""
        for child in self.children():
            child.requires_grad_(requires_grad)
        return super().requires_grad_(requires_grad)

    def extra_repr(self) -> str:
        shown = self.options | ({"data_range": self.float_range} if self.float_range else {})
        return ", ".join(f"{option}={value!r}" for option, value in shown.items())

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        self._shipped_weights.fill_in(self, state, prefix)
        super()._load_from_state_dict(state, prefix, *rest)


def _tidy_state(metric: Metric, state: dict[str, Any], prefix: str, metadata: object) -> None:
    """Leave shipped weights out, and make the rest contiguous, as safetensors wants them."""
    metric._shipped_weights.leave_out(metric, state, prefix)
    for key, value in state.items():
        if key.startswith(prefix) and isinstance(value, Tensor) and not value.is_contiguous():
            state[key] = value.contiguous()
