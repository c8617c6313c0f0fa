"""Measuring a long video one chunk at a time, with the same result as measuring it whole."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import torch
from torch import Tensor

from torchvqa.core.inputs import Batch, Video, checked_batch, declared_signals, frames_of
from torchvqa.core.interface import Features, StreamState, parameter_names
from torchvqa.core.metric import Metric
from torchvqa.core.reference_store import ReferenceStore
from torchvqa.core.row_table import RowTable
from torchvqa.core.running import facts_for, measured, spans, with_companions
from torchvqa.core.sampling import FrameSampler
from torchvqa.ops.color import from_codes
from torchvqa.runtime.precision import without_autocast
from torchvqa.runtime.scratch import Scratch, resized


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
        self.metric, state = metric, metric.open_stream(spool)
        self._signals = SignalStream(metric, state)
        # A user's chunks may differ in type, and a state would mix them.
        self._keeps_bytes = state is None
        self._sampler: FrameSampler[Batch] | None = None
        self._companions = [Stream(each) for each in metric._companions]
        self._is_batched, self._has_ended = True, False

    @torch.no_grad()
    def push(self, video: Video, reference: Video | None = None) -> None:
        """Take the next frames, laid out as the metric takes them."""
        if self._has_ended:
            raise RuntimeError("the stream ended when its frames were asked for; make a new one")
        batch = checked_batch(self.metric, video, reference)
        self._is_batched, sampling = frames_of(video).ndim == 5, self.metric._specs[0].sampling
        self._rate = batch.facts[0].rate
        for companion in self._companions:
            companion._convert(*spans(companion.metric, batch, overlap=0))
        if sampling is None:
            self._convert(*spans(self.metric, batch, overlap=0))
            return
        self._sampler = self._sampler or FrameSampler(sampling, batch.facts[0].rate)
        for index in range(batch.length):
            frame = batch.cut(slice(index, index + 1))
            # Copies, since the caller may write over its frames.
            copies = [each.clone() for each in frame.tensors if self._sampler.wants_next()]
            self._convert(*self._sampler.push(replace(frame, tensors=copies)))

    @torch.no_grad()
    def frames(self) -> Features:
        """End the stream, and give the measurements of every frame."""
        self._convert(*self._sampler.finish() if self._sampler else ())
        rows, self._has_ended = self._signals.rows(), True
        if self._companions:
            others = [each.frames() for each in self._companions]
            rows = with_companions(self.metric, rows, others, self._rate)
        return rows if self._is_batched else {name: row[0] for name, row in rows.items()}

    def _convert(self, *batches: Batch) -> None:
        for batch in batches:
            with without_autocast(batch.tensors[0].device):
                self._signals.push(declared_signals(self.metric, batch, codes=self._keeps_bytes))


class SignalStream:
    """Measures chunks of the signals that a metric declared, whichever way they were made.

    Args:
        state: From `MetricInterface.open_stream`. With none, chunks are made to overlap.
    """

    def __init__(self, metric: Metric, state: StreamState | None) -> None:
        self._metric, self._state, self._window = metric, state, metric._specs[0].window
        self._keywords = parameter_names(state.push) if state is not None else frozenset()
        self._held: Batch | None = None
        self._scratch, self._table = Scratch(), RowTable()
        self._seen, self._wanted = 0, list[bool]()

    @torch.no_grad()
    def push(self, signals: Batch, wanted: Sequence[bool] | None = None) -> None:
        """``wanted`` says for each frame whether the row that is centred on it is needed."""
        self._device, self._seen = signals.tensors[0].device, self._seen + signals.length
        self._wanted += wanted or ()
        with without_autocast(self._device):
            if self._state is None:
                self._push_overlapping(signals)
                return
            keywords = facts_for(self._keywords, signals)
            keywords |= {"wanted": wanted} if "wanted" in self._keywords else {}
            self._table.append(self._state.push(*signals.tensors, **keywords))

    @torch.no_grad()
    def rows(self) -> Features:
        """End the stream, and give the rows that are needed, ``(B, rows)``."""
        centres = self._wanted[self._window // 2 : self._seen - (self._window - 1) // 2]
        if self._wanted and not any(centres):
            raise ValueError(too_few_neighbours(self._metric))
        self._metric.check_length(self._seen)
        if self._state is not None:
            with without_autocast(self._device):
                self._table.append(self._state.finish())
            if self._wanted:  # A state gives every row, though it need not measure them all.
                places = [place for place, is_wanted in enumerate(centres) if is_wanted]
                rows, self._table = self._table.rows(), RowTable()
                self._table.append({name: row[:, places] for name, row in rows.items()})
        self._state, self._held, self._scratch = None, None, Scratch()
        return self._table.rows()

    def _push_overlapping(self, signals: Batch) -> None:
        window, held = self._window, self._held
        signals = signals if held is None else self._joined("run", held, signals)
        first = self._seen - signals.length + window // 2  # The frame that the first row is on.
        rows = range(signals.length - window + 1)
        for is_wanted, run in groupby(rows, lambda i: not self._wanted or self._wanted[first + i]):
            places = list(run)
            part = signals.cut(slice(places[0], places[-1] + window))
            for span in spans(self._metric, part, overlap=window - 1) if is_wanted else ():
                self._table.append(measured(self._metric, span))
        if window > 1:
            self._held = self._joined("held", signals.cut(slice(1 - window, None)))

    def _joined(self, key: str, *batches: Batch) -> Batch:
        """End to end, in memory that is reused for the next chunk."""
        columns = zip(*(batch.tensors for batch in batches), strict=True)
        tensors = [self._cat((key, index), parts) for index, parts in enumerate(columns)]
        facts = [
            replace(last, times=[*first.times, *last.times])
            if len(batches) > 1 and first.times and last.times
            else last
            for first, last in zip(batches[0].facts, batches[-1].facts, strict=True)
        ]
        return Batch(tensors, facts)

    def _cat(self, key: object, parts: Sequence[Tensor]) -> Tensor:
        if parts[0].dtype != parts[-1].dtype:
            parts = [from_codes(part) for part in parts]
        dtype = torch.promote_types(parts[0].dtype, parts[-1].dtype)
        room = self._scratch.empty(key, dtype, parts[0].device)
        if room.is_cpu:
            clips, _, *frame = parts[0].shape
            resized(room, (clips, sum(part.shape[1] for part in parts), *frame))
        return torch.cat(list(parts), dim=1, out=room)


def too_few_neighbours(metric: Metric) -> str:
    return (
        f"{metric.name} needs {metric.min_frames} frames in a row, and none of the chosen frames "
        "has the neighbours for that"
    )
