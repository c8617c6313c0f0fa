"""What the three dead-leaves metrics share: the spectra of a region and of the ideal chart."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from torchvqa.core.checks import DataRange, check_between, checked_range
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.metric import Metric
from torchvqa.core.specs import FitSpec, InputSpec
from torchvqa.kernels.operators import windowed
from torchvqa.ops.color import to_luma, to_unit_range
from torchvqa.ops.transforms.power_spectrum import (
    fourier_parts,
    noise_spectrum,
    parts_with_power,
    resample_spectrum,
)
from torchvqa.runtime.tiling import map_planes

_LEAST_PATCH = 8


class TextureMetric(Metric):
    """Compares a linearised region with the ideal chart, at the same scale and contrast."""

    needs_reference = True
    input_spec = InputSpec(reference="still")
    fit_spec = FitSpec(head="logistic")
    min_size = 32
    noise_power: Tensor | None

    def __init__(
        self,
        head: HeadLike,
        trainable: bool,
        *,
        spacing: Sequence[float],
        noise_patch: Tensor | None,
        data_range: DataRange,
        **options: Any,
    ) -> None:
        if not isinstance(spacing, Sequence) or len(spacing) != 2:
            raise ValueError(f"spacing must be (between rows, between columns), got {spacing!r}")
        for distance in spacing:
            check_between("spacing", distance, 0.25, 4)
        noise = None if noise_patch is None else _noise_power(noise_patch, data_range)
        digest = None if noise is None else hashlib.sha256(noise.numpy().tobytes()).hexdigest()
        super().__init__(
            head,
            trainable,
            data_range=data_range,
            spacing=list(spacing),
            noise_patch=digest and f"sha256:{digest}",
            **options,
        )
        self._spacing = (float(spacing[0]), float(spacing[1]))
        self.register_buffer("noise_power", noise)

    def _sums(
        self, video: Tensor, summarise: Callable[[Tensor], Tensor], *, less_noise: bool = False
    ) -> Tensor:
        """``(B, T, K)`` from a function that sums the power of `fourier_parts` to ``(N, K)``."""
        sums = map_planes(lambda planes: summarise(fourier_parts(windowed(planes))), video[:, :, 0])
        if self.noise_power is None or not less_noise:
            return sums
        noise = resample_spectrum(self.noise_power.to(video), (video.shape[-2], video.shape[-1]))
        return (sums - summarise(parts_with_power(noise[None]))).clamp_min(0)


def _noise_power(patch: Tensor, data_range: DataRange) -> Tensor:
    if not isinstance(patch, Tensor) or patch.ndim != 4 or patch.shape[1] not in (1, 3):
        found = tuple(patch.shape) if isinstance(patch, Tensor) else type(patch).__name__
        raise ValueError(f"noise_patch must be a (T, 1 or 3, H, W) tensor, got {found}")
    if min(patch.shape[2:]) < _LEAST_PATCH or not len(patch) or not patch.isfinite().all():
        raise ValueError(
            f"noise_patch must be finite and at least {_LEAST_PATCH}×{_LEAST_PATCH}, "
            f"got shape {tuple(patch.shape)}"
        )
    with torch.autocast("cpu", enabled=False):
        signal = to_unit_range(patch.detach().cpu(), checked_range(data_range))
        return noise_spectrum(to_luma(signal).float())
