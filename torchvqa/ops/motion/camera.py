"""Telling the camera's motion from the subject's, and the camera's jitter from its smooth path."""

import torch
from torch import Tensor

from torchvqa.ops.statistics.runs import around

_ROUNDS = 6
_NOISE = 3e-4  # Vectors that differ by less, in picture heights, are as good as the same.


def length(x: Tensor, y: Tensor) -> Tensor:
    """Of a vector, with finite derivatives at zero."""
    return (x * x + y * y + 1e-14).sqrt() - 1e-7


def fit_camera(vectors: Tensor, places: Tensor, certainty: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The shift, zoom and roll that most of the textured cells agree on.

    Args:
        vectors: ``(N, 2, cells)``, like ``places``, which are counted from the picture's centre.
        certainty: ``(N, 2, 2, cells)``: the matrix that keeps what the texture shows of a vector.

    Returns:
        ``(N, 4)``: the shift across and down, the relative zoom, and the roll in radians. Then the
        vectors of that motion, and what is left of the given ones.
    """
    x, y = places.unbind(1)
    one, zero = torch.ones_like(x), torch.zeros_like(x)
    basis = torch.stack([one, zero, zero, one, x, y, -y, x], 1).unflatten(1, (4, 2))
    kept = (certainty[:, None] * basis[:, :, None]).sum(3)
    products = (kept[:, :, None] * basis[:, None]).sum(3)
    targets, texture = (kept * vectors[:, None]).sum(2), products[:, 0, 0] + products[:, 1, 1]
    # The subject is more often in the middle.
    first = weights = 0.1 + x * x + y * y
    ridge = 1e-4 * torch.eye(4, device=x.device, dtype=x.dtype)
    for _ in range(_ROUNDS):
        normal = (products * weights[:, None, None]).sum(3) + ridge
        motion = _solved(normal, (targets * weights[:, None]).sum(2, keepdim=True))
        camera = (motion[..., None] * basis).sum(1)
        rest = (certainty * (vectors - camera)[:, None]).sum(2)
        gaps, shares = length(*rest.unbind(1)), weights * texture
        scale = _NOISE + (gaps * shares).sum(1, keepdim=True) / (shares.sum(1, keepdim=True) + 1e-6)
        weights = first / (1 + (gaps / scale).square()).square()
    return motion[..., 0], camera, rest


def _solved(matrices: Tensor, targets: Tensor) -> Tensor:
    """By elimination, for small positive definite matrices. Not every device has a solver."""
    rows = torch.cat([matrices, targets], 2)
    unit = torch.eye(matrices.shape[1], device=rows.device, dtype=rows.dtype)
    for k in range(matrices.shape[1]):
        pivot = rows[:, k, None] / rows[:, k, None, k, None]
        rows = rows - (rows[:, :, k, None] - unit[:, k, None]) * pivot
    return rows[:, :, -1:]


def jitter(moves: Tensor, intervals: Tensor, weights: Tensor, *, seconds: float) -> Tensor:
    """How far the camera is from a parabola through its places before and after.

    Args:
        moves: ``(axes, B, T)``: its motion since the frame before, which took ``(B, T)`` intervals.
        weights: ``(B, T, 2 * reach + 1)``: 1 for each of a frame's neighbours that counts.
        seconds: The deviation of the Gaussian window.
    """
    reach = weights.shape[-1] // 2
    path, times = (around(each, reach).cumsum(-1) for each in (moves, intervals))
    path, times = path - path[..., reach, None], (times - times[..., reach, None]) / seconds
    weights = weights * (-0.5 * times.square()).exp()
    done: list[Tensor] = []
    for curve in (torch.ones_like(times), times, times.square()):
        for earlier in done:
            curve = curve - earlier * (curve * earlier * weights).sum(-1, keepdim=True)
        done.append(curve * ((curve.square() * weights).sum(-1, keepdim=True) + 1e-6).rsqrt())
    share = weights * sum(curve * curve[..., reach, None] for curve in done)
    return -(path * share).sum(-1)
