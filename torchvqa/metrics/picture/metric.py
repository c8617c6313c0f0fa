"""What is plainly wrong with the frames: their exposure, bars, combing and upscaling."""

from collections.abc import Mapping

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
from torchvqa.metrics.picture.rules import EDGES, FAULTS, find_faults
from torchvqa.metrics.picture.signals import SIDE, Signals
from torchvqa.ops.facts import ClipFacts
from torchvqa.ops.statistics.pooling import masked_quantile, weighted_mean
from torchvqa.ops.statistics.runs import positions

_MEANS = ("picture", *FAULTS, "brightness", "contrast", "colorfulness")
_BOX = ("box_width", "box_height", "box_x", "box_y")
_DEFAULT_FACTS = ClipFacts()


@register
class Picture(Metric):
    """The share of frames that are dark, overexposed, in bars, interlaced or upscaled; 0 is none.

    The features ``dark``, ``overexposed``, ``bars``, ``interlaced`` and ``upscaled`` are the share
    with each fault. ``box_width``, ``box_height``, ``box_x`` and ``box_y`` are the picture inside
    the bars, and ``true_height`` is the height before upscaling. ``brightness``, ``contrast`` and
    ``colorfulness`` are in levels from 0 to 255. ``si`` and ``ti`` are P.910's, as their greatest
    values, and ``si_mean`` and ``ti_mean`` as their means.

    - ``dark``: the mean is under 25; or under 50, with less than 2% of the picture above 76.
    - ``overexposed``: over a quarter of it is above 245.
    - ``bars``: flat bars take over 4% of its height or its width.
    - ``interlaced``: odd and even lines show different moments over 90 frames, or combing stands
      out in the frame's spectrum. Tags do not count.
    - ``upscaled``: the spectrum is mirrored about one frequency, across and down, which that of a
      merely soft picture is not.

    Light and Hasler and Süsstrunk's colourfulness are measured on about 64 lines. Spectra are of 48
    rows and columns of every 18th frame, or every 6th at first, added up over 108 frames.

    Args:
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> from torchvqa.synth import moving_scene
        >>> video = torch.nn.functional.pad(moving_scene(4, 72, 128), (0, 0, 12, 12))
        >>> features = Picture().features(video)
        >>> features["bars"], features["box_y"], features["box_height"]
        (tensor(1.), tensor(12.), tensor(72.))
    """

    name = "picture"
    feature_names = (*_MEANS, *_BOX, "true_height", "si", "ti", "si_mean", "ti_mean")
    higher_is_better = False
    input_spec = (
        InputSpec(reach="clip", any_size=True),
        InputSpec("chroma", reach="clip", side=SIDE, shrink="skip", any_size=True),
    )
    report_spec = ReportSpec(faults=FAULTS, _details=(*_BOX, "true_height"))
    min_size = 8
    _reads_codes = True

    def __init__(
        self, *, data_range: DataRange = None, head: HeadLike = None, trainable: bool = False
    ) -> None:
        super().__init__(head, trainable, data_range=data_range)

    def measure_frames(self, *videos: Tensor, facts: ClipFacts = _DEFAULT_FACTS) -> Features:
        return find_faults(Signals().push(videos[0], videos[1], facts))

    def pool_features(self, frames: Features) -> Features:
        """The box and the true height are those of the frames whose verdict is the clip's."""
        pooled = {name: frames[name].mean(-1) for name in _MEANS}
        is_boxed, is_scaled = (
            (frames[name] > 0.5) == (pooled[name][..., None] >= 0.5)
            for name in ("bars", "upscaled")
        )
        # A dark edge of the picture can pass for more of the bar, so a wide box is the safer.
        top, left, bottom, right = (
            masked_quantile(frames[edge], share, is_boxed).round()
            for edge, share in zip(EDGES, (0.2, 0.2, 0.8, 0.8), strict=True)
        )
        si, ti = frames["si"], frames["ti"]
        # The first frame has no frame before it, and a shot's first differs by its cut.
        is_step = (positions(ti) > 0) | (ti.shape[-1] == 1)
        return pooled | {
            **dict(zip(_BOX, (right - left, bottom - top, left, top), strict=True)),
            "true_height": masked_quantile(frames["true_height"], 0.5, is_scaled).round(),
            "si": si.amax(-1),
            "ti": (ti * is_step).amax(-1),
            "si_mean": si.mean(-1),
            "ti_mean": weighted_mean(ti, is_step),
        }

    def cautions(self, features: Mapping[str, float]) -> list[str]:
        notes = []
        if features["bars"] >= 0.5:
            box = ":".join(f"{features[name]:.0f}" for name in _BOX)
            notes.append(f"it has bars; --crop {box} takes the picture alone")
        if features["upscaled"] >= 0.5:
            notes.append(f"it was upscaled from about {features['true_height']:.0f} lines")
        return notes

    def open_stream(self, store: ReferenceStore | None) -> StreamState:
        return _Watch()


class _Watch:
    """Later frames vouch for earlier ones, so the rows come at the end."""

    def __init__(self) -> None:
        self._signals, self._table = Signals(), RowTable()

    def push(self, *videos: Tensor, facts: ClipFacts = _DEFAULT_FACTS) -> Features:
        self._table.append(self._signals.push(videos[0], videos[1], facts))
        return {}

    def finish(self) -> Features:
        signals = self._table.rows()
        broken = ~(signals["si"] + signals["colorfulness"]).isfinite()
        return {k: row.masked_fill(broken, torch.nan) for k, row in find_faults(signals).items()}
