"""Attaching a head to a metric: loading it, and checking that it fits the metric's features."""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torchvqa.heads import Head, load_head
from torchvqa.text import listing

HeadLike = Head | str | os.PathLike[str] | None

WEIGHTS = Path(__file__).parents[1] / "weights"


def resolve_head(head: Head | str | os.PathLike[str]) -> Head:
    if isinstance(head, str | os.PathLike):
        return load_head(head)
    if not isinstance(head, Head):
        raise TypeError(f"head must be a torchvqa.heads.Head or a file of one, got {head!r}")
    if not head.fitted:
        raise ValueError(f"the head is an untrained {type(head).__name__}: call its fit first")
    return head


def describe_head(head: Head) -> dict[str, str]:
    """Enough to tell one head from another."""
    values = [tensor.flatten().tolist() for tensor in head.state_dict().values()]
    digest = hashlib.sha256(json.dumps(values).encode()).hexdigest()
    return {
        "kind": head.kind,
        "predicts": head.provenance.label,
        "weights": f"sha256:{digest[:16]}",
    }


def changed_options(head: Head, options: Mapping[str, Any]) -> list[str]:
    """Each option that is not what it was when the head was fitted, in words."""
    now = json.loads(json.dumps(options, default=float))
    return [
        f"{option}={then!r}, not {now.get(option)!r}"
        for option, then in head.provenance.options.items()
        if now.get(option) != then
    ]


def head_inputs(
    head: Head, metric: str, options: Mapping[str, Any], features: tuple[str, ...]
) -> tuple[str, ...]:
    """The names of the features to feed a head, or ``ValueError`` if it does not fit the metric."""
    record = head.provenance
    if record.metric not in (None, metric):
        raise ValueError(f"the head was fitted for {record.metric}, not for {metric}")
    if changed := changed_options(head, options):
        raise ValueError(f"the head was fitted for {metric} with {'; '.join(changed)}")
    if unknown := [name for name in record.feature_names if name not in features]:
        raise ValueError(
            f"the head takes {listing(unknown)}, which {metric} lacks; it has {listing(features)}"
        )
    names = record.feature_names or (features[:1] if head.n_features == 1 else features)
    if len(names) != head.n_features:
        raise ValueError(
            f"the head takes {head.n_features} features, but {metric} gives it {len(names)}: "
            f"{listing(names)}"
        )
    return names
