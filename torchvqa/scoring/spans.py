"""The stretches of time in which a metric found a fault, and their form as text."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from torch import Tensor

Span = dict[str, Any]

_AS_TEXT = re.compile(r"(\S+) ([\d.]+)-([\d.]+) s")


def find_spans(
    label: str, flags: Mapping[str, Tensor], numbers: Tensor, times: Sequence[float], period: float
) -> list[Span]:
    """Each run of flagged rows, in order of time. docs/formats.md defines the keys.

    Args:
        numbers: The frame of each row.
        times: The time of each frame of the file, in seconds.
    """
    spans = []
    for kind, row in flags.items():
        edges = np.flatnonzero(np.diff(row.cpu().numpy() > 0.5, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            first, last = int(numbers[start]), int(numbers[stop - 1])
            end = times[last + 1] if last + 1 < len(times) else times[last] + period
            # A long frame is at fault for the last part of its time, by this share.
            begin = times[first]
            if first + 1 < len(times):
                begin += (1 - float(row[start])) * (times[first + 1] - begin)
            spans.append(
                {
                    "metric": label,
                    "kind": kind,
                    "start": round(begin, 3),
                    "end": round(end, 3),
                }
                | {"first_frame": first, "last_frame": last}
            )
    return sorted(spans, key=lambda span: span["start"])


def spans_as_text(spans: Sequence[Span], most: int | None = None) -> str:
    """Such as ``frozen 1.2-2 s | blank 7.04-7.5 s``."""
    texts = [f"{s['kind']} {s['start']:.10g}-{s['end']:.10g} s" for s in spans[:most]]
    return " | ".join(texts + [f"{len(spans) - len(texts)} more"] * (len(spans) > len(texts)))


def spans_from_text(text: str) -> list[Span]:
    return [
        {"kind": kind, "start": float(start), "end": float(end)}
        for kind, start, end in _AS_TEXT.findall(text)
    ]
