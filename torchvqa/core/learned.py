"""Base classes for metrics that need a fitted head to give a score, and ship with one."""

from typing import Any

from torch import Tensor

from torchvqa.core.checks import check_between
from torchvqa.core.head_slot import WEIGHTS, HeadLike, changed_options
from torchvqa.core.interface import Features
from torchvqa.core.metric import Metric
from torchvqa.heads import Head, load_head
from torchvqa.ops.statistics.pooling import minkowski_mean

NO_HEAD = "none"


class LearnedMetric(Metric):
    """Takes the shipped head unless given another, or ``"none"``.

    The shipped head fits the default options only. With others the metric still gives features,
    for fitting a new head, but no score.
    """

    def __init__(self, head: HeadLike, trainable: bool, **options: Any) -> None:
        self._why_headless = "it was made without one"
        chosen = self._shipped(self.name, options) if head is None else head
        super().__init__(None if chosen == NO_HEAD else chosen, trainable, **options)
        if head is None and self.head is not None:
            self._shipped_weights.add("head", self.head)

    def check_head(self) -> None:
        if self.head is None:
            raise ValueError(
                f"{self.name} has features but no head to score them: {self._why_headless}. "
                "Fit one with `torchvqa fit` and pass it as head"
            )

    def score_features(self, features: Features) -> Tensor:
        self.check_head()
        raise AssertionError("a metric with a head is scored by it")

    def _shipped(self, stem: str, options: dict[str, Any]) -> Head | None:
        head = load_head(WEIGHTS / f"{stem}.safetensors")
        if changed := changed_options(head, options):
            self._why_headless = f"the shipped head was fitted with {'; '.join(changed)}"
            return None
        return head


class MinkowskiMetric(LearnedMetric):
    """Pools every feature as the thesis does (eq. 4.35), with the option ``power``."""

    def __init__(self, head: HeadLike, trainable: bool, **options: Any) -> None:
        check_between("power", options["power"], 1, 16)
        super().__init__(head, trainable, **options)

    def pool_features(self, frames: Features) -> Features:
        power = self.options["power"]
        return {name: minkowski_mean(frames[name], power=power) for name in self.feature_names}
