"""Temporal consistency: the warping error of video restoration papers (Lai and others, 2018)."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.core.checks import DataRange
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.inputs import Video, checked_batch, declared_signals, frames_of
from torchvqa.core.interface import Features
from torchvqa.core.metric import Metric
from torchvqa.core.registry import register
from torchvqa.core.specs import FitSpec, InputSpec, ReportSpec
from torchvqa.ops.motion.warping import pixel_flow, visible_shares, warped
from torchvqa.runtime.frozen import FrozenCopy
from torchvqa.runtime.precision import without_autocast
from torchvqa.runtime.tiling import map_planes

_RAFT_SIDE = 128


@register
class Consistency(Metric):
    """Flicker: how differently the video and its reference change along motion; 0 is best.

    With ``W`` the warp along the reference's flow, it is the mean of
    ``((v[t] - W v[t-1]) - (r[t] - W r[t-1]))²`` over R, G, B and the pixels that are not occluded.
    The feature ``warping_error`` is the same of ``v[t] - W v[t-1]`` alone, and ``occluded`` is the
    share that was masked. An error that stays put costs nothing, so add it to a pixel loss.

    Args:
        flow: Replaces our own motion. It is torchvision's RAFT, or any function from two
            ``(N, 3, H, W)`` frames of 0 to 1 to the ``(N, 2, H, W)`` flow from the first to the
            second, in pixels, across and then down.
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> still = torch.rand(1, 3, 32, 32).repeat(2, 1, 1, 1)
        >>> Consistency()(still + torch.tensor([0, 0.1]).view(2, 1, 1, 1), still)
        tensor(0.0100)
    """

    name = "consistency"
    feature_names = ("consistency", "warping_error", "occluded")
    higher_is_better = False
    needs_reference = True
    min_size = 8
    input_spec = InputSpec("rgb", window=2)
    report_spec = ReportSpec(heat_map=("flicker", True), _details=("warping_error",))
    fit_spec = FitSpec(head="logistic")

    def __init__(
        self,
        *,
        flow: Callable[[Tensor, Tensor], Any] | None = None,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        if not (flow is None or callable(flow)):
            raise TypeError(
                f"flow must be a function or a module, got {type(flow).__name__}; "
                "a flow that is ready goes to the call: metric(video, reference, flow=flow)"
            )
        finder = None if flow is None else FrozenCopy(flow)
        super().__init__(head, trainable, data_range=data_range, flow=finder and finder.identity())
        self._finder = finder

    def forward(
        self, video: Video, reference: Video | None = None, *, flow: Tensor | None = None
    ) -> Tensor:
        """``flow`` is ready: ``(B, T - 1, 2, H, W)``, from each frame to the one before it."""
        if flow is None:
            return super().forward(video, reference)
        batch = checked_batch(self, video, reference)
        self.check_length(batch.length)
        *leading, frames, _, height, width = frames_of(video).shape
        if flow.shape != (shape := (*leading, frames - 1, 2, height, width)):
            raise ValueError(f"the flow must be {shape} for this video, got {tuple(flow.shape)}")
        with without_autocast(flow.device):
            pairs = [
                f.flatten(0, 1) for f in _pairs(*declared_signals(self, batch, codes=False).tensors)
            ]
            values = _means(*_errors(*pairs, flow.detach().flatten(0, -4).to(pairs[0]), None))
        return self.predict(self.pool(self._named(values.unflatten(0, shape[:-3]))))

    def loss(
        self, video: Video, reference: Video | None = None, *, flow: Tensor | None = None
    ) -> Tensor:
        score = self(video, reference, flow=flow).mean()
        return -score if self.higher_is_better else score

    def measure_frames(self, *videos: Tensor) -> Features:
        return self._named(self._of_pairs(_means, *videos))

    def measure_maps(self, *videos: Tensor) -> Features:
        return {
            "flicker": self._of_pairs(lambda errors, shares: errors[:, 0] * shares[:, 0], *videos)
        }

    def _named(self, values: Tensor) -> Features:
        return dict(zip(self.feature_names, values.unbind(-1), strict=True))

    def _of_pairs(self, reduce: Callable[[Tensor, Tensor], Tensor], *videos: Tensor) -> Tensor:
        def measure(*stacked: Tensor) -> Tensor:
            frames = [each.unflatten(1, (3, -1)) for each in stacked]
            return reduce(*_errors(*frames, *self._flows(*(each.detach() for each in frames[2:]))))

        # A frame's channels go one above the other, as one plane.
        planes = (each.flatten(2, 3) for each in _pairs(*videos))
        return map_planes(measure, *planes, pixels=1_000_000)

    def _flows(self, now: Tensor, before: Tensor) -> tuple[Tensor, ...]:
        """To the frame before, and back."""
        both = torch.cat([now, before]), torch.cat([before, now])
        if self._finder is None:
            return pixel_flow(*(each.mean(1) for each in both)).chunk(2)
        height, width = now.shape[-2:]
        frames = [each.nan_to_num() for each in both]
        if is_raft := self._finder.title.startswith("torchvision."):
            right, below = (max(_RAFT_SIDE - side, -side % 8) for side in (width, height))
            frames = [pad(2 * each - 1, (0, right, 0, below), mode="replicate") for each in frames]
        with torch.no_grad():
            found = self._finder(*frames)
        found = found[-1] if isinstance(found, list | tuple) else found
        found = found[..., :height, :width] if is_raft else found
        if found.shape != (shape := (len(both[0]), 2, height, width)):
            raise ValueError(f"the flow function must give {shape}, got {tuple(found.shape)}")
        return found.to(now).chunk(2)


def _pairs(video: Tensor, reference: Tensor) -> tuple[Tensor, ...]:
    return video[:, 1:], video[:, :-1], reference[:, 1:], reference[:, :-1]


def _errors(*tensors: Any) -> tuple[Tensor, Tensor]:
    """From `_pairs` and two flows: the two squared errors of each pixel, and its weight."""
    now, before, clean_now, clean_before, flow, back = tensors
    change, clean_change = now - warped(before, flow), clean_now - warped(clean_before, flow)
    errors = [each.square().mean(1) for each in (change - clean_change, change)]
    return torch.stack(errors, 1), visible_shares(flow, back, clean_change.detach())


def _means(errors: Tensor, shares: Tensor) -> Tensor:
    # After a cut, the few pixels that match by chance do not stand for the whole frame.
    seen = shares.mean((2, 3))
    return torch.cat([(errors * shares).mean((2, 3)) / seen.clamp_min(0.1), 1 - seen], 1)
