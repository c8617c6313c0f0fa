"""Models from libvmaf's JSON files."""

import json
import math

import pytest
import torch

from recipes.vmaf_models import packed
from tests.material import DATA, needs_data, noisy, scene
from torchvqa import VMAF
from torchvqa.core.head_slot import WEIGHTS

SVM = "svm_type nu_svr\nkernel_type rbf\ngamma 0.5\nrho -0.2\nSV\n2 1:0.1 2:0.9 \n-1 2:0.4 \n"
MODEL = {
    "model_type": "LIBSVMNUSVR",
    "norm_type": "linear_rescale",
    "feature_names": ["VMAF_integer_feature_vif_scale1_score", "VMAF_integer_feature_adm2_score"],
    "slopes": [0.02, 2, 3],
    "intercepts": [-0.1, -1, -2],
    "model": SVM,
}


def saved(folder, **changes):
    (path := folder / "own.json").write_text(json.dumps({"model_dict": MODEL | changes}))
    return path


def test_a_users_model_has_its_own_features_order_and_sparse_vectors(tmp_path):
    clean = scene(1, 64, 64)
    features = (metric := VMAF(model=saved(tmp_path))).features(noisy(clean, 9), clean)
    x, y = 2 * features["vif_scale1"] - 1, 3 * features["adm2"] - 2
    kernels = [math.exp(-0.5 * ((x - a) ** 2 + (y - b) ** 2)) for a, b in ((0.1, 0.9), (0, 0.4))]
    expected = (2 * kernels[0] - kernels[1] + 0.2 + 0.1) / 0.02
    assert float(features["vmaf"]) == pytest.approx(expected, abs=1e-3)
    assert metric.settings["model"].endswith(" (own.json)")
    for is_enabled, score in ((False, expected), (True, 3 + expected / 2)):
        path = saved(tmp_path, score_transform={"p0": 3, "p1": 0.5, "enabled": is_enabled})
        assert float(VMAF(model=path)(noisy(clean, 9), clean)) == pytest.approx(score, abs=1e-3)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            {"feature_names": ["Cambi_feature_cambi_score", "VMAF_integer_feature_adm2_score"]},
            "needs.*cambi",
        ),
        (
            {"feature_opts_dicts": [{}, {"adm_norm_view_dist": 1.5}]},
            "sets.*adm_norm_view_dist.*for adm2",
        ),
        ({"feature_opts_dicts": [{"vif_enhn_gain_limit": 0}, {}]}, "gain limits"),
        ({"model_type": "RANDOMFOREST"}, "not a support vector regression"),
        ({"model": SVM.replace("rbf", "linear")}, "radial kernel"),
        ({"model": SVM.replace("2:0.4", "3:0.4")}, "not a libvmaf model"),
        ({"slopes": [0, 1, 1]}, "out of range"),
        ({"slopes": None}, "own.json"),
    ],
)
def test_a_model_that_cannot_be_followed_is_refused_with_the_cause(tmp_path, changes, cause):
    with pytest.raises(ValueError, match=cause):
        VMAF(model=saved(tmp_path, **changes))


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(
        ValueError, match=r"0\.6\.1, neg, 4k, 4k_neg, phone, bootstrap, v1, .*, or a libvmaf JSON"
    ):
        VMAF(model="8k")
    assert VMAF(model="vmaf_v0.6.1neg").settings == VMAF(model="NEG").settings


@needs_data
def test_the_recipe_remakes_the_shipped_file_and_netflixs_json_gives_the_same_score():
    assert packed(DATA / "vmaf") == (WEIGHTS / "vmaf.safetensors").read_bytes()
    clean = scene(2, 64, 64)
    scores = [
        VMAF(model=m)(noisy(clean, 5), clean) for m in ("neg", DATA / "vmaf/vmaf_v0.6.1neg.json")
    ]
    assert torch.equal(*scores)
