"""From the rows that each metric measured to a video's `Result`."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from dataclasses import replace
from math import nan
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchvqa.core.interface import Features
from torchvqa.core.specs import Reach
from torchvqa.core.stream import too_few_neighbours
from torchvqa.errors import VideoError
from torchvqa.scoring.result import Result, whereabouts
from torchvqa.scoring.session import Session
from torchvqa.scoring.shots import list_shots, within_shot
from torchvqa.scoring.spans import Span, find_spans


class _Rows(NamedTuple):
    """One metric's rows of the chosen frames, with each one's score, frame and any partner."""

    measured: Features
    curve: Tensor | None
    numbers: Tensor
    partners: Tensor | None


def summarise(session: Session, rows: Mapping[str, Features], *, scored: bool) -> Result:
    """``scored=False`` gives the features alone, so that a metric needs no head."""
    plan, reader, video, reference = session.plan, session.reader, session.video, session.reference
    numbers = {label: _row_numbers(session, label) for label in plan.measuring}
    warnings, spans, shots, chosen = reader.warnings(), list[Span](), list[Span](), {}
    if session.was_given_reference and not plan.compares:
        warnings.append("the reference was not used: none of the metrics takes one")
    for label, metric in plan.on_device.items():
        measured, report, centres = rows[label], metric.report_spec, numbers[label][0]
        if report._shots and not shots:
            starts = {kind: measured[kind] for kind in report._shots}
            shots = list_shots(starts, centres, video.times, video.period)
        if label not in plan.metrics:
            continue
        if others := [plan.label_of(each) for each in metric._companions]:
            places = torch.searchsorted(numbers[others[0]][0], centres).to(plan.device)
            measured = metric._joined_rows(measured, [rows[each] for each in others], places)
        flags = {kind: measured[kind] for kind in report.spans}
        spans += find_spans(label, flags, centres, video.times, video.period)
        chosen[label] = _of_chosen_frames(session, label, measured, numbers[label], scored)
    is_damaged = video.damaged or bool(reference and reference.damaged)
    slips = reader.pairing.slips
    bare = Result(
        **whereabouts(video.path, reference.path if reference else None),
        **video.file_facts._asdict(),
        status="partial" if is_damaged else "ok",
        frames=session.frames,
        width=reader.size[0],
        height=reader.size[1],
        scores={},
        features={},
        per_frame={},
        warnings=[*warnings, *plan.notes],
        settings=plan.settings,
        stamps=session.stamps,
        spans=spans,
        dropped_frames=slips.count("dropped") if slips else None,
        repeated_frames=slips.count("repeated", "frozen") if slips else None,
        slips=slips.records(video.times) if slips else [],
        bitrate=video.bitrate,
        faults=[*reader.pairing.faults(), *["damaged"] * is_damaged],
        coverage=reader.pairing.coverage and reader.pairing.coverage.share,
        compared_size=reader.paired_size if reference else None,
        shots=shots,
        _harmonic_offsets={k: m.report_spec._harmonic_offset for k, m in plan.metrics.items()},
    )
    times = torch.tensor(video.times, dtype=torch.float64, device="cpu")
    parts = [
        _pooled(session, _in_shot(session, bare, shot), _rows_in_shot(session, chosen, shot), times)
        for shot in (shots if plan.per_shot else ())
    ]
    return _pooled(session, replace(bare, per_shot=parts), chosen, times)


def _pooled(session: Session, bare: Result, rows: Mapping[str, _Rows], times: Tensor) -> Result:
    """With all that the metrics say of these rows."""
    plan, reader, warnings = session.plan, session.reader, list(bare.warnings)
    faults = {*bare.faults, *(span["kind"] for span in bare.spans)}
    features, scores, per_frame, damages = {}, {}, {}, []
    for label, (measured, curve, numbers, _) in rows.items():
        metric = plan.on_device[label]
        report = metric.report_spec
        hidden = () if curve is None else report.hidden
        per_frame[label] = {k: row.cpu() for k, row in measured.items() if k not in hidden}
        if not len(numbers):
            features[label] = {name: nan for name in metric.feature_names if name not in hidden}
            scores[label] = nan
            warnings.append(f"{label} has no score for a shot in which it measured too few frames")
            continue
        pooled = metric.pool(measured)
        features[label] = {k: float(value) for k, value in pooled.items() if k not in hidden}
        faults |= {word for word in report.faults if float(pooled[word]) >= 0.5}
        damages.append(metric.damage(features[label]))
        warnings += metric.cautions(features[label])
        facts = [reader.coding(view.role)[1].facts for view in session.views[label]]
        warnings += metric._file_cautions(
            reader.paired_size, facts, is_range_mapped=reader.maps_range()
        )
        if curve is not None:
            scores[label] = float(metric.predict(pooled))
    return replace(
        bare,
        scores=scores,
        features=features,
        per_frame=per_frame,
        warnings=warnings,
        damage=next(filter(None, damages), None),
        curves={k: each.curve for k, each in rows.items() if each.curve is not None},
        frame_numbers={label: each.numbers for label, each in rows.items()},
        reference_frames={
            k: each.partners for k, each in rows.items() if each.partners is not None
        },
        frame_times={label: times[each.numbers] for label, each in rows.items()},
        faults=sorted(faults),
    )


def _of_chosen_frames(
    session: Session, label: str, measured: Features, numbers: list[Tensor], scored: bool
) -> _Rows:
    metric = session.plan.on_device[label]
    curve = metric.curve(measured).cpu() if scored else None
    rows = _Rows(measured, curve, numbers[0], numbers[1] if len(numbers) > 1 else None)
    if not isinstance(session.views[label][0].selection, Reach):
        return rows
    places = _chosen_rows(session, label, numbers[0])
    return _Rows(metric._picked_rows(measured, places), *_picked(rows, places))


def _picked(rows: _Rows, places: Tensor | slice) -> list[Any]:
    return [None if each is None else each[places] for each in rows[1:]]


def _rows_in_shot(session: Session, rows: Mapping[str, _Rows], shot: Span) -> dict[str, _Rows]:
    """Those whose windows lie in the shot; none if they are too few for a score."""
    found = {}
    for label, each in rows.items():
        metric = session.plan.metrics[label]
        window = metric._specs[0].window
        ends = shot["first_frame"] + window // 2, shot["last_frame"] - (window - 1) // 2 + 1
        start, stop = torch.searchsorted(each.numbers, each.numbers.new_tensor(ends)).tolist()
        part = slice(start, stop if stop - start > metric.min_frames - window else start)
        found[label] = _Rows(
            {k: row[part] for k, row in each.measured.items()}, *_picked(each, part)
        )
    return found


def _in_shot(session: Session, bare: Result, shot: Span) -> Result:
    """What is known of the whole file stays, but for what can be placed in time."""
    first, last, frames = (
        shot["first_frame"],
        shot["last_frame"],
        session.reader.numbers["video", None],
    )
    slips = [slip for slip in bare.slips if first <= slip["frame"] <= last]

    def count(total: int | None, *kinds: str) -> int | None:
        return total and sum(slip["count"] for slip in slips if slip["kind"] in kinds)

    elsewhere = {"dropped", "frozen"} - {slip["kind"] for slip in slips}
    return replace(
        bare,
        frames=bisect_right(frames, last) - bisect_left(frames, first),
        spans=within_shot(bare.spans, shot),
        dropped_frames=count(bare.dropped_frames, "dropped"),
        repeated_frames=count(bare.repeated_frames, "repeated", "frozen"),
        slips=slips,
        bitrate=None,
        faults=[word for word in bare.faults if word not in elsewhere],
        shots=[shot],
    )


def _row_numbers(session: Session, label: str) -> list[Tensor]:
    """The frame that each measured row is centred on, in the video and in any reference."""
    metric, views = session.plan.measuring[label], session.views[label]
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
