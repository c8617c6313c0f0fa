"""Video BLIINDS as its authors released it (Saad, Bovik and Charrier, 2014)."""

from collections.abc import Mapping

import torch
from safetensors.numpy import load_file
from torch import Tensor

from torchvqa.core.checks import DataRange
from torchvqa.core.head_slot import WEIGHTS, HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.learned import LearnedMetric
from torchvqa.core.registry import register
from torchvqa.core.specs import FitSpec, InputSpec
from torchvqa.kernels.operators import coefficient_spreads, three_step_search
from torchvqa.metrics.niqe import STATISTICS, Naturalness, mean_of_shown, smaller_block
from torchvqa.ops.blocks import gather_patches, split_blocks
from torchvqa.ops.color import from_codes
from torchvqa.ops.filters.separable import gaussian_taps
from torchvqa.ops.motion.vector_fields import coherency, following_gradient, modal_speed
from torchvqa.ops.statistics.dct_bands import BAND_MEMBERS
from torchvqa.ops.statistics.moments import SHAPE_RANGE, GaussianShape
from torchvqa.ops.statistics.pooling import safe_power
from torchvqa.runtime.tiling import is_recorded, map_planes

_SPATIAL = (*STATISTICS, "niqe")
_DC = ("dc_spread", "dc_mean")
_RATIOS = ("high_to_low", "high_to_mid", "upper_to_low", "high_to_lower", "mid_to_low")
_MEASURED = (*_DC, *_RATIOS, "coherency", "modal_speed", "speed_gap")
_NO_SHAPE = 11.0  # What the release gives where its table has no shape, as on a frozen frame.
_GROUP_PIXELS = 500_000


@register
class VBliinds(LearnedMetric):
    """Video BLIINDS as released; predicts DMOS on LIVE, so lower is better.

    Its 46 features are in the release's order: NIQE's 36 and its score, two changes of the DC, five
    ratios between the shapes of DCT bands, the coherency of motion, and the global motion. NIQE
    leaves out five frames at each end of a clip of 11 or more. `Bliinds` is the paper of 2012.

    Args:
        block: As in `NIQE`.
        head: Replaces the authors' regression; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> len(VBliinds().features(torch.rand(3, 1, 96, 96)))
        46
    """

    name = "vbliinds"
    feature_names = (
        *_SPATIAL,
        *(f"{k}_change" for k in _DC),
        *_RATIOS,
        "coherency",
        "global_motion",
    )
    fit_spec = FitSpec(head="svr")
    input_spec = InputSpec(window=2)
    _reads_codes = True
    members: Tensor

    def __init__(
        self,
        *,
        block: int = 96,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        super().__init__(head, trainable, data_range=data_range, block=block)
        self._naturalness, self._shape = Naturalness("frames", block), GaussianShape()
        self.register_buffer("members", torch.tensor(BAND_MEMBERS).flatten(), persistent=False)
        self.min_size = block
        seen = load_file(WEIGHTS / "niqe.safetensors")["vbliinds/range"].tolist()
        self._seen = dict(zip(self.feature_names, seen, strict=True)) if head is None else {}

    @property
    def min_frames(self) -> int:
        return 3  # The DC's change compares two differences.

    def measure_frames(self, *videos: Tensor) -> Features:
        luma = videos[0][:, :, 0]
        values = map_planes(self._of_pairs, luma[:, 1:], luma[:, :-1], pixels=_GROUP_PIXELS)
        return self._naturalness(luma[:, 1:]) | dict(zip(_MEASURED, values.unbind(-1), strict=True))

    def pool_features(self, frames: Features) -> Features:
        is_whole = "dc_mean_step" not in frames
        # A row is on the later frame of its pair, so the first frame has none.
        inner = slice(4, -5) if is_whole and frames["niqe"].shape[-1] >= 10 else slice(None)
        spatial = torch.stack([frames[name][..., inner] for name in _SPATIAL])
        steps = [frames[k].diff().abs() if is_whole else frames[f"{k}_step"] for k in _DC]
        others = [
            *(step.mean(-1) for step in steps),
            *(frames[name].log().mean(-1).exp() for name in _RATIOS),
            frames["coherency"].mean(-1),
            frames["speed_gap"].mean(-1) / (1 + frames["modal_speed"].mean(-1)),
        ]
        pooled = *mean_of_shown(spatial, frames["blank"][..., inner]), *map(torch.log1p, others)
        return dict(zip(self.feature_names, pooled, strict=True))

    def cautions(self, features: Mapping[str, float]) -> list[str]:
        excess = {
            name: max(low - features[name], features[name] - high) / (high - low)
            for name, (low, high) in self._seen.items()
        }
        if not (outside := [name for name in excess if excess[name] > 0]):
            return []
        return [
            f"vbliinds is extrapolating: {len(outside)} of its 46 features lie outside what its "
            f"regression saw on LIVE, {max(outside, key=excess.__getitem__)} the furthest"
        ]

    def size_advice(self, side: int) -> str:
        return smaller_block(side)

    def _picked_rows(self, frames: Features, places: Tensor) -> Features:
        steps = {k: (frames[k][..., places] - frames[k][..., places - 1]).abs() for k in _DC}
        return super()._picked_rows(frames, places) | {f"{k}_step": steps[k] for k in _DC}

    def _of_pairs(self, after: Tensor, before: Tensor) -> Tensor:
        mean, absolute, variance = coefficient_spreads(after, before).unbind(1)
        blocks = (after.shape[1] // 5) * (after.shape[2] // 5)
        shapes = self._shape(variance * (blocks / (blocks - 1)) / (absolute.square() + 1e-7))
        shapes = shapes.masked_fill(shapes > 0.9999 * SHAPE_RANGE[1], _NO_SHAPE)
        by_band = shapes.index_select(1, self.members.to(after.device)).view(-1, 3, 8)
        low, mid, high = by_band.log().mean(2).exp().unbind(1)
        ratios = (
            (high, low),
            (high, mid),
            ((high + mid) / 2, low),
            (high, (mid + low) / 2),
            (mid, low),
        )

        vectors = _motion(after, before, 10, 8)
        if is_recorded(after, before):
            vectors = following_gradient(after, before, vectors, block=10)
        mode, speeds = modal_speed(vectors, limit=16), safe_power(vectors.square().sum(0), 0.5)
        rows = [_dc_spread(after, before), mean[:, 0], *(a / (0.1 + b) for a, b in ratios)]
        rows += [coherency(vectors, gaussian_taps(5, 0.5)).mean((1, 2)), mode]
        return torch.stack([*rows, (speeds.mean((1, 2)) - mode).abs()], 1)


def _motion(after: Tensor, before: Tensor, block: int, step: int) -> Tensor:
    """``(2, N, rows, columns)``. The release does not search past the last whole block."""
    height, width = (side // block * block for side in after.shape[1:])
    frames = (each.detach()[:, :height, :width] for each in (after, before))
    return three_step_search(*frames, block=block, step=step, raster_ties=True).transpose(0, 1)


def _dc_spread(after: Tensor, before: Tensor) -> Tensor:
    """The standard deviation of the DC of 16×16 blocks' differences along their motion."""
    down, right = _motion(after, before, 16, 4).long()
    rows, columns = (torch.arange(count, device=after.device) * 16 for count in down.shape[1:])
    corners = (rows[:, None] + down).flatten(1), (columns + right).flatten(1)
    matches = gather_patches(before, *corners, 16)
    dc = (split_blocks(from_codes(after), 16).flatten(1, 2) - matches).mean((2, 3)) * (16 * 255)
    return safe_power((dc - dc.mean(1, keepdim=True)).square().mean(1), 0.5)
