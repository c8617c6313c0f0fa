"""Faults in time: blank, frozen and flickering frames."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchvqa.core.checks import DataRange
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features, StreamState
from torchvqa.core.metric import Metric
from torchvqa.core.reference_store import ReferenceStore
from torchvqa.core.registry import register
from torchvqa.core.row_table import RowTable
from torchvqa.core.specs import FitSpec, InputSpec, ReportSpec
from torchvqa.metrics.glitch.long_frames import durations, faults_with_long_frames
from torchvqa.metrics.glitch.rules import find_faults
from torchvqa.metrics.glitch.signals import SIDE, Signals
from torchvqa.ops.facts import ClipFacts
from torchvqa.ops.statistics.pooling import weighted_mean
from torchvqa.runtime.thread_pool import on_one_core

_KINDS = ("blank", "frozen", "flicker")


@register
class Glitch(Metric):
    """The share of frames that are blank, frozen or flickering; 0 is none.

    The features ``blank``, ``frozen`` and ``flicker`` are the share with each fault, and `frames`
    gives 1 or 0 for each frame. A still scene, a slide show, a cut, a fade and the repeated frames
    of a rate conversion are not faults. With times, one long frame counts as that many repeats.

    It has no weights. The rules read about 128 staggered lines of luma, in 8-bit levels:

    - ``blank``: the standard deviation is under 2, unless it is one of at most 60 such frames that
      a fade leads into or out of.
    - ``frozen``: one of at least 3 repeats, or up to 8 where little moves, with motion before them,
      and after them unless the clip ends. The motion stops dead, or resumes with a jump. A frame
      that lasts 3.5 times as long as both its neighbours counts as repeats.
    - ``flicker``: the brightness of most of the picture turns back twice within 5 frames, by at
      least 2; or one frame stands out by 6.

    Args:
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> from torchvqa.synth import moving_scene
        >>> video = moving_scene(20, 72, 128)
        >>> video[8:13] = video[7]
        >>> Glitch()(video)
        tensor(0.2500)
    """

    name = "glitch"
    feature_names = ("glitch", *_KINDS)
    higher_is_better = False
    input_spec = InputSpec(reach="clip", side=SIDE, shrink="stagger", any_size=True)
    report_spec = ReportSpec(spans=_KINDS)
    fit_spec = FitSpec(revision=2)
    min_size = 8

    def __init__(
        self, *, data_range: DataRange = None, head: HeadLike = None, trainable: bool = False
    ) -> None:
        super().__init__(head, trainable, data_range=data_range)

    def measure_frames(self, *videos: Tensor, facts: ClipFacts | None = None) -> Features:
        return _faults(Signals().push(videos[0]), facts.times if facts else None)

    def pool_features(self, frames: Features) -> Features:
        if "duration" not in frames:
            return super().pool_features(frames)
        return {
            name: weighted_mean(frames[name], frames["duration"]) for name in self.feature_names
        }

    def open_stream(self, store: ReferenceStore | None) -> StreamState:
        return _Watch()


class _Watch:
    """Whether a frame is at fault can depend on any later one, so the rows come at the end."""

    def __init__(self) -> None:
        self._signals, self._table = Signals(), RowTable()
        self._times: list[float] = []

    def push(self, *videos: Tensor, facts: ClipFacts | None = None) -> Features:
        self._times += (facts.times if facts else None) or ()
        self._table.append(on_one_core(self._signals.push, videos[0]))
        return {}

    def finish(self) -> Features:
        signals = self._table.rows()
        broken = ~signals["contrast"].isfinite()
        rows = _faults(signals, self._times if len(self._times) == broken.shape[1] else None)
        return {name: row.masked_fill(broken, torch.nan) for name, row in rows.items()}


def _faults(signals: Features, times: Sequence[float] | None) -> Features:
    lengths = durations(times) if times else None
    return faults_with_long_frames(signals, lengths) if lengths else find_faults(signals)
