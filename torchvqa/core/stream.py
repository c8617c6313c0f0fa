"""Measuring a long video one chunk at a time, with the same result as measuring it whole."""

from functools import partial

import torch
from torch import Tensor

from torchvqa.core.interface import Features, StreamState
from torchvqa.core.metric import Metric
from torchvqa.core.reference_store import ReferenceStore
from torchvqa.core.row_table import RowTable
from torchvqa.core.running import as_measured, check_types, measure_guarded, run_in_spans
from torchvqa.core.sampling import FrameSampler
from torchvqa.core.selection import Track, Tracked
from torchvqa.core.value_range import warn_of_range
from torchvqa.ops.color import to_float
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

    _is_from_decoder = False

    def __init__(self, metric: Metric, spool: ReferenceStore | None = None) -> None:
        self.metric = metric
        self._state = self._open_state(spool)
        self._sampler = FrameSampler[list[Tensor]](metric.sampling) if metric.sampling else None
        self._ended = False
        self._seen = 0
        self._batched = True
        self._held: list[Tensor] = []
        self._scratch = Scratch()
        self._table = RowTable()

    @torch.no_grad()
    def push(self, video: Tensor, reference: Tensor | None = None) -> None:
        """Take the next frames, laid out as the metric takes them."""
        if self._ended:
            raise RuntimeError("the stream ended when its frames were asked for; make a new one")
        metric = self.metric
        videos = metric.check_inputs(video, reference)
        if not self._is_from_decoder:
            check_types(videos)
            warn_of_range(metric, videos)
        self._batched, self._device = video.ndim == 5, video.device
        self._seen += videos[0].shape[1]
        if self._state is not None:
            with without_autocast(video.device):
                # A user's chunks may differ in type, and the state would mix them.
                measured = as_measured(metric, videos, codes=self._is_from_decoder)
                self._table.append(self._state.push(*measured))
        elif self._sampler is not None:
            for frames in zip(*(video.split(1, dim=1) for video in videos), strict=True):
                # Copies, since the caller may write over its frames.
                kept = [frame.clone() for frame in frames if self._sampler.wants_next()]
                for sample in self._sampler.push(kept):
                    self._measure(sample)
        else:
            self._push_overlapping(videos)

    @torch.no_grad()
    def frames(self) -> Features:
        """End the stream, and give the measurements of every frame."""
        self.metric.check_length(self._seen)
        if self._state is not None:
            with without_autocast(self._device):
                self._table.append(self._state.finish())
        for sample in self._sampler.finish() if self._sampler else ():
            self._measure(sample)
        self._state, self._ended, self._held, self._scratch = None, True, [], Scratch()
        rows = self._table.rows()
        return rows if self._batched else {name: row[0] for name, row in rows.items()}

    def _open_state(self, store: ReferenceStore | None) -> StreamState | None:
        return self.metric.open_stream(store)

    def _push_overlapping(self, videos: list[Tensor]) -> None:
        window = self.metric.window
        if self._held:
            pairs = enumerate(zip(self._held, videos, strict=True))
            videos = [self._join(("run", i), *pair) for i, pair in pairs]
        if videos[0].shape[1] >= window:
            self._measure(videos)
        if window > 1:
            tails = enumerate(video[:, 1 - window :] for video in videos)
            self._held = [self._join(("held", i), tail) for i, tail in tails]

    def _measure(self, videos: list[Tensor]) -> None:
        stage = partial(measure_guarded, self.metric)
        self._table.append(run_in_spans(self.metric, stage, videos, codes=True))

    def _join(self, key: object, *parts: Tensor) -> Tensor:
        if parts[0].dtype != parts[-1].dtype:
            parts = tuple(_as_float(part, self.metric.float_range) for part in parts)
        dtype = torch.promote_types(parts[0].dtype, parts[-1].dtype)
        room = self._scratch.empty(key, dtype, parts[0].device)
        if room.is_cpu:
            clips, _, *frame = parts[0].shape
            resized(room, (clips, sum(part.shape[1] for part in parts), *frame))
        return torch.cat(parts, dim=1, out=room)


class DecoderStream(Stream):
    """A stream of a file's frames, which measures only the rows that its ``track`` wants.

    It also takes 16-bit codes, as `from_codes` describes them. All chunks are of one type.

    Args:
        state: In place of the metric's own, if it shares its work with other metrics.
    """

    _is_from_decoder = True

    def __init__(
        self,
        metric: Metric,
        spool: ReferenceStore | None = None,
        track: Track | None = None,
        state: StreamState | None = None,
    ) -> None:
        self._track, self._given_state = track, state
        self._windows = 0
        super().__init__(metric, spool)
        self._has_state = self._state is not None

    def frames(self) -> Features:
        track = self._track
        if track is None or not track.skips:
            return super().frames()
        window = self.metric.window
        wanted = track.wanted_rows(window)
        if not wanted:
            raise ValueError(
                f"{self.metric.name} needs {window} frames in a row, and none of the chosen frames "
                "has the neighbours for that"
            )
        rows = super().frames()
        return {name: row[..., wanted] for name, row in rows.items()} if self._has_state else rows

    def _open_state(self, store: ReferenceStore | None) -> StreamState | None:
        state = self._given_state or super()._open_state(store)
        if isinstance(state, Tracked):
            state.track = self._track
        return state

    def _measure(self, videos: list[Tensor]) -> None:
        if self._track is None or not self._track.skips:
            super()._measure(videos)
            return
        window = self.metric.window
        count, middle = videos[0].shape[1] - window + 1, self._windows + window // 2
        self._windows += count
        for start, stop in self._track.wanted_runs(middle, count):
            run = slice(start, stop + window - 1)
            super()._measure([video[:, run] if video.shape[1] > 1 else video for video in videos])


def _as_float(video: Tensor, span: tuple[float, float] | None) -> Tensor:
    """Bytes as floats in the range that the metric's other floats have."""
    low, high = span or (0, 1)
    return video if video.is_floating_point() else to_float(video) * (high - low) + low
