"""Monotonic curves from one score to another."""

from typing import Any, Literal

import numpy as np
import scipy
import torch
from torch import Tensor

from torchvqa.heads.base import Head, frozen_parameter

Form = Literal["sigmoid", "power"]

_TINY = 1e-6


class Logistic(Head):
    """An S-shaped curve, rising or falling, fitted by least squares.

    ``"sigmoid"`` is the thesis's eq. 5.4, ``b2 + (b1 - b2) / (1 + exp(-(x - b3) / |b4|))``.
    ``"power"`` is the noise paper's eq. 13, ``a0 + (a1 - a0) / (1 + ((x + a4) / a2) ^ a3)``, which
    is the same curve in ``log(x + a4)``. It stays at its end value below ``x = -a4``.

    Example:
        >>> x = torch.linspace(20, 50, 30)
        >>> Logistic().fit(x, 1 + 4 * torch.sigmoid((x - 35) / 3))(torch.tensor([35.0])).round()
        tensor([3.])
    """

    kind = "logistic"

    def __init__(self, n_features: int = 1, *, form: Form = "sigmoid") -> None:
        if n_features != 1:
            raise ValueError(f"a logistic takes one feature, got {n_features!r}")
        if form not in ("sigmoid", "power"):
            raise ValueError(f"form must be 'sigmoid' or 'power', got {form!r}")
        super().__init__(1, form=form)
        # The values at the far left and right, the middle, the width, and the power form's offset.
        self.curve = frozen_parameter(4 if form == "sigmoid" else 5)

    def _predict(self, x: Tensor) -> Tensor:
        left, right, middle, width, *offset = self.curve.to(x)
        x = x[..., 0]
        if offset:
            x = offset[0] * torch.log1p((x / offset[0]).clamp_min(_TINY - 1))
        return left + (right - left) * torch.sigmoid((x - middle) / width.abs())

    def _fit(self, x: np.ndarray, y: np.ndarray, groups: np.ndarray | None) -> dict[str, Any]:
        z = x[:, 0]

        def residuals(curve: np.ndarray) -> np.ndarray:
            left, right, middle, width, *offset = curve
            bent = offset[0] * np.log1p(z / offset[0]) if offset else z
            return left + (right - left) * scipy.special.expit((bent - middle) / width) - y

        # Wide enough for a straight line, and narrow enough for float32.
        low, high = [-500, -500, -50, 0.01], [500, 500, 50, 50.0]
        slope = float(z @ y) / len(y)
        ends = (y.min(), y.max())[:: 1 if slope >= 0 else -1]
        starts = [[*ends, np.median(z), 0.5], [-20 * slope, 20 * slope, 0, 10]]
        if self.config["form"] == "power":
            least = max(-z.min(), 0) + 1e-3
            low, high = [*low, least], [*high, 1e4]
            starts = [[*start, least + offset] for start in starts for offset in (1, 1000)]
        fits = [
            scipy.optimize.least_squares(
                residuals, start, bounds=(low, high), x_scale="jac", ftol=1e-6, max_nfev=100
            )
            for start in starts
        ]
        return {"curve": min(fits, key=lambda fit: fit.cost).x}
