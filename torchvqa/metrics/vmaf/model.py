"""VMAF's regression from six features to a score: the shipped models, and libvmaf's JSON files."""

import hashlib
import json
import math
import os
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from safetensors.numpy import load_file
from torch import Tensor

from torchvqa.core.head_slot import WEIGHTS
from torchvqa.ops.surrogate_gradient import with_gradient
from torchvqa.runtime.modules import StableModule
from torchvqa.text import listing

FEATURES = ("adm2", "motion2", *(f"vif_scale{scale}" for scale in range(4)))
# Each shipped model's file among Netflix's, and whether its transform for phones is applied.
SHIPPED = {
    "0.6.1": ("vmaf_v0.6.1", False),
    "neg": ("vmaf_v0.6.1neg", False),
    "4k": ("vmaf_4k_v0.6.1", False),
    "phone": ("vmaf_v0.6.1", True),
}
_ALIASES = {file: name for name, (file, is_phone) in SHIPPED.items() if not is_phone}
_FEATURE_NAME = re.compile(r"VMAF_(?:integer_)?feature_(\w+)_score")
_MOST_BYTES = 20_000_000


@dataclass(frozen=True)
class Coefficients:
    """A model as arrays. A feature that it does not use has a slope of 0.

    Attributes:
        vectors: ``(N, 7)``: each support vector's weight, and then its place.
        scaling: ``(2, 7)``: slopes and intercepts, of the score and then of `FEATURES`.
        kernel: The radial kernel's γ, and the offset rho.
        gain_limits: Of ADM and of VIF.
        transform: A polynomial's three coefficients, from the constant; then whether it may not
            lower the score, and whether it may not raise it.
        clip: The least and the greatest score.
    """

    vectors: np.ndarray
    scaling: np.ndarray
    kernel: np.ndarray
    gain_limits: np.ndarray
    transform: np.ndarray
    clip: np.ndarray

    @classmethod
    def from_json(cls, text: bytes, *, transforms: bool = False) -> Self:
        """Raises ``ValueError`` that says what is wrong with it."""
        try:
            with np.errstate(all="ignore"):
                found = cls(**_arrays(json.loads(text)["model_dict"], transforms))
        except (
            KeyError,
            TypeError,
            IndexError,
            AttributeError,
            ArithmeticError,
            RecursionError,
            json.JSONDecodeError,
            UnicodeError,
        ) as error:
            raise ValueError(f"it is not a single libvmaf model in JSON ({error!r:.80})") from error
        values = np.concatenate(
            [each.ravel() for name, each in vars(found).items() if name != "clip"]
        )
        if not (
            (np.abs(values) < 1e9).all()
            and found.scaling[0, 0]
            and found.kernel[0] > 0
            and found.clip[0] < found.clip[1]
        ):
            raise ValueError("its numbers are out of range")
        return found


class Model(StableModule):
    """From ``(..., 6)`` features to scores. Where a score is clipped, its gradient is not.

    Attributes:
        title: The model's name, or a file's digest and name.
        gain_limits: Of ADM and of VIF.
    """

    vectors: Tensor
    scaling: Tensor

    def __init__(self, model: str | os.PathLike[str]) -> None:
        super().__init__()
        self.title, own = _load(model)
        self.gain_limits, self._transform, self._clip = (
            each.tolist() for each in (own.gain_limits, own.transform, own.clip)
        )
        # The kernel is near 1 and the weights nearly cancel, so its distance from 1 is summed.
        self._gamma, self._constant = (
            float(own.kernel[0]),
            float(own.vectors[:, 0].sum() - own.kernel[1]),
        )
        for name in ("vectors", "scaling"):
            self.register_buffer(
                name, torch.tensor(getattr(own, name), dtype=torch.float32), persistent=False
            )

    def forward(self, features: Tensor) -> Tensor:
        vectors, (slopes, intercepts) = self.vectors.to(features), self.scaling.to(features)
        gaps = (features * slopes[1:] + intercepts[1:])[..., None, :] - vectors[:, 1:]
        sums = (torch.expm1(-self._gamma * gaps.square().sum(-1)) * vectors[:, 0]).sum(-1)
        plain = (sums + self._constant - intercepts[0]) / slopes[0]
        constant, linear, square, never_lower, never_higher = self._transform
        score = constant + plain * (linear + square * plain)
        score = torch.maximum(score, plain) if never_lower else score
        score = torch.minimum(score, plain) if never_higher else score
        return with_gradient(score.detach().clamp(*self._clip), score)


def _load(model: str | os.PathLike[str]) -> tuple[str, Coefficients]:
    if not isinstance(model, str | os.PathLike):
        raise TypeError(f"model must be a name or a file, got {model!r}")
    name = _ALIASES.get(str(model).lower(), str(model).lower())
    if isinstance(model, str) and name in SHIPPED:
        prefix = f"{name}/"
        return name, Coefficients(
            **{k.removeprefix(prefix): v for k, v in _shipped().items() if k.startswith(prefix)}
        )
    if not (path := Path(model)).is_file():
        raise ValueError(
            f"model must be one of {', '.join(SHIPPED)}, or a libvmaf JSON file; "
            f"got {os.fspath(model)!r}"
        )
    with path.open("rb") as file:
        text = file.read(_MOST_BYTES)
    try:
        return (
            f"sha256:{hashlib.sha256(text).hexdigest()[:16]} ({path.name})",
            Coefficients.from_json(text),
        )
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


@cache
def _shipped() -> dict[str, np.ndarray]:
    return load_file(WEIGHTS / "vmaf.safetensors")


def _arrays(model: dict[str, Any], transforms: bool) -> dict[str, np.ndarray]:
    names = [
        found[1] if (found := _FEATURE_NAME.fullmatch(name)) else name
        for name in model["feature_names"]
    ]
    if lacking := [name for name in names if name not in FEATURES]:
        raise ValueError(f"it needs {listing(lacking)}, and vmaf has only {', '.join(FEATURES)}")
    if model["model_type"] != "LIBSVMNUSVR" or len(set(names)) != len(names):
        raise ValueError("it is not one support vector regression of distinct features")
    columns = [0, *(1 + FEATURES.index(name) for name in names)]
    scaling = np.zeros((2, 7))
    if model["norm_type"] == "linear_rescale":
        scaling[:, columns] = np.array([model["slopes"], model["intercepts"]], float).reshape(
            2, len(columns)
        )
    elif model["norm_type"] == "none":
        scaling[0, columns] = 1
    else:
        raise ValueError(f"its norm_type {model['norm_type']!r} is unknown")
    header, _, lines = model["model"].partition("\nSV\n")
    settings = dict(line.split(maxsplit=1) for line in header.splitlines())
    if settings["kernel_type"] != "rbf" or not lines.strip():
        raise ValueError("it has no support vectors with a radial kernel")
    vectors = np.zeros((len(lines.strip().splitlines()), 7))
    for vector, line in zip(vectors, lines.strip().splitlines(), strict=True):
        vector[0], *entries = line.split()
        for index, value in (entry.split(":") for entry in entries):
            vector[dict(enumerate(columns[1:], 1))[int(index)]] = float(value)
    return {
        "vectors": vectors,
        "scaling": scaling,
        "kernel": np.array([settings["gamma"], settings["rho"]], float),
        "gain_limits": _gain_limits(names, model.get("feature_opts_dicts") or [{}] * len(names)),
        "transform": _transform(model.get("score_transform", {}), transforms),
        "clip": np.array(model.get("score_clip", (-math.inf, math.inf)), float).reshape(2),
    }


def _gain_limits(names: list[str], options: list[dict[str, Any]]) -> np.ndarray:
    limits: dict[str, set[float]] = {"adm": set(), "vif": set()}
    for name, own in zip(names, options, strict=True):
        key = f"{name[:3]}_enhn_gain_limit"
        if others := [option for option in own if option != key]:
            raise ValueError(f"it sets {listing(others)} for {name}, which vmaf cannot")
        limits.get(name[:3], set()).add(float(own.get(key, 100)))
    if any(len(found) > 1 or not 1 <= min(found, default=1) <= 100 for found in limits.values()):
        raise ValueError("its gain limits must be from 1 to 100, and the same for all scales")
    return np.array([max(found, default=100.0) for found in limits.values()])


def _transform(settings: dict[str, Any], is_asked_for: bool) -> np.ndarray:
    """As in libvmaf, it is applied only on request, or if the file enables it."""
    if not (is_asked_for or settings.get("enabled") is True):
        return np.array([0.0, 1, 0, 0, 0])
    if settings.get("knots"):
        raise ValueError("its score_transform has knots, which vmaf cannot follow")
    terms = [settings.get(key) for key in ("p0", "p1", "p2")]
    polynomial = [0, 1, 0] if terms == [None] * 3 else [term or 0 for term in terms]
    return np.array(
        [*polynomial, *(settings.get(key) == "true" for key in ("out_gte_in", "out_lte_in"))], float
    )
