"""Scoring one video: opening its files, passing chunks to the metrics, and making its result."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import pairwise
from typing import Any, Self

import torch
from torch import Tensor

from torchvqa.core.interface import Features, StreamState
from torchvqa.core.planar import PlanarMetric, PlanarStream
from torchvqa.core.reference_store import ReferenceStore
from torchvqa.core.running import reads_codes
from torchvqa.core.selection import Track
from torchvqa.core.stream import DecoderStream
from torchvqa.errors import VideoError
from torchvqa.metrics import Metric, Stream
from torchvqa.scoring.chunks import ChunkReader, View
from torchvqa.scoring.plan import Plan
from torchvqa.scoring.result import Result
from torchvqa.scoring.shared_reference import ReferenceMemo
from torchvqa.scoring.spans import find_spans
from torchvqa.scoring.stamps import stamps_of
from torchvqa.video.reading.opening import prepare
from torchvqa.video.reading.pipes import can_reopen
from torchvqa.video.reading.planes import has_alpha
from torchvqa.video.reading.source import PathLike, VideoSource

AnyStream = Stream | PlanarStream

_PINNING_DEVICES = ("cuda", "xpu")


class Session:
    """The open files of a video and its reference. Use it as a context manager."""

    def __init__(
        self,
        plan: Plan,
        path: PathLike,
        reference: PathLike | None,
        *,
        opened_reference: VideoSource | None = None,
    ) -> None:
        self._plan, self._was_given_reference = plan, reference is not None
        self._stamps = stamps_of(path, reference if plan.compares else None)
        self._memo: ReferenceMemo | None = None
        metrics, reading = plan.metrics.values(), plan.placed_reading
        # Pairing, cropping and deinterlacing all look at the frames on the host.
        is_as_decoded = not (plan.compares or reading.deinterlace or reading.crop)
        keeps_frames = is_as_decoded and plan.device.type == "cuda"
        with ExitStack() as files:
            self.video = files.enter_context(VideoSource(path, reading, keeps_frames=keeps_frames))
            self.reference = None
            if plan.compares:
                if reference is None:
                    raise VideoError(f"{self.video.path}: it has no reference")
                self.reference = files.enter_context(
                    opened_reference or VideoSource(reference, reading.of_reference)
                )
                prepare(self.reference, reading.of_reference, self.video)
            prepare(self.video, reading, self.reference)
            self.reader = ChunkReader(
                self.video,
                self.reference,
                metrics,
                reading,
                coded_luma=plan.coded_luma,
                pinned=plan.device.type in _PINNING_DEVICES,
            )
            for metric in metrics:
                with _blaming(
                    self.reference if self.reference and metric.needs_reference else self.video
                ):
                    _check_sizes(metric, self.reader)
            self._files = files.pop_all()
        self.pixels = max(
            width * height for width, height in (self.reader.size, self.reader.paired_size)
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: Any) -> None:
        self._files.__exit__(*exception)

    def close(self) -> None:
        self._files.close()

    def streams(self, memo: ReferenceMemo | None) -> dict[str, AnyStream]:
        metrics = {label: _given_its_samples(m) for label, m in self._plan.on_device.items()}
        stores, states = self._stores(memo), dict[int, StreamState]()
        for metric in metrics.values():
            states = metric._shared_streams(list(metrics.values())) | states
        return {
            label: PlanarStream(metric)
            if isinstance(metric, PlanarMetric) and metric.takes_chroma
            else DecoderStream(
                metric, stores.get(label), self._track(label), states.pop(id(metric), None)
            )
            for label, metric in metrics.items()
        }

    def _stores(self, memo: ReferenceMemo | None) -> dict[str, ReferenceStore]:
        plan, pairing = self._plan, self.reader.pairing
        # By timestamp, each video picks its own frames of the reference.
        if (
            not (memo and self.reference and pairing.pair and can_reopen(self.reference.path))
            or pairing.by_time
            or pairing.offset
            or pairing.pair.is_cut
        ):
            return {}
        # What is made of the reference also depends on the video.
        coding = pairing.pair.renderings[1], has_alpha(self.video.first), self.reference.period
        self._memo, settings = memo, plan.settings | {"coding": coding}
        return {label: memo.spool(self.reference.path, settings, label) for label in plan.metrics}

    def _track(self, label: str) -> Track:
        metric = self._plan.metrics[label]
        view = self.reader.views(metric)[0]
        chosen = self._plan.reading._chosen if view.context and metric._context else None
        lead = metric.min_frames - metric.window
        return Track(self.reader.numbers[view.frames], self.video.times, chosen, lead)

    def layout_in_time(self) -> object:
        """Clips that agree in this can share the `Track` of one of them."""
        steps = (round((b - a) / self.video.period, 2) for a, b in pairwise(self.video.times))
        return tuple(steps), tuple(self.reader.numbers["paired"])

    def coded_views(self) -> set[View]:
        """Those whose metrics all read integers. Transparency would make some chunks floats."""
        files = [each for each in (self.video, self.reference) if each]
        if self._plan.device.type != "cpu" or any(has_alpha(each.first) for each in files):
            return set()
        views: dict[bool, set[View]] = {True: set(), False: set()}
        for metric in self._plan.metrics.values():
            views[reads_codes(metric)].update(self.reader.views(metric))
        return views[True] - views[False]

    def push(self, signals: Mapping[View, Tensor], streams: Mapping[str, AnyStream]) -> None:
        for label, stream in streams.items():
            views = self.reader.views(self._plan.metrics[label])
            videos = [signals[view] for view in views if view in signals]
            if videos and videos[0].shape[-4]:
                stream.push(*videos)

    def rows(self, streams: Mapping[str, AnyStream]) -> dict[str, Features]:
        """End the streams."""
        if len(self.video.times) <= (start := self._plan.reading.start):
            raise VideoError(
                f"{self.video.path}: it ends before frame {start}, where scoring starts"
            )
        numbers = self.reader.numbers
        views = [self.reader.views(m) for m in self._plan.metrics.values() if m.needs_reference]
        if self._memo and any(numbers[v[0].frames] != numbers[v[1].frames] for v in views):
            self._memo.disown()
        with _blaming(self.video):
            if self.reference and not numbers["paired"]:
                raise ValueError("none of the chosen frames has a partner in the reference")
            return {label: stream.frames() for label, stream in streams.items()}

    def result(self, rows: Mapping[str, Features], *, scored: bool) -> Result:
        plan, reader, warnings = self._plan, self.reader, self.reader.warnings()
        if self._was_given_reference and not plan.compares:
            warnings.append("the reference was not used: none of the metrics takes one")
        warnings += plan.notes
        features, scores, curves, numbers, per_frame, spans = {}, {}, {}, {}, {}, []
        partners = {}
        for label, metric in plan.on_device.items():
            measured, track = rows[label], self._track(label)
            views = reader.views(metric)
            numbers[label] = _row_numbers(metric, reader.numbers[views[0].frames], track)
            if metric.needs_reference:
                partners[label] = _row_numbers(metric, reader.numbers[views[1].frames], track)
            flags = {kind: measured[kind] for kind in metric.span_kinds}
            spans += find_spans(label, flags, numbers[label], self.video.times, self.video.period)
            if scored:
                curves[label] = metric.curve(measured).cpu()
            if views[0].context:
                places = self._chosen_rows(metric, numbers[label], track.lead)
                measured = metric._picked_rows(measured, places)
                for values in (numbers, partners, curves):
                    if label in values:
                        values[label] = values[label][places]
            pooled = metric.pool(measured)
            hidden = metric.unreported_features if scored else ()
            features[label] = {k: float(value) for k, value in pooled.items() if k not in hidden}
            per_frame[label] = {k: row.cpu() for k, row in measured.items() if k not in hidden}
            warnings += metric.cautions(features[label])
            warnings += metric._file_cautions(
                reader.paired_size, is_range_mapped=reader.maps_range()
            )
            if scored:
                scores[label] = float(metric.predict(pooled))
        faults = reader.pairing.faults() | {span["kind"] for span in spans}
        slips, times = reader.pairing.slips, torch.tensor(self.video.times, dtype=torch.float64)
        damaged = self.video.damaged or (self.reference and self.reference.damaged)
        return Result(
            path=self.video.path,
            reference=self.reference.path if self.reference else None,
            status="partial" if damaged else "ok",
            frames=len(reader.numbers["video"]),
            width=reader.size[0],
            height=reader.size[1],
            scores=scores,
            features=features,
            per_frame=per_frame,
            warnings=warnings,
            settings=plan.settings,
            damage=next(
                filter(None, (m.damage(features[k]) for k, m in plan.metrics.items())), None
            ),
            curves=curves,
            frame_numbers=numbers,
            stamps=self._stamps,
            spans=spans,
            dropped_frames=slips.count("dropped") if slips else None,
            repeated_frames=slips.count("repeated", "frozen") if slips else None,
            slips=slips.records(self.video.times) if slips else [],
            reference_frames=partners,
            bitrate=self.video.bitrate,
            frame_times={label: times[rows] for label, rows in numbers.items()},
            faults=sorted(faults | ({"damaged"} if damaged else set())),
            coverage=reader.pairing.coverage and reader.pairing.coverage.share,
            compared_size=reader.paired_size if self.reference else None,
            _harmonic_offsets={label: m._harmonic_offset for label, m in plan.metrics.items()},
        )

    def _chosen_rows(self, metric: Metric, numbers: Tensor, lead: int) -> Tensor:
        """The places of the chosen frames' rows, among those of their neighbours."""
        chosen = self._plan.reading._chosen
        places = [row for row, n in enumerate(numbers.tolist()) if n in chosen and row >= lead]
        if not places:
            raise VideoError(
                f"{self.video.path}: {metric.name} needs {metric.min_frames} frames in a row, and "
                "none of the chosen frames has the neighbours for that"
            )
        return torch.tensor(places, device="cpu")


def _given_its_samples(metric: Metric) -> Metric:
    """The reader picks the samples, so as not to convert the rest. The stream takes them all."""
    if metric.sampling is None:
        return metric
    twin = copy.copy(metric)
    twin.sampling = None
    return twin


def _check_sizes(metric: Metric, reader: ChunkReader) -> None:
    for view in reader.views(metric):
        try:
            metric.check_size(*(view.chroma or view.size or reader.size)[::-1])
        except ValueError as error:
            raise (
                ValueError(f"its chroma is too small: {error}") if view.chroma else error
            ) from None


def _row_numbers(metric: Metric, frames: Sequence[int], track: Track) -> Tensor:
    """Of a stream's frames, those that its measured rows are centred on."""
    numbers = torch.tensor(frames, dtype=torch.int64, device="cpu")
    numbers = numbers.narrow(0, metric.window // 2, len(numbers) - metric.window + 1)
    return numbers[track.wanted_rows(metric.window)] if track.skips else numbers


@contextmanager
def _blaming(source: VideoSource) -> Iterator[None]:
    """Report a metric's complaint about its input as a fault of the file."""
    try:
        yield
    except ValueError as error:
        raise VideoError(f"{source.path}: {error}") from error
