"""Mean squared differences of ``(N, H, W)`` planes."""

from torch import Tensor


def mean_squared_error(x: Tensor, y: Tensor) -> Tensor:
    return (x - y).square().mean((1, 2))


def noise_error(x: Tensor, y: Tensor, clean_x: Tensor, clean_y: Tensor) -> Tensor:
    """That of what a denoiser removed from each."""
    return mean_squared_error(x - y, clean_x - clean_y)
