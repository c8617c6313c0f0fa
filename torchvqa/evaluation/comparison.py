"""Comparing several metrics with one table of scores, on the same rows and the same splits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from torchvqa.evaluation import statistics
from torchvqa.evaluation.significance import Errors, errors_of
from torchvqa.evaluation.splits import Protocol, source_splits
from torchvqa.evaluation.statistics import Agreement, Curve
from torchvqa.heads import Head
from torchvqa.heads.logistic import Form
from torchvqa.tables.score_tables import ScoreTable

_LEAST_ROWS = 3
_PARAMETERS = {"sigmoid": 4, "power": 5, None: 1}


@dataclass(frozen=True)
class Candidate:
    """Something to compare with the scores.

    Attributes:
        values: ``(N,)`` predictions, or with a ``head``, ``(N, F)`` features. NaN where unknown.
        head: Makes a head for ``F`` features. One is fitted on each split's training rows.
        higher_is_better: Which way the predictions point.
    """

    name: str
    values: np.ndarray
    head: Callable[[int], Head] | None = None
    higher_is_better: bool = True


@dataclass(frozen=True)
class Outcome:
    """One candidate's agreement. Rank correlations are positive when it points the right way.

    Attributes:
        interval: The ends of the 95% interval: by bootstrap, or over the splits of ``"80-20"``.
        by_distortion: Each distortion's row count and statistics; by default under the overall
            head and curve.
        predictions: For each row; from a head, the mean over the splits that held the row out.
        curve: From predictions to scores.
        errors: The statistics of ITU-T P.1401, of those predictions under that curve.
    """

    name: str
    overall: Agreement
    interval: tuple[Agreement, Agreement]
    by_distortion: dict[str, tuple[int, Agreement]]
    predictions: np.ndarray
    curve: Curve
    errors: Errors | None = None


@dataclass(frozen=True)
class Evaluation:
    """The outcomes, the rows that they rest on, and why each other row was left out."""

    table: ScoreTable
    rows: np.ndarray
    left_out: dict[int, str]
    protocol: Protocol | None
    splits: int
    outcomes: list[Outcome]


def complete_rows(
    table: ScoreTable, candidates: Sequence[Candidate], known: dict[int, str] | None = None
) -> tuple[np.ndarray, dict[int, str]]:
    """The rows with a score and every value, and for each other row the reason."""
    left_out = table.faults | (known or {})
    for candidate in candidates:
        if len(candidate.values) != len(table):
            raise ValueError(f"{candidate.name} has {len(candidate.values)} rows, not {len(table)}")
        missing = ~np.isfinite(candidate.values.reshape(len(table), -1)).all(1)
        for row in np.flatnonzero(missing).tolist():
            left_out.setdefault(row, f"a value of {candidate.name} is missing")
    rows = np.array([row for row in range(len(table)) if row not in left_out], dtype=int)
    if len(rows) < _LEAST_ROWS:
        example = "".join(f"; {table.places[row]}: {left_out[row]}" for row in sorted(left_out)[:1])
        raise ValueError(
            f"{table.path}: only {len(rows)} of {len(table)} rows are usable, "
            f"and {_LEAST_ROWS} are needed{example}"
        )
    return rows, dict(sorted(left_out.items()))


def evaluate(
    table: ScoreTable,
    candidates: Sequence[Candidate],
    *,
    protocol: Protocol | None = None,
    splits: int = 100,
    form: Form | None = "sigmoid",
    resamples: int = 1000,
    seed: int = 0,
    left_out: dict[int, str] | None = None,
    progress: Callable[[int, int | None], None] | None = None,
    each_distortion: bool = False,
) -> Evaluation:
    """Compare each candidate with the table's scores, on the rows where all have values.

    Args:
        protocol: See `source_splits`. ``"80-20"`` reports each statistic's median over the test
            sets; the others pool the held-out predictions first. By default there are no splits
            unless a head must be fitted, and then ``"leave-one-out"`` if the table names sources.
        splits: The most splits to make.
        form: The logistic fitted before PLCC, RMSE, MAE and the variance of residuals.
        resamples: For the bootstrap.
        left_out: Rows known to be unusable, with the reasons.
        progress: Called with the number of heads fitted, and their total.
        each_distortion: For `Outcome.by_distortion`, fit and test on that distortion's rows alone,
            as in Table 1 of Video BLIINDS. One with too few rows or sources for that has NaN.
    """
    if each_distortion and table.distortions is None:
        raise ValueError(f"{table.path} names no distortions, so they cannot be taken one by one")
    rows, left_out = complete_rows(table, candidates, left_out)
    scores = table.scores[rows]
    intervals = np.full(len(rows), np.nan) if table.intervals is None else table.intervals[rows]
    sources = None if table.sources is None else np.array(table.sources)[rows]
    kinds = None if table.distortions is None else np.array(table.distortions)[rows]
    learners = sum(candidate.head is not None for candidate in candidates)
    if protocol is None and learners:
        protocol = "80-20" if sources is None else "leave-one-out"
    tests = []
    if protocol is not None:
        tests = source_splits(
            rows if sources is None else sources, protocol, most=splits, seed=seed
        )

    outcomes, fitted = [], 0
    for candidate in candidates:
        values = candidate.values[rows]
        if candidate.head is None:
            predictions, held_out = values, [values[test] for test in tests]
        else:
            held_out = []
            for test in tests:
                head = candidate.head(values.shape[1])
                head.fit(values[~test], scores[~test], None if sources is None else sources[~test])
                held_out.append(head(values[test]).numpy())
                fitted += 1
                if progress is not None:
                    progress(fitted, learners * len(tests))
            predictions = _pooled(held_out, tests)
        # A head learns the scores' own direction.
        agrees = candidate.head is not None or candidate.higher_is_better != table.lower_is_better
        judge = _Judge(scores, 1 if agrees else -1, form)
        tested = np.isfinite(predictions)
        curve = statistics.fit_curve(predictions[tested], scores[tested], form)
        if protocol == "80-20":
            overall, interval = judge.over_splits(held_out, tests)
        else:
            overall = judge.compare(predictions, curve, tested)
            interval = judge.bootstrap(predictions, sources, resamples=resamples, seed=seed)
        groups = {} if kinds is None else {str(k): tested & (kinds == k) for k in np.unique(kinds)}
        by_distortion = {
            kind: (int(mask.sum()), judge.compare(predictions, curve, mask))
            for kind, mask in groups.items()
            if mask.any()
        }
        for kind in by_distortion if each_distortion else ():
            others = dict.fromkeys([*left_out, *rows[kinds != kind].tolist()], "")
            options: dict[str, Any] = {
                "protocol": protocol,
                "splits": splits,
                "form": form,
                "seed": seed,
            }
            try:
                alone = (
                    evaluate(table, [candidate], resamples=0, left_out=others, **options)
                    .outcomes[0]
                    .overall
                )
            except ValueError:
                alone = Agreement(*[np.nan] * 6)
            by_distortion[kind] = len(table) - len(others), alone
        errors = errors_of(
            curve(predictions[tested]), scores[tested], intervals[tested], _PARAMETERS[form]
        )
        outcomes.append(
            Outcome(candidate.name, overall, interval, by_distortion, predictions, curve, errors)
        )
    return Evaluation(table, rows, left_out, protocol, len(tests), outcomes)


def _pooled(held_out: list[np.ndarray], tests: list[np.ndarray]) -> np.ndarray:
    total, times = np.zeros(len(tests[0])), np.sum(tests, axis=0)
    for predictions, test in zip(held_out, tests, strict=True):
        total[test] += predictions
    return total / np.where(times, times, np.nan)


@dataclass(frozen=True)
class _Judge:
    """Statistics whose rank correlations are signed by which way the predictions should point."""

    scores: np.ndarray
    sign: int
    form: Form | None

    def compare(self, predictions: np.ndarray, curve: Curve, rows: np.ndarray) -> Agreement:
        x = predictions[rows]
        return statistics.compare(self.sign * x, curve(x), self.scores[rows])

    def bootstrap(
        self, predictions: np.ndarray, sources: np.ndarray | None, **options: Any
    ) -> tuple[Agreement, Agreement]:
        low, high = statistics.bootstrap(
            predictions, self.scores, sources, form=self.form, **options
        )
        if self.sign > 0:
            return low, high
        return (
            replace(low, srocc=-high.srocc, krocc=-high.krocc),
            replace(high, srocc=-low.srocc, krocc=-low.krocc),
        )

    def over_splits(
        self, held_out: list[np.ndarray], tests: list[np.ndarray]
    ) -> tuple[Agreement, tuple[Agreement, Agreement]]:
        results = []
        for x, test in zip(held_out, tests, strict=True):
            y = self.scores[test]
            results.append(
                statistics.compare(self.sign * x, statistics.fit_curve(x, y, self.form)(x), y)
            )
        median, low, high = (statistics.quantile(results, q) for q in (0.5, 0.025, 0.975))
        return median, (low, high)
