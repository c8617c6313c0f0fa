"""The scoring loop. It serves one file, a batch of small clips, and a ladder of encodes.

In each round, a background thread reads the next chunk of every video and starts its upload, while
the main thread passes the previous round to the metrics. The *joint* metrics get all the videos as
one batch, and the others get each video on its own. A batch needs chunks that agree, so a video
that gets out of step with most others is dropped from the group, for the caller to score alone.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import torch

from torchvqa.core.inputs import Batch
from torchvqa.core.interface import Features, StreamState
from torchvqa.core.reference_store import ReferenceStore
from torchvqa.core.stream import SignalStream
from torchvqa.errors import VideoError
from torchvqa.ops.color import from_codes
from torchvqa.runtime.device_memory import is_out_of_memory
from torchvqa.runtime.iterators import prefetched
from torchvqa.runtime.scratch import Scratch
from torchvqa.scoring.plan import Plan
from torchvqa.scoring.result import Result
from torchvqa.scoring.session import Session
from torchvqa.scoring.shared_reference import ReferenceMemo
from torchvqa.scoring.summary import summarise
from torchvqa.scoring.views import Chunk, to_signals, uploading

Progress = Callable[[int, int | None], None]


class Feed(NamedTuple):
    session: Session
    chunks: Iterator[Chunk]


class Loop:
    """Scores some videos together, each under a key of the caller's.

    Args:
        joint: The metrics that take the videos as one batch.
        shares_reference: Whether those get the reference once, for all the videos.
        on_error: Gets an error that one video caused, and the others go on. By default it is
            raised, as an error in a batch or a lack of memory always is.
    """

    def __init__(
        self,
        plan: Plan,
        feeds: Mapping[int, Feed],
        *,
        joint: Collection[str] = (),
        shares_reference: bool = False,
        memo: ReferenceMemo | None = None,
        on_error: Callable[[int, Exception], None] | None = None,
    ) -> None:
        self._plan, self._feeds, self._on_error = plan, feeds, on_error
        self._shares_reference, self._dropped = shares_reference, set[int]()
        self._joint = _open_streams(plan, joint, {})
        separate = [label for label in plan.measuring if label not in joint]
        self._own = {
            k: _open_streams(plan, separate, f.session.stores(memo)) for k, f in feeds.items()
        }
        self._scratches = {key: Scratch() for key in feeds}

    @torch.no_grad()
    def run(self, *, scored: bool = True, progress: Progress | None = None) -> dict[int, Result]:
        """The results of the videos that were not dropped."""
        plan, first = self._plan, next(iter(self._feeds.values())).session
        with prefetched(self._rounds()) as rounds:
            for chunks, done in rounds:
                with plan.turn:
                    self._push(chunks)
                if progress is not None:
                    progress(done, plan.reading.count(first.video.expected_frames))
        results, joint = {}, dict[str, Features]()
        for slot, (key, (session, _)) in enumerate(self._feeds.items()):
            if key not in self._dropped:
                with plan.turn, self._blaming(key):
                    session.check_end()
                    joint = joint or _rows(self._joint, session)
                    own = _rows(self._own[key], session)
                    rows = {label: _clip(joint[label], slot) for label in joint}
                    rows |= {label: _clip(own[label], 0) for label in own}
                    results[key] = summarise(session, rows, scored=scored)
        return results

    def _rounds(self) -> Iterator[tuple[dict[int, list[Chunk]], int]]:
        """Each video's next chunks, and how many frames have been read."""
        signature: object = ()
        while signature is not None:
            chunks, signatures = {}, {}
            for key, feed in self._feeds.items():
                if key not in self._dropped:
                    with self._plan.as_current, self._blaming(key):
                        chunks[key], signatures[key] = self._next(feed)
            if not signatures:
                return
            signature = Counter(signatures.values()).most_common(1)[0][0]
            self._dropped.update(key for key, own in signatures.items() if own != signature)
            for key in self._dropped.copy():
                self._feeds[key].session.close()  # Or a shared source's frames would pile up.
            yield chunks, max(self._feeds[key].session.frames for key in signatures)

    def _next(self, feed: Feed) -> tuple[list[Chunk], object]:
        """Up to the next chunk for the joint metrics, and its signature; None at the end."""
        taken, options = [], {"shares_reference": self._shares_reference}
        for chunk in feed.chunks:
            taken.append(uploading(chunk, self._plan.device))
            signature = feed.session.signature(chunk, self._joint, **options)
            # Frames that only the other metrics take must not pile up.
            if signature or not self._joint or len(taken) == 4:
                return taken, signature
        return taken, None

    def _push(self, chunks: Mapping[int, list[Chunk]]) -> None:
        joint: dict[str, dict[int, tuple[Batch, list[bool] | None]]] = {k: {} for k in self._joint}
        for key in (key for key in chunks if key not in self._dropped):
            session, scratch = self._feeds[key].session, self._scratches[key]
            with self._blaming(key):
                for chunk in chunks[key]:
                    signals = to_signals(chunk, self._plan.device, scratch, session.coded_views)
                    for label, views in session.views.items():
                        if (batch := session.batch(label, chunk, signals)) is None:
                            continue
                        wanted = session.wanted(label, chunk[views[0]].numbers)
                        if label in joint:
                            joint[label][key] = batch, wanted
                        else:
                            self._own[key][label].push(batch, wanted)
        stacked: dict[object, Batch] = {}
        for label, found in filter(lambda item: item[1], joint.items()):
            (key, (first, wanted)), *_ = found.items()
            if (alike := tuple(self._feeds[key].session.views[label])) not in stacked:
                # A video that was dropped keeps its place in the batch, with another's frames.
                batches = [found.get(each, found[key])[0] for each in self._feeds]
                stacked[alike] = self._stacked(batches)
            self._joint[label].push(replace(stacked[alike], facts=first.facts), wanted)

    def _stacked(self, batches: list[Batch]) -> Batch:
        tensors = []
        for index, parts in enumerate(zip(*(batch.tensors for batch in batches), strict=True)):
            if self._shares_reference and index % 2:
                tensors.append(parts[0])
            else:
                is_mixed = len({part.dtype for part in parts}) > 1
                tensors.append(
                    torch.cat([from_codes(each) if is_mixed else each for each in parts])
                )
        return Batch(tensors, batches[0].facts)

    @contextmanager
    def _blaming(self, key: int) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if self._on_error is None or is_out_of_memory(error):
                raise
            self._dropped.add(key)
            self._on_error(key, error)


def _open_streams(
    plan: Plan, labels: Collection[str], stores: Mapping[str, ReferenceStore]
) -> dict[str, SignalStream]:
    metrics, shared = {label: plan.on_device[label] for label in labels}, dict[int, StreamState]()
    for metric in metrics.values():
        shared = metric._shared_streams(list(metrics.values())) | shared
    return {
        label: SignalStream(m, shared.pop(id(m), None) or m.open_stream(stores.get(label)))
        for label, m in metrics.items()
    }


def _rows(streams: Mapping[str, SignalStream], session: Session) -> dict[str, Features]:
    """A metric's complaint about its input is reported as a fault of the file."""
    try:
        return {label: stream.rows() for label, stream in streams.items()}
    except ValueError as error:
        raise VideoError(f"{session.video.path}: {error}") from error


def _clip(rows: Features, slot: int) -> Features:
    return {name: row[slot] for name, row in rows.items()}
