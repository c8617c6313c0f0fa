"""Comparing encoders by the Bjøntegaard delta rate (BD-rate) of their rate-quality curves."""

import json
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from torchvqa.scoring.records import Record, column_values

_ADVISED_POINTS = 4
_LEAST_OVERLAP = 0.5  # Of the range that either curve covers.


def bd_rate(
    anchor_rates: ArrayLike, anchor_scores: ArrayLike, rates: ArrayLike, scores: ArrayLike
) -> float:
    """How much more bitrate than the anchor a curve needs for the same score, in percent.

    Each curve's log rate is interpolated over its scores with PCHIP, and the difference is averaged
    over the scores that both reach. A negative result is a saving.

    Raises:
        ValueError: The curves do not overlap, or one does not rise or fall strictly with its rate.

    Example:
        >>> round(bd_rate([1000, 2000, 4000], [70, 82, 90], [800, 1600, 3200], [70, 82, 90]), 6)
        -20.0
    """
    anchor, other = _interpolated(anchor_rates, anchor_scores), _interpolated(rates, scores)
    low, high = max(anchor.x[0], other.x[0]), min(anchor.x[-1], other.x[-1])
    if not low < high:
        raise ValueError(
            f"the curves do not overlap: the anchor scores {anchor.x[0]:.4g} to "
            f"{anchor.x[-1]:.4g}, and the other {other.x[0]:.4g} to {other.x[-1]:.4g}"
        )
    return 100 * math.expm1(
        float(other.integrate(low, high) - anchor.integrate(low, high)) / (high - low)
    )


def _interpolated(rates: ArrayLike, scores: ArrayLike) -> PchipInterpolator:
    x, y = np.asarray(rates, float), np.asarray(scores, float)
    if x.ndim != 1 or x.shape != y.shape or len(x) < 2:
        raise ValueError(
            f"a curve needs at least 2 rates with a score each, got {x.size} and {y.size}"
        )
    if not (np.isfinite([x, y]).all() and (x > 0).all()):
        raise ValueError("rates must be positive, and scores finite")
    x, y = x[np.argsort(y)], np.sort(y)
    if not ((np.diff(y) > 0).all() and ((np.diff(x) > 0).all() or (np.diff(x) < 0).all())):
        raise ValueError("a curve's score must rise strictly with its rate, or fall strictly")
    return PchipInterpolator(y, np.log(x))


@dataclass
class RateCurves:
    """One source's encodes under one metric.

    Attributes:
        points: By encoder, each encode's bitrate and score. The first encoder is the anchor.
        fronts: Of those, the ones that no cheaper encode matches.
        bd_rates: By encoder, in percent.
        errors: By encoder, why it has no BD-rate.
    """

    source: str
    metric: str
    points: dict[str, list[tuple[float, float]]]
    fronts: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    bd_rates: dict[str, float] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def rate_curves(encoders: Mapping[str, Sequence[Record]], metric: str) -> list[RateCurves]:
    """Compare each encoder's results with the first one's, source by source."""
    sources: dict[str, RateCurves] = {}
    settings, frames = set(), defaultdict(set)
    for encoder, records in encoders.items():
        for record in records:
            score = column_values(record).get(metric)
            if record["status"] == "error" or score is None:
                continue
            if not record.get("bitrate"):
                raise ValueError(
                    f"the result of {record['path']} has no bitrate; score it again, "
                    "and pass --fps for a stream that states no frame rate"
                )
            source = record["reference"] or ""
            curves = sources.setdefault(
                source, RateCurves(source, metric, {name: [] for name in encoders})
            )
            curves.points[encoder].append((record["bitrate"], score))
            listed = record["settings"].get("metrics", {})
            label = max(
                (label for label in listed if f"{metric}_".startswith(f"{label}_")),
                key=len,
                default="",
            )
            settings.add(json.dumps(listed.get(label), sort_keys=True))
            frames[source].add(record["frames"])
            if record["status"] == "partial":
                curves.warnings.append(f"{record['path']} or its reference is damaged")
    if not sources:
        raise ValueError(f"no result has a score for {metric}")
    if len(settings) > 1:
        raise ValueError(
            f"{metric} was scored with different settings: {' and '.join(sorted(settings)[:2])}"
        )
    for curves in sources.values():
        if len(counts := frames[curves.source]) > 1:
            curves.warnings.append(f"the encodes have from {min(counts)} to {max(counts)} frames")
        _compare(curves)
    return list(sources.values())


def _compare(curves: RateCurves) -> None:
    for points in curves.points.values():
        points.sort()
    # The data say which way the score points, so that a fitted head or a pooled column works too.
    sign = 1 if sum(p[-1][1] - p[0][1] for p in curves.points.values() if p) >= 0 else -1
    for encoder, points in curves.points.items():
        front = curves.fronts[encoder] = []
        for rate, score in sorted(points, key=lambda point: (point[0], -sign * point[1])):
            if not front or sign * score > sign * front[-1][1]:
                front.append((rate, score))
        if len(front) < len(points):
            curves.warnings.append(
                f"{len(points) - len(front)} of {encoder}'s encodes score no better "
                "than a cheaper one, and were left out"
            )
        if 2 <= len(front) < _ADVISED_POINTS:
            curves.warnings.append(
                f"{encoder} has only {len(front)} points, and {_ADVISED_POINTS} or more are usual"
            )
    (anchor_name, anchor), *others = curves.fronts.items()
    for encoder, front in others:
        try:
            if short := next(
                (name for name in (anchor_name, encoder) if len(curves.fronts[name]) < 2), None
            ):
                raise ValueError(f"{short} has fewer than 2 usable encodes of this source")
            (rates, scores), (its_rates, its_scores) = (
                np.transpose(each) for each in (anchor, front)
            )
            curves.bd_rates[encoder] = bd_rate(rates, scores, its_rates, its_scores)
        except ValueError as error:
            curves.errors[encoder] = str(error)
            continue
        ends = sorted([*scores[[0, -1]], *its_scores[[0, -1]]])
        if (share := (ends[2] - ends[1]) / (ends[3] - ends[0])) < _LEAST_OVERLAP:
            curves.warnings.append(
                f"{encoder} and {anchor_name} overlap on only {share:.0%} of their scores"
            )
