"""Where a video's picture lies in its reference's, if it was moved or cropped."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import grid_sample, interpolate

_COARSEST, _FINEST = 96, 768  # Pixels along the longer side.
_LEAST_SHARE = 0.3  # Of a side, that a crop leaves.
_RIM = 0.1  # Of each side, which is left out of the part that is looked for.
_BETTER = 0.85  # A placement must bring the squared error down to this share,
_UNEXPLAINED = 0.35  # and to this share of the variance.
_CLOSE = 0.02  # With less than this share, no other size is looked for.
_FLOOR = (0.3 / 255) ** 2

# The edges of the video's frame, as shares of the reference's: left and right, and top and bottom.
Edges = np.ndarray
IN_PLACE = np.array([[0.0, 1.0], [0.0, 1.0]])


class _Fit(NamedTuple):
    error: float
    edges: Edges


def find_placement(video: Tensor, reference: Tensor, shape: float) -> Edges | None:
    """None unless the two lumas ``(1, H, W)`` match clearly better at some other place.

    Args:
        shape: The video's width over its height as it is shown, over the same of the reference.
    """
    planes = [_resized(each, min(1, _FINEST / max(each.shape))) for each in (video, reference)]
    best, spread = _refined(planes, IN_PLACE), float(planes[0].var())
    if best.error > _CLOSE * spread:
        _, start = max(_searched(planes, shape), key=lambda each: each[0])
        best = min(best, _refined(planes, start), key=lambda fit: fit.error)
    before = _step(_at_level(planes, best.edges, _FINEST), IN_PLACE).error
    return best.edges if best.error < min(_BETTER * before, _UNEXPLAINED * spread) else None


def edge_moves(video: np.ndarray, reference: np.ndarray, mask: np.ndarray) -> tuple[Edges, float]:
    """By how many pixels each edge should move, to first order; and the error as they stand.

    A change of brightness or of contrast is no error.
    """
    (height, width), mean = video.shape, (video + reference) / 2
    down, across = np.gradient(mean)
    x, y = (np.arange(width) + 0.5) / width, (np.arange(height)[:, None] + 0.5) / height
    columns = [across * (1 - x), across * x, down * (1 - y), down * y, mean, video - reference]
    terms = np.stack([each[mask] for each in columns]).astype(np.float64)
    terms -= terms.mean(1, keepdims=True)
    products = np.einsum("in,jn->ij", terms, terms) / terms.shape[1]
    damping = np.eye(5) * (1e-4 * products[:4, :4].trace() + 1e-12)
    moves = np.linalg.solve(products[:5, :5] + damping, products[:5, 5])
    error = products[5, 5] - products[4, 5] ** 2 / (products[4, 4] + 1e-12)
    return moves[:4].reshape(2, 2), float(error)


def _refined(planes: Sequence[Tensor], edges: Edges) -> _Fit:
    """Gauss-Newton steps, from coarse to fine."""
    fit = _Fit(np.inf, edges)
    for side in (_COARSEST, 2 * _COARSEST, 4 * _COARSEST, _FINEST):
        level = _at_level(planes, fit.edges, side)
        for _ in range(8):
            before, fit = fit.edges, _step(level, fit.edges)
            if np.abs(fit.edges - before).max() * side < 0.02:
                break
        if fit.error == np.inf:
            break
    return fit


def _at_level(planes: Sequence[Tensor], edges: Edges, side: int) -> list[Tensor]:
    """Both with pixels of one size, which is no finer than either has."""
    spans, shapes = np.diff(edges)[::-1, 0], [np.array(each.shape[1:]) for each in planes]
    size = np.minimum(shapes[0], shapes[1] * spans)
    size = size * min(1, side / size.max())
    return [_sized(planes[0], size), _sized(planes[1], size / spans)]


def _step(planes: Sequence[Tensor], edges: Edges) -> _Fit:
    """The error at these edges, and better ones."""
    video, reference = planes
    sides = np.array(video.shape[:0:-1])
    x, y = (a + (b - a) * (np.arange(n) + 0.5) / n for (a, b), n in zip(edges, sides, strict=True))
    grid = torch.from_numpy(2 * np.dstack(np.meshgrid(x, y)) - 1).float()
    warped = grid_sample(reference[None], grid[None], "bicubic", "border", align_corners=False)
    rims = 1 / np.array(reference.shape[1:])
    mask = (np.abs(y - 0.5) < 0.5 - rims[0])[:, None] & (np.abs(x - 0.5) < 0.5 - rims[1])
    if mask.mean() < _LEAST_SHARE**2 / 2:
        return _Fit(np.inf, edges)
    moves, error = edge_moves(video[0].numpy(), warped[0, 0].numpy(), mask)
    moved = edges + moves.clip(-2, 2) * np.diff(edges) / sides[:, None]
    is_sound = np.abs(np.log(np.diff(moved).clip(1e-9))).max() < -np.log(_LEAST_SHARE / 1.5)
    return _Fit(error + _FLOOR, moved) if is_sound else _Fit(np.inf, edges)


def _searched(planes: Sequence[Tensor], shape: float) -> Iterator[tuple[float, Edges]]:
    """For each size at which one might lie inside the other, the best correlation and its place."""
    for inner, ratio in ((0, shape), (1, 1 / shape)):
        outer = _resized(planes[1 - inner], _COARSEST / max(planes[1 - inner].shape))[0].numpy()
        small = _resized(planes[inner], min(1, 2 * _COARSEST / max(planes[inner].shape)))
        whole = np.array(outer.shape)
        for share in np.geomspace(1, _LEAST_SHARE, 40):
            part = _sized(small, whole * share * np.minimum(1, [1 / ratio, ratio]))[0].numpy()
            size = np.array(part.shape)
            top, left = rim = np.ceil(size * _RIM).astype(int)
            likeness = _correlations(outer, part[top:-top, left:-left])
            corner = np.array(np.unravel_index(likeness.argmax(), likeness.shape)) - rim
            edges = (np.stack([corner, corner + size], 1) / whole[:, None])[::-1]
            inverse = (IN_PLACE - edges[:, :1]) / np.diff(edges)
            # A small part finds a chance likeness more easily.
            yield likeness.max() + 0.02 * share, inverse if inner else edges


def _correlations(whole: np.ndarray, part: np.ndarray) -> np.ndarray:
    """At each place where the part fits."""

    def sums(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        spectrum = np.fft.rfft2(values) * np.fft.rfft2(weights, values.shape).conj()
        rows, columns = np.subtract(values.shape, weights.shape) + 1
        return np.fft.irfft2(spectrum, values.shape)[:rows, :columns]

    whole, part, ones = whole.astype(np.float64), part - part.mean(), np.ones(part.shape)
    spread = sums(whole**2, ones) - sums(whole, ones) ** 2 / part.size + _FLOOR * part.size
    return np.asarray(sums(whole, part) / np.sqrt(spread * (np.square(part).sum() + _FLOOR)))


def _resized(plane: Tensor, factor: float) -> Tensor:
    return _sized(plane, np.array(plane.shape[1:]) * factor)


def _sized(plane: Tensor, size: np.ndarray) -> Tensor:
    shape = [max(4, round(side)) for side in size]
    return interpolate(plane[None], shape, mode="bilinear", antialias=True)[0]
