"""Giving a value that has no useful gradient, such as a count, the gradient of a smooth one."""

from torch import Tensor


def with_gradient(exact: Tensor, smooth: Tensor) -> Tensor:
    """The value of ``exact``, to the last bit, with its own gradient plus that of ``smooth``."""
    return exact + (smooth - smooth.detach())
