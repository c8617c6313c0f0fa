"""The interface between a metric and the code that runs it.

The author of a metric sets these attributes and implements these methods. `Metric` calls them to
score tensors, and `Stream` calls them to score files, and neither uses anything else.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Protocol, Self

from torch import Tensor

from torchvqa.core.checks import as_batch
from torchvqa.core.reference_store import ReferenceStore
from torchvqa.core.specs import FitSpec, InputSpec, ReportSpec
from torchvqa.ops.facts import ClipFacts
from torchvqa.runtime.modules import StableModule

Features = dict[str, Tensor]


def parameter_names(function: Callable[..., Any]) -> frozenset[str]:
    return frozenset(inspect.signature(function).parameters)


class StreamState(Protocol):
    """What `MetricInterface.open_stream` returns. Rows may come out later than their frames."""

    def push(self, *videos: Tensor) -> Features:
        """Take the next frames, and return the rows that are now complete, which may be none."""

    def finish(self) -> Features:
        """Return the remaining rows."""


class MetricInterface(StableModule):
    """What the author of a metric sets and implements. Subclass `Metric`, which inherits it.

    A metric has three stages: `measure_frames`, `pool_features` and `score_features`. Only the
    first has to be written.

    Attributes:
        name: The name in the registry and in results.
        feature_names: The keys that `pool_features` returns.
        higher_is_better: Which way the score points.
        best_score: The score of a perfect video. The loss is the distance from it.
        needs_reference: Whether the metric compares the video with another.
        min_size: The least height and width, in pixels.
        input_spec: What it is to be given: an `InputSpec`, or a tuple of them that agree in which
            frames they take.
        report_spec: What it adds to a result besides its score.
        fit_spec: How a head is fitted to it.
        downloads: Whether making the metric may download weights.
        float_range: The option ``data_range`` as two floats, or None for 0 to 1.
    """

    name: ClassVar[str]
    feature_names: tuple[str, ...]
    higher_is_better: bool = True
    best_score: float = 0.0
    needs_reference: bool = False
    min_size: int = 1
    input_spec: InputSpec | tuple[InputSpec, ...] = InputSpec()
    report_spec: ReportSpec = ReportSpec()
    fit_spec: FitSpec = FitSpec()
    downloads: ClassVar[bool] = False
    float_range: tuple[float, float] | None = None
    _source_digest: ClassVar[str | None] = None  # Of a user's file; it keys cached features.
    _reads_codes = False  # Whether `measure_frames` takes integers as `from_codes` does.
    _frame_keywords = _map_keywords = frozenset[str]()  # The parameters of the two first stages.

    @property
    def min_frames(self) -> int:
        """The fewest frames that give a score."""
        return self._specs[0].window

    @property
    def _specs(self) -> tuple[InputSpec, ...]:
        if isinstance(self.input_spec, InputSpec):
            return (self.input_spec,)
        frames = [(each.window, each.reach, each.sampling) for each in self.input_spec]
        if not frames or any(each != frames[0] for each in frames):
            raise ValueError(f"{self.name}'s inputs must agree in window, reach and sampling")
        return self.input_spec

    @property
    def _companions(self) -> Sequence[Any]:
        """Metrics with no reference, whose rows for every frame it needs beside its samples."""
        return ()

    @property
    def _takes_codes(self) -> bool:
        """A subclass has to say so again, since its own stage may need floats."""
        return "_reads_codes" in vars(type(self)) and self._reads_codes

    @property
    def _takes_facts(self) -> bool:
        keywords = self._frame_keywords | self._map_keywords
        return "facts" in keywords or "reference_facts" in keywords

    @classmethod
    def _implied_options(cls, settings: Mapping[str, Any]) -> dict[str, Any]:
        """The options that stored settings mean, but do not state."""
        return {}

    def _in_detail(self) -> Self:
        """The metric as the default run has it, with any further features and the same score."""
        return self

    def _picked_rows(self, frames: Features, places: Tensor) -> Features:
        """The rows at these places, such that `pool_features` does not take them for neighbours."""
        return {name: row[..., places] for name, row in frames.items()}

    def _joined_rows(self, rows: Features, others: Sequence[Features], places: Tensor) -> Features:
        """Its rows, completed from its companions'. Its own are at these places in theirs."""
        return rows

    def _shared_streams(self, metrics: Sequence[object]) -> dict[int, StreamState]:
        """By ``id``, a state for each of a run's metrics that can share its work with this one."""
        return {}

    def _file_cautions(
        self, size: tuple[int, int], facts: Sequence[ClipFacts], *, is_range_mapped: bool
    ) -> list[str]:
        """What a user should know about the way in which a file was given to the metric."""
        return []

    def measure_frames(self, *videos: Tensor) -> Features:
        """Stage one: measure each frame, giving name to ``(B, T - window + 1)``.

        For each input it gets the video, then the reference if one is needed, as float
        ``(B, T, C, H, W)``. If it has a parameter named ``facts`` or ``reference_facts``, that gets
        the `ClipFacts` of those frames. The same holds for `measure_maps` and for a stream's state.
        """
        raise NotImplementedError

    def pool_features(self, frames: Features) -> Features:
        """Stage two: reduce the last axis, which is time. By default, take the mean."""
        return {name: frames[name].mean(-1) for name in self.feature_names}

    def score_features(self, features: Features) -> Tensor:
        """Stage three, unless a head replaces it. By default, the feature named like the metric."""
        return features[self.name]

    def measure_maps(self, *videos: Tensor) -> Features:
        """Like `measure_frames`, with rows and columns as two more axes. By default, no maps."""
        return {}

    def open_stream(self, store: ReferenceStore | None) -> StreamState | None:
        """For a metric that has to keep state from one chunk of a file to the next.

        By default there is none, and `measure_frames` gets chunks that overlap by ``window - 1``
        frames. A ``store`` can keep what was derived from the reference for the next video.
        """
        return None

    def check_inputs(self, video: Tensor, reference: Tensor | None) -> list[Tensor]:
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
        spec = self._specs[0]
        is_shared = spec.reference in ("shared", "stored")
        is_repeated = len(other) == len(batch) and other.stride(0) == 0 and not other.requires_grad
        other = other[:1] if is_shared and is_repeated else other
        shapes = [[*clip.shape[:2], *clip.shape[3:]] for clip in (batch, other)]
        if is_shared and len(other) == 1:
            shapes[1][0] = len(batch)
        if spec.reference == "still":
            for axis in (0, 1):
                if shapes[1][axis] == 1:
                    shapes[1][axis] = shapes[0][axis]
        if shapes[0] != shapes[1] or (spec.signal == "color" and batch.shape != other.shape):
            raise ValueError(
                f"the video and its reference must have the same shape, "
                f"got {tuple(video.shape)} and {tuple(reference.shape)}"
            )
        if batch.device != other.device:
            raise ValueError(f"the video is on {batch.device} but its reference on {other.device}")
        return [batch, other]

    def check_size(self, height: int, width: int) -> None:
        """Raise ``ValueError`` if frames of this size are too small."""
        if min(height, width) < self.min_size:
            raise ValueError(
                f"{self.name} needs frames of at least {self.min_size}×{self.min_size}, "
                f"got {width}×{height}{self.size_advice(min(height, width))}"
            )

    def check_length(self, frames: int) -> None:
        """Raise ``ValueError`` if a clip of this many frames is too short."""
        if frames < self.min_frames:
            noun = "frame" if self.min_frames == 1 else "frames"
            raise ValueError(f"{self.name} needs at least {self.min_frames} {noun}, got {frames}")

    def size_advice(self, side: int) -> str:
        """Text to add to the error for frames whose shorter side is too small."""
        return ""
