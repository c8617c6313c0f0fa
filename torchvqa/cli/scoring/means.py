"""``--mean``: the row under a paper's table, in which each video counts once."""

from collections import defaultdict
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from torchvqa.scoring.records import Record


class Means:
    """Adds up rows as they pass. A number that a row lacks is left out of its own mean alone."""

    def __init__(self) -> None:
        self._sums: dict[tuple[str, str], float] = defaultdict(float)
        self._counts: dict[tuple[str, str], int] = defaultdict(int)
        self.scored = self.failed = 0

    def add(self, record: "Record") -> None:
        from torchvqa.scoring.records import column_values

        if record["status"] == "error":
            self.failed += 1
            return
        self.scored += 1
        for column, value in column_values(record).items():
            key = "scores" if column in record["scores"] else "pooled", column
            self._sums[key] += value or 0
            self._counts[key] += value is not None

    def record(self, settings: "Record") -> "Record":
        from torchvqa.scoring.records import mean_record

        record = mean_record(settings)
        for (group, column), count in self._counts.items():
            record[group][column] = self._sums[group, column] / count if count else None
        if self.failed:
            record["warnings"] = [f"the mean leaves out {self.failed} that could not be scored"]
        return record
