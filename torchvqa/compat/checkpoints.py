"""Loading a checkpoint of version 0.1.0, whose shipped heads took fewer features than today's."""

from typing import Any

from torchvqa.core.head_slot import WEIGHTS, head_inputs
from torchvqa.core.learned import LearnedMetric
from torchvqa.heads import Head, load_head

# By metric and attribute, the file of the head that it had then.
_HEADS = {
    "aligned": {"head": "aligned_paper"},
    "bliinds": {"head": "bliinds_0.1.0", "frame_head": "bliinds_frame_0.1.0"},
    "dct": {"head": "dct_paper"},
    "laplacian": {"head": "laplacian_paper"},
}


def _load_from_state_dict(metric: Any, state: dict[str, Any], prefix: str, *rest: Any) -> None:
    """A checkpoint that holds a head of that layout brings the layout back."""
    has_head = any(key.startswith(prefix) for key in state)
    for slot, file in _HEADS.get(metric.name, {}).items() if has_head else ():
        start, present = f"{prefix}{slot}.", getattr(metric, slot)
        stored = {k.removeprefix(start): v.shape for k, v in state.items() if k.startswith(start)}
        earlier = load_head(WEIGHTS / f"{file}.safetensors")
        if present is not None and _layout(present) != stored == _layout(earlier):
            earlier.to(present.mean).requires_grad_(not present._frozen)
            setattr(metric, slot, earlier)
            inputs = head_inputs(earlier, metric.name, metric.options, metric.feature_names)
            setattr(metric, f"_{slot}_inputs", inputs)
    super(LearnedMetric, metric)._load_from_state_dict(state, prefix, *rest)


def _layout(head: Head) -> dict[str, Any]:
    return {key: tensor.shape for key, tensor in head.state_dict().items()}


LearnedMetric._load_from_state_dict = _load_from_state_dict  # type: ignore[method-assign, assignment]
