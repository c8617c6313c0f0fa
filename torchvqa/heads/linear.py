"""What the linear heads share: one weight for each feature, and a bias."""

from typing import Any

from torch import Tensor

from torchvqa.heads.base import Head, frozen_parameter


class LinearHead(Head):
    def __init__(self, n_features: int, **config: Any) -> None:
        super().__init__(n_features, **config)
        self.weight = frozen_parameter(n_features)
        self.bias = frozen_parameter()

    def _predict(self, x: Tensor) -> Tensor:
        return (x * self.weight.to(x)).sum(-1) + self.bias.to(x)
