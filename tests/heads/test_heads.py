import json
import pickle

import numpy as np
import pytest
import safetensors.torch
import torch
from scipy.io import loadmat
from scipy.special import expit
from scipy.stats import spearmanr
from sklearn.svm import SVR

import torchvqa
from tests.material import DATA, needs_data, noisy, scene
from torchvqa.evaluation import read_scores, source_splits
from torchvqa.heads import (
    MLP,
    LinearSVR,
    LocalAlignment,
    Logistic,
    Provenance,
    align_sources,
    load_head,
    mlp,
    save_head,
)

MAKERS = {
    "mlp": lambda: MLP(3),
    "svr": lambda: LinearSVR(3),
    "sigmoid": Logistic,
    "power": lambda: Logistic(form="power"),
    "alignment": lambda: LocalAlignment(3),
}


def problem(rows, features, seed=0):
    """The last feature takes ten values, as a source's would."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, features))
    if features > 1:
        x[:, -1] = np.arange(rows) % 10
    return x, 3 + np.tanh(x[:, 0]) + rng.normal(0, 0.1, rows)


@pytest.fixture(params=MAKERS)
def make(request):
    return MAKERS[request.param]


def test_fitting_is_deterministic_and_ignores_units_and_modes(make):
    x, y = problem(60, make().n_features)
    state = torch.get_rng_state()
    expected = make().fit(x, y)(x)
    assert spearmanr(expected, y).statistic > 0.9
    with torch.inference_mode(), torch.autocast("cpu"):
        assert make().fit(torch.tensor(x), y.tolist())(x).equal(expected)
    rescaled = make().fit(x * 1e4 + 5e4, y * 100)(x * 1e4 + 5e4)
    torch.testing.assert_close(rescaled / 100, expected, atol=0.05, rtol=0)
    assert torch.get_rng_state().equal(state)


def test_constant_features_and_targets(make):
    x, y = problem(40, make().n_features)
    if not isinstance(make(), LocalAlignment):
        assert make().fit(x, y * 0 + 2)(x).numpy() == pytest.approx(2, abs=0.01)
    x[:, 1 % x.shape[1]] = 7
    assert make().fit(x, y)(x).isfinite().all()


def test_a_file_and_a_state_dict_give_the_head_back(make, tmp_path):
    x, y = problem(40, make().n_features)
    head, other = make().fit(x, y), make()
    head.provenance = Provenance("dct", {"power": 4.0}, ("a",), "DMOS of é", False)
    save_head(head, tmp_path / "h.safetensors")
    loaded = load_head(tmp_path / "h.safetensors")
    other.load_state_dict(head.state_dict())
    assert loaded(x).equal(head(x))
    assert other(x).equal(head(x))
    assert (type(loaded), loaded.provenance) == (type(head), head.provenance)
    assert not any(parameter.requires_grad for parameter in loaded.parameters())


def test_misuse(make, tmp_path):
    x, y = problem(20, make().n_features)
    with pytest.raises(RuntimeError, match="untrained"):
        make()(x)
    with pytest.raises(ValueError, match="untrained"):
        save_head(make(), tmp_path / "h")
    with pytest.raises(ValueError, match="expected"):
        make().fit(x, y[1:])
    with pytest.raises(ValueError, match="expected"):
        make().fit(x, y)(np.ones((2, 9)))
    x[4, 0] = np.nan
    with pytest.raises(ValueError, match="row 4"):
        make().fit(x, y)


@pytest.mark.parametrize(("rows", "limit"), [(40, 0.35), (1200, 0.08)])
def test_the_mlp_generalises_with_its_defaults(rows, limit):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (rows + 500, 6))
    truth = np.sin(2 * x[:, 0]) + x[:, 1] ** 2 - 0.5 * x[:, 2]
    head = MLP(6).fit(x[:rows], truth[:rows] + rng.normal(0, 0.2, rows))
    assert np.std(head(x[rows:]).numpy() - truth[rows:]) < limit


def test_the_svr_agrees_with_scikit_learn():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 5))
    y = x @ rng.normal(size=5) + rng.standard_t(2, 200)
    x, y = (x - x.mean(0)) / x.std(0), (y - y.mean()) / y.std()
    for cost, epsilon in ((1, 0.1), (0.02, 0.5)):
        expected = SVR(kernel="linear", C=cost, epsilon=epsilon, tol=1e-8).fit(x, y).predict(x)
        actual = LinearSVR(5, cost=cost, epsilon=epsilon).fit(x, y)(x)
        np.testing.assert_allclose(actual, expected, atol=0.01)


@pytest.mark.parametrize("falling", [False, True])
def test_both_logistics_recover_their_own_curves(falling):
    x, (a, b) = np.linspace(20, 50, 40), (1, 5)[:: -1 if falling else 1]
    sigmoid = (b - a) / (1 + np.exp(-(x - 33) / 4)) + a
    power = (b - a) / (1 + ((x - 18) / 9) ** -2.5) + a
    np.testing.assert_allclose(Logistic().fit(x, sigmoid)(x), sigmoid, atol=1e-3)
    np.testing.assert_allclose(Logistic(form="power").fit(x, power)(x), power, atol=1e-3)


def test_the_mapper_recovers_known_parameters():
    truth = {
        "w": [0.3, 0.4, 0.1, -0.1, 0.2],
        "a1": -0.2,
        "alpha": [9, -8, 3, 6],
        "beta": [4.7, 1.4, 2.2, 0.6],
    }
    rng = np.random.default_rng(0)
    f, f0 = rng.uniform(0, 1, (300, 6)), rng.uniform(0.3, 1, 60).repeat(5)
    aligned = np.polyval(truth["alpha"][::-1], f0) * (f @ [*truth["w"], 0.1] - 0.2)
    x, y = np.column_stack([f, f0]), 3.3 * expit((aligned - 2.2) / 0.6) + 1.4
    head = LocalAlignment().fit(x, y)
    assert sum(parameter.numel() for parameter in head.parameters()) == 14
    found = head.coefficients()
    np.testing.assert_allclose(LocalAlignment.from_coefficients(**found)(x), y, atol=1e-3)
    # The cubic and the logistic's middle and width share one factor that no data can decide.
    factor = 0.6 / found["beta"][3]
    assert [*found["w"], found["a1"]] == pytest.approx([*truth["w"], -0.2], abs=1e-3)
    assert np.multiply(found["alpha"], factor) == pytest.approx(truth["alpha"], abs=0.02)
    assert [*found["beta"][:2], found["beta"][2] * factor] == pytest.approx(
        truth["beta"][:3], abs=1e-3
    )


def test_supervised_alignment_finds_each_sources_line():
    x, sources = np.tile(np.arange(4.0), 3), np.repeat(["b", "a", "c"], 4)
    y = x * np.repeat([2, 1, 3], 4) + np.repeat([0, 5, -1], 4)
    result = align_sources(x, y, sources)
    assert result.scales * result.weights == pytest.approx([1, 2, 3])
    assert result.offsets == pytest.approx([5, 0, -1], abs=1e-9)
    assert result.aligned_fit == pytest.approx(y, abs=1e-9)


def test_any_metric_takes_a_head_and_its_direction():
    x = np.linspace(20, 50, 20)
    head, clean = Logistic().fit(x, 100 * expit((35 - x) / 5)), scene(2)
    head.provenance = Provenance(higher_is_better=False)
    metric, video = torchvqa.PSNR(head=head), noisy(clean, 5)
    expected = 100 * expit((35 - float(torchvqa.PSNR()(video, clean))) / 5)
    assert float(metric(video, clean)) == pytest.approx(expected, abs=0.01)
    assert metric.loss(video, clean) > metric.loss(noisy(clean, 1), clean)


@pytest.mark.parametrize("trainable", [False, True])
def test_a_head_learns_only_when_trainable(trainable):
    metric = torchvqa.DCT(trainable=trainable)
    metric.loss(scene(1, 32, 32).requires_grad_()).backward()
    assert {parameter.grad is not None for parameter in metric.parameters()} == {trainable}


@pytest.mark.parametrize(
    ("provenance", "message"),
    [
        (Provenance(metric="laplacian"), "fitted for laplacian, not for dct"),
        (Provenance("dct", {"bins": 101}), "bins=101, not 201"),
        (Provenance(feature_names=("mjsd", "jsd", "sharpness")), "takes jsd, which dct lacks"),
        (Provenance(), "takes 3 features, but dct gives it 6"),
    ],
)
def test_a_head_that_does_not_fit_is_refused_by_name(provenance, message):
    head = LinearSVR(3).fit(*problem(20, 3))
    head.provenance = provenance
    with pytest.raises(ValueError, match=message):
        torchvqa.create("dct", head=head)
    with pytest.raises(ValueError, match="untrained"):
        torchvqa.create("dct", head=MLP(6))


def test_foreign_newer_and_damaged_files(tmp_path):
    tensors = LinearSVR(3).fit(*problem(20, 3)).state_dict()

    def saved(**record):
        return safetensors.torch.save(tensors, {"torchvqa.head": json.dumps(record)})

    cases = {
        "is a safetensors file": pickle.dumps(tensors),
        "but not a torchvqa head": safetensors.torch.save(tensors),
        "upgrade torchvqa": saved(format_version=2),
        "damaged": saved(format_version=1, kind="svr", config={"n_features": 10**10}),
    }
    for message, content in cases.items():
        (tmp_path / "h").write_bytes(content)
        with pytest.raises(ValueError, match=message):
            load_head(tmp_path / "h")


@needs_data
@pytest.mark.parametrize("kind", [MLP, LinearSVR])
@pytest.mark.parametrize(("name", "least"), [("KONVID_1K", 0.75), ("LIVE_VQC", 0.74)])
@pytest.mark.slow
def test_human_scores_from_published_features(kind, name, least):
    folder = DATA / "scores" / "videval"
    x = loadmat(folder / f"{name}_VIDEVAL_feats.mat")["feats_mat"]
    y = read_scores(folder / f"{name}_metadata.csv").scores
    x, y = x[np.isfinite(x).all(1)], y[np.isfinite(x).all(1)]
    tests = source_splits(np.arange(len(y)), "80-20", most=11)
    results = [spearmanr(kind(60).fit(x[~t], y[~t])(x[t]), y[t]).statistic for t in tests]
    assert np.median(results) >= least


@needs_data
def test_local_alignment_improves_on_the_global_fit_of_human_scores():
    folder = DATA / "scores" / "avt_uhd_1"
    table = read_scores(folder / "mos_ci.csv", join=[folder / "objective_scores.csv"])
    x = np.column_stack(list(table.columns(["psnr_score", "ssim_score", "msssim_score"]).values()))
    result = align_sources(x, table.scores, table.sources)
    assert np.std(result.aligned_fit - table.scores) < 0.9 * np.std(
        result.global_fit - table.scores
    )


def test_f0_is_held_at_the_ends_of_the_range_that_was_fitted():
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.normal(size=(60, 2)), np.repeat([0.5, 0.6, 0.7, 0.8, 0.9], 12)])
    head = LocalAlignment(3).fit(x, np.tanh(x[:, 0] * x[:, 2] / 2))
    at = {f0: float(head([[0.7, 0, f0]])) for f0 in (0.1, 0.5, 0.51, 0.89, 0.9, 3)}
    assert [at[0.1], at[3]] == pytest.approx([at[0.5], at[0.9]], abs=1e-5)
    assert min(at[0.51] - at[0.5], at[0.9] - at[0.89]) > 1e-3


def test_the_mlps_inner_folds_keep_each_source_together(monkeypatch):
    masks, make = [], mlp._Networks
    monkeypatch.setattr(
        mlp, "_Networks", lambda x, y, seen, *rest: masks.append(seen) or make(x, y, seen, *rest)
    )
    x = np.random.default_rng(0).normal(size=(40, 2))
    MLP(2, hidden=2).fit(x, x[:, 0], np.arange(40) // 4)
    by_source = masks[0][:5].reshape(5, 10, 4)
    assert (by_source == by_source[..., :1]).all()
    assert ((~by_source).sum(0) == 1).all()


@pytest.mark.parametrize(
    "make",
    [
        lambda: MLP(0),
        lambda: MLP("3"),
        lambda: LinearSVR(3, cost=0),
        lambda: LinearSVR(3, epsilon=-1),
    ],
)
def test_impossible_settings_are_refused(make):
    with pytest.raises(ValueError, match="got"):
        make()


@pytest.mark.parametrize(("features", "gain"), [(3, 1), (27, 8)])
def test_the_mlp_ends_at_a_minimum_of_its_stated_loss(features, gain):
    """The pseudo-Huber loss plus the decay, differentiated by autograd."""
    x, y = map(torch.from_numpy, problem(200, features))
    head = MLP(features, decay=3).fit(x, y).double().requires_grad_()
    errors = (head(x) - y) / head.target[1]
    penalty = (head.inner * gain).square().sum() + (head.outer[:-1] / gain).square().sum()
    loss = (0.25 * ((1 + (errors / 0.5).square()).sqrt() - 1)).sum() + 3 * penalty / 2
    inner, outer = torch.autograd.grad(loss, [head.inner, head.outer])
    assert max((inner / gain).abs().max(), outer[-1].abs()) < 0.05
    assert errors.std() < 0.3


def test_logarithms_let_the_mlp_follow_a_feature_over_orders_of_magnitude(tmp_path):
    x = np.geomspace(0.01, 1000, 80)[:, None]
    y = np.arcsinh(x[:, 0] / (np.median(x) / 20))
    save_head(MLP(1, logarithms=True).fit(x, y), tmp_path / "h.safetensors")
    errors = [
        np.abs(h(x).numpy() - y).max()
        for h in (load_head(tmp_path / "h.safetensors"), MLP(1).fit(x, y))
    ]
    assert errors[0] < 0.1 < 0.5 < errors[1]


def test_a_file_whose_weights_are_not_finite_is_refused(tmp_path):
    head = LinearSVR(3).fit(*problem(20, 3))
    head.weight[0] = torch.nan
    save_head(head, tmp_path / "h.safetensors")
    with pytest.raises(ValueError, match="not finite"):
        load_head(tmp_path / "h.safetensors")
