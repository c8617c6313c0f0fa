import math

import numpy as np
import pytest
from scipy import optimize, special, stats

from torchvqa.evaluation import agreement, bootstrap, source_splits, statistics


def sample(rows=80, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.uniform(20, 50, rows).round()  # With ties.
    return x, 1 + 4 * special.expit((x - 34) / 4) + rng.normal(0, 0.4, rows)


def test_agreement_matches_scipy():
    def logistic(x, b1, b2, b3, b4):
        return (b1 - b2) / (1 + np.exp(-(x - b3) / abs(b4))) + b2

    x, y = sample()
    mapped = logistic(x, *optimize.curve_fit(logistic, x, y, [5, 1, 35, 5])[0])
    expected = {
        "srocc": stats.spearmanr(x, y).statistic,
        "krocc": stats.kendalltau(x, y).statistic,
        "plcc": stats.pearsonr(mapped, y).statistic,
        "rmse": np.sqrt(np.mean((mapped - y) ** 2)),
        "mae": np.mean(np.abs(mapped - y)),
        "vor": np.var(mapped - y),
    }
    assert vars(agreement(x, y)) == pytest.approx(expected, abs=1e-4)
    flipped = expected | {"srocc": -expected["srocc"], "krocc": -expected["krocc"]}
    assert vars(agreement(-1e-6 * x, y)) == pytest.approx(flipped, abs=1e-4)
    assert agreement(x, y, form="power").rmse <= expected["rmse"] + 1e-4
    assert agreement(y + 2, y, form=None).rmse == pytest.approx(2)


@pytest.mark.parametrize("seed", range(8))
def test_the_curve_is_never_worse_than_a_line(seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_t(2, rng.integers(3, 60))
    y = x * rng.normal() + rng.normal(size=len(x))
    assert agreement(x, y).plcc >= abs(np.corrcoef(x, y)[0, 1]) - 5e-3


def test_degenerate_input():
    assert math.isnan(agreement([1] * 6, range(6)).srocc)
    with pytest.raises(ValueError, match="1 of the 3 pairs"):
        agreement([1, 2, math.nan], [1, 2, 3])
    with pytest.raises(ValueError, match="one prediction for each"):
        agreement([1, 2], [1, 2, 3])


def test_the_interval_matches_scipys_and_copies_of_a_source_do_not_narrow_it():
    x, y = sample()
    expected = stats.bootstrap(
        (x, y),
        lambda a, b: stats.spearmanr(a, b).statistic,
        paired=True,
        n_resamples=600,
        method="percentile",
        rng=0,
    ).confidence_interval
    for copies in (1, 5):
        columns = (np.tile(column, copies) for column in (x, y, np.arange(80)))
        ends = [end.srocc for end in bootstrap(*columns, resamples=600)]
        assert ends == pytest.approx(list(expected), abs=0.012)


@pytest.mark.parametrize(
    ("protocol", "most", "count", "tested"),
    [
        ("leave-one-out", 100, 10, 1),
        ("leave-one-out", 5, 5, 2),
        ("80-20", 100, 45, 2),
        ("80-20", 30, 30, 2),
        ("halves", 6, 6, 5),
    ],
)
def test_splits_never_share_a_source(protocol, most, count, tested):
    sources = np.random.default_rng(0).permutation(np.repeat(list("abcdefghij"), range(1, 11)))
    tests = source_splits(sources, protocol, most=most)
    assert len({test.tobytes() for test in tests}) == len(tests) == count
    assert np.any(tests, axis=0).all()
    for test in tests:
        assert len(set(sources[test])) == tested
        assert not set(sources[test]) & set(sources[~test])


def test_too_few_rows_for_a_curve_get_the_least_squares_line():
    x, y = np.array([1.0, 4, 5, 9]), np.array([2.0, 1, 6, 7])
    errors = np.polyval(np.polyfit(x, y, 1), x) - y
    assert agreement(x, y).rmse == pytest.approx(errors.std())


def test_the_scores_and_predictions_may_be_on_any_scale():
    x, y = sample()
    large, small = agreement(x, y), agreement(x / 1000, y / 1000)
    assert (small.srocc, small.krocc, small.plcc) == pytest.approx(
        (large.srocc, large.krocc, large.plcc), abs=1e-4
    )


def test_every_resample_has_as_many_sources_as_the_table(monkeypatch):
    sizes, compare = set(), statistics.compare
    monkeypatch.setattr(statistics, "compare", lambda *a: sizes.add(len(a[0])) or compare(*a))
    bootstrap(*sample(10), np.repeat(range(5), 2), form=None, resamples=30)
    assert sizes == {10}


def test_the_smallest_splits():
    assert [mask.tolist() for mask in source_splits(["a", "b"], "80-20", most=2)] == [
        [True, False],
        [False, True],
    ]
    unseeded, seeded = (
        source_splits(range(30), "halves"),
        source_splits(range(30), "halves", seed=0),
    )
    assert np.array_equal(unseeded, seeded)
