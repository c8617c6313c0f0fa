"""Video BLIINDS (Saad and Bovik, 2012)."""

from typing import Literal

import torch
from torch import Tensor

from torchvqa.core.checks import DataRange, check_between, check_choice, check_count, check_positive
from torchvqa.core.head_slot import WEIGHTS, HeadLike, head_inputs, resolve_head
from torchvqa.core.interface import Features
from torchvqa.core.learned import NO_HEAD, LearnedMetric
from torchvqa.core.registry import register
from torchvqa.core.specs import FitSpec, InputSpec, ReportSpec
from torchvqa.heads import Head, load_head
from torchvqa.kernels.operators import coefficient_spreads, three_step_search
from torchvqa.ops.filters.separable import gaussian_taps
from torchvqa.ops.motion.vector_fields import coherency, following_gradient, modal_speed
from torchvqa.ops.statistics.dct_bands import BAND_MEMBERS
from torchvqa.ops.statistics.moments import SHAPE_RANGE, GaussianShape
from torchvqa.ops.statistics.pooling import safe_power, top_mean
from torchvqa.runtime.tiling import is_recorded, map_planes

_SHAPES = ("shape_low", "shape_mid", "shape_high")
_WEIGHTED = tuple(f"weighted_{name}" for name in _SHAPES)
_MEASURED = (*_SHAPES, "dc", "coherency", "global_motion")
_VARIANCES = tuple(f"log_variance_{band}" for band in ("dc", "low", "mid", "high"))
_VARIANCE_FLOOR = 0.01  # Added before the logarithm. An eighth of what 8-bit rounding causes.
_LEAST_VARIANCE = 1e-8  # In squared 8-bit levels. Less is rounding, and counts as a frozen frame.
_GROUP_PIXELS = 500_000


@register
class Bliinds(LearnedMetric):
    """Quality from frame-difference statistics and motion; predicts VMAF, not MOS.

    Each 5×5 DCT coefficient of a frame difference gets a generalised Gaussian shape. The paper's
    five features are the top shapes of three bands weighted by motion coherency, the largest
    changes of the mean DC, and the global motion. The weighted shapes are 0 on a still scene, so
    the unweighted ones and the coherency are features too.

    Shapes say nothing of how large the differences are. So the default head, an MLP, also takes
    the logarithms of the variances of the DC and of the three bands.

    Where the paper is silent:

    - The DCT is orthonormal, on blocks that do not overlap, in 8-bit levels.
    - The shape γ comes from the ratio of variance to squared mean absolute deviation, within 0.03
      to 10. A frozen frame has 0.03, the limit of ever sparser differences.
    - The bands, with a row for each vertical frequency, are ``.LLLM LLLMM LLMMH MMHHH MHHHH``.
    - Motion is the new three-step search that the paper cites, by least absolute difference, to
      1/512 of a level. Ties go to the centre, so flat areas do not move. Blocks stay inside the
      frame. ``global_motion`` is the commonest length of a vector.
    - Eq. 2 as printed would square the off-diagonal term. The usual structure tensor is used, with
      edges repeated.
    - Everything but ``dc_variation`` is averaged over time.

    Args:
        preset: ``"paper"`` is the paper's model, a linear SVR on its five features. ``"0.1.0"`` is
            that version's head, a linear SVR on nine.
        variances: Give the four variances as features even if the head does not take them.
        motion_block: The side of the blocks whose motion is sought.
        search_step: The search's first step, a power of two.
        coherency_window: The side of the Gaussian window on the grid of blocks.
        coherency_sigma: Its standard deviation.
        top_share: The share of the largest values that is averaged, rounded up.
        head: Replaces the shipped head; see `Metric`, also for ``trainable``
            and ``data_range``.
        frame_head: Replaces the shipped head of `frame_scores`.

    Example:
        >>> Bliinds().features(torch.full((3, 1, 32, 32), 0.5))["shape_low"]
        tensor(0.0300)
    """

    name = "bliinds"
    report_spec = ReportSpec(heat_map=("speed", True))
    feature_names: tuple[str, ...] = (
        *_WEIGHTED,
        "dc_variation",
        "global_motion",
        *_SHAPES,
        "coherency",
    )
    fit_spec = FitSpec(head="svr")
    input_spec = InputSpec(window=2)
    _reads_codes = True
    _presets = ("paper", "0.1.0")
    _extra_features = _VARIANCES
    members: Tensor

    def __init__(
        self,
        *,
        preset: Literal["paper", "0.1.0"] | None = None,
        variances: bool = False,
        motion_block: int = 10,
        search_step: int = 8,
        coherency_window: int = 5,
        coherency_sigma: float = 0.5,
        top_share: float = 0.1,
        data_range: DataRange = None,
        head: HeadLike = None,
        frame_head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        check_count("motion_block", motion_block, 2)
        check_choice("search_step", search_step, (2, 4, 8, 16, 32))
        check_count("coherency_window", coherency_window, 3, odd=True)
        check_positive(coherency_sigma=coherency_sigma)
        check_between("top_share", top_share, 0, 1)
        check_choice("variances", variances, (True, False))
        frame_head = None if frame_head is None else resolve_head(frame_head)
        named = frame_head.provenance.feature_names if frame_head else ()
        super().__init__(
            head,
            trainable,
            preset=preset,
            extras=variances or bool(set(named) & set(_VARIANCES)),
            data_range=data_range,
            motion_block=motion_block,
            search_step=search_step,
            coherency_window=coherency_window,
            coherency_sigma=coherency_sigma,
            top_share=top_share,
        )
        self.min_size = max(10, motion_block)
        self._shape = GaussianShape()
        self._neighbourhood = gaussian_taps(coherency_window, coherency_sigma)
        self.register_buffer("members", torch.tensor(BAND_MEMBERS), persistent=False)

        if frame_head is None and head != NO_HEAD:
            frame_head = self._shipped(_frame_head(self._has_extras), self.options)
            if frame_head is not None:
                self._shipped_weights.add("frame_head", frame_head)
        self.frame_head = frame_head
        if self.frame_head is not None:
            self.frame_head.requires_grad_(trainable)
            features = self.feature_names
            if not self.frame_head.provenance.feature_names:
                features = features[: max(self.frame_head.n_features, len(Bliinds.feature_names))]
            self._frame_head_inputs = head_inputs(
                self.frame_head, self.name, self.options, features
            )

    @property
    def min_frames(self) -> int:
        return 3  # The DC's change compares two differences.

    def frame_scores(self, video: Tensor) -> Tensor:
        """The predicted MS-SSIM of each frame from the third on: ``(B, T - 2)`` (section 4.4)."""
        if self.frame_head is None:
            raise ValueError("the shipped frame head does not fit these options; pass frame_head")
        features = self.frame_features(self.frames(video))
        return self.frame_head(
            torch.stack([features[name] for name in self._frame_head_inputs], -1)
        )

    def frame_features(self, frames: Features) -> Features:
        """From the result of `frames` to every feature of each frame from the third on."""
        variation = {"dc_variation": frames["dc"].diff().abs()}
        return {
            name: variation[name] if name in variation else frames[name][..., 1:]
            for name in self.feature_names
        }

    def measure_frames(self, *videos: Tensor) -> Features:
        luma = videos[0][:, :, 0]
        values = map_planes(self._of_pairs, luma[:, :-1], luma[:, 1:], pixels=_GROUP_PIXELS)
        names = (*_MEASURED, *_VARIANCES) if self._has_extras else _MEASURED
        rows = dict(zip(names, values.unbind(-1), strict=True))
        return rows | {f"weighted_{name}": rows[name] * rows["coherency"] for name in _SHAPES}

    def pool_features(self, frames: Features) -> Features:
        pooled = {name: row.mean(-1) for name, row in frames.items()}
        steps = frames["dc_step"] if "dc_step" in frames else frames["dc"].diff().abs()
        pooled["dc_variation"] = top_mean(steps, share=self.options["top_share"])
        return {name: pooled[name] for name in self.feature_names}

    def measure_maps(self, *videos: Tensor) -> Features:
        def motion(first: Tensor, second: Tensor) -> Tensor:
            vectors = self._motion(first, second)
            return torch.stack(
                [coherency(vectors, self._neighbourhood), safe_power(vectors.square().sum(0), 0.5)],
                1,
            )

        luma = videos[0][:, :, 0]
        maps = map_planes(motion, luma[:, :-1], luma[:, 1:], pixels=_GROUP_PIXELS)
        return {"coherency": maps[:, :, 0], "speed": maps[:, :, 1]}

    def _picked_rows(self, frames: Features, places: Tensor) -> Features:
        steps = (frames["dc"][..., places] - frames["dc"][..., places - 1]).abs()
        return super()._picked_rows(frames, places) | {"dc_step": steps}

    def _motion(self, first: Tensor, second: Tensor) -> Tensor:
        block, step = self.options["motion_block"], self.options["search_step"]
        vectors = three_step_search(first.detach(), second.detach(), block=block, step=step)
        vectors = vectors.transpose(0, 1)
        if is_recorded(first, second):
            return following_gradient(first, second, vectors, block=block)
        return vectors

    def _of_pairs(self, first: Tensor, second: Tensor) -> Tensor:
        mean, absolute, variance = coefficient_spreads(first, second).unbind(1)
        shapes = self._shape(variance / absolute.clamp_min(1e-9).square())
        # No change at all is the limit of ever sparser changes, whose shape falls to the least.
        shapes = shapes.masked_fill(variance < _LEAST_VARIANCE, SHAPE_RANGE[0])
        members = self.members.to(first.device).flatten()
        by_band = shapes.index_select(1, members).view(-1, 3, 8)
        vectors = self._motion(first, second)
        others = [
            mean[:, 0],
            coherency(vectors, self._neighbourhood).mean((1, 2)),
            modal_speed(vectors, limit=2 * self.options["search_step"]),
        ]
        parts = [top_mean(by_band, share=self.options["top_share"]), torch.stack(others, 1)]
        if self._has_extras:
            bands = variance.index_select(1, members).view(-1, 3, 8).mean(2)
            parts.append((torch.cat([variance[:, :1], bands], 1) + _VARIANCE_FLOOR).log())
        return torch.cat(parts, 1)


def _frame_head(takes_variances: bool) -> Head:
    return load_head(WEIGHTS / f"bliinds_frame{'' if takes_variances else '_0.1.0'}.safetensors")
