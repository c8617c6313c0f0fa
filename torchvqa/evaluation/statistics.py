"""How well predictions agree with opinion scores."""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass

import numpy as np
from scipy import stats

from torchvqa.heads.base import Values, as_array, group_numbers
from torchvqa.heads.logistic import Form, Logistic

Curve = Callable[[np.ndarray], np.ndarray]

_LEAST_SOURCES = 5  # Fewer are too few to resample, so videos are resampled instead.


@dataclass(frozen=True)
class Agreement:
    """Two rank correlations, and four statistics after a monotonic curve is fitted to the scores.

    Attributes:
        srocc: Spearman's, negative if predictions fall as scores rise. NaN if either is constant.
        krocc: Kendall's tau-b, likewise.
        plcc: Pearson's correlation.
        rmse: The root mean squared error, in the scores' units, like ``mae``.
        vor: The variance of the residuals.
    """

    srocc: float
    krocc: float
    plcc: float
    rmse: float
    mae: float
    vor: float


def agreement(predicted: Values, mos: Values, *, form: Form | None = "sigmoid") -> Agreement:
    """Compare predictions with scores.

    Args:
        form: The `Logistic` fitted first, or None to take the predictions as they are.

    Example:
        >>> agreement([1, 2, 3, 4, 6, 5], [10, 20, 30, 40, 50, 60]).srocc  # doctest: +ELLIPSIS
        0.9428...
    """
    x, y = _paired(predicted, mos)
    return compare(x, fit_curve(x, y, form)(x), y)


def bootstrap(
    predicted: Values,
    mos: Values,
    sources: Values | None = None,
    *,
    form: Form | None = "sigmoid",
    resamples: int = 1000,
    seed: int = 0,
) -> tuple[Agreement, Agreement]:
    """The ends of each statistic's 95% percentile interval.

    Videos of one source are not independent, so given five or more sources, whole sources are
    resampled. The curve is fitted once, to all the rows.
    """
    x, y = _paired(predicted, mos)
    mapped = fit_curve(x, y, form)(x)
    groups = np.arange(len(y)) if sources is None else group_numbers(sources, len(y))
    if groups.max() + 1 < _LEAST_SOURCES:
        groups = np.arange(len(y))
    rng, count, draws = np.random.default_rng(seed), groups.max() + 1, []
    for _ in range(resamples):
        copies = np.bincount(rng.integers(count, size=count), minlength=count)
        rows = np.repeat(np.arange(len(y)), copies[groups])
        draws.append(compare(x[rows], mapped[rows], y[rows]))
    return quantile(draws, 0.025), quantile(draws, 0.975)


def fit_curve(x: np.ndarray, y: np.ndarray, form: Form | None) -> Curve:
    """A logistic from predictions to scores; a straight line if there are too few rows for one."""
    if form is None:
        return lambda values: values
    head = Logistic(form=form).double()
    if len(y) <= len(head.curve) or np.ptp(x) == 0 or np.ptp(y) == 0:
        slope = np.cov(x, y)[0, 1] / x.var(ddof=1) if np.ptp(x) else 0
        return lambda values: y.mean() + slope * (values - x.mean())
    head.fit(x, y)
    return lambda values: head(values).numpy()


def compare(x: np.ndarray, mapped: np.ndarray, y: np.ndarray) -> Agreement:
    """The statistics of predictions whose curve has been applied already."""
    errors = mapped - y
    varied = np.ptp(x) > 0 and np.ptp(y) > 0
    return Agreement(
        srocc=_pearson(stats.rankdata(x), stats.rankdata(y)),
        krocc=float(stats.kendalltau(x, y).statistic) if varied else math.nan,
        plcc=_pearson(mapped, y),
        rmse=float(np.sqrt(np.square(errors).mean())),
        mae=float(np.abs(errors).mean()),
        vor=float(errors.var()),
    )


def quantile(results: list[Agreement], q: float) -> Agreement:
    """Of each statistic on its own, over the results where it is defined."""
    columns = np.array([astuple(result) for result in results]).reshape(-1, 6).T
    defined = (column[np.isfinite(column)] for column in columns)
    return Agreement(*(float(np.quantile(v, q)) if len(v) else math.nan for v in defined))


def _pearson(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.corrcoef(a, b)[0, 1]) if np.ptp(a) > 0 and np.ptp(b) > 0 else math.nan


def _paired(predicted: Values, mos: Values) -> tuple[np.ndarray, np.ndarray]:
    x, y = (np.atleast_1d(as_array(values).squeeze()) for values in (predicted, mos))
    if x.ndim != 1 or x.shape != y.shape:
        raise ValueError(f"expected one prediction for each score, got {x.shape} and {y.shape}")
    if len(y) < 2:
        raise ValueError(f"agreement needs at least 2 scores, got {len(y)}")
    if missing := int((~np.isfinite(x + y)).sum()):
        raise ValueError(f"{missing} of the {len(y)} pairs hold NaN or infinity")
    return x, y
