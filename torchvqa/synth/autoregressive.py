"""Spatially correlated noise as a causal 2-D autoregression (section 2 of the noise paper)."""

import json
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from importlib.resources import files
from typing import Literal, Self

import numpy as np
import torch
from scipy.cluster.vq import kmeans2
from scipy.fft import next_fast_len
from torch import Tensor

from torchvqa.ops.color import to_float, to_luma
from torchvqa.ops.noise.flat_cubes import flat_cube_noise

Preset = Literal["white", "low", "medium", "high"]

_BLEND = {"low": 0.0, "medium": 0.5, "high": 1.0}
_GRID = 256  # A canvas much wider than any correlation, on which spectra are evaluated.


def causal_offsets(radius: int) -> list[tuple[int, int]]:
    """The ``(down, right)`` offsets of the neighbours that come earlier in raster order."""
    span = range(-radius, radius + 1)
    return [(down, right) for down in span for right in span if (down, right) < (0, 0)]


@dataclass(frozen=True)
class NoiseModel:
    """Noise in which each pixel is a weighted sum of earlier neighbours, plus white noise (eq. 1).

    Attributes:
        weights: One for each neighbour in a square of some radius (Δ) that comes earlier in raster
            order, listed in that order: 40 for a radius of 4.
        sigma: The white term's standard deviation, in 8-bit levels. The noise's own is `std`.

    Example:
        >>> model = NoiseModel.preset("high", std=4)
        >>> noise = model.synthesize((3, 1, 256, 256), seed=0)
        >>> round(float(noise.std()) * 255), round(NoiseModel.fit(noise).std)
        (4, 4)
    """

    weights: tuple[float, ...]
    sigma: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", tuple(float(weight) for weight in self.weights))
        if self.radius < 1 or len(self.weights) != len(causal_offsets(self.radius)):
            raise ValueError(f"there must be 4, 12, 24, 40, ... weights, got {len(self.weights)}")
        if not all(map(math.isfinite, (*self.weights, self.sigma))) or self.sigma < 0:
            raise ValueError("the weights must be finite, and sigma finite and not negative")

    @property
    def radius(self) -> int:
        return math.isqrt(2 * len(self.weights) + 1) // 2

    @property
    def std(self) -> float:
        """The noise's standard deviation, in 8-bit levels."""
        return self.sigma * float(self._gain(_GRID, _GRID).square().mean().sqrt())

    def with_std(self, std: float) -> Self:
        """The same pattern at another strength."""
        return replace(self, sigma=std / replace(self, sigma=1.0).std)

    @classmethod
    def preset(cls, name: Preset, *, std: float = 1.0) -> Self:
        """White noise, or one of three degrees of correlation.

        The paper's own weights are unpublished. These come from its procedure, run on simulated
        cameras by ``recipes/noise_presets.py``.
        """
        if name == "white":
            return cls((0.0,) * 40, std)
        if name not in _BLEND:
            raise ValueError(f"the preset must be white, low, medium or high, got {name!r}")
        ends = json.loads(files(__package__).joinpath("noise_presets.json").read_text())
        return cls(ends["least"]).blend(cls(ends["most"]), _BLEND[name]).with_std(std)

    @classmethod
    def fit(cls, noise: Tensor, *, radius: int = 4) -> Self:
        """The least-squares model of zero-mean noise ``(..., H, W)``, on the scale of 0 to 1."""
        if radius < 1:
            raise ValueError(f"radius must be at least 1, got {radius}")
        offsets = [*causal_offsets(radius), (0, 0)]
        height, width = noise.shape[-2:]
        planes = to_float(noise.detach()).reshape(-1, height, width).cpu()
        samples = len(planes) * max(height - radius, 0) * max(width - 2 * radius, 0)
        if samples < 2 * len(offsets):
            raise ValueError(
                f"noise of shape {tuple(noise.shape)} is too small for radius {radius}"
            )
        if not planes.isfinite().all():
            raise ValueError("the noise holds NaN or infinite values")
        moments = torch.zeros(len(offsets), len(offsets), dtype=torch.float64)
        for group in planes.split(max(1, 100_000 // (height * width))):
            windows = group.double().unfold(1, radius + 1, 1).unfold(2, 2 * radius + 1, 1)
            for strip in windows.split(64, dim=1):
                # In raster order a window holds the neighbours, the pixel, then later pixels.
                rows = strip.flatten(3).flatten(0, 2)[:, : len(offsets)]
                moments += rows.T @ rows
        weights = torch.linalg.pinv(moments[:-1, :-1], hermitian=True) @ moments[:-1, -1]
        error = (moments[-1, -1] - weights @ moments[:-1, -1]).clamp_min(0) / samples
        return cls(tuple(weights.tolist()), 255 * math.sqrt(error))

    @classmethod
    def fit_video(cls, video: Tensor, *, radius: int = 4) -> Self:
        """The model of the noise in the flattest parts of a ``(T, C, H, W)`` clip (section 2.1).

        As the paper warns, texture there passes for noise and inflates the correlation.
        """
        if (
            video.ndim != 4
            or video.shape[1] not in (1, 3)
            or len(video) < 3
            or min(video.shape[2:]) < 32
        ):
            raise ValueError(
                "the video must be (T, 1 or 3, H, W) with 3 or more frames of at least 32×32, "
                f"got {tuple(video.shape)}"
            )
        runs = (video[start : start + 3].detach() for start in range(0, len(video) - 2, 3))
        cubes = [flat_cube_noise(to_luma(to_float(run)).transpose(0, 1)) for run in runs]
        return cls.fit(torch.cat(cubes), radius=radius)

    def blend(self, other: "NoiseModel", amount: float) -> Self:
        """The pattern ``amount`` of the way from this one to the other (eq. 4)."""
        if other.radius != self.radius:
            raise ValueError(f"cannot blend a radius of {self.radius} with one of {other.radius}")
        if not 0 <= amount <= 1:
            raise ValueError(f"amount must be from 0 to 1, got {amount}")
        ends = zip((*self.weights, self.sigma), (*other.weights, other.sigma), strict=True)
        *weights, sigma = (start + amount * (end - start) for start, end in ends)
        return type(self)(tuple(weights), sigma)

    def synthesize(self, shape: Sequence[int], *, seed: int | torch.Generator = 0) -> Tensor:
        """Float32 noise of shape ``(..., H, W)`` to add to a video, independent between planes.

        The recursion is solved by Fourier transform on a slightly larger, periodic canvas. That
        gives its steady state everywhere, with no start-up at the top left corner.
        """
        *leading, height, width = shape
        generator = torch.Generator().manual_seed(seed) if isinstance(seed, int) else seed
        canvas = [next_fast_len(side + 8 * self.radius) for side in (height, width)]
        gain = (self._gain(*canvas)[:, : canvas[1] // 2 + 1] * (self.sigma / 255)).float()
        noise = torch.empty(math.prod(leading), height, width, dtype=torch.float32)
        for plane in noise:
            white = torch.randn(canvas, generator=generator, dtype=torch.float32)
            plane.copy_(torch.fft.irfft2(torch.fft.rfft2(white) * gain, canvas)[:height, :width])
        return noise.view(*shape)

    def spectrum(self) -> Tensor:
        """The expected periodogram of a 32×32×3 cube, for ``Noise(spectrum=...)``."""
        density = (self._gain(_GRID, _GRID) * (self.sigma / 255)).square()
        lags = torch.arange(-31, 32)
        covariance = torch.fft.ifft2(density).real[lags][:, lags]
        # A block holds 32 - |lag| pairs of pixels at each lag.
        waves = (32 - lags.abs()) * torch.exp(
            -2j * math.pi * torch.arange(32)[:, None] * lags.double() / 32
        )
        block = (waves @ covariance.to(waves.dtype) @ waves.T).real.clamp_min(0)
        return (3 * block).float().repeat(3, 1, 1)

    def _gain(self, height: int, width: int) -> Tensor:
        return _gain(self.weights, self.radius, height, width)


@lru_cache(maxsize=12)
def _gain(weights: tuple[float, ...], radius: int, height: int, width: int) -> Tensor:
    """How much the recursion amplifies each frequency of a periodic canvas."""
    whitener = torch.zeros(height, width, dtype=torch.float64)
    whitener[0, 0] = 1
    for (down, right), weight in zip(causal_offsets(radius), weights, strict=True):
        whitener[-down, -right] -= weight
    response = torch.fft.fft2(whitener)
    magnitude = response.abs()
    if response[0, 0].real < 1e-9 or magnitude.min() < 1e-9:
        raise ValueError("these weights make the recursion unstable: the noise grows forever")
    return 1 / magnitude


def cluster_noise_models(
    models: Sequence[NoiseModel], *, clusters: int = 10, seed: int = 0
) -> list[NoiseModel]:
    """The k-means centres of the models' weights, from the least correlated to the most.

    The first and the last are the paper's eqs. 2 and 3. Each has its members' mean ``sigma``.
    """
    if len({model.radius for model in models}) > 1:
        raise ValueError("the models must all have the same radius")
    distinct = len({model.weights for model in models})
    if not 1 <= clusters <= distinct:
        raise ValueError(f"cannot make {clusters} clusters of {distinct} distinct models")
    points = np.array([model.weights for model in models])
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # An emptied cluster.
        tries = [kmeans2(points, clusters, iter=50, minit="++", rng=rng) for _ in range(10)]
    centres, labels = min(tries, key=lambda found: np.square(points - found[0][found[1]]).sum())
    sigmas = np.array([model.sigma for model in models])
    found = [NoiseModel(centres[k], float(sigmas[labels == k].mean())) for k in np.unique(labels)]
    return sorted(found, key=lambda model: math.hypot(*model.weights))


def cluster_line_fit(centres: Sequence[NoiseModel]) -> tuple[float, float]:
    """How well blends of the least and the most correlated centre stand for all (section 2.1).

    Returns:
        The other centres' mean distance from the line through those two, and the standard deviation
        of the gaps between all centres along it. Both are shares of the distance between the two.
        The paper has 0.11 and 0.08.
    """
    if len(centres) < 3 or len({centre.radius for centre in centres}) > 1:
        raise ValueError("the check needs at least 3 centres, all with the same radius")
    points = np.array(sorted((centre.weights for centre in centres), key=lambda w: math.hypot(*w)))
    points, line = points - points[0], points[-1] - points[0]
    if not line.any():
        raise ValueError("the least and the most correlated centre are the same")
    along = points @ line / (line @ line)
    aside = np.linalg.norm(points - np.outer(along, line), axis=1) / np.linalg.norm(line)
    return float(aside[1:-1].mean()), float(np.diff(np.sort(along)).std())
