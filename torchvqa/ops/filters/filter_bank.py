"""A bank of filters, and the logarithm of their magnitudes."""

from collections.abc import Sequence

from torch import Tensor

from torchvqa.runtime.precision import conv2d


def log_bands(planes: Tensor, layer: Sequence[Tensor]) -> Tensor:
    """``log(1 + |v|)`` of 8×8 filters at every fourth pixel: ``(N, H, W) -> (N, h, w, C)``.

    ``layer`` is the convolution's weight and bias, and ``C`` is a multiple of 16.
    """
    weight, bias = (each.to(planes) for each in layer)
    return (
        conv2d(planes[:, None] - 0.5, weight, bias, stride=(4, 4)).abs().add(1).log().movedim(1, -1)
    )
