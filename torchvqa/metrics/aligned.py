"""The Laplacian features, aligned to the source's content (Zhu's thesis, chapter 5)."""

from typing import Any, Literal

import torch
from torch import Tensor

from torchvqa.core.checks import DataRange, check_choice, check_positive
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.inputs import Video
from torchvqa.core.interface import Features
from torchvqa.core.learned import NO_HEAD, MinkowskiMetric
from torchvqa.core.registry import register
from torchvqa.core.specs import FitSpec
from torchvqa.heads import Head, LocalAlignment, Provenance
from torchvqa.metrics.laplacian import Laplacian
from torchvqa.ops.facts import Clip
from torchvqa.ops.statistics.pooling import minkowski_mean

_SOURCE = "source_entropy_ratio"
# The other two would cost the reference two SSIMs, and add next to nothing.
_CHANGES = {f"{name}_change": name for name in Laplacian.feature_names[:4]}
_NEEDS_REFERENCE = "the differences from the source need the reference, not just its entropy ratio"

Source = Tensor | float | None


@register
class Aligned(MinkowskiMetric):
    """Laplacian features aligned to the source's content; predicts VMAF, not MOS.

    Given the reference, an MLP takes the six features and how far four have moved from the
    reference's. The thesis's mapper needs just one number of the source: its ``entropy_ratio``
    feature under `Laplacian`. Pass that number in place of the reference (or one for each clip),
    or fix it with the option, and the mapper gives the score.

    Where the thesis is silent: ``f0`` is the source's pooled ``entropy_ratio``, since with the
    damaged video's own, harder compression can score better. With fewer than four sources, the
    polynomial gets a lower degree. `heads.LocalAlignment` has the mapper's equation and its
    fitting. `heads.align_sources` takes the first two steps alone; it has seen each source's
    scores, so its fit is a ceiling and no prediction.

    Args:
        source_entropy_ratio: The source's, if known. The metric then takes no reference.
        preset: ``"paper"`` is the thesis's mapper, even with a reference. ``"thesis"`` is that
            mapper with Table 5.1, which its author fitted to the IRCCyN/IVC database's MOS. With
            these features it stays near its ceiling of 4.74.
        changes: Give the four differences as features even if the head does not take them.
        window_size: As in `Laplacian`, like ``flat_similarity``, ``bin_width`` and ``power``.
        head: Replaces the shipped head; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> source, video = torch.rand(2, 2, 1, 64, 64)
        >>> ratio = Laplacian().features(source)["entropy_ratio"]
        >>> Aligned()(video, ratio).allclose(Aligned(preset="paper")(video, source))
        True
    """

    name = "aligned"
    feature_names: tuple[str, ...] = (*Laplacian.feature_names, _SOURCE)
    fit_spec = FitSpec(head="alignment", options={"preset": "paper"})
    _reads_codes = True
    _presets = ("thesis", "paper")
    _extra_features = tuple(_CHANGES)

    def __init__(
        self,
        *,
        source_entropy_ratio: float | None = None,
        preset: Literal["paper", "thesis"] | None = None,
        changes: bool = False,
        window_size: int = 9,
        flat_similarity: float = 0.95,
        bin_width: float = 1.0,
        power: float = 4.0,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        check_choice("changes", changes, (True, False))
        if source_entropy_ratio is not None:
            source_entropy_ratio = float(source_entropy_ratio)
            check_positive(source_entropy_ratio=source_entropy_ratio)
            preset = preset or ("paper" if head is None else None)
        model = Laplacian(
            window_size=window_size,
            flat_similarity=flat_similarity,
            bin_width=bin_width,
            power=power,
            data_range=data_range,
            head=NO_HEAD,
        )
        super().__init__(
            head, trainable, preset=preset, extras=changes, data_range=data_range, **model.options
        )
        if self._has_extras and source_entropy_ratio is not None:
            raise ValueError(_NEEDS_REFERENCE)
        self._mapper = None
        if head is None and preset is None and self.head is not None:
            self._mapper = self._preset_head("paper").requires_grad_(trainable)
            self._shipped_weights.add("_mapper", self._mapper)
        self._model = model
        self._ratio = source_entropy_ratio
        self.needs_reference = source_entropy_ratio is None
        self.min_size = model.min_size

    @property
    def settings(self) -> dict[str, Any]:
        return super().settings | {_SOURCE: self._ratio}

    def frames(self, video: Video, reference: Source | Clip = None) -> Features:
        if (
            reference is None
            or isinstance(reference, Clip)
            or (isinstance(reference, Tensor) and reference.ndim > 1)
        ):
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
        source = self._model._features(videos[1], compare=False)
        named = {f"source_{k}": row for k, row in zip(_CHANGES.values(), source, strict=True)}
        return rows | (named if self._has_extras else {_SOURCE: named[_SOURCE]})

    def pool_features(self, frames: Features) -> Features:
        pooled = {k: minkowski_mean(row, power=self.options["power"]) for k, row in frames.items()}
        features = {name: pooled[name] for name in Aligned.feature_names}
        return features | {
            change: pooled[name] - pooled[f"source_{name}"]
            for change, name in _CHANGES.items()
            if self._has_extras and "source_jsd" in pooled
        }

    def predict(self, features: Features) -> Tensor:
        if self.head is None or features.keys() >= set(self._head_inputs):
            score, idle = super().predict(features), self._mapper
        elif self._mapper is None:
            raise ValueError(_NEEDS_REFERENCE)
        else:
            inputs = torch.stack([features[name] for name in Aligned.feature_names], dim=-1)
            score, idle = self._mapper(inputs[None])[0], self.head
        # Distributed training waits for a gradient of every trainable parameter.
        for weight in idle.parameters() if idle and not idle._frozen else ():
            score = score + 0 * weight.sum().to(score)
        return score

    def measure_maps(self, *videos: Tensor) -> Features:
        return self._model.measure_maps(videos[0])

    @classmethod
    def _preset_head(cls, preset: str | None) -> Head:
        return _table_5_1() if preset == "thesis" else super()._preset_head(preset)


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
