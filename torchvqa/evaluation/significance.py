"""ITU-T P.1401: errors beyond people's own uncertainty, and telling two metrics apart."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

LEVEL = 0.05


@dataclass(frozen=True)
class Errors:
    """Of predictions after their curve. The last two are NaN unless every score has an interval.

    Attributes:
        freedom: The number of rows, less the curve's parameters.
        rmse: Divided by ``freedom``, as the recommendation has it, like ``rmse_star``.
        outlier_ratio: The share of the predictions outside their score's 95% interval.
        rmse_star: The epsilon-insensitive RMSE, of how far outside they lie.
    """

    rows: int
    freedom: int
    plcc: float
    rmse: float
    outlier_ratio: float
    rmse_star: float

    @property
    def outlier_interval(self) -> tuple[float, float]:
        ratio = self.outlier_ratio
        half = 1.96 * math.sqrt(ratio * (1 - ratio) / self.rows)
        return max(ratio - half, 0), min(ratio + half, 1)


def errors_of(
    mapped: np.ndarray, scores: np.ndarray, intervals: np.ndarray, parameters: int
) -> Errors:
    """``intervals`` are half the widths of the scores' 95% confidence intervals, or NaN."""
    gaps, freedom = np.abs(mapped - scores), max(len(scores) - parameters, 1)
    beyond = np.maximum(gaps - intervals, 0)
    is_varied = np.ptp(mapped) > 0 and np.ptp(scores) > 0
    return Errors(
        rows=len(scores),
        freedom=freedom,
        plcc=float(np.corrcoef(mapped, scores)[0, 1]) if is_varied else math.nan,
        rmse=math.sqrt(np.square(gaps).sum() / freedom),
        outlier_ratio=float(np.sign(beyond).mean()),
        rmse_star=math.sqrt(np.square(beyond).sum() / freedom),
    )


def p_values(first: Errors, second: Errors) -> dict[str, float]:
    """For each statistic, how likely such a difference is between equally good metrics.

    The correlations and the outlier ratios get two-sided z-tests. The errors get the F-test of the
    larger over the smaller, which is one-sided. None is corrected for the number of comparisons.
    """
    both = first, second
    with np.errstate(divide="ignore", invalid="ignore"):
        fisher = np.arctanh(np.clip([each.plcc for each in both], -1, 1))
        spread = np.sqrt(sum(1 / np.float64(max(each.rows - 3, 0)) for each in both))
        share = sum(each.outlier_ratio * each.rows for each in both) / (first.rows + second.rows)
        share_spread = np.sqrt(share * (1 - share) * (1 / first.rows + 1 / second.rows))
        gaps = {
            "plcc": (fisher[0] - fisher[1]) / spread,
            "outlier_ratio": (first.outlier_ratio - second.outlier_ratio) / share_spread,
        }
        found = {name: float(2 * stats.norm.sf(abs(z))) for name, z in gaps.items()}
        for name in ("rmse", "rmse_star"):
            less, more = sorted(both, key=lambda each: getattr(each, name))
            ratio = np.divide(getattr(more, name), getattr(less, name)) ** 2
            found[name] = float(stats.f.sf(ratio, more.freedom, less.freedom))
    return found


def is_better(first: Errors, second: Errors) -> bool:
    """By the test of the RMSE, which is the one that decides."""
    return first.rmse < second.rmse and p_values(first, second)["rmse"] < LEVEL
