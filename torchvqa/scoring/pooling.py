"""Other summaries of a metric's curve than its score, such as its least value."""

import math
import re
from collections.abc import Callable
from functools import partial

import numpy as np
from torch import Tensor

_PERCENTILES = {"min": 0.0, "median": 50.0, "max": 100.0}


def pooler(name: str) -> Callable[[np.ndarray], float]:
    if name in ("mean", "harmonic"):
        return _harmonic_mean if name == "harmonic" else np.mean
    rank = float(name[1:]) if re.fullmatch(r"p\d+(\.\d+)?", name) else _PERCENTILES.get(name)
    if rank is None or rank > 100:
        raise ValueError(
            f"unknown pooling {name!r}; choose from min, max, mean, median, harmonic, "
            "and percentiles from p0 to p100"
        )
    return partial(np.percentile, q=rank)


def pool_curve(curve: Tensor, name: str, harmonic_offset: float = 0) -> float:
    """Rows with no score, such as a metric's first few, are left out."""
    offset = harmonic_offset if name == "harmonic" else 0
    pool, values = pooler(name), curve.double().numpy()
    values = values[np.isfinite(values)]
    return float(pool(values + offset)) - offset if len(values) else math.nan


def _harmonic_mean(values: np.ndarray) -> float:
    if values.min() <= 0:
        return 0.0 if values.min() == 0 else math.nan
    return float(1 / np.mean(1 / values))
