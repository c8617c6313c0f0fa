"""Measuring VMAF's features chunk by chunk, once for all the models of a run."""

from collections import deque
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from torchvqa.core.interface import Features
from torchvqa.kernels.operators import motion
from torchvqa.metrics.vmaf.parts import Limits, rows_by_limits
from torchvqa.runtime.tiling import of_all_planes

Scorer = Callable[[Features], Features]

_IN_SPACE = {"adm2": "adm"} | {
    f"{part}_scale{scale}": f"{part}_scale{scale}" for part in ("vif", "adm") for scale in range(4)
}


def model_streams(models: Sequence[tuple[Limits, Scorer]]) -> list["ModelStream"]:
    """A stream for each model. All of them have to be given the same chunks."""
    limits = list(dict.fromkeys(each for each, _ in models))
    features = _FeatureStream(limits)
    streams: list[ModelStream] = []
    for each, scorer in models:
        streams.append(ModelStream(features, limits.index(each), scorer))
    return streams


class ModelStream:
    """One model's rows. The first model to get a chunk measures it for the others too."""

    def __init__(self, features: "_FeatureStream", index: int, scorer: Scorer) -> None:
        self._features, self._index, self._scorer = features, index, scorer
        self._waiting: deque[list[Features]] = deque()
        features.queues.append(self._waiting)

    def push(
        self, *videos: Tensor, last: bool = False, wanted: Sequence[bool] | None = None
    ) -> Features:
        if not self._waiting:
            self._features.push(*videos, last=last, wanted=wanted)
        return self._scored()

    def finish(self) -> Features:
        if not self._waiting:
            self._features.finish()
        return self._scored()

    def _scored(self) -> Features:
        found = self._waiting.popleft()
        return self._scorer(found[self._index]) if found else {}


class _FeatureStream:
    """Holds a row back until the next frame comes: ``motion2`` is the lesser change beside it.

    Each call adds one item to every queue: the finished rows at each pair of limits, if any.
    """

    def __init__(self, limits: Sequence[Limits]) -> None:
        self.queues: list[deque[list[Features]]] = []
        self._limits = limits
        self._held: tuple[Tensor, Tensor, Tensor] | None = None  # A frame, its row and its change.

    def push(self, *videos: Tensor, last: bool, wanted: Sequence[bool] | None) -> None:
        frames = videos[1][:, :, 0]
        if not frames.shape[1]:
            self._deliver(None)
            return
        rows = self._in_space(videos, wanted)
        if self._held is None:
            changes = [rows.new_zeros(len(frames), 1)]
        else:
            rows = torch.cat([self._held[1], rows], dim=1)
            changes = [self._held[2], of_all_planes(motion, self._held[0], frames[:, :1])]
        if frames.shape[1] > 1:
            changes.append(of_all_planes(motion, frames[:, :-1], frames[:, 1:]))
        back = torch.cat(changes, dim=1)
        least = torch.minimum(back, torch.cat([back[:, 1:], back[:, -1:]], dim=1))
        if last:
            self._deliver((rows, least, back))
            return
        self._held = frames[:, -1:].clone(), rows[:, -1:], back[:, -1:]
        self._deliver((rows[:, :-1], least[:, :-1], back[:, :-1]) if rows.shape[1] > 1 else None)

    def finish(self) -> None:
        self._deliver((self._held[1], self._held[2], self._held[2]) if self._held else None)

    def _in_space(self, videos: Sequence[Tensor], wanted: Sequence[bool] | None) -> Tensor:
        """``(B, T, limits, features)``. A frame that is there only for its motion gets zeros."""
        if wanted is None:
            return self._measured(*videos)
        shape = *videos[0].shape[:2], len(self._limits), len(_IN_SPACE)
        rows = torch.zeros(shape, dtype=torch.float32, device=videos[0].device)
        if places := [place for place, is_wanted in enumerate(wanted) if is_wanted]:
            picked = (torch.stack([video[:, place] for place in places], 1) for video in videos)
            rows[:, places] = self._measured(*picked)
        return rows

    def _measured(self, *videos: Tensor) -> Tensor:
        found = rows_by_limits(*videos, limits=self._limits)
        rows = [found[limits][name] for limits in self._limits for name in _IN_SPACE.values()]
        return torch.stack(rows, -1).unflatten(-1, (len(self._limits), -1))

    def _deliver(self, finished: tuple[Tensor, Tensor, Tensor] | None) -> None:
        found = []
        if finished is not None:
            in_space, least, back = finished
            for rows in in_space.unbind(2):
                named = dict(zip(_IN_SPACE, rows.unbind(-1), strict=True))
                like = named["adm2"]
                found.append(
                    named | {"motion2": least.expand_as(like), "motion": back.expand_as(like)}
                )
        for queue in self.queues:
            queue.append(found)
