"""NIQE (Mittal, Soundararajan and Bovik, 2013)."""

from collections.abc import Mapping

import torch
from safetensors.numpy import load_file
from torch import Tensor

from torchvqa.core.checks import DataRange, check_count
from torchvqa.core.head_slot import WEIGHTS, HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.metric import Metric
from torchvqa.core.registry import register
from torchvqa.core.specs import FitSpec, InputSpec
from torchvqa.kernels.operators import block_moments, halve_bicubic
from torchvqa.metrics.protocol import Protocol, by_protocol, protocol_options
from torchvqa.ops.color import from_codes
from torchvqa.ops.statistics.moments import GaussianShape
from torchvqa.ops.statistics.natural_scenes import model_distance
from torchvqa.ops.statistics.pooling import safe_power, weighted_mean
from torchvqa.ops.surrogate_gradient import with_gradient
from torchvqa.runtime.modules import StableModule
from torchvqa.runtime.tiling import of_all_planes

_PAIRS = ("horizontal", "vertical", "diagonal", "antidiagonal")
_NAMES = (
    "shape",
    "scale",
    *(f"{p}_{n}" for p in _PAIRS for n in ("shape", "mean", "left", "right")),
)
STATISTICS = tuple(f"{name}_{scale}" for scale in (1, 2) for name in _NAMES)
_LEAST_SHAPE = 0.2


class Naturalness(StableModule):
    """The `STATISTICS` of frames, and their distance from one of the authors' two models."""

    mean: Tensor
    whitener: Tensor

    def __init__(self, model: str, block: int) -> None:
        super().__init__()
        check_count("block", block, 16)
        if block % 2:
            raise ValueError(f"block must be even, got {block}")
        self._block, self._shape = block, GaussianShape()
        stored = load_file(WEIGHTS / "niqe.safetensors")
        for name in ("mean", "whitener"):
            self.register_buffer(name, torch.tensor(stored[f"{model}/{name}"]), persistent=False)

    def forward(self, luma: Tensor) -> Features:
        """Of ``(B, T, H, W)``: the statistics, ``niqe``, and ``blank`` where no block has any."""
        block = self._block
        height, width = (side // block * block for side in luma.shape[-2:])
        luma = luma[..., :height, :width]
        scales = (luma, block), (of_all_planes(halve_bicubic, luma), block // 2)
        moments = [of_all_planes(block_moments, planes, block=side) for planes, side in scales]
        features, counted = self._fitted(torch.stack(moments, -3).flatten(2, 3).flatten(0, 1))
        means, kept = weighted_mean(features, counted, dim=1), counted.all(-1)
        model = self.mean.to(means), self.whitener.to(means)
        rows = dict(zip(STATISTICS, means.unbind(1), strict=True))
        rows["niqe"] = model_distance(means, features, kept, *model)
        rows["blank"] = (~kept.any(1)).to(means.dtype)
        return {name: row.unflatten(0, luma.shape[:2]) for name, row in rows.items()}

    def _fitted(self, moments: Tensor) -> tuple[Tensor, Tensor]:
        """An asymmetric generalised Gaussian for each signal, and which of its numbers count.

        As in the authors' code, one with nothing on a side has the least shape, and no scales.
        """
        size, negative, low, high = moments.unbind(-1)
        is_fitted = (low > 1e-20) & (high > 1e-20)
        size, negative, low, high = (
            each.masked_fill(~is_fitted, 0.5) for each in (size, negative, low, high)
        )
        left, right = safe_power(low / negative, 0.5), safe_power(high / (1 - negative), 0.5)
        lean = torch.minimum(left, right) / torch.maximum(left, right)
        ratio = (low + high) / size.square() * (lean**2 + 1) ** 2 / ((lean**3 + 1) * (lean + 1))
        shape = self._shape(ratio).clamp_min(_LEAST_SHAPE).masked_fill(~is_fitted, _LEAST_SHAPE)
        first, second, third = ((k / shape).lgamma() for k in (1, 2, 3))
        left, right = (each * ((first - third) / 2).exp() for each in (left, right))
        mean = (right - left) * (second - first).exp()

        def in_order(shape: Tensor, scale: Tensor, *others: Tensor) -> Tensor:
            pairs = torch.stack([shape, *others], -1)[..., 1:, :].flatten(-2)
            return torch.cat([shape[..., :1], scale[..., :1], pairs], -1).flatten(-2)

        counted = in_order(torch.ones_like(is_fitted), *[is_fitted] * 4)
        return in_order(shape, (left + right) / 2, mean, left, right), counted


def mean_of_shown(values: Tensor, blank: Tensor) -> Tensor:
    """The mean over time without the blank frames, unless there are no others."""
    return weighted_mean(values, (blank == 0) | (blank != 0).all(-1, keepdim=True))


@register
class NIQE(Metric):
    """How far each frame's statistics are from those of pristine photographs; lower is better.

    The score is the mean over the frames that are not blank. No opinion score trained it.

    Args:
        block: The side of the blocks. The model is for 96; a smaller one lets training crops fit.
        protocol: ``"sr"`` takes BT.601's luma, rounded to 8 bits, as BasicSR does.
        border: With that, the pixels to cut off each edge.
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> bool(NIQE()(torch.rand(1, 1, 192, 192)) > 15)
        True
    """

    name = "niqe"
    feature_names = ("niqe", "blank")
    higher_is_better = False
    fit_spec = FitSpec(head="logistic")
    _reads_codes = True

    def __init__(
        self,
        *,
        block: int = 96,
        protocol: Protocol = None,
        border: int = 0,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        stated = protocol_options(protocol, border)
        super().__init__(head, trainable, data_range=data_range, block=block, **stated)
        self._naturalness = Naturalness("pictures", block)
        self.input_spec = InputSpec("color" if protocol else "luma")
        self.min_size = block + 2 * border

    def measure_frames(self, *videos: Tensor) -> Features:
        luma = by_protocol(videos[0], self.options)[:, :, 0]
        if "protocol" in self.options:
            luma = from_codes(luma)
            luma = with_gradient((luma.detach() * 255).round() / 255, luma)
        rows = self._naturalness(luma)
        return {name: rows[name] for name in self.feature_names}

    def pool_features(self, frames: Features) -> Features:
        blank = frames["blank"]
        return {"niqe": mean_of_shown(frames["niqe"], blank), "blank": blank.mean(-1)}

    def curve(self, frames: Features) -> Tensor:
        return super().curve(frames).masked_fill(frames["blank"] == 1, torch.nan)

    def cautions(self, features: Mapping[str, float]) -> list[str]:
        return ["niqe found only blank frames, and has nothing to judge"] * (features["blank"] == 1)

    def size_advice(self, side: int) -> str:
        return smaller_block(side - 2 * self.options.get("border", 0))


def smaller_block(side: int) -> str:
    return f"; pass block={side // 4 * 2} for a loss, though not for a paper" * (side >= 32)
