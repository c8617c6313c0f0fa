"""Reading the very frames that were compared, as ``(H, W, 3)`` bytes that a screen can show."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from torchvqa.core.inputs import Batch
from torchvqa.core.running import mapped
from torchvqa.metrics import InputSpec, Metric
from torchvqa.ops.signals import Rendering, hdr_encoding, to_signal
from torchvqa.report.heat import Heat, heat_of
from torchvqa.report.remaking import files_of, plan_of
from torchvqa.scoring.records import Record
from torchvqa.scoring.session import Session
from torchvqa.scoring.views import to_signals
from torchvqa.video.pairing.frames import Moment

_STRIP_SIDE = 160


@dataclass
class Worst:
    """One of a metric's worst frames. `read_frames` fills in the rest."""

    label: str
    number: int
    score: float
    time: float | None
    video: np.ndarray | None = None
    reference: np.ndarray | None = None
    partner: int | None = None
    heat: Heat | None = None


class _Screen(Metric):
    """It measures nothing. As one of a plan, it is given frames in the way that the others are."""

    name, feature_names = "screen", ()

    def __init__(self, like: Metric, *, as_coded: bool) -> None:
        super().__init__()
        self.needs_reference, spec = like.needs_reference, like._specs[0]
        self.input_spec = InputSpec(
            "rgb", any_size=spec.any_size, reference=spec.reference, as_coded=as_coded
        )


def _session(record: Record, metrics: Mapping[str, Metric], device: str) -> Session:
    screens = {
        f"{metric.needs_reference} {as_coded}": _Screen(metric, as_coded=as_coded)
        for metric in metrics.values()
        for as_coded in (False, True)
    }
    plan = plan_of(record, list(metrics.values()), device)
    return Session(replace(plan, metrics={**metrics, **screens}), *files_of(record))


def _batch(
    session: Session, label: str, moments: Sequence[Moment], device: torch.device
) -> Batch | None:
    chunk = session.reader.read(moments, session.views[label])
    return session.batch(label, chunk, to_signals(chunk, device))


def _shown(session: Session, moment: Moment, is_paired: bool) -> list[np.ndarray]:
    """The frame, and any partner. HDR is tone-mapped, since a page cannot show it."""
    files = session.video, session.reference if is_paired else None
    is_hdr = any(each.format.facts.is_hdr for each in files if each)
    batch, pictures = _batch(session, f"{is_paired} {is_hdr}", [moment], torch.device("cpu")), []
    for frames, facts in zip(batch.tensors, batch.facts, strict=True) if batch else ():
        rendering = Rendering(encoding=hdr_encoding(facts, "tonemap") if is_hdr else None)
        rgb = to_signal(frames[0, 0], "rgb", facts, "rgb", rendering)
        pictures.append((rgb * 255).round().clamp(0, 255).byte().permute(1, 2, 0).numpy())
    return pictures


def read_frames(
    record: Record,
    metrics: Mapping[str, Metric],
    device: str,
    worst: Sequence[Worst],
    strip: Collection[int],
) -> list[np.ndarray]:
    """One pass over the file, which gives small copies of the frames of the strip."""
    from PIL import Image

    longest, recent = max(metric._specs[0].window for metric in metrics.values()), list[Moment]()
    last = max([*strip, *(each.number + longest for each in worst)])
    is_paired, small = all(metric.needs_reference for metric in metrics.values()), []
    has_pairs = any(metric.needs_reference for metric in metrics.values())
    known: dict[tuple[int, bool], list[np.ndarray]] = {}

    def shown(moment: Moment, with_partner: bool) -> list[np.ndarray]:
        if (key := (moment.number, with_partner)) not in known:
            known[key] = _shown(session, moment, with_partner)
        return known[key]

    with _session(record, metrics, device) as session:
        for moment in session.reader.pairing:
            recent = [*recent, moment][-longest:]
            for picture in _shown(session, moment, is_paired)[:1] if moment.number in strip else ():
                (image := Image.fromarray(picture)).thumbnail((_STRIP_SIDE, _STRIP_SIDE))
                small.append(np.asarray(image))
            for each in worst:
                metric = session.plan.on_device[each.label]
                window = recent[-(count := metric._specs[0].window) :]
                if len(window) < count or (middle := window[count // 2]).number != each.number:
                    continue
                pictures = shown(middle, metric.needs_reference)
                if has_pairs and len(pair := shown(middle, True)) > len(pictures) > 0:
                    # A metric without a reference saw the frame before any scaling to fit one.
                    pictures = pair if pair[0].shape == pictures[0].shape else pictures
                each.video, each.reference, *_ = *pictures, None, None
                each.partner = middle.partner[0] if middle.partner else None
                batch = _batch(session, each.label, window, session.plan.device)
                if each.video is not None and batch and (maps := mapped(metric, batch)):
                    each.heat = heat_of(metric, maps, each.video.shape[:2])
            if moment.number >= last:
                break
    return small


def read_rung(record: Record, metric: Metric, partner: int) -> list[np.ndarray]:
    """The first frame that was paired with that one of the reference or a later one, and that."""
    with _session(record, {metric.name: metric}, "cpu") as session:
        paired = (moment for moment in session.reader.pairing if moment.partner)
        found = next((m for m in paired if m.partner and m.partner[0] >= partner), None)
        if found is None:
            raise ValueError(f"it ends before the reference's frame {partner}")
        return _shown(session, found, True)
