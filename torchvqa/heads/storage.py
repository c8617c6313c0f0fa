"""Heads as safetensors files, which hold no code. docs/formats.md defines the format."""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from safetensors import SafetensorError, safe_open

from torchvqa.files import staged
from torchvqa.heads.alignment import LocalAlignment
from torchvqa.heads.base import Head, Provenance
from torchvqa.heads.logistic import Logistic
from torchvqa.heads.mlp import MLP
from torchvqa.heads.ridge import Ridge
from torchvqa.heads.svr import LinearSVR
from torchvqa.runtime.json_shapes import NULL, misfit
from torchvqa.runtime.modules import building_on_cpu

FORMAT_VERSION = 1
KINDS: dict[str, type[Head]] = {
    head.kind: head for head in (MLP, LinearSVR, Ridge, Logistic, LocalAlignment)
}

_KEY = "torchvqa.head"
_SHAPE = {
    "kind": str,
    "config": {"n_features": int},
    "generation?": int,
    "provenance": {
        "metric?": (str, NULL),
        "options?": dict,
        "feature_names": [str],
        "label?": str,
        "higher_is_better?": bool,
    },
}


def save_head(head: Head, path: str | os.PathLike[str]) -> None:
    """Write a fitted head and its provenance, replacing any such file once the new one is whole."""
    if not head.fitted:
        raise ValueError(f"this {type(head).__name__} is untrained, so there is nothing to save")
    record = {"format_version": FORMAT_VERSION, "kind": head.kind, "config": head.config}
    record["generation"] = head._generation
    text = json.dumps(record | {"provenance": asdict(head.provenance)}, allow_nan=False)
    tensors = {name: tensor.cpu().contiguous() for name, tensor in head.state_dict().items()}
    with staged(path) as temporary:
        temporary.write_bytes(safetensors.torch.save(tensors, {_KEY: text}))


def load_head(path: str | os.PathLike[str]) -> Head:
    """Read what `save_head` or ``torchvqa fit`` wrote."""
    with building_on_cpu() as device:
        return _load(path).to(device)


def _load(path: str | os.PathLike[str]) -> Head:
    if not Path(path).is_file():
        raise FileNotFoundError(f"{path}: no such head file")
    try:
        with safe_open(path, "np") as file:
            text = (file.metadata() or {}).get(_KEY)
            tensors = {name: torch.tensor(file.get_tensor(name)) for name in file.keys()}  # noqa: SIM118
    except (SafetensorError, TypeError) as error:
        raise ValueError(f"{path}: not a torchvqa head, which is a safetensors file") from error
    if text is None:
        raise ValueError(f"{path}: a safetensors file, but not a torchvqa head")
    try:
        record = json.loads(text)
        version = record["format_version"]
        head = _build(record, tensors) if version == FORMAT_VERSION else None
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        cause = " ".join(str(error).split())
        raise ValueError(f"{path}: a damaged head ({type(error).__name__}: {cause})") from error
    if head is None:
        raise ValueError(
            f"{path}: the head is in format {version}, and this torchvqa reads format "
            f"{FORMAT_VERSION}; upgrade torchvqa"
        )
    return head


def _build(record: dict[str, Any], tensors: dict[str, torch.Tensor]) -> Head:
    if (place := misfit(record, _SHAPE)) is not None:
        raise ValueError(f"its {place} is missing or of the wrong type")
    with torch.device("meta"):  # The file's tensors, not its claims, decide what is allocated.
        head = KINDS[record["kind"]](**record["config"])
    head.load_state_dict(tensors, assign=True)
    if not head.fitted or not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise ValueError("its weights are untrained or not finite")
    head._generation = record.get("generation", 1)
    fields = record["provenance"]
    head.provenance = Provenance(**fields | {"feature_names": tuple(fields["feature_names"])})
    return head
