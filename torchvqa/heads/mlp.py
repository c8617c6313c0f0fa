"""A perceptron with one hidden layer."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchvqa.heads.base import Head, frozen_parameter
from torchvqa.runtime.precision import matmul

_FOLDS = 5
_DECAYS = tuple(30 / 3**i for i in range(11))
_ITERATIONS = 40
_HUBER = 0.5
_FEW_INPUTS = 7
_LEAST_KNEE = 1e-4


class MLP(Head):
    """The thesis's network: one layer of ``tanh`` units and a linear output.

    It is fitted by L-BFGS, with a robust loss, under a weight decay that five-fold
    cross-validation chooses, so the defaults suit 40 rows or thousands. Given ``sources``, the
    folds keep each source together, and the decay suits unseen content.

    Args:
        n_features: The number of inputs.
        hidden: The number of hidden units.
        decay: Fixes the weight of the squared weights, against the summed loss.
        seed: For the starting weights and the folds.
        logarithms: Take each feature on a logarithmic scale, which turns straight below a twentieth
            of its median size. This suits features that span orders of magnitude.

    Example:
        >>> x = torch.linspace(-1, 1, 50)[:, None]
        >>> MLP(1).fit(x, x[:, 0] ** 2)(torch.tensor([[0.7]])).round(decimals=1)
        tensor([0.5000])
    """

    kind = "mlp"
    knee: Tensor | None

    def __init__(
        self,
        n_features: int,
        *,
        hidden: int = 20,
        decay: float | None = None,
        seed: int = 0,
        logarithms: bool = False,
    ) -> None:
        if hidden < 1 or (decay is not None and not decay >= 0):
            raise ValueError(f"need hidden >= 1 and decay >= 0, got {hidden} and {decay}")
        # Stated only when set, so that version 0.1.0 can still read the other heads.
        stated = {"logarithms": True} if logarithms else {}
        super().__init__(n_features, hidden=hidden, decay=decay, seed=seed, **stated)
        self.register_buffer("knee", torch.ones(n_features) if logarithms else None)
        # The last row of each holds the biases.
        self.inner = frozen_parameter(n_features + 1, hidden)
        self.outer = frozen_parameter(hidden + 1)

    def _prepared(self, x: Tensor) -> Tensor:
        return x if self.knee is None else (x / self.knee.to(x)).asinh()

    def _prepare_for(self, x: np.ndarray) -> np.ndarray:
        if self.knee is None:
            return x
        knee = np.median(np.abs(x), axis=0) / 20 + _LEAST_KNEE
        self.knee.copy_(torch.from_numpy(knee))
        return np.arcsinh(x / knee)

    def _predict(self, x: Tensor) -> Tensor:
        inner, outer = self.inner.to(x), self.outer.to(x)
        units = torch.tanh((x[..., None] * inner[:-1]).sum(-2) + inner[-1])
        return (units * outer[:-1]).sum(-1) + outer[-1]

    def _fit(self, x: np.ndarray, y: np.ndarray, groups: np.ndarray | None) -> dict[str, Any]:
        rng, fixed = np.random.default_rng(self.config["seed"]), self.config["decay"]
        if groups is None or groups.max() == 0:
            groups = np.arange(len(y))
        fold = (rng.permutation(groups.max() + 1) % _FOLDS)[groups]
        # One network for each fold, and a last one that sees every row, are fitted side by side.
        seen = np.array([fold != k for k in range(_FOLDS if fixed is not None else 0, _FOLDS + 1)])
        with torch.inference_mode(False), torch.no_grad():
            networks = _Networks(x, y, seen, self.config["hidden"], rng)
            if fixed is not None:
                networks.descend(fixed, 5 * _ITERATIONS)
                return networks.last()
            best, least, setbacks = networks.last(), math.inf, 0
            for decay in _DECAYS:
                networks.descend(decay, _ITERATIONS)
                error = networks.held_out_error()
                if error < least:
                    best, least = networks.last(), error
                # Strong decays can all give a constant, so only a clear rise counts.
                setbacks = setbacks + 1 if error > 1.03 * least else 0
                if setbacks == 2:
                    break
        return best


class _Networks:
    """Networks of one shape, each of which learns from its own rows."""

    def __init__(
        self, x: np.ndarray, y: np.ndarray, seen: np.ndarray, hidden: int, rng: np.random.Generator
    ) -> None:
        self._x = torch.tensor(np.column_stack([x, np.ones(len(x))]), dtype=torch.float32)
        self._y, self._seen = (torch.tensor(a, dtype=torch.float32) for a in (y, seen))
        inputs = self._x.shape[1]
        # Many inputs need many more rows to show a curve. So with more of them, the units are
        # driven more gently and amplified to match, which makes straight lines the cheaper fit.
        self._gain = min(max(1, inputs / _FEW_INPUTS) ** 1.5, 20)
        start = [rng.normal(0, inputs**-0.5, (inputs, hidden)), rng.normal(0, 0.1, hidden + 1)]
        self._start = [
            torch.tensor(a, dtype=torch.float32).expand(len(seen), *a.shape) for a in start
        ]
        self._inner, self._outer = (a.clone() for a in self._start)

    def last(self) -> dict[str, Any]:
        outer = torch.cat([self._outer[-1, :-1] * self._gain, self._outer[-1, -1:]])
        return {"inner": (self._inner[-1] / self._gain).numpy(), "outer": outer.numpy()}

    def held_out_error(self) -> float:
        return float((self._forward()[1].square() * (1 - self._seen)).sum())

    def descend(self, decay: float, iterations: int) -> None:
        weights = [self._inner, self._outer]
        for tensor, start in zip(weights, self._start, strict=True):
            tensor.add_(start, alpha=0.2)  # Revives the units that a stronger decay zeroed.

        @torch.no_grad()
        def objective() -> Tensor:
            units, residuals = self._forward()
            residuals *= self._seen
            # The pseudo-Huber loss and its slope: squared error that an outlier cannot dominate.
            root = (1 + (residuals / _HUBER).square()).sqrt()
            error, residuals = _HUBER**2 * (root - 1).sum(), residuals / root
            slopes = (
                (1 - (units / self._gain).square())
                * residuals[..., None]
                * self._outer[:, None, :-1]
            )
            self._inner.grad = matmul(self._x.T, slopes) + decay * self._inner
            by_unit = matmul(residuals[:, None], units)[:, 0] + decay * self._outer[:, :-1]
            self._outer.grad = torch.cat([by_unit, residuals.sum(1, keepdim=True)], dim=1)
            penalty = self._inner.square().sum() + self._outer[:, :-1].square().sum()
            return error + decay * penalty / 2

        solver = torch.optim.LBFGS(
            weights, max_iter=iterations, history_size=8, line_search_fn="strong_wolfe"
        )
        with torch.autocast("cpu", enabled=False):
            solver.step(objective)

    def _forward(self) -> tuple[Tensor, Tensor]:
        units = torch.tanh(matmul(self._x, self._inner) / self._gain) * self._gain
        return units, matmul(units, self._outer[:, :-1, None])[..., 0] + self._outer[
            :, -1:
        ] - self._y
