"""Full-reference quality by decoupling distortions on primary visual information (Li et al.)."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.core.checks import (
    DataRange,
    check_between,
    check_choice,
    check_count,
    check_positive,
)
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.metric import Metric
from torchvqa.core.reference_store import ReferenceStore
from torchvqa.core.registry import register
from torchvqa.core.specs import FitSpec, InputSpec, Reach, ReportSpec
from torchvqa.kernels.operators import cell_sums, label_regions, shrink_noise, ssim_map
from torchvqa.metrics.pvi.streaming import (
    DenoisedPair,
    DenoiserStream,
    VBM3DDenoiser,
    WindowedDenoiser,
)
from torchvqa.ops.color import from_codes
from torchvqa.ops.filters.sobel import gradient_similarity, sobel
from torchvqa.ops.statistics.cells import CELL, per_block, pixel_terms
from torchvqa.ops.statistics.connected_regions import largest_regions
from torchvqa.ops.statistics.histograms import step_above
from torchvqa.ops.statistics.pooling import safe_power
from torchvqa.runtime.frame_lists import FrameList, map_frames

_BLOCK = 8  # The side of eq. 4's blocks.
_REACHES = {"vbm3d": 16, "fast": 1}  # How many frames on each side a denoiser looks at.


@register
class PVI(Metric):
    """Similarity from 0 to 1, split into noise, packet loss and compression.

    A denoiser splits each video into noise and picture. The features, each 1 when there is no such
    damage, are ``additive`` (S_A, the noises' likeness), ``transmission`` (S_T, from the largest
    regions where the pictures differ grossly) and ``compression`` (S_C, the pictures' likeness at
    salient pixels elsewhere). A frame scores ``S_T ^ S_A · S_C ^ (1 - S_A)``.

    One reference may serve a whole batch, and is then denoised once.

    Where the paper is silent:

    - One fixed σ serves both videos. An estimated one would leave clean videos whole, make
      ``additive`` 1, and so ignore compression.
    - Regions are 4-connected; of equal ones, the first counts.
    - Gradients are 3×3×3 Sobel over 16, of the denoised videos. After that division no pixel would
      be salient, so the threshold applies before it.
    - Eq. 5's 11×11 window is uniform. Edges repeat in space and in time, so every frame has a
      score.
    - With no salient pixel, ``compression`` is 1. A negative feature counts as 0.

    Args:
        denoiser: ``"vbm3d"``, ``"fast"``, or a function from ``(B, T, 1, H, W)`` luma to the same.
        sigma: The noise that the built-in denoisers remove from both videos, in 8-bit levels.
        denoiser_radius: How many frames on each side a function needs, when a file is streamed.
        loss_threshold: A 4×4 cell is lost if all its differences exceed this many levels (T).
        least_area: A region counts if it has more pixels than this (S).
        regions: At most this many count (K).
        saliency: A pixel is salient where a 3×3×3 Sobel gradient, not divided, is longer (ζ).
        constant: C2, as a share of 255².
        alpha: The weight of gradients' lengths, as ``beta`` is that of their directions.
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> video = torch.rand(3, 1, 32, 32)
        >>> PVI()(video, video)
        tensor(1.)
    """

    name = "pvi"
    report_spec = ReportSpec(heat_map=("compression", False))
    feature_names = ("pvi", "additive", "transmission", "compression")
    needs_reference = True
    fit_spec = FitSpec(head="logistic")
    min_size = 16
    best_score = 1.0
    input_spec = InputSpec(reach="clip", reference="stored")
    _reads_codes = True

    def __init__(
        self,
        *,
        denoiser: Literal["vbm3d", "fast"] | Callable[[Tensor], Tensor] = "vbm3d",
        sigma: float = 10.0,
        denoiser_radius: int = 0,
        loss_threshold: float = 12.0,
        least_area: float = 32,
        regions: int = 8,
        saliency: float = 300.0,
        constant: float = 0.03,
        alpha: float = 2.0,
        beta: float = 1.0,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        if not callable(denoiser):
            check_choice("denoiser", denoiser, ("vbm3d", "fast"))
        check_positive(sigma=sigma, saliency=saliency, constant=constant, alpha=alpha, beta=beta)
        check_between("loss_threshold", loss_threshold, 1, 255)
        check_between("least_area", least_area, 1, 10_000)
        check_count("denoiser_radius", denoiser_radius, 0)
        check_count("regions", regions, 1)
        title = getattr(denoiser, "__qualname__", type(denoiser).__qualname__)
        super().__init__(
            head,
            trainable,
            data_range=data_range,
            denoiser=denoiser if isinstance(denoiser, str) else f"callable {title}",
            sigma=sigma,
            denoiser_radius=denoiser_radius,
            loss_threshold=loss_threshold,
            least_area=least_area,
            regions=regions,
            saliency=saliency,
            constant=constant,
            alpha=alpha,
            beta=beta,
        )
        # In a tuple, a module is not a child: an optimiser over the parent cannot train the judge.
        self._denoiser = (denoiser,)
        self._weights = {"constant": float(constant), "alpha": float(alpha), "beta": float(beta)}
        # The denoiser's neighbours, and then those of the gradients.
        reach = 1 + (_REACHES[denoiser] if isinstance(denoiser, str) else denoiser_radius)
        self.input_spec = replace(self.input_spec, reach=Reach(reach, reach))
        self._least = (saliency / 16 / 255) ** 2

    def measure_frames(self, *videos: Tensor) -> Features:
        return DenoisedPair(self._new_denoiser, self._rows).push(*videos, last=True)

    def measure_maps(self, *videos: Tensor) -> Features:
        return DenoisedPair(self._new_denoiser, self._pictures).push(*videos, last=True)

    def open_stream(self, store: ReferenceStore | None) -> DenoisedPair:
        return DenoisedPair(self._new_denoiser, self._rows, store)

    def _new_denoiser(self) -> DenoiserStream:
        (denoiser,), sigma = self._denoiser, self.options["sigma"]
        if denoiser == "vbm3d":
            return VBM3DDenoiser(sigma)
        if isinstance(denoiser, str):
            return WindowedDenoiser(partial(_shrink, float(sigma)), 1, trims=True)
        return WindowedDenoiser(
            partial(_call, denoiser), self.options["denoiser_radius"], trims=False
        )

    def _rows(self, video: FrameList, reference: FrameList, errors: Tensor) -> Features:
        def of_planes(*planes: Tensor) -> Tensor:
            sums = cell_sums(*planes, least=self._least, **self._weights)
            transmission, lost = self._transmission(sums, planes[0].shape[1:].numel())
            # Losses and eq. 4 are the same all over a cell.
            counted, gaps = (sums[:, :2] * (1 - lost[:, None])).unbind(1)
            blocks = _enlarged(self._block_term(sums, planes[0]), _BLOCK // CELL, like=lost)
            shortfall = torch.lerp(counted, gaps, blocks).sum((1, 2))
            return torch.stack(
                [transmission, 1 - shortfall / counted.sum((1, 2)).clamp_min(1)], dim=1
            )

        values = map_frames(of_planes, *video.threes(), *reference.threes())
        transmission, compression = values.joined().clamp_min(0).unbind(-1)
        additive = (1 - torch.log1p(errors * 255**2) / math.log(255**2)).clamp_min(0)
        score = safe_power(transmission, additive) * safe_power(compression, 1 - additive)
        rows = zip(self.feature_names, (score, additive, transmission, compression), strict=True)
        return {name: row.masked_fill(~errors.isfinite(), torch.nan) for name, row in rows}

    def _pictures(self, video: FrameList, reference: FrameList, errors: Tensor) -> Features:
        def of_planes(*planes: Tensor) -> Tensor:
            pixels, salient = pixel_terms(ssim_map, *planes, least=self._least, **self._weights)
            sums = cell_sums(*planes, least=self._least, **self._weights)
            lost = _enlarged(self._transmission(sums, pixels[0].numel())[1], CELL, like=pixels)
            blocks = _enlarged(self._block_term(sums, pixels), _BLOCK, like=pixels)
            return torch.stack([lost, pixels * blocks, salient], dim=1)

        maps = map_frames(of_planes, *video.threes(), *reference.threes()).joined().unbind(2)
        return dict(zip(("lost", "compression", "salient"), maps, strict=True))

    def _transmission(self, sums: Tensor, pixels: int) -> tuple[Tensor, Tensor]:
        """Algorithm 1 and eq. 2, and 1 where a cell is lost. Cells cut by the edge never are."""
        threshold, least = self.options["loss_threshold"], self.options["least_area"]
        is_lost = step_above(sums[:, 5], threshold / 255, width=threshold / 1020)
        # A cell near the threshold is about to leave its region, and take its differences along.
        (cells, gaps), lost = largest_regions(
            label_regions(is_lost.detach() > 0),
            torch.stack([is_lost, is_lost * sums[:, 4] * 255]),
            most=self.options["regions"],
            above=least / CELL**2,
        )
        # A region's mean difference times its area squared is its summed difference times its area.
        damage = (gaps * cells * CELL**2).sum(1) / (least * threshold)
        span = math.log(max(255 * pixels**2 / (least * threshold), 2))
        return 1 - torch.log1p(damage) / span, lost.to(sums.dtype)

    def _block_term(self, sums: Tensor, like: Tensor) -> Tensor:
        """Eq. 4. Pixels past the last whole block take its value."""
        rows, columns = (side // _BLOCK * _BLOCK // CELL for side in like.shape[1:])
        means = (
            per_block(sums[:, i, :rows, :columns], torch.sum, size=_BLOCK // CELL) / _BLOCK**2
            for i in (2, 3)
        )
        coarse = [sobel(pad(mean, (1,) * 4, mode="replicate")) for mean in means]
        blocks, _ = gradient_similarity(coarse[0], coarse[1], **self._weights)
        return pad(blocks, (0, 1, 0, 1), mode="replicate")


def _enlarged(planes: Tensor, factor: int, *, like: Tensor) -> Tensor:
    height, width = like.shape[1:]
    return planes.repeat_interleave(factor, 2)[..., :width].repeat_interleave(factor, 1)[:, :height]


def _shrink(sigma: float, run: FrameList) -> FrameList:
    return map_frames(partial(shrink_noise, sigma=sigma), *run.threes())


def _call(denoiser: Callable[[Tensor], Tensor], run: FrameList) -> FrameList:
    given = from_codes(run.joined())[:, :, None]
    result = denoiser(given.clone())  # It may work in place.
    if not isinstance(result, Tensor) or result.shape != given.shape:
        found = tuple(result.shape) if isinstance(result, Tensor) else type(result).__name__
        raise ValueError(
            f"the denoiser must return a tensor of shape {tuple(given.shape)}, got {found}"
        )
    return FrameList(result[:, :, 0].to(given.dtype))
