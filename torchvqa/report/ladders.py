"""Several encodes of one source: their curve, and all of them at one moment."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from torchvqa.evaluation.rate_quality import RateCurves, rate_curves
from torchvqa.metrics import PSNR, Metric
from torchvqa.report.frames import read_rung
from torchvqa.report.pictures import Album
from torchvqa.scoring.records import Record

_MOST_SOURCES, _MOST_RUNGS = 12, 12


def ladders_of(records: Sequence[Record]) -> dict[str, list[Record]]:
    """By source, from the cheapest. Many sources are a data set, and have no ladders shown."""
    groups = defaultdict(list)
    for record in records:
        if record.get("reference") and record["status"] != "error" and record.get("shot") is None:
            groups[record["reference"]].append(record)
    ladders = {source: rungs for source, rungs in groups.items() if len(rungs) > 1}
    return {
        source: sorted(rungs, key=lambda record: record.get("bitrate") or 0)
        for source, rungs in ladders.items()
        if len(ladders) <= _MOST_SOURCES
    }


def own_curves(ladders: Mapping[str, list[Record]], label: str) -> list[RateCurves]:
    """For a ladder that is not compared with another."""
    curves: list[RateCurves] = []
    for rungs in ladders.values():
        with suppress(ValueError, KeyError):  # They have no bitrates.
            curves += rate_curves({"": rungs}, label) if 2 < len(rungs) <= 100 else ()
    for each in curves:
        each.warnings.clear()  # Those are about BD-rates.
    return curves


def side_by_side(
    rungs: list[Record], metrics: Mapping[str, Metric], album: Album
) -> dict[str, Any]:
    """At the middle of the shortest. ``panes`` has each rung, with the places of its pictures."""
    rungs = [
        rungs[i] for i in np.unique(np.linspace(0, len(rungs) - 1, _MOST_RUNGS).round().astype(int))
    ]
    reading = rungs[0]["settings"].get("reading", {})
    middle = min(record.get("frames") or 0 for record in rungs) // 2
    frame = reading.get("start", 0) + middle * reading.get("every", 1)
    metric = next((each for each in metrics.values() if each.needs_reference), PSNR())
    panes, notes = [], []
    for record in rungs:
        try:
            if not album.is_full and (
                places := album.add_frames(*read_rung(record, metric, frame))
            ):
                panes.append((record, *places))
        except (ValueError, TypeError, KeyError) as error:
            notes.append(f"{record['path']} is not shown, as it could not be read again: {error}")
    return {"frame": frame, "panes": panes, "notes": notes}
