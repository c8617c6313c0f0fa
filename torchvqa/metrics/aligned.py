"""The Laplacian features, aligned to the source's content (Zhu's thesis, chapter 5)."""

from typing import Any, Literal

import torch
from torch import Tensor

from torchvqa.core.checks import DataRange, check_choice, check_positive
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.learned import NO_HEAD, MinkowskiMetric
from torchvqa.core.registry import register
from torchvqa.heads import LocalAlignment, Provenance
from torchvqa.metrics.laplacian import Laplacian

_SOURCE = "source_entropy_ratio"

Source = Tensor | float | None


@register
class Aligned(MinkowskiMetric):
    """Laplacian features aligned to the source's content; predicts VMAF, not MOS.

    All that it needs of the source is one number: its ``entropy_ratio`` feature under `Laplacian`.
    Pass the reference video, or in its place that number (or one for each clip), or fix the number
    with the option.

    Args:
        source_entropy_ratio: The source's, if known. The metric then takes no reference.
        preset: ``"thesis"`` is Table 5.1, fitted by its author to the IRCCyN/IVC database's MOS.
            With these features it stays near its ceiling of 4.74.
        window_size: As in `Laplacian`, like ``flat_similarity``, ``bin_width`` and ``power``.
        head: Replaces the shipped head; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> source, video = torch.rand(2, 2, 1, 64, 64)
        >>> ratio = Laplacian().features(source)["entropy_ratio"]
        >>> Aligned()(video, ratio).allclose(Aligned()(video, source))
        True
    """

    name = "aligned"
    feature_names = (*Laplacian.feature_names, _SOURCE)
    head_kind = "alignment"
    _reads_codes = True

    def __init__(
        self,
        *,
        source_entropy_ratio: float | None = None,
        preset: Literal["thesis"] | None = None,
        window_size: int = 9,
        flat_similarity: float = 0.95,
        bin_width: float = 1.0,
        power: float = 4.0,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        check_choice("preset", preset, (None, "thesis"))
        if preset and head is not None:
            raise ValueError("a preset is a head; pass one or the other")
        if source_entropy_ratio is not None:
            source_entropy_ratio = float(source_entropy_ratio)
            check_positive(source_entropy_ratio=source_entropy_ratio)
        model = Laplacian(
            window_size=window_size,
            flat_similarity=flat_similarity,
            bin_width=bin_width,
            power=power,
            data_range=data_range,
            head=NO_HEAD,
        )
        super().__init__(
            _table_5_1() if preset else head, trainable, data_range=data_range, **model.options
        )
        if preset and self.head is not None:
            self._shipped_weights.add("head", self.head)
        self._model = model
        self._ratio = source_entropy_ratio
        self.needs_reference = source_entropy_ratio is None
        self.min_size = model.min_size

    @property
    def settings(self) -> dict[str, Any]:
        return super().settings | {_SOURCE: self._ratio}

    def frames(self, video: Tensor, reference: Source = None) -> Features:
        if reference is None or (isinstance(reference, Tensor) and reference.ndim > 1):
            return super().frames(video, reference)
        rows = self._model.frames(video)
        like = rows["entropy_ratio"]
        ratio = torch.as_tensor(reference, dtype=like.dtype, device=like.device)
        if ratio.shape not in ((), like.shape[:-1]):
            raise ValueError(
                f"expected one source entropy ratio, or one for each clip, got {tuple(ratio.shape)}"
            )
        return rows | {_SOURCE: ratio[..., None].expand_as(like)}

    def measure_frames(self, *videos: Tensor) -> Features:
        rows = self._model.measure_frames(videos[0])
        if self._ratio is not None:
            return rows | {_SOURCE: torch.full_like(rows["entropy_ratio"], self._ratio)}
        return rows | {_SOURCE: self._model._entropy_ratio(videos[1])}

    def measure_maps(self, *videos: Tensor) -> Features:
        return self._model.measure_maps(videos[0])


def _table_5_1() -> LocalAlignment:
    head = LocalAlignment.from_coefficients(
        w=(0.2068, 0.6474, 0.0108, -0.0237, 0.0974),
        a1=-0.1939,
        alpha=(53.608, -81.354, 17.499, 18.903),
        beta=(4.7432, 1.3946, 3.3246, 0.1373),
    )
    head.provenance = Provenance(
        metric=Aligned.name,
        feature_names=Aligned.feature_names,
        label="the IRCCyN/IVC database's MOS (the thesis's Table 5.1, not refitted)",
    )
    return head
