"""Base classes for metrics that need a fitted head to give a score, and ship with one."""

from collections.abc import Mapping
from typing import Any, ClassVar

from torch import Tensor

from torchvqa.core.checks import DataRange, check_between, check_choice
from torchvqa.core.head_slot import (
    WEIGHTS,
    HeadLike,
    changed_options,
    describe_head,
    resolve_head,
)
from torchvqa.core.interface import Features
from torchvqa.core.metric import Metric
from torchvqa.heads import Head, load_head
from torchvqa.ops.statistics.pooling import minkowski_mean

NO_HEAD = "none"


class LearnedMetric(Metric):
    """Takes the shipped head unless given another, or ``"none"``.

    A ``preset`` chooses another of the shipped heads. Those fit the default options only. With
    others the metric still gives features, for fitting a new head, but no score.
    """

    _presets: ClassVar[tuple[str, ...]] = ()
    # Features that are measured only if the head takes them, or they are asked for.
    _extra_features: ClassVar[tuple[str, ...]] = ()

    def __init__(
        self,
        head: HeadLike,
        trainable: bool,
        *,
        preset: str | None = None,
        extras: bool = False,
        data_range: DataRange = None,
        **options: Any,
    ) -> None:
        check_choice("preset", preset, (None, *self._presets))
        if preset and head is not None:
            raise ValueError("a preset is a head; pass one or the other")
        self._why_headless = "it was made without one"
        if head is None:
            chosen = self._shipped(self._preset_head(preset), options)
        else:
            chosen = None if head == NO_HEAD else resolve_head(head)
        named = chosen.provenance.feature_names if chosen else ()
        every = (*self.feature_names, *self._extra_features)
        takes_every = chosen is not None and not named and chosen.n_features == len(every)
        self._has_extras = extras or takes_every or bool(set(named) & set(self._extra_features))
        if self._has_extras:
            self.feature_names = every
        super().__init__(chosen, trainable, data_range=data_range, **options)
        if head is None and self.head is not None:
            self._shipped_weights.add("head", self.head)

    @classmethod
    def _implied_options(cls, settings: Mapping[str, Any]) -> dict[str, Any]:
        """Results name no preset, but describe its head."""
        described = settings.get("head")
        found = [p for p in cls._presets if describe_head(cls._preset_head(p)) == described]
        return super()._implied_options(settings) | ({"preset": found[0]} if found else {})

    @classmethod
    def _preset_head(cls, preset: str | None) -> Head:
        return load_head(WEIGHTS / f"{cls.name}{f'_{preset}' if preset else ''}.safetensors")

    def check_head(self) -> None:
        if self.head is None:
            raise ValueError(
                f"{self.name} has features but no head to score them: {self._why_headless}. "
                "Fit one with `torchvqa fit` and pass it as head"
            )

    def score_features(self, features: Features) -> Tensor:
        self.check_head()
        raise AssertionError("a metric with a head is scored by it")

    def _shipped(self, head: Head, options: dict[str, Any]) -> Head | None:
        if changed := changed_options(head, options):
            self._why_headless = f"the shipped head was fitted with {'; '.join(changed)}"
            return None
        return head


class MinkowskiMetric(LearnedMetric):
    """Pools every feature as the thesis does (eq. 4.35), with the option ``power``."""

    _presets: ClassVar[tuple[str, ...]] = ("paper",)

    def __init__(self, head: HeadLike, trainable: bool, **options: Any) -> None:
        check_between("power", options["power"], 1, 16)
        super().__init__(head, trainable, **options)

    def pool_features(self, frames: Features) -> Features:
        power = self.options["power"]
        return {name: minkowski_mean(frames[name], power=power) for name in self.feature_names}
