"""What `evaluate` reports over splits, and for each kind of distortion."""

import json

import numpy as np
import pytest
from scipy import stats

from torchvqa.evaluation import Candidate, bootstrap, evaluate, read_scores, source_splits
from torchvqa.heads import LinearSVR


def table_of(folder, **columns):
    rows = [
        ",".join(columns),
        *(",".join(map(str, row)) for row in zip(*columns.values(), strict=True)),
    ]
    (folder / "t.csv").write_text("\n".join(rows))
    return read_scores(folder / "t.csv")


def test_80_20_gives_the_median_and_the_middle_95_percent_of_its_splits(tmp_path):
    x, noise = np.random.default_rng(0).normal(size=(2, 60))
    sources = [f"s{row // 6}" for row in range(60)]
    table = table_of(tmp_path, mos=x + noise, source=sources)
    (found,) = evaluate(table, [Candidate("x", x)], protocol="80-20", form=None).outcomes
    each = [
        stats.spearmanr(x[test], (x + noise)[test]).statistic
        for test in source_splits(sources, "80-20")
    ]
    reported = [found.interval[0].srocc, found.overall.srocc, found.interval[1].srocc]
    assert reported == pytest.approx(np.percentile(each, [2.5, 50, 97.5]))


def test_the_bootstrap_interval_of_a_mean_is_1_96_standard_errors_each_way():
    rng = np.random.default_rng(0)
    mos, errors = rng.normal(size=200), rng.uniform(1, 2, 200)
    low, high = bootstrap(mos + errors, mos, form=None, resamples=1500)
    assert (high.mae - low.mae) / 2 / stats.sem(errors) == pytest.approx(1.96, abs=0.12)


def test_a_head_for_each_distortion_alone_learns_what_one_head_cannot(tmp_path, run):
    x = np.random.default_rng(0).normal(size=63)
    kinds = np.array(["rising", "falling"] * 30 + ["rare"] * 3)
    sources = [f"s{row // 10}" for row in range(63)]
    table = table_of(
        tmp_path, mos=np.where(kinds == "rising", x, -x), x=x, distortion=kinds, source=sources
    )
    candidates = [Candidate("x", x[:, None], LinearSVR)]
    together, apart = (
        evaluate(table, candidates, resamples=0, each_distortion=on).outcomes[0]
        for on in (False, True)
    )
    assert apart.overall == together.overall
    assert min(together.by_distortion[kind][1].srocc for kind in ("rising", "falling")) < 0.5
    assert [apart.by_distortion[kind][1].srocc for kind in ("rising", "falling")] == pytest.approx(
        [1, 1], abs=0.02
    )
    assert np.isnan(apart.by_distortion["rare"][1].srocc)  # One source cannot be split.

    words = [
        "--features",
        "x",
        "--model",
        "svr",
        "--resamples",
        0,
        "--each-distortion",
        "--format",
        "jsonl",
    ]
    records = map(json.loads, run("evaluate", tmp_path / "t.csv", *words).stdout.splitlines())
    assert {r["distortion"]: r["srocc"] for r in records}["falling"] > 0.98
    with pytest.raises(ValueError, match="names no distortions"):
        evaluate(table_of(tmp_path, mos=x), candidates, each_distortion=True)


def test_progress_counts_each_fit(tmp_path):
    (tmp_path / "t.csv").write_text("mos,source\n" + "".join(f"{i},s{i % 3}\n" for i in range(9)))
    seen, candidate = [], Candidate("a", np.arange(9.0)[:, None], LinearSVR)
    table = read_scores(tmp_path / "t.csv")
    evaluate(table, [candidate], resamples=0, progress=lambda *step: seen.append(step))
    assert seen == [(1, 3), (2, 3), (3, 3)]
