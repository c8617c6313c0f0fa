"""ColorVideoVDP (Mantiuk, Hanji, Ashraf, Asano and Chapiro, 2024), as in its release 0.5.7."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchvqa.core.checks import DataRange
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.metric import Metric
from torchvqa.core.reference_store import ReferenceStore
from torchvqa.core.registry import register
from torchvqa.core.specs import FitSpec, InputSpec, ReportSpec
from torchvqa.metrics.cvvdp.bands import Bands, summed
from torchvqa.metrics.cvvdp.displays import (
    DISPLAYS,
    Display,
    checked_changes,
    checked_name,
    chosen_name,
)
from torchvqa.metrics.cvvdp.streaming import ChannelStream, Measure
from torchvqa.ops.facts import ClipFacts
from torchvqa.ops.vision.contrast import soft_power

_DEFAULT_FACTS = ClipFacts()
_CHANNELS = ("luminance", "red_green", "yellow_violet", "transient")
_OF_A_STILL = 0.577918291091919  # How much of a difference counts in a picture on its own.
_JOD_GAIN, _JOD_POWER, _LINEAR_BELOW = 0.0439569391310215, 0.9302042722702026, 0.1


@register
class CVVDP(Metric):
    """ColorVideoVDP: how visible a difference is on a display, in colour, space and time.

    The score is in just-objectionable differences (JOD). 10 is no visible difference, and three in
    four viewers prefer a video to one that scores 1 less. Each pixel is one of the display's.
    The feature ``difference`` is what the score falls with. The others are its parts in the eye's
    channels: ``luminance``, ``red_green``, ``yellow_violet`` and ``transient``. The gradient of
    ``loss`` also pulls toward the reference's pixels, so that no cast creeps in.

    Args:
        display: One of the authors' names, such as ``"standard_fhd"``. ``"auto"`` is
            ``"standard_4k"``, or ``"standard_hdr_pq"`` or ``"standard_hdr_hlg"`` for HDR. The six
            arguments that follow replace its figures.
        resolution: Such as ``"1920x1080"`` or ``(1920, 1080)``.
        diagonal: In inches.
        distance: The viewer's, in metres.
        peak: The light of white, in cd/m².
        contrast: How many times brighter white is than black.
        ambient: The room's light, in lux.
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> video = torch.rand(3, 3, 64, 64)
        >>> CVVDP()(video, video)
        tensor(10.)
        >>> near, far = (CVVDP(distance=metres)(video.round(), video) for metres in (0.3, 3))
        >>> bool(near < far)
        True
    """

    name = "cvvdp"
    feature_names = ("cvvdp", "difference", *_CHANNELS)
    needs_reference = True
    min_size = 8
    best_score = 10.0
    input_spec = InputSpec(
        "rgb", reach="clip", reference="shared", checks_finite=False, as_coded=True
    )
    report_spec = ReportSpec(heat_map=("jod_lost", True))
    fit_spec = FitSpec(head="logistic")
    _reads_codes = True
    _anchor = 20.0

    def __init__(
        self,
        *,
        display: str = "auto",
        resolution: str | Sequence[int] | None = None,
        diagonal: float | None = None,
        distance: float | None = None,
        peak: float | None = None,
        contrast: float | None = None,
        ambient: float | None = None,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        name, sizes = checked_name(display), {"diagonal": diagonal, "distance": distance}
        changes = checked_changes(
            resolution, **sizes, peak=peak, contrast=contrast, ambient=ambient
        )
        super().__init__(head, trainable, data_range=data_range, display=name, **changes)
        self._name, self._changes = name, changes
        self._bands = Bands(self._display(()).pixels_per_degree)

    def measure_frames(
        self,
        *videos: Tensor,
        facts: ClipFacts = _DEFAULT_FACTS,
        reference_facts: ClipFacts = _DEFAULT_FACTS,
    ) -> Features:
        return self._whole(self._rows, videos, facts, reference_facts)

    def pool_features(self, frames: Features) -> Features:
        """The root mean square of the differences."""
        rows = torch.stack([frames[name] for name in self.feature_names[1:]], -1)
        return self._named(soft_power(soft_power(rows, 2).mean(-2), 1 / 2))

    def measure_maps(
        self,
        *videos: Tensor,
        facts: ClipFacts = _DEFAULT_FACTS,
        reference_facts: ClipFacts = _DEFAULT_FACTS,
    ) -> Features:
        return self._whole(self._maps, videos, facts, reference_facts)

    def open_stream(self, store: ReferenceStore | None) -> ChannelStream:
        return ChannelStream(self._emissions, self._rows)

    def _file_cautions(
        self, size: tuple[int, int], facts: Sequence[ClipFacts], *, is_range_mapped: bool
    ) -> list[str]:
        name, display = chosen_name(self._name, facts), self._display(facts)
        text = f"{self.name}'s display is {name}{', changed' * bool(self._changes)}: "
        text += display.described()
        sides = zip(sorted(size), sorted(display.resolution), strict=True)
        if (share := max(side / whole for side, whole in sides)) < 0.9:
            text += f"; the video is shown at its own size, which spans {share:.0%} of that"
        if display.curve != "sdr" and all(each.curve == "sdr" for each in facts):
            text += f"; neither file is tagged as HDR, and both were taken for {display.curve}"
        return [text]

    def _display(self, pair: Sequence[ClipFacts]) -> Display:
        return DISPLAYS[chosen_name(self._name, pair)]._replace(**self._changes)

    def _emissions(self, pair: Sequence[ClipFacts]) -> list[dict[str, Any]]:
        return self._display(pair).emissions(pair)

    def _whole(
        self, measure: Measure, videos: Sequence[Tensor], facts: ClipFacts, others: ClipFacts
    ) -> Features:
        stream = ChannelStream(self._emissions, measure)
        return stream.push(*videos, facts=facts, reference_facts=others) or stream.finish()

    def _rows(self, video: Tensor, reference: Tensor, is_still: bool) -> Features:
        parts = self._bands(video.flatten(0, 1), reference.flatten(0, 1))
        rows = torch.cat([summed(parts, 1)[:, None], parts], 1).unflatten(0, video.shape[:2])
        return self._named(rows * _OF_A_STILL if is_still else rows)

    def _maps(self, video: Tensor, reference: Tensor, is_still: bool) -> Features:
        found = self._bands.map(video.flatten(0, 1), reference.flatten(0, 1))
        lost = _jod_lost(found * _OF_A_STILL if is_still else found)
        return {"jod_lost": lost.unflatten(0, video.shape[:2])}

    def _named(self, differences: Tensor) -> Features:
        parts = dict(zip(self.feature_names[1:], differences.unbind(-1), strict=False))
        return {"cvvdp": 10 - _jod_lost(parts["difference"])} | parts


def _jod_lost(difference: Tensor) -> Tensor:
    return _JOD_GAIN * difference * difference.clamp_min(_LINEAR_BELOW) ** (_JOD_POWER - 1)
