"""The three stages of every metric: features for each frame, pooling over time, and a head."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from functools import reduce
from typing import Any, ClassVar, Protocol, Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.metrics._checkpoints import ShippedWeights
from torchvqa.metrics._checks import DataRange, as_batch, checked_range
from torchvqa.metrics._head_slot import HeadLike, describe_head, head_inputs, resolve_head
from torchvqa.metrics.spool import Spool
from torchvqa.ops.color import to_luma, to_unit_range
from torchvqa.ops.fusion import fusing
from torchvqa.ops.modules import StableModule
from torchvqa.ops.precision import without_autocast
from torchvqa.ops.tiling import is_tiled

Features = dict[str, Tensor]

# The CPU takes a long clip in spans of this many pixels, which bounds its working memory.
_SPAN_PIXELS = 20_000_000


class Flow(Protocol):
    """Stage one for a stream: rows come out, in order, some time after their frames go in."""

    def push(self, *videos: Tensor) -> Features: ...

    def finish(self) -> Features: ...


class Metric(StableModule):
    """A video quality metric.

    Videos are ``(B, T, C, H, W)``, or ``(T, C, H, W)`` for one clip, whose results then have no
    batch axis. ``C`` is 1 (video-range luma) or 3 (RGB); floats span 0 to 1 and ``uint8`` 0 to 255.

    Every metric takes three more arguments. ``head``, a fitted `Head` or its file, replaces the
    last stage. ``trainable`` lets that head's parameters learn; otherwise they are frozen.
    ``data_range=(low, high)`` says what float tensors span in place of 0 to 1, such as ``(-1, 1)``
    or ``(0, 255)``. It has no bearing on ``uint8`` tensors or on files.

    A subclass sets the attributes and writes `_measure`; it may replace `_pool`, `_score` and
    `_maps`. The rest, streaming included, is written once.

    Attributes:
        name: The name in the registry and in results.
        feature_names: The keys of `features`.
        higher_is_better: Which way the score points.
        needs_reference: Whether the metric compares the video with another.
        takes_still_reference: Whether one frame, or one clip, may be the reference of them all.
        needs_color: Whether RGB input is measured as it is, rather than as luma.
        window: How many consecutive frames make one row of `frames`.
        min_size: The least height and width, in pixels.
        damage_kinds: The features, from 0 to 1, that name a kind of damage.
        heat_map: Which of `maps` best shows the damage, and whether its high values are the bad.
        options: The keyword arguments that decide the features, as plain data.
        revision: Rises whenever the features of a video would change; it keys cached features.
        head_kind: The kind of head that ``torchvqa fit`` gives the metric by default.
        compiled: Whether to use compiled kernels when no gradient is needed; see `create`.
    """

    name: ClassVar[str]
    feature_names: tuple[str, ...]
    higher_is_better: bool = True
    needs_reference: bool = False
    takes_still_reference: bool = False
    needs_color: bool = False
    window: int = 1
    min_size: int = 1
    damage_kinds: tuple[str, ...] = ()
    heat_map: tuple[str, bool] | None = None
    revision: ClassVar[int] = 1
    head_kind: ClassVar[str] = "mlp"
    compiled: bool = False
    _in_one_span: bool = False  # Whether a row may depend on frames beyond its window.
    _best: float = 0.0  # The loss is the distance from this score.
    _needs_values = True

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
        self._float_range = checked_range(data_range)
        self._shipped_weights = ShippedWeights()
        self.register_state_dict_post_hook(_tidy_state)
        self.head = None if head is None else resolve_head(head)
        if self.head is not None:
            self._head_inputs = head_inputs(self.head, self.name, options, self.feature_names)
            self.head.requires_grad_(trainable)
            self.higher_is_better = self.head.provenance.higher_is_better
            self._best = 0.0

    @property
    def min_frames(self) -> int:
        """The fewest frames that give a score."""
        return self.window

    @property
    def predicts(self) -> str | None:
        """What a learned score stands for, in words."""
        return None if self.head is None else self.head.provenance.label

    @property
    def settings(self) -> dict[str, Any]:
        """All that decides the score, as plain data."""
        settings = {"name": self.name, **self.options}
        return settings if self.head is None else settings | {"head": describe_head(self.head)}

    def forward(self, video: Tensor, reference: Tensor | None = None) -> Tensor:
        """The score of each clip: ``(B,)``."""
        return self.predict(self.features(video, reference))

    def features(self, video: Tensor, reference: Tensor | None = None) -> Features:
        """The features pooled over time: name to ``(B,)``."""
        return self.pool(self.frames(video, reference))

    def frames(self, video: Tensor, reference: Tensor | None = None) -> Features:
        """The measurements of each frame: name to ``(B, T - window + 1)``."""
        return self._over_time(self._checked_rows, video, reference)

    def maps(self, video: Tensor, reference: Tensor | None = None) -> Features:
        """Where in each frame the damage is: name to ``(B, T - window + 1, rows, columns)``."""
        return self._over_time(self._maps, video, reference)

    def loss(self, video: Tensor, reference: Tensor | None = None) -> Tensor:
        """A scalar to minimise, whichever way the score points: the mean over the batch."""
        excess = self(video, reference).mean() - self._best
        return -excess if self.higher_is_better else excess

    def pool(self, frames: Features) -> Features:
        """From the result of `frames` to that of `features`."""
        with without_autocast(next(iter(frames.values())).device):
            return self._pool(frames)

    def predict(self, features: Features) -> Tensor:
        """From the result of `features` to the score."""
        if self.head is not None:
            inputs = torch.stack([features[name] for name in self._head_inputs], dim=-1)
            return self.head(inputs[None])[0]
        with without_autocast(next(iter(features.values())).device):
            return self._score(features)

    def curve(self, frames: Features) -> Tensor:
        """From the result of `frames` to the score of each row, as if the clip were no longer.

        A metric that needs several rows for a score uses the ones before, so it starts with NaN.
        """
        rows = self.min_frames - self.window + 1
        scores = self.predict(self.pool({k: v.unfold(-1, rows, 1) for k, v in frames.items()}))
        return pad(scores, (rows - 1, 0), value=torch.nan)

    def cautions(self, features: Mapping[str, float]) -> list[str]:
        """What a user should know before trusting the score of a clip with these features."""
        return []

    def damage(self, features: Mapping[str, float]) -> str | None:
        """Which of ``damage_kinds`` a clip with these features shows most, if it shows any."""
        kind = max(self.damage_kinds, key=features.__getitem__, default=None)
        return kind if kind and features[kind] >= 0.5 else None

    def check_head(self) -> None:
        """Raise ``ValueError`` if the metric gives features but cannot turn them into a score."""

    def check_size(self, height: int, width: int) -> None:
        """Raise ``ValueError`` if frames of this size are too small."""
        if min(height, width) < self.min_size:
            raise ValueError(
                f"{self.name} needs frames of at least {self.min_size}×{self.min_size}, "
                f"got {width}×{height}{self._size_advice(min(height, width))}"
            )

    def check_length(self, frames: int) -> None:
        """Raise ``ValueError`` if a clip of this many frames is too short."""
        if frames < self.min_frames:
            noun = "frame" if self.min_frames == 1 else "frames"
            raise ValueError(f"{self.name} needs at least {self.min_frames} {noun}, got {frames}")

    def requires_grad_(self, requires_grad: bool = True) -> Self:
        """Thaw or freeze the heads, as ``trainable`` does. The same call on a parent thaws none."""
        for child in self.children():
            child.requires_grad_(requires_grad)
        return super().requires_grad_(requires_grad)

    def extra_repr(self) -> str:
        shown = self.options | ({"data_range": self._float_range} if self._float_range else {})
        return ", ".join(f"{option}={value!r}" for option, value in shown.items())

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        self._shipped_weights.fill_in(self, state, prefix)
        super()._load_from_state_dict(state, prefix, *rest)

    def _measure(self, *videos: Tensor) -> Features:
        """Stage one: name to ``(B, T - window + 1)``.

        Gets the video, then the reference if one is needed, as float ``(B, T, C, H, W)``.
        """
        raise NotImplementedError

    def _pool(self, frames: Features) -> Features:
        """Stage two: reduce the last axis."""
        return {name: frames[name].mean(-1) for name in self.feature_names}

    def _score(self, features: Features) -> Tensor:
        """Stage three, when there is no head."""
        return features[self.name]

    def _maps(self, *videos: Tensor) -> Features:
        """Like `_measure`, with two more axes. A metric need not have any maps."""
        return {}

    def _flow(self, spool: Spool | None) -> Flow | None:
        """For a metric that streams with a state of its own, rather than by overlapping chunks."""
        return None

    def _size_advice(self, side: int) -> str:
        """What to do about frames whose shorter side is too small."""
        return ""

    def _batches(self, video: Tensor, reference: Tensor | None) -> list[Tensor]:
        """Check everything but the length, and give each input a batch axis."""
        if self.needs_reference and reference is None:
            raise ValueError(f"{self.name} needs a reference: call it with (video, reference)")
        if reference is not None and not self.needs_reference:
            raise ValueError(f"{self.name} takes no reference: call it with the video alone")
        batch = as_batch(video, "video")
        self.check_size(*batch.shape[-2:])
        if reference is None:
            return [batch]
        other = as_batch(reference, "reference")
        shapes = [[*clip.shape[:2], *clip.shape[3:]] for clip in (batch, other)]
        if self.takes_still_reference:
            shapes[1][:2] = (
                own if n == 1 else n for own, n in zip(shapes[0], shapes[1][:2], strict=False)
            )
        if shapes[0] != shapes[1] or (self.needs_color and batch.shape != other.shape):
            raise ValueError(
                f"the video and its reference must have the same shape, "
                f"got {tuple(video.shape)} and {tuple(reference.shape)}"
            )
        if batch.device != other.device:
            raise ValueError(f"the video is on {batch.device} but its reference on {other.device}")
        return [batch, other]

    def _over_time(
        self, stage: Callable[..., Features], video: Tensor, reference: Tensor | None
    ) -> Features:
        videos = self._batches(video, reference)
        self.check_length(videos[0].shape[1])
        rows = self._in_spans(stage, videos)
        return rows if video.ndim == 5 else {name: row[0] for name, row in rows.items()}

    def _in_spans(self, stage: Callable[..., Features], videos: list[Tensor]) -> Features:
        clips, frames, _, height, width = videos[0].shape
        span = frames
        if is_tiled(videos[0]) and not self._in_one_span:
            span = max(self.window, _SPAN_PIXELS // (clips * height * width))
        with without_autocast(videos[0].device), self._kernels():
            parts = []
            for start in range(0, frames - self.window + 1, span):
                cut = slice(start, start + span + self.window - 1)
                pieces = [video[:, cut] if video.shape[1] > 1 else video for video in videos]
                parts.append(stage(*self._signals(pieces)))
        return {name: torch.cat([part[name] for part in parts], dim=1) for name in parts[0]}

    def _kernels(self) -> AbstractContextManager[None]:
        return fusing() if self.compiled and not torch.compiler.is_compiling() else nullcontext()

    def _signals(self, videos: list[Tensor]) -> list[Tensor]:
        floats = [to_unit_range(video, self._float_range) for video in videos]
        if floats[0].dtype != floats[-1].dtype:
            floats = [video.double() for video in floats]
        return floats if self.needs_color else [to_luma(video) for video in floats]

    def _checked_rows(self, *videos: Tensor) -> Features:
        """`_measure`, with NaN in every row whose frames hold a NaN or an infinity.

        Counts, thresholds and dropped borders could otherwise turn one into a good score.
        """
        totals = reduce(torch.add, [video.detach().sum((2, 3, 4)) for video in videos])
        broken = ~totals.unfold(1, self.window, 1).sum(-1).isfinite()
        rows = self._measure(*videos)
        return {name: row.masked_fill(broken, torch.nan) for name, row in rows.items()}


def _tidy_state(metric: Metric, state: dict[str, Any], prefix: str, metadata: object) -> None:
    """Leave shipped weights out, and make the rest contiguous, as safetensors wants them."""
    metric._shipped_weights.leave_out(metric, state, prefix)
    for key, value in state.items():
        if key.startswith(prefix) and isinstance(value, Tensor) and not value.is_contiguous():
            state[key] = value.contiguous()
