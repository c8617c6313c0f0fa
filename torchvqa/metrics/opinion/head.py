"""The shipped head of ``opinion``, from the embedding to the logit of MOS / 100."""

from collections.abc import Mapping

from torch import Tensor, nn

from torchvqa.runtime.precision import matmul


class OpinionHead(nn.Module):
    """A linear function, plus Gaussian bumps in the embedding's 64 main directions.

    Far from all the pictures that it was fitted on, only the linear part is left.

    Attributes:
        projection: ``(features, 64)``, onto those directions.
        anchors: ``(pictures, 64)``: where the bumps are. Each has one of ``heights``.
    """

    centre: Tensor
    weights: Tensor
    offset: Tensor
    projection: Tensor
    anchors: Tensor
    heights: Tensor

    def __init__(self, tensors: Mapping[str, Tensor]) -> None:
        super().__init__()
        for name, values in tensors.items():
            self.register_buffer(name, values, persistent=False)

    def forward(self, vectors: Tensor) -> Tensor:
        """From ``(N, features)`` to ``(N,)``."""
        centred = vectors - self.centre
        places = matmul(centred, self.projection.to(centred))
        nearness = (-(places[:, None] - self.anchors).square().sum(2)).exp()
        return (centred * self.weights).sum(1) + (nearness * self.heights).sum(1) + self.offset
