"""Measuring VMAF's features chunk by chunk, once for all the models of a run."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Protocol

import torch
from torch import Tensor

from torchvqa.core.interface import Features
from torchvqa.kernels.operators import motion
from torchvqa.ops.facts import ClipFacts
from torchvqa.runtime.tiling import of_all_planes

Scorer = Callable[[Features], Features]

_DEFAULT_FACTS = ClipFacts()
_CONTEXT = 4  # A frame's motion depends on no earlier change, nor on being nearer to the start.


class Extractor(Protocol):
    """Measures the features of one or more models.

    Attributes:
        names: Of the features that a frame has on its own.
        count: How many sets of them it gives.
        lag: A frame's change is from the one that is this many before it.
    """

    names: Sequence[str]
    count: int
    lag: int

    def in_space(self, videos: Sequence[Tensor], facts: Sequence[ClipFacts]) -> Tensor:
        """``(B, T, count, names)``."""

    def in_time(self, changes: Tensor) -> Features:
        """The features of motion, from all of a clip's changes. Those with no partner are 0."""


def model_streams(
    extractor: Extractor, models: Sequence[tuple[int, Scorer]]
) -> list["ModelStream"]:
    """A stream for each model, which takes that set. All have to be given the same chunks."""
    features, streams = _FeatureStream(extractor), []
    for index, scorer in models:
        streams.append(ModelStream(features, index, scorer))
    return streams


class ModelStream:
    """One model's rows. The first model to get a chunk measures it for the others too."""

    def __init__(self, features: "_FeatureStream", index: int, scorer: Scorer) -> None:
        self._features, self._index, self._scorer = features, index, scorer
        self._waiting: deque[list[Features]] = deque()
        features.queues.append(self._waiting)

    def push(
        self,
        *videos: Tensor,
        last: bool = False,
        wanted: Sequence[bool] | None = None,
        facts: ClipFacts = _DEFAULT_FACTS,
        reference_facts: ClipFacts = _DEFAULT_FACTS,
    ) -> Features:
        if not self._waiting:
            self._features.take(videos, (facts, reference_facts), wanted, last=last)
            self._features.deliver(last=last)
        return self._scored()

    def finish(self) -> Features:
        if not self._waiting:
            self._features.deliver(last=True)
        return self._scored()

    def _scored(self) -> Features:
        found = self._waiting.popleft()
        return self._scorer(found[self._index]) if found else {}


class _FeatureStream:
    """Holds a row back until the next frame comes, since its motion depends on the next change.

    Each delivery adds one item to every queue: the finished rows of each set, if there are any.
    """

    def __init__(self, extractor: Extractor) -> None:
        self.queues: list[deque[list[Features]]] = []
        self._extractor = extractor
        self._frames: list[Tensor] = []  # The reference's last ones.
        self._rows: list[Tensor] = []
        self._changes: list[Tensor] = []  # Those of the rows, and of some frames before them.

    def take(
        self,
        videos: Sequence[Tensor],
        facts: Sequence[ClipFacts],
        wanted: Sequence[bool] | None,
        *,
        last: bool,
    ) -> None:
        frames, lag = videos[1][:, :, 0], self._extractor.lag
        if not frames.shape[1]:
            return
        self._rows.append(self._in_space(videos, facts, wanted))
        for frame in frames[:, :lag].split(1, 1):
            if len(self._frames) < lag:
                self._changes.append(self._rows[-1].new_zeros(len(frames), 1))
            else:
                self._changes.append(of_all_planes(motion, self._frames[-lag], frame))
            self._frames.append(frame)
        if frames.shape[1] > lag:
            self._changes.append(of_all_planes(motion, frames[:, :-lag], frames[:, lag:]))
            self._frames = list(frames[:, -lag:].split(1, 1))
        self._frames = [] if last else [frame.clone() for frame in self._frames[-lag:]]

    def deliver(self, *, last: bool) -> None:
        found = []
        if self._rows:
            rows, changes = torch.cat(self._rows, 1), torch.cat(self._changes, 1)
            is_early = changes.shape[1] <= self._extractor.lag
            count = rows.shape[1] if last else 0 if is_early else rows.shape[1] - 1
            first = changes.shape[1] - rows.shape[1]
            self._rows = [] if last else [rows[:, count:]]
            self._changes = [changes[:, max(first + count - _CONTEXT, 0) :]]
            in_time = {
                name: row[:, first : first + count].expand(len(rows), -1)
                for name, row in self._extractor.in_time(changes).items()
            }
            for own in rows[:, :count].unbind(2) if count else ():
                found.append(
                    dict(zip(self._extractor.names, own.unbind(-1), strict=True)) | in_time
                )
        for queue in self.queues:
            queue.append(found)

    def _in_space(
        self, videos: Sequence[Tensor], facts: Sequence[ClipFacts], wanted: Sequence[bool] | None
    ) -> Tensor:
        """A frame that is there only for its motion gets zeros."""
        extractor = self._extractor
        if wanted is None:
            return extractor.in_space(videos, facts)
        shape = *videos[0].shape[:2], extractor.count, len(extractor.names)
        rows = torch.zeros(shape, dtype=torch.float32, device=videos[0].device)
        if places := [place for place, is_wanted in enumerate(wanted) if is_wanted]:
            picked = [torch.stack([video[:, place] for place in places], 1) for video in videos]
            rows[:, places] = extractor.in_space(picked, facts)
        return rows
