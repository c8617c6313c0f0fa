"""The physical and the perceptual texture distortion (Zhu's thesis, 3.3.2 and 3.3.3)."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchvqa.core.checks import DataRange, check_between, check_choice, check_count, check_positive
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.registry import register
from torchvqa.kernels.operators import filter_sums
from torchvqa.metrics.texture.base import TextureMetric
from torchvqa.ops.filters.contrast_sensitivity import (
    PEAK_SENSITIVITY,
    retinal_speed,
    spatio_velocity_sensitivity,
)
from torchvqa.ops.transforms.power_spectrum import (
    Pair,
    Shape,
    frequencies,
    gabor_bank,
    nonzero_spans,
)
from torchvqa.runtime.constants import constant

_FLOOR = 1e-12  # In squared 8-bit levels: the energy of a flat region.
_SCALES = (1.5, 2.75, 4.0)

_Bank = tuple[tuple[float, ...], int, float, float]


class GaborDistance(TextureMetric):
    """The squared distance between the log Gabor energies of the region and of the chart."""

    higher_is_better = False

    def __init__(self, head: HeadLike, trainable: bool, loss_only: bool, **options: Any) -> None:
        check_choice("loss_only", loss_only, (True, False))
        # Stated only when set, so that results and cached features without it still match.
        options |= {"loss_only": True} if loss_only else {}
        scales, orientations = options["scales"], options["orientations"]
        if not isinstance(scales, Sequence) or not scales:
            raise ValueError(f"scales must be a list of numbers, got {scales!r}")
        for scale in scales:
            check_between("each of scales", scale, 1, 8)
        check_count("orientations", orientations, 1)
        check_positive(spread=options["spread"], ellipticity=options["ellipticity"])
        energies = [f"gabor_{m}_{n}" for m in range(len(scales)) for n in range(orientations)]
        self.feature_names = (self.name, *energies)
        options["scales"] = list(scales)
        super().__init__(head, trainable, **options)
        wavelengths = tuple(2.0**scale for scale in scales)
        self._bank = (wavelengths, orientations, options["spread"], options["ellipticity"])

    def _sensitivity(self, video: Tensor, *, of_chart: bool) -> Tensor:
        """What weights each bin of a spectrum before the filters do."""
        return constant(_ones, video, (video.shape[-2], video.shape[-1]))

    def measure_frames(self, *videos: Tensor) -> Features:
        region, chart = (self._energies(videos[i], of_chart=i == 1) for i in (0, 1))
        lost = (chart - region).clamp_min(0) if "loss_only" in self.options else chart - region
        rows = [lost.square().sum(-1), *region.unbind(-1)]
        return dict(zip(self.feature_names, rows, strict=True))

    def _energies(self, video: Tensor, *, of_chart: bool) -> Tensor:
        shape = video.shape[-2], video.shape[-1]
        filters = constant(_filters, video, shape, self._spacing, self._bank)
        eye = self._sensitivity(video, of_chart=of_chart)

        def summarise(parts: Tensor) -> Tensor:
            return filter_sums(parts, [eye, *filters])

        return (self._sums(video, summarise, less_noise=not of_chart) * 255**2 + _FLOOR).log10()


def _filters(shape: Shape, spacing: Pair, bank: _Bank, device: torch.device) -> list[Tensor]:
    filters = _without_tails(gabor_bank(shape, spacing, *bank, device=device), 1e-17).transpose(
        0, 1
    )
    return [filters.contiguous(), nonzero_spans(filters)]


def _ones(shape: Shape, device: torch.device) -> Tensor:
    return torch.ones(shape[0], shape[1] // 2 + 1, dtype=torch.float32, device=device)


def _eye(shape: Shape, spacing: Pair, pixels: float, speed: float, device: torch.device) -> Tensor:
    seen = torch.hypot(*frequencies(shape, spacing, device)) * pixels
    sensitivity = spatio_velocity_sensitivity(seen, retinal_speed(speed / pixels))
    return _without_tails(sensitivity / PEAK_SENSITIVITY, 1e-12)


def _without_tails(weights: Tensor, least: float) -> Tensor:
    """The far tails would make subnormal products, which are slow and add nothing."""
    return torch.threshold(weights, least, 0)


@register
class PhTD(GaborDistance):
    """Physical loss of a dead-leaves chart's texture, by direction; 0 is none.

    A bank of Gabor filters measures the region and the ideal chart. The score is the squared
    distance between the base-10 logarithms of their energies (eq. 3.14). The features
    ``gabor_{scale}_{orientation}`` are the region's: scale 0 is the finest, and orientation 0
    responds to change along a row, which horizontal motion removes.

    Call it with ``(region, ideal)``, both in linear light. A one-frame chart serves for all frames.

    The filters are continuous functions of frequency, so they do not alias. Energies are of 8-bit
    levels.

    Args:
        spacing: As in `TPR`, like ``noise_patch``.
        scales: The filters' wavelengths are 2 to these powers, in pixels (S).
        orientations: How many share half a turn (N).
        spread: The envelope's standard deviation, in wavelengths (σ / λ).
        ellipticity: Its length over its width (γ).
        loss_only: Count only the filters that lost energy. The thesis also counts a gain, so a
            camera that sharpens can score worse than one that blurs.
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> chart = torch.rand(1, 1, 64, 64)
        >>> PhTD()(chart / 10**0.5, chart).round(decimals=2)  # 24 energies, each a tenth.
        tensor(24.)
        >>> PhTD(loss_only=True)(chart * 2, chart)
        tensor(0.)
    """

    name = "phtd"

    def __init__(
        self,
        *,
        spacing: Sequence[float] = (1, 1),
        noise_patch: Tensor | None = None,
        scales: Sequence[float] = _SCALES,
        orientations: int = 8,
        spread: float = 0.56,
        ellipticity: float = 0.5,
        loss_only: bool = False,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        super().__init__(
            head,
            trainable,
            data_range=data_range,
            spacing=spacing,
            noise_patch=noise_patch,
            scales=scales,
            orientations=orientations,
            spread=spread,
            ellipticity=ellipticity,
            loss_only=loss_only,
        )


@register
class PeTD(GaborDistance):
    """Perceived loss of a moving dead-leaves chart's texture; 0 is none.

    `PhTD`, with each spectrum first weighted by the spatio-velocity contrast sensitivity: the
    region's at its speed, and the ideal chart's at rest (eq. 3.20). So a moving chart scores above
    0 even through a perfect camera.

    Where the thesis is silent: eq. 3.5 takes the base-10 logarithm. It peaks at 250.8 at 3.05
    cycles a degree and a retinal speed of 0.82 degrees a second; the 5.18 in the text fits an image
    speed. Eq. 3.6 turns negative for slow motion, so the retinal speed is its magnitude, and at
    least 0.15.

    Args:
        speed: The chart's, in pixels a second.
        pixels_per_degree: Of the viewer's field of view.
        spacing: As in `PhTD`, like the other options.

    Example:
        >>> chart = torch.rand(1, 1, 64, 64)
        >>> PeTD()(chart, chart), PeTD(speed=1000)(chart, chart) > 1
        (tensor(0.), tensor(True))
    """

    name = "petd"

    def __init__(
        self,
        *,
        speed: float = 0.0,
        pixels_per_degree: float = 100.5,
        spacing: Sequence[float] = (1, 1),
        noise_patch: Tensor | None = None,
        scales: Sequence[float] = _SCALES,
        orientations: int = 8,
        spread: float = 0.56,
        ellipticity: float = 0.5,
        loss_only: bool = False,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        check_between("speed", speed, 0, 1_000_000)
        check_positive(pixels_per_degree=pixels_per_degree)
        super().__init__(
            head,
            trainable,
            data_range=data_range,
            speed=speed,
            pixels_per_degree=pixels_per_degree,
            spacing=spacing,
            noise_patch=noise_patch,
            scales=scales,
            orientations=orientations,
            spread=spread,
            ellipticity=ellipticity,
            loss_only=loss_only,
        )

    def _sensitivity(self, video: Tensor, *, of_chart: bool) -> Tensor:
        pixels, shape = self.options["pixels_per_degree"], (video.shape[-2], video.shape[-1])
        speed = 0 if of_chart else self.options["speed"]
        return constant(_eye, video, shape, self._spacing, pixels, speed)
