"""Ridge regression, which suits thousands of features and a few hundred rows."""

from typing import Any

import numpy as np

from torchvqa.heads.linear import LinearHead

_PENALTIES = np.geomspace(1e-4, 1e2, 25)  # Times the number of features.


class Ridge(LinearHead):
    """Minimises ``Σ error² + penalty · |w|²`` on standardised features and targets.

    Args:
        n_features: The number of inputs.
        penalty: By default, the one that best predicts each source from the other sources.
    """

    kind = "ridge"

    def __init__(self, n_features: int, *, penalty: float | None = None) -> None:
        if penalty is not None and not 0 < penalty < np.inf:
            raise ValueError(f"penalty must be a positive number, got {penalty}")
        super().__init__(n_features, penalty=penalty)

    def _fit(self, x: np.ndarray, y: np.ndarray, groups: np.ndarray | None) -> dict[str, Any]:
        left, values, right = np.linalg.svd(x, full_matrices=False)
        along = left.T @ y
        if groups is None or not groups.any():
            groups = np.arange(len(y))
        members = [np.flatnonzero(groups == group) for group in np.unique(groups)]

        def held_out_error(penalty: float) -> float:
            """Exact, from the one fit: a group's residuals, undone by its own share of the fit."""
            kept = values**2 / (values**2 + penalty)
            residuals, total = y - left @ (kept * along), 0.0
            for rows in members:
                own = (left[rows] * kept) @ left[rows].T + 1 / len(y)
                total += np.sum(np.linalg.solve(np.eye(len(rows)) - own, residuals[rows]) ** 2)
            return total

        penalty = self.config["penalty"] or min(_PENALTIES * x.shape[1], key=held_out_error)
        return {"weight": right.T @ (values / (values**2 + penalty) * along), "bias": 0.0}
