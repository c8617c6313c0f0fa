"""VMAF's regression from features to a score: the shipped models, and libvmaf's JSON files."""

import hashlib
import json
import math
import os
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from safetensors.numpy import load_file
from torch import Tensor

from torchvqa.core.head_slot import WEIGHTS
from torchvqa.metrics.vmaf import classic, v1
from torchvqa.ops.statistics.pooling import safe_power
from torchvqa.ops.surrogate_gradient import with_gradient
from torchvqa.runtime.modules import StableModule
from torchvqa.text import listing

# What a bootstrap model adds, under libvmaf's names: the mean of its members' scores, their
# standard deviation, and the ends of their 95% interval.
SPREAD = ("bagging", "stddev", "ci_p95_lo", "ci_p95_hi")


class Shipped(NamedTuple):
    """A model's file among Netflix's, the size it is for, and whether its transform is applied."""

    file: str
    size: tuple[int, int] = (1920, 1080)
    transforms: bool = False


SHIPPED = {
    "0.6.1": Shipped("vmaf_v0.6.1"),
    "neg": Shipped("vmaf_v0.6.1neg"),
    "4k": Shipped("vmaf_4k_v0.6.1", (3840, 2160)),
    "4k_neg": Shipped("vmaf_4k_v0.6.1neg", (3840, 2160)),
    "phone": Shipped("vmaf_v0.6.1", transforms=True),
    "bootstrap": Shipped("vmaf_b_v0.6.3"),
    **{
        f"v1{rate}{name}": Shipped(f"vmaf_v1.0.16{rate}_{viewing}", size)
        for rate in ("", "_hfr")
        for name, viewing, size in (
            ("", "3d0h", (1920, 1080)),
            ("_phone", "5d0h", (1920, 1080)),
            ("_4k", "1d5h_2160", (3840, 2160)),
            ("_4k_far", "3d0h_2160", (3840, 2160)),
        )
    },
}
_ALIASES = {model.file: name for name, model in SHIPPED.items() if not model.transforms}
_FEATURE_NAME = re.compile(r"(?:VMAF|VMAF_integer|Cambi|Speed_chroma)_feature_(\w+)_score")
_KINDS = ("LIBSVMNUSVR", "BOOTSTRAP_LIBSVMNUSVR", "RESIDUEBOOTSTRAP_LIBSVMNUSVR")
_MOST_BYTES = 20_000_000


@dataclass(frozen=True)
class Coefficients:
    """A model as arrays. A feature that it does not use has a slope of 0.

    Attributes:
        vectors: ``(M, N, 1 + F)``: each support vector's weight, and then its place. The first of
            the ``M`` regressions gives the score, and any others are a bootstrap model's members.
        scaling: ``(2, 1 + F)``: slopes and intercepts, of the score and then of the features.
        kernel: ``(M, 2)``: the radial kernel's γ, and the offset rho.
        gain_limits: Of ADM and of VIF.
        transform: A polynomial's three coefficients, from the constant; then whether it may not
            lower the score, and whether it may not raise it.
        clip: The least and the greatest score.
        options: The `Options` of a model of v1. An earlier model has none.
    """

    vectors: np.ndarray
    scaling: np.ndarray
    kernel: np.ndarray
    gain_limits: np.ndarray
    transform: np.ndarray
    clip: np.ndarray
    options: np.ndarray

    @classmethod
    def from_json(cls, text: bytes, *, transforms: bool = False) -> Self:
        """Raises ``ValueError`` that says what is wrong with it."""
        try:
            with np.errstate(all="ignore"):
                found = cls(**_stacked(json.loads(text), transforms))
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
            raise ValueError(f"it is not a libvmaf model in JSON ({error!r:.80})") from error
        values = np.concatenate(
            [each.ravel() for name, each in vars(found).items() if name != "clip"]
        )
        if not (
            (np.abs(values) < 1e9).all()
            and found.scaling[0, 0]
            and (found.kernel[:, 0] > 0).all()
            and found.clip[0] < found.clip[1]
        ):
            raise ValueError("its numbers are out of range")
        return found


class Model(StableModule):
    """From features to named scores. Where a score is clipped, its gradient is not.

    Attributes:
        title: The model's name, or a file's digest and name.
        gain_limits: Of ADM and of VIF.
        extractor: What measures its features.
        best: The greatest score.
        size: The ``(width, height)`` that it was fitted at, if that is known.
        outputs: The names of its scores: ``vmaf``, and for a bootstrap model also `SPREAD`'s.
    """

    vectors: Tensor
    kernel: Tensor
    scaling: Tensor

    def __init__(self, model: str | os.PathLike[str]) -> None:
        super().__init__()
        self.title, own = _load(model)
        self.size = SHIPPED[self.title].size if self.title in SHIPPED else None
        self.gain_limits = (float(own.gain_limits[0]), float(own.gain_limits[1]))
        self._features: tuple[str, ...] = v1.INPUTS if len(own.options) else classic.FEATURES
        self.extractor = (
            v1.V1(v1.Options(*own.options.tolist()))
            if len(own.options)
            else classic.Classic(self.gain_limits)
        )
        self.best = float(own.clip[1]) if len(own.options) and own.clip[1] < math.inf else 100.0
        self._transform, self._clip = own.transform.tolist(), own.clip.tolist()
        self.outputs = ("vmaf", *(f"vmaf_{name}" for name in SPREAD if len(own.vectors) > 1))
        # The kernel is near 1 and the weights nearly cancel, so its distance from 1 is summed.
        kernel = np.stack([own.kernel[:, 0], own.vectors[..., 0].sum(1) - own.kernel[:, 1]])
        for name, values in (
            ("vectors", own.vectors),
            ("scaling", own.scaling),
            ("kernel", kernel),
        ):
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32), persistent=False)

    def forward(self, measured: dict[str, Tensor]) -> dict[str, Tensor]:
        features = torch.stack([measured[name] for name in self._features], -1)
        vectors, (slopes, intercepts) = self.vectors.to(features), self.scaling.to(features)
        gamma, constant = self.kernel.to(features)
        gaps = (features * slopes[1:] + intercepts[1:])[..., None, None, :] - vectors[..., 1:]
        sums = (torch.expm1(-gamma[:, None] * gaps.square().sum(-1)) * vectors[..., 0]).sum(-1)
        plain = (sums + constant - intercepts[0]) / slopes[0]
        scores = [self._finished(plain[..., 0])]
        if len(self.outputs) > 1:
            scores += self._spread(plain[..., 1:])
        return dict(zip(self.outputs, scores, strict=True))

    def _finished(self, plain: Tensor) -> Tensor:
        constant, linear, square, never_lower, never_higher = self._transform
        score = constant + plain * (linear + square * plain)
        score = torch.maximum(score, plain) if never_lower else score
        score = torch.minimum(score, plain) if never_higher else score
        return with_gradient(score.detach().clamp(*self._clip), score)

    def _spread(self, members: Tensor) -> list[Tensor]:
        """As in libvmaf, the members are summed up first, and then transformed and clipped."""
        mean, ordered, last = members.mean(-1), members.sort(-1).values, members.shape[-1] - 1
        ends = [
            torch.lerp(ordered[..., math.floor(rank)], ordered[..., math.ceil(rank)], rank % 1)
            for rank in (0.025 * last, 0.975 * last)
        ]
        slope = (self._finished(mean + 0.01) - self._finished(mean - 0.01)).detach() / 0.02
        deviation = safe_power(members.var(-1, correction=0), 0.5) * slope
        return [self._finished(mean), deviation, *map(self._finished, ends)]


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


def _stacked(file: dict[str, Any], transforms: bool) -> dict[str, np.ndarray]:
    """A bootstrap model's file holds the main regression as "0", and its members from "1" on."""
    entries = [file[str(i)] for i in range(len(file))] if "0" in file else [file]
    models = [_arrays(entry["model_dict"], transforms) for entry in entries]
    if not all(np.array_equal(model["scaling"], models[0]["scaling"]) for model in models):
        raise ValueError("its members scale the features in different ways")
    most = max(len(model["vectors"]) for model in models)
    vectors = [np.pad(m["vectors"], ((0, most - len(m["vectors"])), (0, 0))) for m in models]
    kernels = [model["kernel"] for model in models]
    return models[0] | {"vectors": np.stack(vectors), "kernel": np.stack(kernels)}


def _arrays(model: dict[str, Any], transforms: bool) -> dict[str, np.ndarray]:
    names = [
        found[1] if (found := _FEATURE_NAME.fullmatch(name)) else name
        for name in model["feature_names"]
    ]
    is_v1 = "adm3" in names
    known = v1.FEATURES if is_v1 else classic.FEATURES
    if lacking := [name for name in names if name not in known]:
        raise ValueError(
            f"it needs {listing(lacking)}, and vmaf has only {', '.join(classic.FEATURES)}, "
            f"or else {', '.join(v1.FEATURES)}"
        )
    if model["model_type"] not in _KINDS or len(set(names)) != len(names):
        raise ValueError("it is not a support vector regression of distinct features")
    columns = [0, *(1 + known.index(name) for name in names)]
    scaling = np.zeros((2, 1 + len(known)))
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
    vectors = np.zeros((len(lines.strip().splitlines()), 1 + len(known)))
    for vector, line in zip(vectors, lines.strip().splitlines(), strict=True):
        vector[0], *entries = line.split()
        for index, value in (entry.split(":") for entry in entries):
            vector[dict(enumerate(columns[1:], 1))[int(index)]] = float(value)
    options = model.get("feature_opts_dicts") or [{}] * len(names)
    if is_v1:  # `Options` checks the rest.
        options = [{k: v for k, v in own.items() if k == "adm_enhn_gain_limit"} for own in options]
    return {
        "options": np.array(v1.Options.from_json(model) if is_v1 else (), float),
        "vectors": vectors,
        "scaling": scaling,
        "kernel": np.array([settings["gamma"], settings["rho"]], float),
        "gain_limits": _gain_limits(names, options),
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
