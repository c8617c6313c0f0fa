"""From the rows that each metric measured to a video's `Result`."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from torchvqa.core.interface import Features
from torchvqa.core.specs import Reach
from torchvqa.core.stream import too_few_neighbours
from torchvqa.errors import VideoError
from torchvqa.scoring.result import Result
from torchvqa.scoring.session import Session
from torchvqa.scoring.spans import find_spans


def summarise(session: Session, rows: Mapping[str, Features], *, scored: bool) -> Result:
    """``scored=False`` gives the features alone, so that a metric needs no head."""
    plan, reader, video, reference = session.plan, session.reader, session.video, session.reference
    warnings, faults, spans = reader.warnings(), reader.pairing.faults(), list[dict[str, Any]]()
    if session.was_given_reference and not plan.compares:
        warnings.append("the reference was not used: none of the metrics takes one")
    warnings += plan.notes
    features, scores, per_frame, curves, numbers, partners = {}, {}, {}, {}, {}, {}
    for label, metric in plan.on_device.items():
        measured, report = rows[label], metric.report_spec
        centres, *others = _row_numbers(session, label)
        flags = {kind: measured[kind] for kind in report.spans}
        spans += find_spans(label, flags, centres, video.times, video.period)
        places: Tensor | slice = slice(None)
        if isinstance(session.views[label][0].selection, Reach):
            places = _chosen_rows(session, label, centres)
            measured = metric._picked_rows(measured, places)
        numbers[label] = centres[places]
        if others:
            partners[label] = others[0][places]
        pooled, hidden = metric.pool(measured), report.hidden if scored else ()
        features[label] = {k: float(value) for k, value in pooled.items() if k not in hidden}
        per_frame[label] = {k: row.cpu() for k, row in measured.items() if k not in hidden}
        faults |= {word for word in report.faults if float(pooled[word]) >= 0.5}
        warnings += metric.cautions(features[label])
        warnings += metric._file_cautions(reader.paired_size, is_range_mapped=reader.maps_range())
        if scored:
            scores[label] = float(metric.predict(pooled))
            curves[label] = metric.curve(rows[label]).cpu()[places]
    is_damaged = video.damaged or bool(reference and reference.damaged)
    faults |= {span["kind"] for span in spans} | ({"damaged"} if is_damaged else set())
    slips, times = reader.pairing.slips, torch.tensor(video.times, dtype=torch.float64)
    return Result(
        path=video.path,
        reference=reference.path if reference else None,
        status="partial" if is_damaged else "ok",
        frames=session.frames,
        width=reader.size[0],
        height=reader.size[1],
        scores=scores,
        features=features,
        per_frame=per_frame,
        warnings=warnings,
        settings=plan.settings,
        damage=next(filter(None, (m.damage(features[k]) for k, m in plan.metrics.items())), None),
        curves=curves,
        frame_numbers=numbers,
        stamps=session.stamps,
        spans=spans,
        dropped_frames=slips.count("dropped") if slips else None,
        repeated_frames=slips.count("repeated", "frozen") if slips else None,
        slips=slips.records(video.times) if slips else [],
        reference_frames=partners,
        bitrate=video.bitrate,
        frame_times={label: times[each] for label, each in numbers.items()},
        faults=sorted(faults),
        coverage=reader.pairing.coverage and reader.pairing.coverage.share,
        compared_size=reader.paired_size if reference else None,
        _harmonic_offsets={k: m.report_spec._harmonic_offset for k, m in plan.metrics.items()},
    )


def _row_numbers(session: Session, label: str) -> list[Tensor]:
    """The frame that each measured row is centred on, in the video and in any reference."""
    metric, views = session.plan.metrics[label], session.views[label]
    window = metric._specs[0].window
    sides = [
        session.reader.numbers[v.role, v.selection] for v in views[: 1 + metric.needs_reference]
    ]
    centres = range(window // 2, len(sides[0]) - (window - 1) // 2)
    wanted = session.wanted(label, sides[0])
    places = [place for place in centres if wanted is None or wanted[place]]
    return [torch.tensor(side, dtype=torch.int64, device="cpu")[places] for side in sides]


def _chosen_rows(session: Session, label: str, numbers: Tensor) -> Tensor:
    """The places of the chosen frames' rows, among those of their neighbours."""
    metric, chosen = session.plan.metrics[label], session.plan.reading._chosen
    lead = metric.min_frames - metric._specs[0].window
    places = [row for row, n in enumerate(numbers.tolist()) if n in chosen and row >= lead]
    if not places:
        raise VideoError(f"{session.video.path}: {too_few_neighbours(metric)}")
    return torch.tensor(places, device="cpu")
