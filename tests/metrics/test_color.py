"""The metrics that see colour punish its loss, and serve as losses."""

import pytest
import torch

import torchvqa
from benchmarks.restoration import Restorer, damaged, mean_score, trained
from tests.material import scene
from torchvqa.synth import Damage, distort_file
from torchvqa.video import write_video

# How far below a plain encode one with wrong colours must score.
DROPS = {"ssimulacra2": 40, "cvvdp": 1.5, "vmaf_v1": 15, "xpsnr": 8}


@pytest.mark.parametrize("size", [(144, 176), (540, 960)])
def test_a_grey_or_swapped_encode_scores_far_below_the_plain_one(tmp_path, size):
    write_video(source := tmp_path / "source.mp4", scene(3, *size, rgb=True), codec="lossless")
    results = []
    for name, change in enumerate(({}, {"saturation": 0}, {"swap_chroma": True})):
        distort_file(source, path := tmp_path / f"{name}.mp4", Damage(level=22, **change))
        results.append(torchvqa.score(path, ["vmaf", *DROPS], reference=source))
    plain, *broken = results
    for result in broken:
        assert result.scores["vmaf"] == pytest.approx(plain.scores["vmaf"], abs=3)
        for name, drop in DROPS.items():
            assert result.scores[name] < plain.scores[name] - drop, name
    assert [any("colours of 100%" in w for w in r.warnings) for r in results] == [False, True, True]


@pytest.mark.parametrize("name", ["ssimulacra2", "cvvdp"])
@pytest.mark.slow
def test_200_steps_improve_a_restoring_network_and_keep_its_psnr(name):
    torch.manual_seed(0)
    clean = [scene(1, 96, 128, seed=seed, rgb=True) for seed in range(4)]
    *seen, unseen = [(damaged(each, seed), each) for seed, each in enumerate(clean)]
    metric, psnr, before = torchvqa.create(name), torchvqa.PSNR(channels="all"), Restorer(8)
    after = trained(before, metric.loss, seen, steps=200, rate=3e-3, side=48, batch=2)
    lacks = [metric.best_score - mean_score(metric, each, [unseen]) for each in (before, after)]
    assert lacks[1] < 0.95 * lacks[0]
    assert mean_score(psnr, after, [unseen]) > mean_score(psnr, before, [unseen]) - 1


@pytest.mark.parametrize("name", ["ssimulacra2", "cvvdp"])
def test_the_loss_is_the_distance_from_the_best_score_and_its_gradient_removes_a_cast(name):
    metric, clean = torchvqa.create(name), 0.1 + 0.8 * scene(1, 128, 128, rgb=True)
    cast = torch.tensor(0.02, requires_grad=True)
    video = damaged(clean, 0) + cast
    loss, distance = metric.loss(video, clean), metric.best_score - metric(video, clean)
    assert loss == distance
    slopes = [torch.autograd.grad(each, cast, retain_graph=True)[0] for each in (loss, distance)]
    assert slopes[0] > 1.5 * slopes[1].abs()
