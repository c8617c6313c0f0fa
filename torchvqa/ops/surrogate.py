"""Giving an exact value the gradient of a smooth stand-in."""

from torch import Tensor


def with_gradient(exact: Tensor, smooth: Tensor) -> Tensor:
    """The value of ``exact``, to the last bit, with its own gradient plus that of ``smooth``."""
    return exact + (smooth - smooth.detach())
