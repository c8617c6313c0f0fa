"""How the picture moves: by how much, whose motion it is, and whether it is steady."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor

from torchvqa.core.checks import DataRange
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features, StreamState
from torchvqa.core.metric import Metric
from torchvqa.core.reference_store import ReferenceStore
from torchvqa.core.registry import register
from torchvqa.core.row_table import RowTable
from torchvqa.core.specs import InputSpec, ReportSpec
from torchvqa.metrics.motion.rules import describe_motion
from torchvqa.metrics.motion.shots import TRANSITIONS
from torchvqa.metrics.motion.signals import GROUP, Signals, motion_maps
from torchvqa.ops.facts import ClipFacts
from torchvqa.ops.motion.dense_flow import scaled_down
from torchvqa.ops.statistics.pooling import weighted_mean
from torchvqa.runtime.thread_pool import on_one_core

_FAULTS = ("static", "shaky", "stutter")
_SPEEDS = ("motion", "camera", "pan", "zoom", "roll", "subject")
_DEFAULT_FACTS = ClipFacts()


@register
class Motion(Metric):
    """The amount of motion, in picture heights a second, with no reference. It also finds shots.

    The features ``camera`` (``pan``, ``zoom`` and ``roll``) and ``subject`` are in the same unit.
    ``shake`` is the camera's distance from its smooth path and ``wobble`` that of the picture's
    parts from theirs, in picture heights. ``warp_error`` is the change that smooth motion does not
    explain, in 8-bit levels. ``true_rate`` counts distinct pictures a second; ``unevenness`` and
    ``judder`` are 0 if they come evenly and often. ``static``, ``shaky`` and ``stutter`` are the
    share of the time with each fault. No measure reaches across a cut.

    A tensor is taken to have 25 frames a second; pass a `Clip` to state another rate.

    Each frame is scaled to 96×96, without bars. Lucas and Kanade's method gives the flow of 16×16
    cells, and a robust fit of shift, zoom and roll to the textured ones is the camera. Its smooth
    path is a parabola through about 0.7 s.

    - ``static``: under 15% of the shot is within 0.25 s of any motion. Grain is no motion, and a
      single picture is not static.
    - ``shaky``: ``shake`` averages over 0.006 in 1.5 s. A steady hand gives about 0.001.
    - ``stutter``: repeats hold moving pictures for over 0.088 s, for 40% of 2 s. With no repeats it
      takes under 7 frames a second. ``judder`` is the share of time that they stay beyond 1/15 s.
    - A cut: with the motion undone, a frame's edges are far less like the last frame's than is
      usual nearby. A flash is none if the picture is back within 0.15 s.
    - A fade: the contrast falls to a blank or a cut, and rises again. A dissolve: a frame is the
      mean of two unlike ones, 4 to 54 frames apart. The next shot starts in their middle, and a
      blank opening or ending is no shot.

    Args:
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> from torchvqa.synth import moving_scene
        >>> picture = moving_scene(1, 100, 200)[0]
        >>> pan = torch.stack([picture[:, :, 2 * t : 2 * t + 160] for t in range(10)])
        >>> Motion()(pan).round(decimals=1)  # 2 pixels of 100, 25 times a second.
        tensor(0.5000)
    """

    name = "motion"
    feature_names = (
        *_SPEEDS,
        *("shake", "true_rate", "unevenness", "judder", "wobble", "warp_error"),
        *_FAULTS,
    )
    input_spec = InputSpec(reach="clip", side=160, any_size=True)
    report_spec = ReportSpec(
        faults=_FAULTS,
        heat_map=("warp_error", True),
        _shots=TRANSITIONS,
        _details=("shake", "true_rate", "warp_error"),
    )
    min_size = 8

    def __init__(
        self, *, data_range: DataRange = None, head: HeadLike = None, trainable: bool = False
    ) -> None:
        super().__init__(head, trainable, data_range=data_range)

    def measure_frames(self, *videos: Tensor, facts: ClipFacts = _DEFAULT_FACTS) -> Features:
        frames, aspect = scaled_down(videos[0][:, :, 0])
        return _rows(Signals(facts.rate).push([frames], aspect), facts.times or (), facts.rate)

    def pool_features(self, frames: Features) -> Features:
        """Means over time, without transitions. Only a picture that moves can stutter."""
        time = frames["duration"]
        pooled = {name: weighted_mean(frames[name], time) for name in self.feature_names}
        return pooled | {"stutter": weighted_mean(frames["stutter"], time * frames["moving"])}

    def measure_maps(self, *videos: Tensor, facts: ClipFacts = _DEFAULT_FACTS) -> Features:
        speed, error = motion_maps(*scaled_down(videos[0][:, :, 0]))
        seconds = _intervals(speed[..., 0, 0], facts.times or (), facts.rate)
        return {"motion": speed / seconds[..., None, None], "warp_error": error}

    def open_stream(self, store: ReferenceStore | None) -> StreamState:
        return _Watch()


class _Watch:
    """Gathers small frames into groups that are worth a call. The rows come at the end."""

    def __init__(self) -> None:
        self._signals: Signals | None = None
        self._waiting: list[Tensor] = []
        self._times: list[float] = []
        self._table, self._aspect = RowTable(), 1.0

    def push(self, *videos: Tensor, facts: ClipFacts = _DEFAULT_FACTS) -> Features:
        frames, aspect = on_one_core(scaled_down, videos[0][:, :, 0])
        if aspect != self._aspect:
            self._measure()
        self._signals = self._signals or Signals(facts.rate)
        self._rate, self._aspect = facts.rate, aspect
        self._times += facts.times or ()
        self._waiting.append(frames)
        if sum(each.shape[1] for each in self._waiting) >= GROUP * min(torch.get_num_threads(), 4):
            self._measure()
        return {}

    def finish(self) -> Features:
        self._measure()
        signals = self._table.rows()
        broken = ~signals["contrast"].isfinite()
        rows = _rows(signals, self._times, self._rate)
        return {name: row.masked_fill(broken, torch.nan) for name, row in rows.items()}

    def _measure(self) -> None:
        if self._signals and self._waiting:
            self._table.append(self._signals.push(self._waiting, self._aspect))
        self._waiting = []


def _rows(signals: Features, times: Sequence[float], rate: float) -> Features:
    return describe_motion(signals, _intervals(signals["contrast"], times, rate), rate)


def _intervals(like: Tensor, times: Sequence[float], rate: float) -> Tensor:
    if len(times) != like.shape[-1]:
        return torch.full_like(like, 1 / rate)
    steps = [1 / rate, *(later - sooner for sooner, later in pairwise(times))]
    return like.new_tensor(steps).expand_as(like)
