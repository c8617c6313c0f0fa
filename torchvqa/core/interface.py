"""The interface between a metric and the code that runs it.

The author of a metric sets these attributes and implements these methods. `Metric` calls them to
score tensors, and `Stream` calls them to score files, and neither uses anything else.
"""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Protocol

from torch import Tensor

from torchvqa.core.checks import as_batch
from torchvqa.core.reference_store import ReferenceStore
from torchvqa.core.sampling import Sampling
from torchvqa.core.selection import Context
from torchvqa.runtime.modules import StableModule

Features = dict[str, Tensor]

# Subclasses that were written for version 0.1.0 use the names on the left.
_EARLIER_NAMES = {
    "_measure": "measure_frames",
    "_pool": "pool_features",
    "_score": "score_features",
    "_maps": "measure_maps",
    "_best": "best_score",
}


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
        takes_still_reference: Whether one frame, or one clip, may be the reference of them all.
        needs_color: Whether RGB input is measured as it is, rather than as luma.
        window: How many consecutive frames make one row of measurements.
        needs_whole_clip: Whether a row may depend on frames outside its window. Such a metric
            implements `open_stream`.
        marks_broken_frames: Whether `measure_frames` itself gives NaN for a frame that holds a NaN
            or an infinity. If not, the frames are checked for it.
        sampling: Which frames to measure, for a metric that skips most. It must have a window of 1
            and no reference.
        takes_any_size: Whether frames of different sizes may follow each other in a stream. If
            not, a file's frames are all scaled to the size of its first.
        thins_to: For a metric that looks only at every n-th pixel, the least side that has to be
            left. The other pixels of a file are then not converted.
        min_size: The least height and width, in pixels.
        damage_kinds: The features, from 0 to 1, that name a kind of damage.
        span_kinds: The measurements, 1 or 0 for each frame, whose spans of time go into results.
        unreported_features: Features that only feed a head, and are too many for results.
        fitting_options: Options that give the metric all its features, for fitting a head.
        unstated_options: What stored settings mean by leaving out an option that was added later.
        heat_map: Which map best shows the damage, and whether its high values are the bad ones.
        revision: Raise it whenever the features of a video change; it keys cached features.
        head_kind: The kind of head that ``torchvqa fit`` gives the metric by default.
        downloads: Whether making the metric may download weights.
        compiled: What `create` was given as ``compile``. It has no effect.
        float_range: The option ``data_range`` as two floats, or None for 0 to 1.
    """

    name: ClassVar[str]
    feature_names: tuple[str, ...]
    higher_is_better: bool = True
    best_score: float = 0.0
    needs_reference: bool = False
    takes_still_reference: bool = False
    needs_color: bool = False
    window: int = 1
    needs_whole_clip: bool = False
    marks_broken_frames: bool = False
    sampling: Sampling | None = None
    takes_any_size: bool = False
    thins_to: int | None = None
    min_size: int = 1
    damage_kinds: tuple[str, ...] = ()
    span_kinds: tuple[str, ...] = ()
    unreported_features: frozenset[str] = frozenset()
    fitting_options: ClassVar[dict[str, Any]] = {}
    unstated_options: ClassVar[dict[str, Any]] = {}
    heat_map: tuple[str, bool] | None = None
    revision: ClassVar[int] = 1
    head_kind: ClassVar[str] = "mlp"
    downloads: ClassVar[bool] = False
    compiled: bool = False
    float_range: tuple[float, float] | None = None
    _shares_reference = False  # Whether one clip may be the reference of a whole batch.
    _scores_ladders = False  # Whether files with one reference are worth scoring in that way.
    _source_digest: ClassVar[str | None] = None  # Of a user's file; it keys cached features.
    _reads_codes = False  # See `running.reads_codes`.
    _staggers = False  # Whether its frames are thinned by `staggered`, not on a regular grid.
    _harmonic_offset = 0.0  # Added to the frames' scores before their harmonic mean is taken.
    _column_features: tuple[str, ...] = ()  # Features that get a column in a table of results.

    def __init_subclass__(cls, **options: Any) -> None:
        """Make the earlier and the present name of a stage mean the same, whichever is written."""
        super().__init_subclass__(**options)
        for names in _EARLIER_NAMES.items():
            nearest = next(vars(base) for base in cls.__mro__ if vars(base).keys() & set(names))
            written = [nearest[name] for name in names if name in nearest]
            for name in names if len(written) == 1 else ():
                setattr(cls, name, written[0])

    @classmethod
    def _unstated(cls, settings: Mapping[str, Any]) -> dict[str, Any]:
        """The options that stored settings mean, but could not state."""
        return cls.unstated_options

    @property
    def min_frames(self) -> int:
        """The fewest frames that give a score."""
        return self.window

    @property
    def _context(self) -> Context | None:
        """The neighbours that one frame's score depends on, or None for the whole clip."""
        if self.needs_whole_clip:
            return None
        return Context(self.window // 2 + self.min_frames - self.window, (self.window - 1) // 2)

    def _picked_rows(self, frames: Features, places: Tensor) -> Features:
        """The rows at these places, such that `pool_features` does not take them for neighbours."""
        return {name: row[..., places] for name, row in frames.items()}

    def _shared_streams(self, metrics: Sequence[object]) -> dict[int, StreamState]:
        """By ``id``, a state for each of a run's metrics that can share its work with this one."""
        return {}

    def _file_cautions(self, size: tuple[int, int], *, is_range_mapped: bool) -> list[str]:
        """What a user should know about the way in which a file was given to the metric."""
        return []

    def _libvmaf_names(self, label: str) -> dict[str, str]:
        """The per-frame values that go into a log in libvmaf's format, and their names there."""
        return {"score": label}

    def measure_frames(self, *videos: Tensor) -> Features:
        """Stage one: measure each frame, giving name to ``(B, T - window + 1)``.

        It gets the video, then the reference if one is needed, as float ``(B, T, C, H, W)``.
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
        is_repeated = len(other) == len(batch) and other.stride(0) == 0 and not other.requires_grad
        other = other[:1] if self._shares_reference and is_repeated else other
        shapes = [[*clip.shape[:2], *clip.shape[3:]] for clip in (batch, other)]
        if self._shares_reference and len(other) == 1:
            shapes[1][0] = len(batch)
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

    _measure, _pool, _score, _maps = measure_frames, pool_features, score_features, measure_maps
    _best = best_score
