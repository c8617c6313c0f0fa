"""Linear support vector regression."""

from typing import Any

import numpy as np

from torchvqa.heads.linear import LinearHead


class LinearSVR(LinearHead):
    """Minimises ``|w|² / 2 + C Σ max(0, |error| - ε)`` on standardised features and targets.

    Args:
        n_features: The number of inputs.
        cost: C. Less makes the weights smaller.
        epsilon: Errors under this many standard deviations of the target are free.
    """

    kind = "svr"

    def __init__(self, n_features: int, *, cost: float = 1.0, epsilon: float = 0.1) -> None:
        if not (cost > 0 and epsilon >= 0):
            raise ValueError(f"need cost > 0 and epsilon >= 0, got {cost} and {epsilon}")
        super().__init__(n_features, cost=cost, epsilon=epsilon)

    def _fit(self, x: np.ndarray, y: np.ndarray, groups: np.ndarray | None) -> dict[str, Any]:
        # The loss is (|r - ε| + |r + ε|) / 2 less a constant. Each round replaces both absolute
        # values by the parabolas that touch them from above, and solves that ridge regression.
        design = np.column_stack([x, np.ones(len(x))])
        ridge = np.diag([1 / self.config["cost"]] * self.n_features + [0.0])
        edges = y + np.array([[1], [-1]]) * self.config["epsilon"]
        solution = np.zeros(design.shape[1])
        for floor in np.geomspace(1, 1e-6, 200):
            weights = 0.5 / np.maximum(np.abs(design @ solution - edges), floor)
            normal = (design.T * weights.sum(0)) @ design + ridge
            solution = np.linalg.solve(normal, design.T @ (weights * edges).sum(0))
        return {"weight": solution[:-1], "bias": solution[-1]}
