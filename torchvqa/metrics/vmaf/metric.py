"""VMAF: video multi-method assessment fusion (Li et al., 2016)."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from torchvqa.core.checks import DataRange
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.inputs import Video
from torchvqa.core.interface import Features, StreamState
from torchvqa.core.reference_store import ReferenceStore
from torchvqa.core.registry import register
from torchvqa.core.specs import FitSpec, InputSpec, ReportSpec
from torchvqa.metrics.vmaf.classic import FEATURES, Classic
from torchvqa.metrics.vmaf.model import SPREAD, Model
from torchvqa.metrics.vmaf.parts import LadderMetric
from torchvqa.metrics.vmaf.streaming import ModelStream, model_streams
from torchvqa.metrics.vmaf.v1 import V1
from torchvqa.ops.facts import ClipFacts

_DEFAULT_FACTS = ClipFacts()
_FAR = 1.4  # A pair this many times larger or smaller than its model's size gets a warning.


class _Unnamed(str):
    """The default model, as distinct from the same name when a user gives it."""


_DEFAULT = _Unnamed("0.6.1")


@register
class VMAF(LadderMetric):
    """Netflix's prediction of opinion from 0 to 100, as libvmaf computes it.

    Each frame's ``adm2``, ``motion2`` and ``vif_scale0`` to ``vif_scale3`` are mapped to a score by
    a support vector regression, and the clip's score is the mean. One reference may serve a whole
    batch, and is then analysed once. Where a score is clipped at 0 or 100, its gradient is not.

    The models of v1 also see banding and colour. Their features are ``cambi``, ``speed_chroma_uv``,
    ``adm3`` and ``motion3``, and ``color_lost`` is the share of frames whose colours are far off.

    A model in a file may use the six features, with gain limits and a polynomial transform, or the
    four of v1; float features become the fixed-point ones. libvmaf's chroma feature is blind to a
    flat plane or a small frame. There, broad colours that are off by over 4 levels and half the
    source's saturation get the worst chroma damage. A flat video's gradient points toward the
    reference's texture.

    Args:
        model: ``"0.6.1"`` for a 1080p television; ``"neg"``, which gives sharpening no credit;
            ``"4k"``; ``"4k_neg"``; ``"phone"``; ``"bootstrap"``; ``"v1"``; ``"v1_phone"``;
            ``"v1_4k"``; ``"v1_4k_far"``; the last four with ``v1_hfr`` for ``v1``, which are for 50
            and 60 frames a second; or a libvmaf JSON file. A bootstrap model adds the features
            ``vmaf_bagging``, ``vmaf_stddev``, ``vmaf_ci_p95_lo`` and ``vmaf_ci_p95_hi``.
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> still = torch.rand(1, 1, 64, 64)
        >>> VMAF()(still, still).round(decimals=1)
        tensor(97.4000)
    """

    name = "vmaf"
    feature_names: tuple[str, ...] = ("vmaf", *FEATURES)
    report_spec = ReportSpec(heat_map=("information_kept", False))
    best_score = 100.0
    fit_spec = FitSpec(head="svr")
    input_spec: InputSpec | tuple[InputSpec, ...] = Classic.input_spec
    _reads_codes = True
    _prefix = "vmaf"  # Of the names of its scores. A subclass with another name keeps it.

    def __init__(
        self,
        *,
        model: str | os.PathLike[str] = _DEFAULT,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        regression = Model(model)
        self._outputs = {key: key.replace("vmaf", self._prefix) for key in regression.outputs}
        extractor, (_, *spread) = regression.extractor, self._outputs.values()
        own = (name for name in self.feature_names[1:] if name not in (*FEATURES, *V1.reported))
        self.feature_names = (self.feature_names[0], *extractor.reported, *own, *spread)
        super().__init__(head, trainable, data_range=data_range, model=regression.title)
        self._model = regression
        self._warns_of_loss = model is _DEFAULT
        if isinstance(extractor, V1):
            self.input_spec = extractor.input_spec
            self.best_score = regression.best if head is None else self.best_score
            self.report_spec = replace(self.report_spec, heat_map=("detail_lost", True))
        elif type(self) in (VMAF, VMAFNeg):  # Then clips of any timing can share a batch.
            self._frame_keywords = self._map_keywords = frozenset()
        names = {name: name.replace(self._prefix, "{}") for name in spread}
        self.report_spec = replace(
            self.report_spec,
            _columns=SPREAD[2:] if spread else (),
            _harmonic_offset=1.0,
            _log_names=extractor.log_names() | {"score": "{}"} | names,
        )

    def measure_frames(
        self,
        *videos: Tensor,
        facts: ClipFacts = _DEFAULT_FACTS,
        reference_facts: ClipFacts = _DEFAULT_FACTS,
    ) -> Features:
        stream = self.open_stream(None)
        return stream.push(*videos, last=True, facts=facts, reference_facts=reference_facts)

    def measure_maps(self, *videos: Tensor, facts: ClipFacts = _DEFAULT_FACTS) -> Features:
        return self._model.extractor.maps(videos, facts)

    def open_stream(self, store: ReferenceStore | None) -> ModelStream:
        return model_streams(self._model.extractor, [(0, self._rows)])[0]

    def cautions(self, features: Mapping[str, float]) -> list[str]:
        if not (share := features.get("color_lost", 0)) > 0:
            return []
        return [
            f"the colours of {max(share, 0.01):.0%} of the frames are far from the reference's; "
            f"{self.name} counts that also where libvmaf cannot see it, so it may score lower"
        ]

    def loss(self, video: Video, reference: Video | None = None) -> Tensor:
        if self._warns_of_loss and not torch.compiler.is_compiling():
            self._warns_of_loss = False
            warnings.warn(
                "VMAF's default model rewards added contrast and sharpening, so training on it can "
                'ruin the picture. Use VMAF(model="neg"), or model="0.6.1" to keep this one',
                stacklevel=2,
            )
        return super().loss(video, reference)

    def _shared_streams(self, metrics: Sequence[object]) -> dict[int, StreamState]:
        kin = [m for m in metrics if isinstance(m, VMAF) and type(m) in (VMAF, VMAFNeg)]
        kin = [metric for metric in kin if isinstance(metric._model.extractor, Classic)]
        limits = list(dict.fromkeys(metric._model.gain_limits for metric in kin))
        models = [(limits.index(metric._model.gain_limits), metric._rows) for metric in kin]
        streams = model_streams(Classic(*limits), models)
        return dict(zip(map(id, kin), streams, strict=True))

    def _file_cautions(
        self, size: tuple[int, int], facts: Sequence[ClipFacts], *, is_range_mapped: bool
    ) -> list[str]:
        cautions, fitted = [], self._model.size
        ratio = max(max(size) / fitted[0], min(size) / fitted[1]) if fitted else 1
        if fitted and not 1 / _FAR < ratio < _FAR:
            width, height = fitted if size[0] >= size[1] else fitted[::-1]
            fit = min(width / size[0], height / size[1])
            advised = "x".join(str(2 * round(side * fit / 2)) for side in size)
            cautions.append(
                f"{self.name}'s model is for {fitted[0]}×{fitted[1]}, and the pair was compared at "
                f"{size[0]}×{size[1]}, so the score is not what a viewer at full screen would "
                f"give; --scale {advised} scales both first"
                + ", or use a 4k model"
                * (ratio > 1 and fitted[1] < 2160)
            )
        if is_range_mapped:
            cautions.append(
                f"full-range luma was mapped to video range, which {self.name}'s model was fitted "
                "on; libvmaf takes the codes as they are, and --coded-luma gives its score"
            )
        return cautions

    def _rows(self, measured: Features) -> Features:
        """The scores and the features, and then the measurements that only libvmaf's log has."""
        scores = self._model(measured)
        rows = {self._outputs[key]: score for key, score in scores.items()} | measured
        return {name: rows[name] for name in self.feature_names} | rows


@register
class VMAFNeg(VMAF):
    """`VMAF` with the NEG ("no enhancement gain") model, under a name of its own.

    On a file, it shares one pass with ``vmaf``.

    Args:
        model: As in `VMAF`, like the other arguments; ``"4k_neg"`` is the one for 4K.
    """

    name = "vmaf_neg"
    feature_names = ("vmaf_neg", *FEATURES)
    _reads_codes = True
    _prefix = "vmaf_neg"

    def __init__(
        self,
        *,
        model: str | os.PathLike[str] = "neg",
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        super().__init__(model=model, data_range=data_range, head=head, trainable=trainable)


@register
class VMAFv1(VMAF):
    """`VMAF` with a model of v1, which sees banding and colour, under a name of its own.

    Args:
        model: As in `VMAF`, like the other arguments.
    """

    name = "vmaf_v1"
    feature_names = ("vmaf_v1", *V1.reported)
    _reads_codes = True
    _prefix = "vmaf_v1"

    def __init__(
        self,
        *,
        model: str | os.PathLike[str] = "v1",
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        super().__init__(model=model, data_range=data_range, head=head, trainable=trainable)
