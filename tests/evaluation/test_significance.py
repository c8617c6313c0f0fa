import json
import math

import numpy as np
import pytest
from scipy import stats

from torchvqa.evaluation import Errors, p_values, read_scores
from torchvqa.evaluation.significance import errors_of, is_better


def test_errors_count_only_beyond_each_interval():
    scores, gaps = np.arange(6.0), np.array([0.1, -0.5, 0.2, 0.6, 0, -0.2])
    found = errors_of(scores + gaps, scores, np.full(6, 0.25), 4)
    assert found.outlier_ratio == pytest.approx(2 / 6)
    assert found.rmse_star == pytest.approx(math.sqrt((0.25**2 + 0.35**2) / 2))
    assert found.rmse == pytest.approx(math.sqrt(0.7 / 2))
    lacking = errors_of(scores + gaps, scores, np.array([np.nan, *[0.25] * 5]), 4)
    assert np.isnan([lacking.outlier_ratio, lacking.rmse_star]).all()


def test_the_tests_agree_with_printed_tables():
    """F(0.05; 60, 60) is 1.534, and a two-sided z of 1.96 has 5%."""
    near = math.tanh(math.atanh(0.9) - 1.96 * math.sqrt(2 / 61))
    first, second = Errors(64, 60, 0.9, 1, 10 / 64, 1), Errors(64, 60, near, 1.534**0.5, 20 / 64, 1)
    found = p_values(first, second)
    shares = stats.chi2_contingency([[10, 54], [20, 44]], correction=False).pvalue
    wanted = {"plcc": 0.05, "rmse": 0.05, "rmse_star": 0.5, "outlier_ratio": shares}
    assert found == pytest.approx(wanted, abs=2e-4)
    assert found == pytest.approx(p_values(second, first))


@pytest.mark.parametrize(("spread", "least", "most"), [(1, 0.02, 0.08), (1.4, 0.93, 1)])
def test_how_often_a_metric_is_called_better(spread, least, most):
    rng, scores, unknown = np.random.default_rng(0), np.linspace(1, 5, 120), np.full(120, np.nan)
    wins = [
        is_better(*(errors_of(rng.normal(scores, s), scores, unknown, 1) for s in (1, spread)))
        for _ in range(400)
    ]
    assert least <= np.mean(wins) <= most


def test_intervals_are_read_or_made_from_deviations(tmp_path):
    def intervals(text, **options):
        (tmp_path / "t.csv").write_text(text)
        return read_scores(tmp_path / "t.csv", **options).intervals

    assert intervals("mos,CI95\n1,0.5\n2,0.25\n").tolist() == [0.5, 0.25]
    assert intervals("mos,std,votes\n1,2,16\n") == pytest.approx([2.131 / 2], abs=1e-3)
    assert intervals("mos,x\n1,2\n", columns={"deviation": "x"}, votes=16) == pytest.approx(
        [2.131 / 2], abs=1e-3
    )
    assert intervals("mos,std\n1,2\n") is intervals("mos,ci\n1,high\n") is None
    with pytest.raises(ValueError, match="deviation=NAME"):
        intervals("mos\n1\n", votes=9)


def test_the_command_writes_them_in_each_format(run, tmp_path):
    rng = np.random.default_rng(0)
    rows = (f"{m},0.3,{rng.normal(m, 0.1)},{rng.normal(m, 1)}\n" for m in np.linspace(1, 5, 40))
    (table := tmp_path / "t.csv").write_text("mos,ci,good_1,poor\n" + "".join(rows))

    def printed(style):
        return run(
            "evaluate", table, "-p", "good_1,poor", "--resamples", 5, "--format", style
        ).stdout

    good, poor = map(json.loads, printed("jsonl").splitlines())
    assert (good["better_than"], poor["better_than"]) == (["poor"], [])
    assert good["outlier_ratio"] < 0.1 < poor["outlier_ratio_low"] < poor["outlier_ratio"]
    assert good["p_values"]["poor"] == poor["p_values"]["good_1"]
    assert printed("markdown").splitlines()[0].endswith(r"| OR | RMSE\* | better than |")
    assert printed("latex").splitlines()[4].startswith(rf"good\_1 & 40 & {good['srocc']:.4f} &")
