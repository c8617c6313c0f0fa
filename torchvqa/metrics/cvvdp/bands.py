"""From the eye's four channels to how much each shows of a difference, and where."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from safetensors.numpy import load_file
from torch import Tensor

from torchvqa.core.head_slot import WEIGHTS
from torchvqa.kernels.operators import band_errors, coarser_level
from torchvqa.ops.filters.separable import taps_on_device
from torchvqa.ops.transforms.pyramid import expand
from torchvqa.ops.vision.contrast import (
    FILTER,
    band_differences,
    base_differences,
    mean_squares,
    soft_power,
)
from torchvqa.runtime.modules import StableModule

_CORRECTION = -0.2797423303127289 / 20  # Of the sensitivity's logarithm.
_LOWEST, _BASE = 0.2, 0.1  # In cycles a degree: where the bands end, and the last level's.
_WEIGHTS = (1.0, 1.0, 1.0, 0.8081134557723999)
_BASE_WEIGHTS = (0.003633448621, 1.662772417, 4.118745327, 25.25969887 * _WEIGHTS[3])


class Bands(StableModule):
    """A Laplacian pyramid of contrast, as it is seen with that many pixels in a degree.

    Its methods take the channels as `band_differences` takes a level.
    """

    tables: Tensor

    def __init__(self, pixels_per_degree: float) -> None:
        super().__init__()
        cycles = np.array([1, *(0.3228 * 2.0 ** -np.arange(14))]) * pixels_per_degree / 2
        cycles = np.append(cycles[: 1 + (cycles > _LOWEST).sum()], _BASE)
        shipped = load_file(WEIGHTS / "cvvdp.safetensors")
        known, logarithms = np.log10(shipped["frequencies"]), shipped["log_sensitivities"]
        below = np.clip(np.searchsorted(known, np.log10(cycles)) - 1, 0, len(known) - 2)
        share = (np.log10(cycles) - known[below]) / np.diff(known)[below]
        tables = logarithms[..., below] + share * np.diff(logarithms)[..., below] + _CORRECTION
        # Far past the eye's limit, the sensitivity would underflow.
        tables = np.moveaxis(tables * np.log2(10), -1, 0).clip(-40, None)
        self.register_buffer("tables", torch.tensor(tables).float().contiguous(), persistent=False)

    def forward(self, video: Tensor, reference: Tensor) -> Tensor:
        """``(K × N, 4)``."""
        *bands, base = self._each(band_errors, video, reference)
        errors = soft_power(torch.stack([*bands, mean_squares(base)], 1), 1 / 2)
        weights = _WEIGHTS * len(bands) + _BASE_WEIGHTS
        return summed(errors * taps_on_device(weights, errors).view(-1, 4), 1)

    def map(self, video: Tensor, reference: Tensor) -> Tensor:
        """``(K × N, H, W)``."""
        *bands, base = self._each(band_differences, video, reference)
        total = _of_all_channels(base, _BASE_WEIGHTS)
        for index, band in reversed(list(enumerate(bands))):
            own = _of_all_channels(band, _WEIGHTS) / _gain(index)
            total = own + expand(total, [own.shape[1:]], FILTER)
        return total

    def _each(self, measure: Callable[..., Any], video: Tensor, reference: Tensor) -> Iterator[Any]:
        """The bands, and then the differences of the last level."""
        (*tables, base), side = self.tables.to(video).unbind(), min(video.shape[2:])
        for index, table in enumerate(tables):
            if side < 4 * 2**index:
                break
            coarser = [
                coarser_level(each.flatten(0, 1)).unflatten(0, (-1, 4))
                for each in (video, reference)
            ]
            yield measure(video, coarser[0], reference, coarser[1], table, gain=_gain(index))
            video, reference = coarser
        yield base_differences(video, reference, base)


def summed(errors: Tensor, dim: int) -> Tensor:
    """Over bands or over channels."""
    return soft_power(soft_power(errors, 4).sum(dim), 1 / 4)


def _gain(index: int) -> float:
    return 2.0 if index else 1.0


def _of_all_channels(differences: list[Tensor], weights: tuple[float, ...]) -> Tensor:
    return summed(torch.stack([d * w for d, w in zip(differences, weights, strict=True)]), 0)
