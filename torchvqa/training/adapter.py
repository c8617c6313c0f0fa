"""Any metric as a ``torchmetrics.Metric``."""

import hashlib
import json
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import torch
from torch import Tensor

from torchvqa.core.checks import DataRange
from torchvqa.errors import needs_extra
from torchvqa.metrics import Clip, Metric, create

with needs_extra("train", "as_torchmetric"):
    import torchmetrics


def as_torchmetric(
    metric: Metric | str, *, images: bool = False, data_range: DataRange = None, **options: Any
) -> torchmetrics.Metric:
    """The mean score of all the clips seen, on every process.

    Its state is a sum and a count. A no-reference metric ignores a reference, so that both kinds
    can share a ``MetricCollection``. ``update`` takes ``(video, reference)``, by position, by
    those names, or by TorchMetrics' names ``preds`` and ``target``.

    Args:
        metric: A module, or a name.
        images: Take ``(N, C, H, W)`` as N pictures, each scored on its own, and not as one clip.
        data_range: What float tensors span, for a metric that is given by name; see `Metric`.
        options: For ``torchmetrics.Metric``, such as ``process_group``.

    Example:
        >>> psnr = as_torchmetric("psnr")
        >>> psnr.update(torch.full((3, 2, 1, 4, 4), 0.1), torch.zeros(3, 2, 1, 4, 4))
        >>> psnr.compute()
        tensor(20.)
    """
    if data_range is not None and not isinstance(metric, str):
        raise ValueError("data_range goes with a metric's name; give a module its own")
    ranges: dict[str, Any] = {} if data_range is None else {"data_range": data_range}
    module = create(metric, **ranges) if isinstance(metric, str) else metric
    if not isinstance(module, Metric):
        raise TypeError(f"as_torchmetric takes a torchvqa metric or its name, got {metric!r}")
    module.check_head()
    if images and module.min_frames > 1:
        raise ValueError(
            f"{module.name} needs at least {module.min_frames} frames, so it cannot score images"
        )
    return _named(type(module).__name__, module.higher_is_better)(module, images, **options)


class _MeanScore(torchmetrics.Metric):
    is_differentiable = False
    full_state_update = False

    def __init__(self, metric: Metric, images: bool, **options: Any) -> None:
        super().__init__(**options)
        self.metric, self._images = metric, images
        # A collection merges metrics whose states have equal names and, after one batch, equal
        # values, as SSIM's and MS-SSIM's have on identical clips. So the name tells them apart.
        inputs = {"images": images, "data_range": metric.float_range}
        identity = metric.settings | {key: value for key, value in inputs.items() if value}
        settings = json.dumps(identity, sort_keys=True, default=str)
        self._sums = f"sums_{hashlib.sha256(settings.encode()).hexdigest()[:12]}"
        self.add_state(self._sums, torch.zeros(2, dtype=torch.float64), dist_reduce_fx="sum")

    def update(
        self,
        video: Tensor | None = None,
        reference: Tensor | None = None,
        *,
        preds: Tensor | None = None,
        target: Tensor | None = None,
    ) -> None:
        if (video is None) == (preds is None) or not (reference is None or target is None):
            raise TypeError("update takes one of video and preds, and one of reference and target")
        video = preds if video is None else video
        reference = target if reference is None else reference
        reference = reference if self.metric.needs_reference else None
        if self._images:
            video, reference = _as_clips(video), _as_clips(reference)
        if isinstance(video, Tensor) and video.ndim == 5 and not len(video):
            return
        with torch.no_grad():
            scores = self.metric(video, reference)
        sums = getattr(self, self._sums)
        wide = scores.to(sums)
        setattr(self, self._sums, sums + torch.stack([wide.sum(), torch.ones_like(wide).sum()]))

    def compute(self) -> Tensor:
        total, count = getattr(self, self._sums)
        return (total / count).float()

    def plot(self, val: Tensor | Sequence[Tensor] | None = None, ax: Any = None) -> Any:
        """Draw the present value, or the given ones, as every TorchMetrics metric does."""
        return self._plot(val, ax)

    def _apply(self, fn: Callable[[Tensor], Tensor], *rest: Any, **more: Any) -> Any:
        """Follow the parent to any device, but keep the sums in float64 where there is one."""

        def keep_precision(tensor: Tensor) -> Tensor:
            moved = fn(tensor.float())
            wide = torch.float32 if moved.device.type == "mps" else tensor.dtype
            return tensor.to(moved.device, wide)

        def apply(tensor: Tensor) -> Tensor:
            own = (getattr(self, self._sums), self._defaults[self._sums])
            return keep_precision(tensor) if any(tensor is sums for sums in own) else fn(tensor)

        return super()._apply(apply, *rest, **more)

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank, (type(self).__name__, self.higher_is_better), self.__getstate__()


def _as_clips(images: Any) -> Any:
    """Each picture as a clip of one frame. What is no picture is left for the metric to judge."""
    if isinstance(images, Clip):
        return images._replace(frames=_as_clips(images.frames))
    if not isinstance(images, Tensor) or images.ndim < 2:
        return images
    if images.ndim not in (3, 4):
        raise ValueError(f"with images=True, pass (N, C, H, W), got {tuple(images.shape)}")
    return images.unsqueeze(-4)


@cache
def _named(name: str, higher_is_better: bool) -> type[_MeanScore]:
    """TorchMetrics keys a list of metrics by class name, and keeps the direction on the class."""
    return type(name, (_MeanScore,), {"higher_is_better": higher_is_better})


def _blank(name: str, higher_is_better: bool) -> _MeanScore:
    return object.__new__(_named(name, higher_is_better))
