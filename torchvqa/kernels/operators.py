"""The operations that have fused kernels. Metrics import them from here, and not from ``ops``."""

from collections.abc import Callable
from functools import partial, wraps
from inspect import signature
from typing import Any

from torch import Tensor

from torchvqa.kernels.dispatch import fused
from torchvqa.ops import blocks
from torchvqa.ops.color import from_codes
from torchvqa.ops.denoising import dct_shrinkage, patch_groups, patch_search
from torchvqa.ops.filters import filter_bank, separable
from torchvqa.ops.motion import block_search
from torchvqa.ops.statistics import (
    activity,
    cells,
    connected_regions,
    dct_bands,
    errors,
    information,
    natural_scenes,
    pooling,
    pyramid_bands,
    ssim,
)
from torchvqa.ops.transforms import power_spectrum, ring_dft
from torchvqa.ops.vision import contrast, opponent, ssimulacra
from torchvqa.ops.vmaf import adm, cambi, speed, vif


def _of_map(upstream: Tensor, x: Tensor, y: Tensor, **constants: Any) -> Tensor:
    return ssim_gradient(x, y, upstream, **constants)


def _of_mean(upstream: Tensor, x: Tensor, y: Tensor, **constants: Any) -> Tensor:
    rows, columns = (side - len(constants["taps"]) + 1 for side in x.shape[1:])
    return ssim_gradient(x, y, upstream[:, None, None] / (rows * columns), **constants)


def _of_error(upstream: Tensor, x: Tensor, y: Tensor) -> Tensor:
    return (x - from_codes(y)).mul_(upstream[:, None, None] * (2 / x.shape[1:].numel()))


def _of_information(
    upstream: Tensor, videos: Tensor, reference: Tensor, **constants: Any
) -> Tensor:
    return information_gradient(videos, reference, **constants) * upstream[:, :1, None]


def _with_fused_ssim(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Under a gradient it runs as tensor operations, but the SSIM inside it is still fused."""

    @wraps(definition)
    def given(*tensors: Tensor, **constants: Any) -> Any:
        return definition(ssim_map, *tensors, **constants)

    given.__signature__ = signature(partial(definition, None))  # type: ignore[attr-defined]
    return given


ssim_gradient = fused(ssim.ssim_gradient, "ssim", cuda=True)
ssim_map = fused(ssim.ssim_map, "ssim", gradient=_of_map, cuda=True)
mean_ssim = fused(ssim.mean_ssim, "ssim", gradient=_of_mean, cuda=True)
halve_with_zeros = fused(separable.halve_with_zeros, "pixels")
mean_squared_error = fused(errors.mean_squared_error, "pixels", gradient=_of_error)
noise_error = fused(errors.noise_error, "pixels")
square_means = fused(blocks.square_means, "pixels")
frame_information = fused(information.frame_information, "pixels")
block_errors = fused(activity.block_errors, "activity")
block_activity = fused(activity.block_activity, "activity")

band_statistics = fused(dct_bands.band_statistics, "transforms.sliding_dct", counts=True, cuda=True)
coefficient_spreads = fused(dct_bands.coefficient_spreads, "transforms.block_dct")
halve_bicubic = fused(natural_scenes.halve_bicubic, "natural_scenes", counts=True)
block_moments = fused(natural_scenes.block_moments, "natural_scenes", counts=True)
three_step_search = fused(block_search.three_step_search, "block_search", cuda=True)
pyramid_statistics = fused(
    _with_fused_ssim(pyramid_bands.pyramid_statistics), "pyramid", counts=True, cuda=True
)
cell_sums = fused(_with_fused_ssim(cells.cell_sums), "cell_sums", cuda=True)

label_regions = fused(connected_regions.label_regions, "regions", cuda=True)
shrink_noise = fused(dct_shrinkage.shrink_noise, "transforms.dct_shrinkage", cuda=True)
match_patches = fused(patch_search.match_patches, "patch_search", cuda=True)
filter_groups = fused(patch_groups.filter_groups, "patch_groups", mutates=["sums"], cuda=True)
divide_by_weights = fused(patch_groups.divide_by_weights, "patch_groups")

log_bands = fused(filter_bank.log_bands, "transforms.log_bands")
block_spectra = fused(ring_dft.block_spectra, "transforms.ring_dft", by_plane=False)
row_quantiles = fused(pooling.row_quantiles, "quantiles", by_plane=False)
windowed = fused(power_spectrum.windowed, "transforms.spectra")
ring_sums = fused(power_spectrum.ring_sums, "transforms.spectra")
filter_sums = fused(power_spectrum.filter_sums, "transforms.spectra")

information_gradient = fused(vif.information_gradient, "vmaf.vif", by_plane=False)
information_sums = fused(
    vif.information_sums,
    "vmaf.vif",
    gradient=_of_information,
    is_symmetric=False,
    counts=True,
    cuda=True,
    by_plane=False,
)
decimated = fused(vif.decimated, "vmaf.vif", counts=True, cuda=True)
adm_sums = fused(adm.adm_sums, "vmaf.adm", cuda=True, by_plane=False)
information_sums_with_neg = fused(vif.information_sums_with_neg, "vmaf.vif", by_plane=False)
adm_sums_with_neg = fused(adm.adm_sums_with_neg, "vmaf.adm", by_plane=False)
adm_sums_with_added = fused(adm.adm_sums_with_added, "vmaf.adm", by_plane=False)
motion = fused(vif.motion, "vmaf.motion")
weighted_rows = fused(speed.weighted_rows, "vmaf.speed", by_plane=False)
band_strengths = fused(cambi.band_strengths, "vmaf.cambi")
worst_means = fused(cambi.worst_means, "vmaf.cambi")

xyb_and_half = fused(ssimulacra.xyb_and_half, "vision.ssimulacra", counts=True)
error_means = fused(ssimulacra.error_means, "vision.ssimulacra", counts=True)
opponent_colors = fused(opponent.opponent_colors, "vision.opponent")
temporal_channels = fused(opponent.temporal_channels, "vision.opponent")
coarser_level = fused(contrast.coarser_level, "vision.contrast")
band_errors = fused(contrast.band_errors, "vision.contrast", by_plane=False)
