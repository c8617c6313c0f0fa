"""Multi-scale structural similarity (Wang, Simoncelli and Bovik, 2003)."""

from torch import Tensor

from torchvqa.core.checks import DataRange, check_choice, check_count
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.registry import register
from torchvqa.core.specs import ReportSpec
from torchvqa.kernels.operators import halve_with_zeros, mean_ssim, ssim_map
from torchvqa.metrics.planar import Channels
from torchvqa.metrics.ssim import StructuralMetric
from torchvqa.ops.statistics.pooling import safe_power
from torchvqa.runtime.tiling import of_all_planes

_WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)


@register
class MSSSIM(StructuralMetric):
    """Multi-scale structural similarity, from 0 to 1.

    A frame's score is the weighted product of the contrast-structure term at each scale and the
    whole SSIM at the coarsest. A negative term counts as 0. The score is the mean over frames.

    Each scale averages 2×2 blocks. An odd side first gains zeros at the top or the left, as in
    pytorch-msssim. Tools that repeat or drop the edge differ slightly.

    Args:
        channels: As in `PSNR`. ``"yuv"`` adds ``ms_ssim_y``, ``ms_ssim_cb`` and ``ms_ssim_cr``.
        scales: 1 to 5. Fewer suit smaller frames; the first weights are then scaled to sum to 1.
        window_size: As in `SSIM`, like ``sigma``, ``k1`` and ``k2``.
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> import torch
        >>> video = torch.rand(2, 1, 64, 64)
        >>> MSSSIM(scales=3)(video, video)
        tensor(1.)
    """

    name = "ms_ssim"
    report_spec = ReportSpec(heat_map=("contrast_structure", False))
    feature_names = ("ms_ssim",)
    _reads_codes = True

    def __init__(
        self,
        *,
        channels: Channels = "luma",
        scales: int = 5,
        window_size: int = 11,
        sigma: float = 1.5,
        k1: float = 0.01,
        k2: float = 0.03,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        check_count("scales", scales, 1)
        check_choice("scales", scales, range(1, 6))
        super().__init__(
            head,
            trainable,
            data_range=data_range,
            channels=channels,
            scales=scales,
            window_size=window_size,
            sigma=sigma,
            k1=k1,
            k2=k2,
        )
        if type(self) is MSSSIM:
            self._skip_finite_check()
        self.min_size = self._least_size(scales)
        # The five published weights sum to 1.0001, and are used as published.
        total = 1 if scales == len(_WEIGHTS) else sum(_WEIGHTS[:scales])
        self._weights = [weight / total for weight in _WEIGHTS[:scales]]

    def measure_planes(self, video: Tensor, reference: Tensor) -> Tensor:
        return of_all_planes(self._of_planes, video, reference)

    def _of_planes(self, x: Tensor, y: Tensor) -> Tensor:
        terms = []
        for scale, weight in enumerate(self._weights, start=1):
            coarsest = scale == len(self._weights)
            terms.append(safe_power(mean_ssim(x, y, luminance=coarsest, **self._constants), weight))
            if not coarsest:
                x, y = halve_with_zeros(x), halve_with_zeros(y)
        product = terms[0]
        for factor in terms[1:]:
            product = product * factor
        return product

    def measure_maps(self, *videos: Tensor) -> Features:
        term = of_all_planes(ssim_map, *self.mapped(videos), luminance=False, **self._constants)
        return {"contrast_structure": term.mean(2)}

    def _least_size(self, scales: int) -> int:
        return (self.options["window_size"] - 1) * 2 ** (scales - 1) + 1

    def size_advice(self, side: int) -> str:
        fitting = [scales for scales in range(1, 5) if self._least_size(scales) <= side]
        return f"; pass scales={fitting[-1]} or use ssim" if fitting else ""
