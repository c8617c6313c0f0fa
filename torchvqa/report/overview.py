"""What the report says of many videos at once."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from torchvqa.report.scales import Scale
from torchvqa.scoring.records import Record

_BARS_A_TICK = 5


def findings(record: Record) -> dict[str, str]:
    """Each kind of trouble in a video, and a few words on it."""
    found = {record["damage"]: record["damage"]} if record.get("damage") else {}
    seconds: dict[str, float] = {}
    for span in record.get("spans", []):
        seconds[span["kind"]] = seconds.get(span["kind"], 0) + span["end"] - span["start"]
    found |= {kind: f"{kind} for {total:.3g} s" for kind, total in seconds.items()}
    for kind in ("dropped", "repeated"):
        if count := record.get(f"{kind}_frames"):
            found[kind] = f"{count} {kind} frame{'s' * (count > 1)}"
    return found


def tally(records: Sequence[Record]) -> list[tuple[str, int]]:
    """How many videos have each kind of trouble, the commonest first."""
    kinds = (dict.fromkeys([*record["faults"], *findings(record)]) for record in records)
    return Counter(kind for each in kinds for kind in each).most_common()


def distribution(records: Sequence[Record], label: str, scale: Scale) -> dict[str, Any] | None:
    """A histogram of one metric's scores. Places are percentages."""
    values = np.array([v for record in records if (v := record["scores"].get(label)) is not None])
    if not len(values):
        return None
    ticks = scale.ticks(values.min(), values.max(), 5)
    bars = _BARS_A_TICK * (len(ticks) - 1)
    counts, edges = np.histogram(values.clip(ticks[0], ticks[-1]), bars, (ticks[0], ticks[-1]))
    heights = 100 * counts / counts.max()
    return {
        "bars": [
            (
                100 * i / bars,
                max(heights[i], 2),
                f"{count} from {edges[i]:.4g} to {edges[i + 1]:.4g}",
            )
            for i, count in enumerate(counts)
            if count
        ],
        "width": 90 / bars,
        "ticks": [(100 * i / (len(ticks) - 1), f"{tick:z.6g}") for i, tick in enumerate(ticks)],
        "percentiles": [scale.text(value) for value in np.percentile(values, (10, 50, 90))],
    }
