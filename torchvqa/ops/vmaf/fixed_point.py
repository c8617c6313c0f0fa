"""libvmaf's rounding and windows. Without the rounding, scores differ from its own by up to 0.4."""

from torch import Tensor
from torch.nn.functional import pad

from torchvqa.ops.surrogate_gradient import with_gradient
from torchvqa.runtime.tiling import is_recorded

_HALVES = (
    (489, 935, 1640, 2640, 3896, 5274, 6547, 7455, 7784),
    (1244, 3663, 7925, 12590, 14692),
    (3571, 16004, 26386),
    (10904, 43728),
)
# Gaussians of 17, 9, 5 and 3 taps, whose standard deviation is a fifth of that.
WINDOWS = tuple(tuple(tap / 2**16 for tap in (*half, *half[-2::-1])) for half in _HALVES)


def in_steps(values: Tensor, steps: int) -> Tensor:
    """Round half up to multiples of ``1 / steps``. The gradient is that of not rounding."""
    exact = (values.detach() * steps).add_(0.5).floor_().div_(steps)
    return with_gradient(exact, values) if is_recorded(values) else exact


def in_levels(planes: Tensor) -> Tensor:
    """From 0 to 1 to 8-bit levels, with the eight more bits that the deepest video has."""
    return in_steps(planes * 255, 256)


def reflected(planes: Tensor, taps: int) -> Tensor:
    """With the margin that a window needs."""
    return pad(planes, (taps // 2,) * 4, mode="reflect")


def by_video(videos: Tensor, reference: Tensor) -> Tensor:
    """As ``(K, N, ...)``, which the reference broadcasts against."""
    return videos.unflatten(0, (-1, len(reference)))
