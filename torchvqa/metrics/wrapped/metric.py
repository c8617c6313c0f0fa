"""`wrap`: a metric of pictures, run on every frame of a video."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import torch
from torch import Tensor

from torchvqa.core.checks import DataRange, check_count, checked_range
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.metric import Metric
from torchvqa.core.sampling import Sampling
from torchvqa.core.specs import FitSpec, InputSpec
from torchvqa.metrics.wrapped.libraries import traits_of
from torchvqa.ops.surrogate_gradient import with_gradient
from torchvqa.runtime.device_memory import is_out_of_memory
from torchvqa.runtime.frozen import FrozenCopy
from torchvqa.runtime.locks import ForkSafeLock

_CALL_PIXELS = 1_000_000  # A network may hold a kilobyte for each.
_STATE = ForkSafeLock()


class Wrapped(Metric):
    """What `wrap` makes."""

    fit_spec = FitSpec(head="logistic")

    def __init__(
        self,
        module: Callable[..., Any],
        stated: dict[str, Any] | None,
        *,
        name: str | None = None,
        needs_reference: bool | None = None,
        higher_is_better: bool | None = None,
        input_range: DataRange = None,
        every: int | None = None,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        """``stated`` are the options that made the module. With None, a digest stands for them."""
        if isinstance(module, type) or not callable(module):
            raise TypeError(
                f"wrap takes a module or a function, such as piq.DISTS(); got {module!r}"
            )
        if every is not None:
            check_count("every", every, 1)
        traits = traits_of(module)
        name = name or traits.name
        if not name.isidentifier():
            raise ValueError(f"the name must be one word, got {name!r}")
        given = {"needs_reference": needs_reference, "higher_is_better": higher_is_better}
        for option, value in given.items():
            if not isinstance(getattr(traits, option) if value is None else value, bool):
                raise ValueError(f"{name} does not state {option}; set that to true or false")
            setattr(self, option, getattr(traits, option) if value is None else value)
        vars(self)["name"], self.feature_names = name, (name,)
        self.input_spec = InputSpec("rgb", sampling=Sampling(every) if every else None)
        network = FrozenCopy(traits.function)
        options = {"module": network.identity()} if stated is None else stated
        given_too = given | {"input_range": input_range and list(input_range), "every": every}
        options = options | {key: value for key, value in given_too.items() if value is not None}
        super().__init__(head, trainable, data_range=data_range, **options)
        self._network, self._has_state = network, traits.has_state
        self._span = traits.span if input_range is None else checked_range(input_range) or (0, 1)
        self._takes_batches = not traits.has_state
        if network.title.startswith("piq.") and hasattr(network.function, "reduction"):
            network.function.reduction = "none"

    def measure_frames(self, *videos: Tensor) -> Features:
        clips, frames, _, height, width = videos[0].shape
        pictures = [self._in_span(each.flatten(0, 1)) for each in videos]
        count = max(1, _CALL_PIXELS // (height * width))
        groups = zip(*(each.split(count) for each in pictures), strict=True)
        scores = torch.cat([self._scores(*group) for group in groups])
        return {self.name: scores.to(videos[0].dtype).view(clips, frames)}

    def _in_span(self, frames: Tensor) -> Tensor:
        """These libraries refuse a value that is out of range, which a network's output may be."""
        low, high = self._span
        frames = frames.nan_to_num(0, 0, 0)
        return with_gradient(frames.detach().clamp(0, 1), frames) * (high - low) + low

    def _scores(self, *pictures: Tensor) -> Tensor:
        if self._takes_batches and len(pictures[0]) > 1:
            found = self._call(*pictures)
            if found.shape[:1] == pictures[0].shape[:1]:
                return found.reshape(len(found), -1).mean(1)
            self._takes_batches = False  # It gave one number for all.
        singles = zip(*(each.split(1) for each in pictures), strict=True)
        return torch.stack([self._call(*single).mean() for single in singles])

    def _call(self, *pictures: Tensor) -> Tensor:
        try:
            with _STATE if self._has_state else nullcontext():
                found = self._network(*pictures)
                if self._has_state:
                    self._network.function.reset()
        except (AssertionError, RuntimeError, ValueError) as error:
            if is_out_of_memory(error):
                raise
            height, width = pictures[0].shape[-2:]
            raise ValueError(
                f"{self.name} failed on frames of {width}×{height}: {error}"
            ) from error
        found = found[0] if isinstance(found, tuple) else found
        if not isinstance(found, Tensor):
            raise ValueError(f"{self.name} must give a tensor, got {type(found).__name__}")
        return found


def wrap(
    module: Callable[..., Any],
    *,
    name: str | None = None,
    needs_reference: bool | None = None,
    higher_is_better: bool | None = None,
    input_range: DataRange = None,
    every: int | None = None,
    data_range: DataRange = None,
    head: HeadLike = None,
    trainable: bool = False,
) -> Metric:
    """Make a video metric of a picture metric. Its score is the mean over the frames.

    It works on a frozen copy of the module, which is in no checkpoint. For pyiqa, piq, lpips and
    TorchMetrics, the first four options are found out.

    Args:
        module: A module or a function of ``(N, 3, H, W)`` RGB pictures, and then any references.
        name: Its name in results, by default such as ``piq_dists``.
        needs_reference: By default, whether it takes two arguments.
        higher_is_better: Which way its score points.
        input_range: What it takes for black and for white; ``(0, 1)`` unless it says otherwise.
        every: Measure one frame in this many.
        head: A mapping of the score to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> error = wrap(torch.nn.L1Loss(), higher_is_better=False)
        >>> error.name, error(torch.ones(2, 3, 4, 4), torch.zeros(2, 3, 4, 4))
        ('l1loss', tensor(1.))
    """
    return Wrapped(
        module,
        None,
        name=name,
        needs_reference=needs_reference,
        higher_is_better=higher_is_better,
        input_range=input_range,
        every=every,
        data_range=data_range,
        head=head,
        trainable=trainable,
    )
