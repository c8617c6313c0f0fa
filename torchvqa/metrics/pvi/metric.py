"""Full-reference quality by decoupling distortions on primary visual information (Li et al.)."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.core.checks import (
    DataRange,
    as_batch,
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
from torchvqa.metrics.pvi.streaming import (
    DenoisedPair,
    DenoiserStream,
    VBM3DDenoiser,
    WindowedDenoiser,
)
from torchvqa.ops.denoising.dct_shrinkage import shrink_noise
from torchvqa.ops.filters.separable import SeparableFilter
from torchvqa.ops.filters.sobel import gradient_similarity, sobel, sobel_in_time
from torchvqa.ops.statistics.connected_regions import largest_regions
from torchvqa.ops.statistics.histograms import step_above
from torchvqa.ops.statistics.pooling import safe_power
from torchvqa.ops.statistics.ssim import ssim_map
from torchvqa.runtime.compiling.fusion import fused
from torchvqa.runtime.frame_lists import FrameList, map_frames
from torchvqa.runtime.tiling import padded_strips

# The sides of a region's cells, of eq. 4's blocks, and of eq. 5's.
_CELL, _BLOCK, _WINDOW = 4, 8, 11
_REACH = _WINDOW // 2


@register
class PVI(Metric):
    """Similarity from 0 to 1, split into noise, packet loss and compression.

    A denoiser splits each video into noise and picture. The features, each 1 when there is no such
    damage, are ``additive`` (S_A, the noises' likeness), ``transmission`` (S_T, from the largest
    regions where the pictures differ grossly) and ``compression`` (S_C, the pictures' likeness at
    salient pixels elsewhere). A frame scores ``S_T ^ S_A · S_C ^ (1 - S_A)``.

    One reference may serve a whole batch, and is then denoised once.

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
    heat_map = ("compression", False)
    feature_names = ("pvi", "additive", "transmission", "compression")
    needs_reference = True
    head_kind = "logistic"
    min_size = 16
    best_score = 1.0
    needs_whole_clip = True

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
        self._weights = {"constant": constant, "alpha": alpha, "beta": beta}
        self._box = SeparableFilter([1 / _WINDOW] * _WINDOW)

    def check_inputs(self, video: Tensor, reference: Tensor | None) -> list[Tensor]:
        if reference is None:
            return super().check_inputs(video, reference)
        clips, shared = len(as_batch(video, "video")), as_batch(reference, "reference")
        if len(shared) == 1 or (
            len(shared) == clips and shared.stride(0) == 0 and not shared.requires_grad
        ):
            return [
                super().check_inputs(video, shared[:1].expand(clips, -1, -1, -1, -1))[0],
                shared[:1],
            ]
        return super().check_inputs(video, reference)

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
            return WindowedDenoiser(partial(shrink_noise, sigma=sigma), 1, trims=True)
        return WindowedDenoiser(
            partial(_call, denoiser), self.options["denoiser_radius"], trims=False
        )

    def _rows(self, video: FrameList, reference: FrameList, errors: Tensor) -> Features:
        def of_planes(*planes: Tensor) -> Tensor:
            transmission, lost = self._transmission(planes[1] - planes[4])
            # Losses and eq. 4 are the same all over a cell, so the rest is summed by cell first.
            sums = [
                torch.stack([_cell_sums(salient), _cell_sums((1 - pixels).mul_(salient))])
                for pixels, salient in self._pixel_strips(*planes)
            ]
            counted, gaps = torch.cat(sums, dim=2) * (1 - lost)
            blocks = _enlarged(self._block_term(*planes), _BLOCK // _CELL, like=lost)
            shortfall = torch.lerp(counted, gaps, blocks).sum((1, 2))
            return torch.stack(
                [transmission, 1 - shortfall / counted.sum((1, 2)).clamp_min(1)], dim=1
            )

        # Beside VBM3D this step takes no time, and memory is what is short.
        frugal = self.options["denoiser"] == "vbm3d"
        values = map_frames(of_planes, *video.threes(), *reference.threes(), frugal=frugal)
        transmission, compression = values.joined().clamp_min(0).unbind(-1)
        additive = (1 - torch.log1p(errors * 255**2) / math.log(255**2)).clamp_min(0)
        score = safe_power(transmission, additive) * safe_power(compression, 1 - additive)
        rows = zip(self.feature_names, (score, additive, transmission, compression), strict=True)
        return {name: row.masked_fill(~errors.isfinite(), torch.nan) for name, row in rows}

    def _pictures(self, video: FrameList, reference: FrameList, errors: Tensor) -> Features:
        def of_planes(*planes: Tensor) -> Tensor:
            strips = zip(*self._pixel_strips(*planes), strict=True)
            pixels, salient = (torch.cat(each, dim=1) for each in strips)
            lost = _enlarged(self._transmission(planes[1] - planes[4])[1], _CELL, like=pixels)
            blocks = _enlarged(self._block_term(*planes), _BLOCK, like=pixels)
            return torch.stack([lost, pixels * blocks, salient], dim=1)

        maps = map_frames(of_planes, *video.threes(), *reference.threes()).joined().unbind(2)
        return dict(zip(("lost", "compression", "salient"), maps, strict=True))

    def _transmission(self, difference: Tensor) -> tuple[Tensor, Tensor]:
        """Algorithm 1 and eq. 2, and 1 where a cell is lost. Cells cut by the edge never are."""
        options, (height, width) = self.options, difference.shape[1:]
        threshold, least = options["loss_threshold"], options["least_area"]
        gaps = difference.abs_()
        is_lost = step_above(
            _per_block(gaps, _CELL, torch.amin), threshold / 255, width=threshold / 1020
        )
        # A cell near the threshold is about to leave its region, and take its differences along.
        (cells, sums), lost = largest_regions(
            is_lost.detach() > 0,
            torch.stack([is_lost, is_lost * _per_block(gaps, _CELL, torch.sum) * 255]),
            most=options["regions"],
            above=least / _CELL**2,
        )
        # A region's mean difference times its area squared is its summed difference times its area.
        damage = (sums * cells * _CELL**2).sum(1) / (least * threshold)
        span = math.log(max(255 * (height * width) ** 2 / (least * threshold), 2))
        lost = pad(lost.to(gaps.dtype), (0, min(width % _CELL, 1), 0, min(height % _CELL, 1)))
        return 1 - torch.log1p(damage) / span, lost

    def _pixel_strips(self, *planes: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
        """In bands of rows: the product of eqs. 3 and 5, and 1 where a pixel is salient."""
        least = (self.options["saliency"] / 16 / 255) ** 2
        for strip in zip(*(padded_strips(plane, margin=_REACH) for plane in planes), strict=True):
            yield _pixel_terms(*strip, box=self._box, least=least, **self._weights)

    def _block_term(self, *planes: Tensor) -> Tensor:
        """Eq. 4. Pixels past the last whole block take its value."""
        means = (_per_block(planes[i], _BLOCK, torch.mean) for i in (1, 4))
        coarse = [sobel(pad(mean, (1,) * 4, mode="replicate")) for mean in means]
        blocks, _ = gradient_similarity(coarse[0], coarse[1], **self._weights)
        return pad(blocks, (0, 1, 0, 1), mode="replicate")


@fused
def _pixel_terms(
    *planes: Tensor, box: SeparableFilter, least: float, **weights: float
) -> tuple[Tensor, Tensor]:
    """Eqs. 3 and 5 multiplied, and the saliency, from each video's three frames with margins."""
    inner = slice(_REACH - 1, 1 - _REACH)
    near = [plane[:, inner, inner] for plane in planes]
    video, reference = sobel_in_time(*near[:3]), sobel_in_time(*near[3:])
    pixels, strength = gradient_similarity(video, reference, **weights)
    structure = ssim_map(planes[1], planes[4], box, k2=weights["constant"] ** 0.5, luminance=False)
    return pixels * structure, step_above(strength, least, width=least / 4)


def _per_block(planes: Tensor, size: int, reduce: Callable[[Tensor, int], Tensor]) -> Tensor:
    rows, columns = (side // size * size for side in planes.shape[1:])
    by_column = reduce(planes[:, :rows, :columns].unflatten(1, (-1, size)), 2)
    return reduce(by_column.unflatten(2, (-1, size)), 3)


def _cell_sums(planes: Tensor) -> Tensor:
    """Cells that are cut by the edge count too."""
    height, width = planes.shape[1:]
    if height % _CELL or width % _CELL:
        planes = pad(planes, (0, -width % _CELL, 0, -height % _CELL))
    return _per_block(planes, _CELL, torch.sum)


def _enlarged(planes: Tensor, factor: int, *, like: Tensor) -> Tensor:
    height, width = like.shape[1:]
    return planes.repeat_interleave(factor, 2)[..., :width].repeat_interleave(factor, 1)[:, :height]


def _call(denoiser: Callable[[Tensor], Tensor], run: FrameList) -> FrameList:
    given = run.joined()[:, :, None]
    result = denoiser(given.clone())  # It may work in place.
    if not isinstance(result, Tensor) or result.shape != given.shape:
        found = tuple(result.shape) if isinstance(result, Tensor) else type(result).__name__
        raise ValueError(
            f"the denoiser must return a tensor of shape {tuple(given.shape)}, got {found}"
        )
    return FrameList(result[:, :, 0].to(given.dtype))
