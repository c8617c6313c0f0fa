"""VMAF: video multi-method assessment fusion (Li et al., 2016)."""

import os
from collections.abc import Callable

import torch
from torch import Tensor

from torchvqa.core.checks import DataRange
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.reference_store import ReferenceStore
from torchvqa.core.registry import register
from torchvqa.kernels.operators import motion
from torchvqa.metrics.vmaf.model import FEATURES, Model
from torchvqa.metrics.vmaf.parts import LadderMetric, adm_map, adm_rows, vif_map, vif_rows
from torchvqa.runtime.tiling import of_all_planes


@register
class VMAF(LadderMetric):
    """Netflix's prediction of opinion from 0 to 100, as libvmaf computes it.

    Each frame's ``adm2``, ``motion2`` and ``vif_scale0`` to ``vif_scale3`` are mapped to a score by
    a support vector regression, and the clip's score is the mean. One reference may serve a whole
    batch, and is then analysed once. Where a score is clipped at 0 or 100, its gradient is not.

    Args:
        model: ``"0.6.1"`` for a 1080p television; ``"neg"``, which gives sharpening no credit;
            ``"4k"``; ``"phone"``; or a libvmaf JSON file of those features.
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> still = torch.rand(1, 1, 64, 64)
        >>> VMAF()(still, still).round(decimals=1)
        tensor(97.4000)
    """

    name = "vmaf"
    feature_names = ("vmaf", *FEATURES)
    heat_map = ("information_kept", False)
    best_score = 100.0
    head_kind = "svr"
    needs_whole_clip = True
    marks_broken_frames = True  # Every pixel reaches VIF's finest scale.
    _reads_codes = True

    def __init__(
        self,
        *,
        model: str | os.PathLike[str] = "0.6.1",
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        regression = Model(model)
        super().__init__(head, trainable, data_range=data_range, model=regression.title)
        self._model = regression

    def measure_frames(self, *videos: Tensor) -> Features:
        return self.open_stream(None).push(*videos, last=True)

    def measure_maps(self, *videos: Tensor) -> Features:
        adm_limit, vif_limit = self._model.gain_limits
        return vif_map(*videos, limit=vif_limit) | adm_map(*videos, limit=adm_limit)

    def open_stream(self, store: ReferenceStore | None) -> "_Lookahead":
        return _Lookahead(self._in_space, self._rows)

    def _in_space(self, *videos: Tensor) -> Tensor:
        adm_limit, vif_limit = self._model.gain_limits
        _, *scales = vif_rows(*videos, limit=vif_limit).values()
        return torch.stack([adm_rows(*videos, limit=adm_limit)["adm"], *scales], -1)

    def _rows(self, in_space: Tensor, least_motion: Tensor) -> Features:
        adm, *scales = in_space.unbind(-1)
        features = [adm, least_motion.expand_as(adm), *scales]
        return dict(
            zip(
                self.feature_names, [self._model(torch.stack(features, -1)), *features], strict=True
            )
        )


class _Lookahead:
    """Holds a row back until the next frame comes: ``motion2`` is the lesser change beside it."""

    def __init__(
        self, measure: Callable[..., Tensor], finish: Callable[[Tensor, Tensor], Features]
    ) -> None:
        self._measure, self._finish = measure, finish
        self._held: tuple[Tensor, Tensor, Tensor] | None = None  # A frame, its row and its change.

    def push(self, *videos: Tensor, last: bool = False) -> Features:
        frames = videos[1][:, :, 0]
        if not frames.shape[1]:
            return {}
        rows = self._measure(*videos)
        if self._held is None:
            changes = [rows.new_zeros(len(frames), 1)]
        else:
            rows = torch.cat([self._held[1], rows], dim=1)
            changes = [self._held[2], of_all_planes(motion, self._held[0], frames[:, :1])]
        if frames.shape[1] > 1:
            changes.append(of_all_planes(motion, frames[:, :-1], frames[:, 1:]))
        back = torch.cat(changes, dim=1)
        least = torch.minimum(back, torch.cat([back[:, 1:], back[:, -1:]], dim=1))
        if last:
            return self._finish(rows, least)
        self._held = frames[:, -1:].clone(), rows[:, -1:], back[:, -1:]
        return self._finish(rows[:, :-1], least[:, :-1]) if rows.shape[1] > 1 else {}

    def finish(self) -> Features:
        return self._finish(*self._held[1:]) if self._held else {}
