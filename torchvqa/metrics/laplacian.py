"""The Laplacian-pyramid model of compression damage (Zhu's thesis, 4.3.2)."""

from torch import Tensor

from torchvqa.core.checks import DataRange, check_between, check_count, check_positive
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.learned import MinkowskiMetric
from torchvqa.core.registry import register
from torchvqa.kernels.operators import pyramid_statistics, ssim_map
from torchvqa.ops.statistics.histograms import entropy, jensen_shannon
from torchvqa.ops.statistics.moments import power_and_kurtosis
from torchvqa.ops.statistics.ssim import K1, K2
from torchvqa.ops.transforms.pyramid import outer_bands
from torchvqa.runtime.tiling import map_planes, of_all_planes

_LEAST_ENTROPY = 0.01  # Bits. Keeps the ratio finite on a flat picture.


@register
class Laplacian(MinkowskiMetric):
    """Compression quality from a Laplacian pyramid; predicts VMAF, not MOS.

    Five features compare the finest band L0 with the coarse band L3, and the sixth is the area
    where the picture looks like its low-pass band L4. An MLP maps them to a score.

    Args:
        window_size: The side of SSIM's uniform window.
        flat_similarity: A position is flat where its SSIM with L4 exceeds this (T0).
        bin_width: Of the bands' histograms, in 8-bit levels.
        power: Of the Minkowski mean over time.
        head: Replaces the shipped head; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> import torch
        >>> Laplacian().features(torch.full((1, 1, 32, 32), 0.5))["smoothness"]
        tensor(1.)
    """

    name = "laplacian"
    feature_names = (
        "energy_ratio",
        "entropy_ratio",
        "kurtosis_ratio",
        "jsd",
        "mssim",
        "smoothness",
    )
    _reads_codes = True

    def __init__(
        self,
        *,
        window_size: int = 9,
        flat_similarity: float = 0.95,
        bin_width: float = 1.0,
        power: float = 4.0,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        check_count("window_size", window_size, 3, odd=True)
        check_positive(flat_similarity=flat_similarity)
        check_between("bin_width", bin_width, 0.05, 64)
        super().__init__(
            head,
            trainable,
            data_range=data_range,
            window_size=window_size,
            flat_similarity=flat_similarity,
            bin_width=bin_width,
            power=power,
        )
        self.min_size = max(17, window_size)

    def measure_frames(self, *videos: Tensor) -> Features:
        counts, moments, alike = self._statistics(videos[0], compare=True)
        powers, kurtoses = power_and_kurtosis(moments, unit=255)
        # Energies count from 10, so that their logarithms stay positive on a flat picture.
        energies = (powers * videos[0].shape[-2:].numel()).clamp_min(10).log10()
        features = [
            energies[..., 0] / energies[..., 1],
            _entropy_ratio(*counts.unbind(2)),
            kurtoses[..., 1] / kurtoses[..., 0],
            jensen_shannon(*counts.unbind(2)),
            *alike.unbind(2),
        ]
        return dict(zip(Laplacian.feature_names, features, strict=True))

    def measure_maps(self, *videos: Tensor) -> Features:
        taps = [1 / self.options["window_size"]] * self.options["window_size"]

        def flatness(planes: Tensor) -> Tensor:
            return ssim_map(planes, outer_bands(planes)[2], taps=taps, k1=K1, k2=K2, luminance=True)

        return {"flatness": map_planes(flatness, videos[0][:, :, 0])}

    def _entropy_ratio(self, video: Tensor) -> Tensor:
        """That feature alone."""
        return _entropy_ratio(*self._statistics(video, compare=False)[0].unbind(2))

    def _statistics(self, video: Tensor, *, compare: bool) -> tuple[Tensor, Tensor, Tensor]:
        return of_all_planes(
            pyramid_statistics,
            video[:, :, 0],
            scale=255 / self.options["bin_width"],
            window=self.options["window_size"],
            above=float(self.options["flat_similarity"]),
            compare=compare,
        )


def _entropy_ratio(fine: Tensor, coarse: Tensor) -> Tensor:
    return entropy(fine).clamp_min(_LEAST_ENTROPY) / entropy(coarse).clamp_min(_LEAST_ENTROPY)
