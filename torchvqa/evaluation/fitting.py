"""Turning a metric's measured features into a candidate to evaluate, or a head to fit."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch

from torchvqa.evaluation.comparison import Candidate
from torchvqa.evaluation.measuring import Measurer
from torchvqa.heads.storage import KINDS
from torchvqa.metrics import Metric
from torchvqa.text import listing


def head_features(metric: Metric, kind: str, only: Sequence[str] = ()) -> tuple[str, ...]:
    """A new head's features: those asked for, else all, or for a logistic the first."""
    if unknown := [name for name in only if name not in metric.feature_names]:
        raise ValueError(
            f"{metric.name} has no feature {unknown[0]!r}; it has {listing(metric.feature_names)}"
        )
    names = tuple(only) or metric.feature_names[: 1 if kind == "logistic" else None]
    KINDS[kind](len(names))  # Refuses a number of features that the kind cannot take.
    return names


def learner(name: str, features: Mapping[str, np.ndarray], kind: str) -> Candidate:
    """Features on which a head is fitted in each split."""
    return Candidate(f"{name} ({kind})", np.column_stack(list(features.values())), KINDS[kind])


def candidate_of(
    metric: Measurer, features: Mapping[str, np.ndarray], *, refit: bool, kind: str | None
) -> Candidate:
    """A metric's own scores, or with ``refit`` its features. libvmaf is always taken as it is."""
    if isinstance(metric, str):
        return Candidate(metric, features[metric])
    if refit:
        kind = kind or metric.fit_spec.head
        return learner(metric.name, {n: features[n] for n in head_features(metric, kind)}, kind)
    with torch.no_grad():
        scores = metric.predict({name: torch.from_numpy(v) for name, v in features.items()})
    return Candidate(metric.name, scores.numpy(), higher_is_better=metric.higher_is_better)
