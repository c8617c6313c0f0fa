"""Fitting the head to people's scores, while it keeps the ladders in order.

The head predicts the logit of MOS / 100. It is the mean of a Gaussian process with a linear and a
Gaussian kernel, in which each photograph and each *hint* is one observation. A hint says what the
difference between pictures should be: that of their proxy labels for two rungs, and none for twins.
"""

from collections import defaultdict
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from recipes.opinion.measuring import Measured
from torchvqa.metrics.opinion.embedding import NAMES, PARTS

_SLOPE = 0.03  # Logits for a point of the proxy label: 80 points span about MOS 20 to 75.
# The standard deviation of each kind of hint, in logits. Less makes a hint count for more.
_DOUBTS = {"order": 0.3, "across": 0.25, "invisible": 0.15, "enlarged": 0.5, "photograph": 0.2}
_FAINT_DOUBT = 0.08  # In place of "order" for faint noise, which the photographs call detail.
_CEILING, _CEILING_SLOPE = 2.2, 0.1  # Its logit with no damage, and its fall for each point.
_NOISE_DAMAGE = 0.4  # People mind strong noise less than its label does, and faint noise more.
_DIRECTIONS = 64
_NOISE = 0.28  # The standard deviation of a photograph's logit that no head can explain.
_ENLARGEMENT_VARIANCE = 0.2


class Hints(NamedTuple):
    """Each row of ``mixes`` is a sum of the rungs' logits, which should be near its target."""

    mixes: Tensor
    targets: Tensor
    doubts: Tensor


def ladder_hints(facts: list[dict[str, Any]]) -> Hints:
    unit = torch.eye(len(facts))
    found: list[tuple[Tensor, float, float]] = []
    climbs: dict[tuple[str, int, str], list[int]] = defaultdict(list)
    for row, each in enumerate(facts):
        if each["twin"]:
            found.append((unit[row] - unit[row - each["twin_of"]], 0, _DOUBTS[each["twin"]]))
        else:
            climbs[each["content"], each["size"], each["kind"]].append(row)
    for (content, size, kind), rows in climbs.items():
        clean = climbs[content, size, "clean"]
        for better, worse in pairwise(clean + rows if rows != clean else []):
            gap = _SLOPE * (facts[better]["label"] - facts[worse]["label"])
            # The larger a step, the more it is its direction that counts and the less its size.
            doubt = _DOUBTS["order"] + abs(gap)
            doubt = _FAINT_DOUBT + abs(gap) / 4 if kind == "faint noise" else doubt
            found.append((unit[better] - unit[worse], gap, doubt))
    # Encodes of different contents at one size should also be in the order of their labels.
    for size in sorted({each["size"] for each in facts}):
        keys = [key for key in climbs if key[1] == size and key[2] in ("clean", "h264")]
        rows = [row for key in keys for row in climbs[key] if facts[row]["zoom"] == 1]
        labels = np.array([facts[row]["label"] for row in rows])
        for mix, label in zip(unit[rows] - unit[rows].mean(0), labels, strict=True):
            found.append((mix, _SLOPE * (label - labels.mean()), _DOUBTS["across"]))
    mixes, targets, doubts = zip(*found, strict=True)
    return Hints(torch.stack(mixes), *torch.tensor([targets, doubts], dtype=torch.float32))


def fit_head(photographs: np.ndarray, mos: np.ndarray, ladders: Measured) -> dict[str, Tensor]:
    """The tensors of an `OpinionHead`, from what `measuring` gives."""
    pairs, rungs = torch.from_numpy(photographs[:, 1:]), torch.from_numpy(ladders.vectors)
    y = torch.from_numpy(mos / 100).logit().float()
    x, offset = pairs.mean(1), y.mean()
    centre, scale = x.mean(0), torch.maximum(x.std(0), 0.3 * rungs.std(0)) + 1e-6
    gains, directions, bumps = _choose_kernel((x - centre) / scale, y - offset)
    gains = gains / scale
    pictures = (torch.cat([*pairs.unbind(1), rungs]) - centre) * gains
    anchors = pictures @ directions
    kernel = pictures @ pictures.T + bumps * _nearness(anchors)

    # People scored the mean of a photograph and its twin, and their difference should be none.
    hints, unit = ladder_hints(ladders.facts), torch.eye(len(y))
    own = torch.kron(torch.tensor([[0.5, 0.5], [1, -1]]), unit)
    mixes = torch.block_diag(own, hints.mixes).to_sparse()
    targets = torch.cat([y - offset, 0 * y, hints.targets])
    doubts = torch.cat([0 * y + _NOISE, 0 * y + _DOUBTS["photograph"], hints.doubts])
    observed = (mixes @ (mixes @ kernel).T).double() + torch.diag(doubts.double() ** 2)
    dual = torch.cholesky_solve(targets[:, None].double(), torch.linalg.cholesky(observed))
    shares = (mixes.T @ dual.float())[:, 0]
    return {
        "centre": centre,
        "weights": (shares @ pictures) * gains,
        "offset": offset,
        "projection": (directions * gains[:, None]).contiguous(),
        "anchors": anchors,
        "heights": bumps * shares,
    }


def fit_ceiling(
    photographs: np.ndarray, stills: Measured, ladders: Measured, centre: Tensor
) -> Tensor:
    """A ridge regression to the damage of the still ladders and of noise. Photographs have little.

    It learns from no human score. It mostly takes the features that see the pixels, since those of
    the backbone would tell contents apart.
    """
    labels, ms_ssim = (torch.tensor([f[key] for f in stills.facts]) for key in ("label", "ms_ssim"))
    damage = 0.6 * (100 - labels) + 68 * (1 - ms_ssim).clamp_min(0).sqrt()
    # Without these, grain would pass for the detail that a codec takes away, and lift the ceiling.
    noisy = [i for i, f in enumerate(ladders.facts) if f["kind"] in ("noise", "faint noise")]
    grain = torch.tensor([10 + _NOISE_DAMAGE * (100 - ladders.facts[i]["label"]) for i in noisy])
    rungs = torch.from_numpy(np.concatenate([stills.vectors, ladders.vectors[noisy]]))
    pairs, vectors = torch.from_numpy(photographs[:, 1:]), torch.from_numpy(ladders.vectors)
    twins = [
        vectors[row] - vectors[row - each["twin_of"]]
        for row, each in enumerate(ladders.facts)
        if each["twin"] == "invisible"
    ]
    # Some observations each: their features, their damage and their variance. The last two are
    # differences between twins, which must be none, and so have no offset.
    groups = [
        (rungs - rungs.mean(0), torch.cat([60 * torch.tanh(damage / 60), grain]), 0.15),
        (pairs.mean(1) - rungs.mean(0), 2.0, 0.4),
        (pairs[:, 0] - pairs[:, 1], 0.0, 5e-4),
        (torch.stack(twins), 0.0, 6e-5),
    ]
    is_pixels = torch.tensor([not name.startswith("block") for name in NAMES])
    shares = torch.where(is_pixels, 1 / is_pixels.sum(), 0.04 / (~is_pixels).sum())
    gains = shares.sqrt() / (rungs.std(0) + 1e-6)
    gains[NAMES.index("enlargement_0")] = 0
    x = (torch.cat([group[0] for group in groups]) * gains).double()
    y, noise = (torch.cat([g[i] + torch.zeros(len(g[0])) for g in groups]).double() for i in (1, 2))
    level = 10.0 * (torch.arange(len(x)) < len(rungs) + len(pairs)).double()
    dual = torch.linalg.solve(x @ x.T + level[:, None] * level + torch.diag(noise), y)
    weights = (dual @ x).float() * gains
    offset = 10 * (dual @ level).float() + (centre - rungs.mean(0)) @ weights
    return torch.cat([-_CEILING_SLOPE * weights, _CEILING - _CEILING_SLOPE * offset[None]])


def _choose_kernel(x: Tensor, y: Tensor) -> tuple[Tensor, Tensor, float]:
    """The features' gains, the main directions and the bumps' weight with the least error.

    The error is that of predicting each of the given photographs from the others.
    """
    candidates = []
    for deviations, pixels in product((0.35, 1.0), (0.15, 0.35, 0.8)):
        gains = _variances(deviations, pixels).sqrt()
        linear = (x * gains) @ (x * gains).T
        values, vectors = torch.linalg.eigh(linear)
        count = min(_DIRECTIONS, len(y) // 2)
        directions = (x * gains).T @ (vectors[:, -count:] / values[-count:].sqrt())
        directions /= torch.pdist(x * gains @ directions).square().median().sqrt()
        for bumps in (0.0, 0.4):
            values, vectors = torch.linalg.eigh(linear + bumps * _nearness(x * gains @ directions))
            for signal in (0.08, 0.15, 0.3, 0.6):
                inverse = vectors / (signal * values + _NOISE**2) @ vectors.T
                error = float((inverse @ y / inverse.diag()).square().mean())
                scaled = gains * signal**0.5
                scaled[-1] = _ENLARGEMENT_VARIANCE**0.5
                own = directions / signal**0.5
                candidates.append((error, (scaled, own, bumps * signal)))
    return min(candidates, key=lambda candidate: candidate[0])[1]


def _variances(deviations: float, pixels: float) -> Tensor:
    """The prior variance of each feature's weight. The backbone's sum to 1."""
    shares = {"mean": 1, "class": 1, "deviation": deviations}
    blocks = {name: shares[name.split("_")[1]] for name in PARTS if name.startswith("block")}
    stages = [name for name in PARTS if name.startswith("pixels")]
    totals = {name: share / sum(blocks.values()) for name, share in blocks.items()}
    totals |= dict.fromkeys(stages, pixels / len(stages))
    totals |= {"attended": pixels / 4, "verdict": pixels / 4, "enlargement": 0}
    return torch.cat([torch.full((n,), totals[name] / n) for name, n in PARTS.items()])


def _nearness(places: Tensor) -> Tensor:
    return (-(torch.cdist(places, places) ** 2)).exp()
