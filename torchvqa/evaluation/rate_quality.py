"""Comparing encoders by the Bjøntegaard delta rate (BD-rate) of their rate-quality curves."""

import json
import math
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator

from torchvqa.scoring.records import Record, column_values

_ADVISED_POINTS = 4
_LEAST_OVERLAP = 0.5  # Of the range that either curve covers.
# With these faults, a score leaves out part of what the bits were saved on.
_UNFAIR = ("color", "incomplete", "mismatch", "rate", "tags")

_Point = tuple[float, float]
_Rungs = dict[str, list[tuple[Record, float]]]  # By encoder, each result and its score.


def bd_rate(
    anchor_rates: ArrayLike, anchor_scores: ArrayLike, rates: ArrayLike, scores: ArrayLike
) -> float:
    """How much more bitrate than the anchor a curve needs for the same score, in percent.

    Each curve's log rate is interpolated over its scores with PCHIP, and the difference is averaged
    over the scores that both reach. A negative result is a saving.

    It warns if they overlap on less than half of the scores that either reaches.

    Raises:
        ValueError: The curves do not overlap, or one does not rise or fall strictly with its rate.

    Example:
        >>> round(bd_rate([1000, 2000, 4000], [70, 82, 90], [800, 1600, 3200], [70, 82, 90]), 6)
        -20.0
    """
    change, overlap = _bd_rate_and_overlap(anchor_rates, anchor_scores, rates, scores)
    if overlap < _LEAST_OVERLAP:
        warnings.warn(f"the curves overlap on only {overlap:.0%} of their scores", stacklevel=2)
    return change


def _bd_rate_and_overlap(
    anchor_rates: ArrayLike, anchor_scores: ArrayLike, rates: ArrayLike, scores: ArrayLike
) -> tuple[float, float]:
    anchor, other = _interpolated(anchor_rates, anchor_scores), _interpolated(rates, scores)
    low, high = max(anchor.x[0], other.x[0]), min(anchor.x[-1], other.x[-1])
    if not low < high:
        raise ValueError(
            f"the curves do not overlap: the anchor scores {anchor.x[0]:.4g} to "
            f"{anchor.x[-1]:.4g}, and the other {other.x[0]:.4g} to {other.x[-1]:.4g}"
        )
    gap = float(other.integrate(low, high) - anchor.integrate(low, high)) / (high - low)
    return 100 * math.expm1(gap), (high - low) / float(np.ptp([*anchor.x, *other.x]))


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
            The rate of a still picture is the size of its file, in bits.
        fronts: Of those, the ones that no cheaper encode matches. If the encoder has several
            resolutions, only the ones on the convex hull.
        bd_rates: By encoder, in percent.
        errors: By encoder, why it has no BD-rate.
        hulls: By encoder that has several resolutions, the files on its hull, from the cheapest.
        are_stills: Whether the encodes are still pictures.
        paths: By encoder, the file of each of its ``points``.
    """

    source: str
    metric: str
    points: dict[str, list[tuple[float, float]]]
    fronts: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    bd_rates: dict[str, float] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    hulls: dict[str, list[str]] = field(default_factory=dict)
    are_stills: bool = False
    paths: dict[str, list[str]] = field(default_factory=dict)


def rate_curves(encoders: Mapping[str, Sequence[Record]], metric: str) -> list[RateCurves]:
    """Compare each encoder's results with the first one's, source by source."""
    settings, rungs = set(), defaultdict[str, _Rungs](lambda: defaultdict(list))
    for encoder, records in encoders.items():
        for record in records:
            score = column_values(record).get(metric)
            if record["status"] == "error" or score is None:
                continue
            rungs[record["reference"] or ""][encoder].append((record, score))
            listed = record["settings"].get("metrics", {})
            label = max(
                (label for label in listed if f"{metric}_".startswith(f"{label}_")),
                key=len,
                default="",
            )
            settings.add(json.dumps(listed.get(label), sort_keys=True))
    if not rungs:
        raise ValueError(f"no result has a score for {metric}")
    if len(settings) > 1:
        raise ValueError(
            f"{metric} was scored with different settings: {' and '.join(sorted(settings)[:2])}"
        )
    return [
        _curves(source, metric, {encoder: found[encoder] for encoder in encoders})
        for source, found in rungs.items()
    ]


def _curves(source: str, metric: str, rungs: _Rungs) -> RateCurves:
    records = [record for found in rungs.values() for record, _ in found]
    curves = RateCurves(source, metric, {}, are_stills=all(map(_is_still, records)))
    for record in records:
        if record["status"] == "partial":
            curves.warnings.append(f"{record['path']} or its reference is damaged")
        if unfair := [word for word in record.get("faults", ()) if word in _UNFAIR]:
            curves.warnings.append(f"{record['path']} has faults: {', '.join(unfair)}")
    if len(counts := {record["frames"] for record in records}) > 1:
        curves.warnings.append(f"the encodes have from {min(counts)} to {max(counts)} frames")
    paths: dict[tuple[str, _Point], str] = {}
    for encoder, found in rungs.items():
        points = [(_rate(record, curves.are_stills), score) for record, score in found]
        paths |= {(encoder, p): r["path"] for p, (r, _) in zip(points, found, strict=True)}
        curves.points[encoder] = sorted(points)
        curves.paths[encoder] = [paths[encoder, point] for point in curves.points[encoder]]
    # The data say which way the score points, so that a fitted head or a pooled column works too.
    sign = 1 if sum(map(_rise, rungs.values(), [curves.are_stills] * len(rungs))) >= 0 else -1
    for encoder, points in curves.points.items():
        front = _front(points, sign)
        if len({_size(record) for record, _ in rungs[encoder]}) > 1:
            front = _hull(front, sign)
            curves.hulls[encoder] = [paths[encoder, point] for point in front]
        elif len(front) < len(points):
            curves.warnings.append(
                f"{len(points) - len(front)} of {encoder}'s encodes score no better "
                "than a cheaper one, and were left out"
            )
        if 2 <= len(front) < _ADVISED_POINTS:
            curves.warnings.append(
                f"{encoder} has only {len(front)} points, and {_ADVISED_POINTS} or more are usual"
            )
        curves.fronts[encoder] = front
    _add_bd_rates(curves)
    return curves


def _is_still(record: Record) -> bool:
    """Whether the file is one picture, and not one frame that was picked from a video."""
    is_picked = record["settings"].get("reading", {}).keys() & {"start", "frames", "every"}
    is_whole = not is_picked and "incomplete" not in record.get("faults", ())
    return record["frames"] == 1 and is_whole and bool(record.get("file_size"))


def _rate(record: Record, is_still: bool) -> float:
    if not (is_still or record.get("bitrate")):
        raise ValueError(
            f"the result of {record['path']} has no bitrate; score it again, "
            "and pass --fps for a stream that states no frame rate"
        )
    return 8 * record["file_size"] if is_still else record["bitrate"]


def _size(record: Record) -> tuple[int | None, int | None]:
    return record.get("width"), record.get("height")


def _rise(rungs: list[tuple[Record, float]], are_stills: bool) -> float:
    """From the cheapest encode's score to the dearest one's, summed over the resolutions."""
    by_size = defaultdict(list)
    for record, score in rungs:
        by_size[_size(record)].append((_rate(record, are_stills), score))
    # A ladder with one rung at each size has only its ends to go by.
    series = [each for each in by_size.values() if len(each) > 1] or [[*chain(*by_size.values())]]
    return sum(max(points)[1] - min(points)[1] for points in series if points)


def _front(points: list[_Point], sign: int) -> list[_Point]:
    """Those that score better than every cheaper one."""
    front: list[_Point] = []
    for rate, score in sorted(points, key=lambda point: (point[0], -sign * point[1])):
        if not front or sign * score > sign * front[-1][1]:
            front.append((rate, score))
    return front


def _hull(front: list[_Point], sign: int) -> list[_Point]:
    """Those that no mix of two others beats, with the rate on a linear axis."""
    hull: list[_Point] = []
    for rate, score in front:
        while len(hull) > 1:
            (r0, s0), (r1, s1) = hull[-2:]
            if sign * ((s1 - s0) * (rate - r0) - (score - s0) * (r1 - r0)) >= 0:
                break
            hull.pop()
        hull.append((rate, score))
    return hull


def _add_bd_rates(curves: RateCurves) -> None:
    (anchor_name, anchor), *others = curves.fronts.items()
    for encoder, front in others:
        if short := [name for name in (anchor_name, encoder) if len(curves.fronts[name]) < 2]:
            curves.errors[encoder] = f"{short[0]} has fewer than 2 usable encodes of this source"
            continue
        try:
            change, overlap = _bd_rate_and_overlap(*np.transpose(anchor), *np.transpose(front))
        except ValueError as error:
            curves.errors[encoder] = str(error)
            continue
        curves.bd_rates[encoder] = change
        if overlap < _LEAST_OVERLAP:
            curves.warnings.append(
                f"{encoder} and {anchor_name} overlap on only {overlap:.0%} of their scores"
            )
