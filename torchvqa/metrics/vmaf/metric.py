"""VMAF: video multi-method assessment fusion (Li et al., 2016)."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from torchvqa.core.checks import DataRange
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.inputs import Video
from torchvqa.core.interface import Features, StreamState
from torchvqa.core.reference_store import ReferenceStore
from torchvqa.core.registry import register
from torchvqa.core.specs import FitSpec, InputSpec, Reach, ReportSpec
from torchvqa.metrics.vmaf.model import FEATURES, SPREAD, Model
from torchvqa.metrics.vmaf.parts import LadderMetric, adm_map, vif_map
from torchvqa.metrics.vmaf.streaming import ModelStream, model_streams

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

    Args:
        model: ``"0.6.1"`` for a 1080p television; ``"neg"``, which gives sharpening no credit;
            ``"4k"``; ``"4k_neg"``; ``"phone"``; ``"bootstrap"``; or a libvmaf JSON file of those
            features. A bootstrap model adds the features ``vmaf_bagging``, ``vmaf_stddev``,
            ``vmaf_ci_p95_lo`` and ``vmaf_ci_p95_hi``.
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
    # Motion is that of the reference, and every pixel reaches VIF's finest scale.
    input_spec = InputSpec(
        reach=Reach(1, 1, in_video=False), reference="shared", checks_finite=False
    )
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
        self.feature_names = (*self.feature_names, *list(self._outputs.values())[1:])
        super().__init__(head, trainable, data_range=data_range, model=regression.title)
        self._model = regression
        self._warns_of_loss = model is _DEFAULT
        self.report_spec = replace(
            self.report_spec,
            _columns=SPREAD[2:] if len(regression.outputs) > 1 else (),
            _harmonic_offset=1.0,
            _log_names=self._log_names(),
        )

    def measure_frames(self, *videos: Tensor) -> Features:
        return self.open_stream(None).push(*videos, last=True)

    def measure_maps(self, *videos: Tensor) -> Features:
        adm_limit, vif_limit = self._model.gain_limits
        return vif_map(*videos, limit=vif_limit) | adm_map(*videos, limit=adm_limit)

    def open_stream(self, store: ReferenceStore | None) -> ModelStream:
        return model_streams([(self._model.gain_limits, self._rows)])[0]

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
        streams = model_streams([(metric._model.gain_limits, metric._rows) for metric in kin])
        return dict(zip(map(id, kin), streams, strict=True))

    def _file_cautions(self, size: tuple[int, int], *, is_range_mapped: bool) -> list[str]:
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

    def _log_names(self) -> dict[str, str]:
        limits = dict(zip(("adm", "vif"), self._model.gain_limits, strict=True))
        names = {}
        for name in ("adm2", *(f"adm_scale{i}" for i in range(4)), "motion", *FEATURES[1:]):
            limit = limits.get(name[:3], 100)
            names[name] = f"integer_{name}" + f"_egl_{limit:g}" * (limit != 100)
        spread = {name: name.replace(self._prefix, "{}") for name in self.feature_names[7:]}
        return names | {"score": "{}"} | spread

    def _rows(self, measured: Features) -> Features:
        """The scores and the features, and then the measurements that only libvmaf's log has."""
        scores = self._model(torch.stack([measured[name] for name in FEATURES], -1))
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
