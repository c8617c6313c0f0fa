"""Tuning the noise metric to a table of scores (the noise paper, sections 3.4 and 4)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.stats import rankdata

from torchvqa.evaluation.comparison import Candidate, complete_rows
from torchvqa.evaluation.measuring import measure_table
from torchvqa.evaluation.noise_channels import ALPHAS, PERCENTILES, REACH, SHELLS, NoiseChannels
from torchvqa.heads.base import group_numbers
from torchvqa.tables.score_tables import ScoreTable

_BANDS = [
    (inner, outer, moving)
    for inner in range(1, 9)
    for moving in range(inner + 1, REACH + 1)
    for outer in range(moving, REACH + 1)
]
_SHARES = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_LEAST_TRAINING_ROWS = 3


@dataclass(frozen=True)
class NoiseStudy:
    """What `study_noise` measured.

    Attributes:
        rows: The table's rows that were used; ``scores`` and ``sources`` are theirs.
        left_out: Why each other row was not.
        by_frequency: Each row's distortion d, as ``(N, 3, 32, 32)`` with frequency 0 at 16. It is
            NaN at frequency 0 and beyond 15 cycles a block.
        candidates: The options of `Noise` among which `tune` chooses.
        distortions: Each row's D under each of them.
    """

    rows: np.ndarray
    left_out: dict[int, str]
    scores: np.ndarray
    sources: np.ndarray
    by_frequency: np.ndarray
    candidates: list[dict[str, Any]]
    distortions: np.ndarray

    def correlation_map(self) -> np.ndarray:
        """The absolute SROCC of each frequency with the scores, as ``(3, 32, 32)`` (Fig. 6)."""
        x, y = (rankdata(v, axis=0) - (len(v) + 1) / 2 for v in (self.by_frequency, self.scores))
        with np.errstate(invalid="ignore"):
            return np.abs(np.tensordot(y, x, 1)) / np.sqrt((x**2).sum(0) * (y**2).sum())

    def tune(self) -> dict[str, Any]:
        """The ``alpha``, ``percentile`` and ``band`` whose D fits the scores best by a line."""
        (best,), _ = self._fit(np.ones((1, len(self.scores)), dtype=bool))
        return self.candidates[best]

    def learning_curve(
        self, shares: Sequence[float] = _SHARES, *, partitions: int = 1000, seed: int = 0
    ) -> dict[float, float]:
        """For each share of the sources that is tuned on, the mean VoR on the rest (Fig. 8).

        VoR is the variance of the residuals. It is NaN for a share that always leaves fewer than
        three rows to tune on, or fewer than two to test.
        """
        if not all(0 < share < 1 for share in shares):
            raise ValueError(f"each share must lie between 0 and 1, got {shares}")
        rng, count, curve = np.random.default_rng(seed), self.sources.max() + 1, {}
        for share in shares:
            places = rng.permuted(np.tile(np.arange(count), (partitions, 1)), axis=1)
            seen = (places < min(max(round(share * count), 1), count - 1))[:, self.sources]
            seen = seen[(seen.sum(1) >= _LEAST_TRAINING_ROWS) & ((~seen).sum(1) >= 2)]
            errors = [
                (predicted - self.scores)[~mask].var()
                for start in range(0, len(seen), 100)
                for part in [seen[start : start + 100]]
                for mask, predicted in zip(part, self._fit(part)[1], strict=True)
            ]
            curve[share] = float(np.mean(errors)) if errors else np.nan
        return curve

    def _fit(self, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each mask of rows, the best candidate on them, and its prediction of every row."""
        x, y = self.distortions, self.scores
        weights = seen / seen.sum(1, keepdims=True)
        x_mean, y_mean, square = weights @ x, (weights @ y)[:, None], weights @ x**2
        variance, covariance = square - x_mean**2, (weights * (y - y_mean)) @ x
        slope = covariance / np.where(variance > 1e-12 * square, variance, np.inf)
        best, each = (slope * covariance).argmax(1), np.arange(len(seen))
        return best, y_mean + slope[each, best, None] * (x.T[best] - x_mean[each, best, None])


def study_noise(
    table: ScoreTable, options: Mapping[str, Any] | None = None, **measuring: Any
) -> NoiseStudy:
    """Measure the noise in a table's videos at every frequency, and under many options.

    The options are five values of α from 0.03 to 3, five percentiles from 50 to 90, and every band
    of whole radii up to 15 whose inner one is at most 8. The best is that whose D fits the scores
    best by a straight line. For the paper's Fig. 8, it tunes on 20% to 90% of the sources, 1,000
    times each.

    Args:
        options: Those of `Noise`, such as ``estimator`` or a known ``spectrum``.
        measuring: The arguments of `measure_table`, such as ``root`` and ``cache``.
    """
    metric = NoiseChannels(**options or {})
    measured = measure_table(table, [metric], **measuring)
    values = np.column_stack(list(measured.features[0].values()))
    rows, left_out = complete_rows(table, [Candidate("noise", values)], measured.failures)
    scores = table.scores[rows]
    if np.ptp(scores) == 0:
        raise ValueError(f"{table.path}: every score is the same, so nothing can be tuned")
    own, sums = np.split(values[rows], [len(metric.frequencies)], axis=1)

    by_frequency = np.full((len(rows), 3, 32, 32), np.nan)
    t, v, h = np.transpose(metric.frequencies)
    by_frequency[:, t, 16 + v, 16 + h] = by_frequency[:, -t, 16 - v, 16 - h] = own / 2

    shell = np.arange(SHELLS)
    masks = [
        np.concatenate([(shell >= 2 * inner) & (shell <= 2 * outer) for outer in outers])
        for inner, *outers in _BANDS
    ]
    distortions = sums.reshape(len(rows), -1, 2 * SHELLS) @ np.transpose(masks)
    candidates = [
        {"alpha": alpha, "percentile": percentile, "band": band}
        for alpha, percentile, band in product(ALPHAS, PERCENTILES, _BANDS)
    ]
    named = rows if table.sources is None else np.array(table.sources)[rows]
    sources = group_numbers(named, len(rows))
    return NoiseStudy(
        rows,
        left_out,
        scores,
        sources,
        by_frequency,
        candidates,
        distortions.reshape(len(rows), -1),
    )
