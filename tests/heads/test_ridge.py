import numpy as np
import pytest
from sklearn import linear_model
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import LeaveOneGroupOut
from sklearn.preprocessing import scale

from torchvqa.heads import Ridge, load_head, save_head


def problem(rows, features):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, 6)) @ rng.normal(size=(6, features))
    x += rng.normal(size=(rows // 4, features)).repeat(4, 0) + 3
    return x, x[:, :5].sum(1) + 2 * rng.normal(size=rows // 4).repeat(4)


@pytest.mark.parametrize("features", [8, 300])
def test_it_equals_scikit_learns(features, tmp_path):
    x, y = problem(40, features)
    save_head(Ridge(features, penalty=7).fit(x, y), tmp_path / "head")
    expected = linear_model.Ridge(7).fit(scale(x), y).predict(scale(x))
    np.testing.assert_allclose(load_head(tmp_path / "head")(x), expected, atol=1e-3)


@pytest.mark.parametrize("grouped", [False, True])
def test_it_chooses_the_penalty_that_cross_validation_does(grouped):
    x, y = problem(32, 20)
    groups = np.arange(32) // (4 if grouped else 1)
    folds = list(LeaveOneGroupOut().split(x, y, groups))
    penalties = np.geomspace(1e-4, 1e2, 25) * 20
    peer = linear_model.RidgeCV(penalties, cv=folds, scoring="neg_mean_squared_error")
    expected = peer.fit(scale(x), y).predict(scale(x))
    np.testing.assert_allclose(
        Ridge(20).fit(x, y, groups if grouped else None)(x), expected, atol=1e-3
    )


@pytest.mark.parametrize("seed", range(8))
def test_the_penalty_is_the_one_that_scikit_learns_leave_one_out_picks(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(12, 8))
    x, y = (x - x.mean(0)) / x.std(0), x[:, :3].sum(1) + rng.normal(0, 0.7, 12)
    theirs = RidgeCV(alphas=8 * np.geomspace(1e-4, 1e2, 25)).fit(x, y)
    np.testing.assert_allclose(Ridge(8).fit(x, y)(x), theirs.predict(x), atol=1e-4)
