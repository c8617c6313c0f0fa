"""The local-alignment mapper (Zhu's thesis, chapter 5)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy
import torch
from numpy.polynomial import Polynomial, polynomial
from torch import Tensor

from torchvqa.heads.base import Head, Values, as_array, frozen_parameter, group_numbers


@dataclass(frozen=True)
class SourceAlignment:
    """A global linear model, and the line that aligns it to each source's scores (eqs. 5.1-5.2).

    Attributes:
        weights: Of the features, in the global model.
        scales: One for each source, in sorted order, like ``offsets``. They apply to the weighted
            sum of the features. NaN where a source's rows cannot decide a slope.
        global_fit: Each row's prediction before alignment.
        aligned_fit: And after it. This has seen the scores, so it is a ceiling, not a predictor.
    """

    weights: np.ndarray
    scales: np.ndarray
    offsets: np.ndarray
    global_fit: np.ndarray
    aligned_fit: np.ndarray


def align_sources(features: Values, scores: Values, sources: Values) -> SourceAlignment:
    """Supervised local alignment of ``(N, F)`` features to ``(N,)`` scores."""
    x, y = as_array(features).reshape(len(as_array(scores)), -1), as_array(scores)
    if not (np.isfinite(x).all() and np.isfinite(y).all()):
        raise ValueError("the features or the scores hold NaN or infinity")
    groups = group_numbers(sources, len(y))
    weights = np.linalg.lstsq(x - x.mean(0), y - y.mean(), rcond=None)[0]
    linear = x @ weights
    scales, offsets = np.full((2, groups.max() + 1), np.nan)
    aligned = np.empty_like(y)
    for group in range(len(scales)):
        rows = groups == group
        aligned[rows] = y[rows].mean()
        if linear[rows].std() > 1e-9 * y.std():
            offsets[group], scales[group] = polynomial.polyfit(linear[rows], y[rows], 1)
            aligned[rows] = scales[group] * linear[rows] + offsets[group]
    return SourceAlignment(weights, scales, offsets, linear - linear.mean() + y.mean(), aligned)


class LocalAlignment(Head):
    """``g(q(f0) (Σ w f + a1))``: a linear model, scaled for the content, through a logistic.

    The last input is ``f0``, one number for each source, and ``q`` is a cubic. The weights sum to
    1, so the thesis's six features and ``f0`` take 14 parameters. A cubic runs away outside its
    data, so ``f0`` is held within the range that was fitted.

    `fit` takes the thesis's four steps: the global least squares, each source's scale and offset,
    their prediction from ``f0``, then all parameters at once. Without ``sources``, rows with the
    same ``f0`` are one source.
    """

    kind = "alignment"
    limits: Tensor

    def __init__(self, n_features: int = 7) -> None:
        super().__init__(n_features)
        if n_features < 2:
            raise ValueError("local alignment needs at least one feature, and f0")
        self.weights = frozen_parameter(n_features - 2)
        self.offset = frozen_parameter()
        self.cubic = frozen_parameter(4)
        self.logistic = frozen_parameter(4)
        self.register_buffer("limits", torch.zeros(2))

    @classmethod
    def from_coefficients(
        cls, *, w: Sequence[float], a1: float, alpha: Sequence[float], beta: Sequence[float]
    ) -> Self:
        """From the thesis's symbols: all weights but the last, a1, α0 to α3, and the four betas."""
        count = len(w) + 2
        return cls(count)._adopt(
            target=[0, 1], weights=w, offset=a1, cubic=alpha, logistic=beta, limits=[-1e6, 1e6]
        )

    def coefficients(self) -> dict[str, Any]:
        """The arguments of `from_coefficients`, for features and scores in their own units."""
        mean, scale, (centre, spread) = map(as_array, (self.mean, self.scale, self.target))
        free = as_array(self.weights)
        raw = np.append(free, 1 - free.sum()) / scale[:-1]
        cubic = Polynomial(as_array(self.cubic))(Polynomial([-mean[-1], 1]) / scale[-1]).coef
        top, bottom, middle, width = as_array(self.logistic).tolist()
        return {
            "w": (raw[:-1] / raw.sum()).tolist(),
            "a1": float((as_array(self.offset) - raw @ mean[:-1]) / raw.sum()),
            "alpha": (np.pad(cubic, (0, 4 - len(cubic))) * raw.sum()).tolist(),
            "beta": [float(top * spread + centre), float(bottom * spread + centre), middle, width],
        }

    def _predict(self, x: Tensor) -> Tensor:
        features, content = x[..., :-1], x[..., -1].clamp(*self.limits.to(x))
        last = features[..., -1:]
        linear = ((features[..., :-1] - last) * self.weights.to(x)).sum(-1) + last[..., 0]
        a0, a1, a2, a3 = self.cubic.to(x)
        aligned = (a0 + content * (a1 + content * (a2 + content * a3))) * (
            linear + self.offset.to(x)
        )
        top, bottom, middle, width = self.logistic.to(x)
        return bottom + (top - bottom) * torch.sigmoid((aligned - middle) / width.abs())

    def _fit(self, x: np.ndarray, y: np.ndarray, groups: np.ndarray | None) -> dict[str, Any]:
        features, content = x[:, :-1], x[:, -1]
        if groups is None:
            groups = group_numbers(content, len(y))
        local = align_sources(features, y, groups)
        known = np.isfinite(local.scales)
        if not known.any():
            raise ValueError("local alignment needs sources that have two or more unlike videos")
        scales, offsets = local.scales[known], local.offsets[known]
        contents = (np.bincount(groups, content) / np.bincount(groups))[known]
        terms = min(4, len(np.unique(contents.round(6))))
        a0, a1 = np.linalg.lstsq(polynomial.polyvander(scales, 1), offsets, rcond=None)[0]
        cubic = np.linalg.lstsq(polynomial.polyvander(contents, terms - 1), scales, rcond=None)[0]
        powers = polynomial.polyvander(content, terms - 1)

        # The weights' sum and the logistic's width both just rescale the cubic. Here the sum is
        # left free, which is better conditioned, and the width is 1.
        def residuals(p: np.ndarray) -> np.ndarray:
            (top, bottom, middle, offset), q, w = np.split(p, [4, 4 + terms])
            aligned = (powers @ q) * (features @ w + offset)
            return bottom + (top - bottom) * scipy.special.expit(aligned - middle) - y

        # The start from steps 1 to 3, and in case their scales are erratic, the global line.
        starts = [
            np.concatenate([[2, -2, -shift, offset], q, local.weights])
            for shift, offset, q in ((a0, a1, cubic), (0, 0, np.eye(terms)[0]))
        ]
        bound = np.full(len(starts[0]), np.inf)
        bound[:2] = np.abs(y).max() + 3
        fits = [
            scipy.optimize.least_squares(
                residuals, start, bounds=(-bound, bound), ftol=1e-7, max_nfev=200
            )
            for start in starts
        ]
        best = min(fits, key=lambda fit: fit.cost).x
        (top, bottom, middle, offset), q, w = np.split(best, [4, 4 + terms])
        total = w.sum() if abs(w.sum()) > 1e-12 else 1.0
        return {
            "weights": w[:-1] / total,
            "offset": offset / total,
            "cubic": np.pad(q, (0, 4 - terms)) * total,
            "logistic": [top, bottom, middle, 1],
            "limits": [content.min(), content.max()],
        }
