"""Measuring a long video one chunk at a time, with the same result as measuring it whole."""

from functools import partial

import torch
from torch import Tensor

from torchvqa.core.interface import Features
from torchvqa.core.metric import Metric
from torchvqa.core.reference_store import ReferenceStore
from torchvqa.core.running import as_measured, chosen_kernels, measure_guarded, run_in_spans
from torchvqa.runtime.precision import without_autocast
from torchvqa.runtime.scratch import Scratch


class Stream:
    """Measures chunks as they come, and keeps only the frames that the next row needs.

    The result equals `Metric.frames` of the whole video, wherever it was cut. It has no gradient.

    Example:
        >>> from torchvqa import Noise
        >>> metric, video = Noise(), torch.rand(7, 1, 32, 32)
        >>> stream = Stream(metric)
        >>> for chunk in video.split(2):
        ...     stream.push(chunk)
        >>> metric.predict(metric.pool(stream.frames())).allclose(metric(video))
        True
    """

    def __init__(self, metric: Metric, spool: ReferenceStore | None = None) -> None:
        self.metric = metric
        self._state = metric.open_stream(spool)
        self._ended = False
        self._seen = 0
        self._batched = True
        self._held: list[Tensor] = []
        self._scratch = Scratch()
        self._names: list[str] = []
        self._table = torch.empty(0)
        self._rows = 0

    @torch.no_grad()
    def push(self, video: Tensor, reference: Tensor | None = None) -> None:
        """Take the next frames, laid out as the metric takes them."""
        if self._ended:
            raise RuntimeError("the stream ended when its frames were asked for; make a new one")
        metric = self.metric
        videos = metric.check_inputs(video, reference)
        self._batched, self._device = video.ndim == 5, video.device
        self._seen += videos[0].shape[1]
        if self._state is not None:
            with without_autocast(video.device), chosen_kernels(metric):
                self._append(self._state.push(*as_measured(metric, videos)))
            return
        if self._held:
            pairs = enumerate(zip(self._held, videos, strict=True))
            videos = [self._join(("run", i), *pair) for i, pair in pairs]
        if videos[0].shape[1] >= metric.window:
            self._append(run_in_spans(metric, partial(measure_guarded, metric), videos))
        if metric.window > 1:
            tails = enumerate(video[:, 1 - metric.window :] for video in videos)
            self._held = [self._join(("held", i), tail) for i, tail in tails]

    @torch.no_grad()
    def frames(self) -> Features:
        """End the stream, and give the measurements of every frame."""
        self.metric.check_length(self._seen)
        if self._state is not None:
            with without_autocast(self._device), chosen_kernels(self.metric):
                self._append(self._state.finish())
        self._state, self._ended, self._held, self._scratch = None, True, [], Scratch()
        table = self._table[:, :, : self._rows].clone()
        return dict(zip(self._names, table if self._batched else table[:, 0], strict=True))

    def _join(self, key: object, *parts: Tensor) -> Tensor:
        dtype = torch.promote_types(parts[0].dtype, parts[-1].dtype)
        return torch.cat(parts, dim=1, out=self._scratch.empty(key, dtype, parts[0].device))

    def _append(self, rows: Features) -> None:
        if not rows:
            return
        # One table that doubles. A small tensor kept from each chunk would fragment the heap
        # between the large ones, and memory would grow with the length of the video.
        self._names = list(rows)
        block = torch.stack(list(rows.values()))
        start, self._rows = self._rows, self._rows + block.shape[2]
        if self._rows > self._table.shape[-1]:
            grown = block.new_empty(*block.shape[:2], max(1024, 2 * self._rows))
            if start:
                grown[:, :, :start] = self._table[:, :, :start]
            self._table = grown
        self._table[:, :, start : self._rows] = block
