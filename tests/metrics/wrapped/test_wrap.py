import json
import pickle
from functools import partial

import lpips
import piq
import pytest
import torch
from torch import nn
from torch.testing import assert_close
from torchmetrics import image

import torchvqa
from tests.material import noisy, scene
from torchvqa import wrap
from torchvqa.core import registry
from torchvqa.metrics.wrapped.named import named_class


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_CLASSES", dict(registry._CLASSES))


def clips():
    clean = torch.stack([scene(3, 64, 80, seed=seed, rgb=True) for seed in range(2)])
    return torch.stack([noisy(clip, 4 + 9 * i).clamp(0, 1) for i, clip in enumerate(clean)]), clean


def frame_by_frame(function, *videos):
    frames = zip(*(video.flatten(0, 1).split(1) for video in videos), strict=True)
    return torch.stack([function(*each).mean() for each in frames]).view(videos[0].shape[:2])


def made_lpips():
    return lpips.LPIPS(pnet_rand=True, verbose=False)


def made_pyiqa(name):
    return pytest.importorskip("pyiqa").create_metric(name, device="cpu")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("make", "name", "is_rising", "span"),
    [
        (piq.GMSDLoss, "piq_gmsdloss", False, (0, 1)),
        (lambda: piq.SSIMLoss(data_range=255), "piq_ssimloss", False, (0, 255)),
        (lambda: piq.haarpsi, "piq_haarpsi", True, (0, 1)),
        (lambda: partial(piq.mdsi, data_range=255), "piq_mdsi", False, (0, 255)),
        (made_lpips, "lpips", False, (-1, 1)),
        (lambda: image.PeakSignalNoiseRatio((-1.0, 1.0)), "torchmetrics_peak", True, (-1, 1)),
        (image.StructuralSimilarityIndexMeasure, "torchmetrics_struct", True, (0, 1)),
        (lambda: made_pyiqa("gmsd"), "pyiqa_gmsd", False, (0, 1)),
        (lambda: made_pyiqa("psnr"), "pyiqa_psnr", True, (0, 1)),
    ],
)
def test_each_frame_gets_the_librarys_own_score_and_a_gradient(make, name, is_rising, span):
    module, (video, clean) = make(), clips()
    metric = wrap(module)
    assert metric.name.startswith(name)
    assert (metric.needs_reference, metric.higher_is_better) == (True, is_rising)
    wanted = frame_by_frame(module, *(v * (span[1] - span[0]) + span[0] for v in (video, clean)))
    assert_close(metric.frames(video, clean)[metric.name], wanted.float(), rtol=1e-4, atol=1e-5)
    before = metric.loss(video.requires_grad_(), clean)
    (slope,) = torch.autograd.grad(before, video)
    assert metric.loss(video.detach() - slope.sign() / 1000, clean) < before


def test_one_with_no_reference():
    video = clips()[0]
    for module in (piq.TVLoss(), image.TotalVariation()):
        metric = wrap(module)
        assert (metric.needs_reference, metric.higher_is_better) == (False, False)
        assert_close(metric(video), frame_by_frame(module, video).mean(1))


def test_overshoot_is_taken_and_a_nan_spoils_its_own_clip():
    metric, (video, clean) = wrap(piq.SSIMLoss()), clips()
    assert metric(video * 1.2 - 0.1, clean).isfinite().all()
    video[1, 0, 0, 0, 0] = torch.nan
    assert metric(video, clean).isnan().tolist() == [False, True]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_module_is_left_alone_and_cannot_be_trained():
    module = made_lpips().train()
    parent = nn.ModuleList([metric := wrap(module)]).train().requires_grad_().bfloat16()
    assert module.training
    assert not [*parent.parameters(), *parent.state_dict()]
    assert_close(metric(*clips()), wrap(module)(*clips()), rtol=0, atol=0)
    assert metric.settings == wrap(module).settings != wrap(made_lpips()).settings


def test_files_are_sampled_and_pooled(pair):
    result = torchvqa.score(pair[0], wrap(piq.GMSDLoss(), every=5), reference=pair[1])
    video, clean = (torchvqa.read_video(path, rgb=True)[None, ::5] for path in pair)
    wanted = frame_by_frame(piq.gmsd, video, clean)[0]
    assert result.frame_numbers["piq_gmsdloss"].tolist() == [0, 5, 10]
    assert result.pooled("max")["piq_gmsdloss"] == pytest.approx(float(wanted.max()), rel=1e-3)


def test_the_command_line_scores_gates_and_evaluates(run, pair, tmp_path):
    named = "-m", "piq:GMSDLoss,torchmetrics.image:PeakSignalNoiseRatio"
    limit = "--fail-over", "piq_gmsdloss=0.0001"
    result = run("score", pair[0], "-r", pair[1], *named, *limit, "--format", "jsonl")
    assert result.exit_code == 3
    wanted = torchvqa.score(pair[0], wrap(piq.GMSDLoss()), reference=pair[1]).scores
    assert json.loads(result.stdout)["scores"]["piq_gmsdloss"] == wanted["piq_gmsdloss"]
    for level in (1, 2, 3):
        torchvqa.write_video(tmp_path / f"{level}.mkv", noisy(scene(2, 32, 32), 5 * level))
    (table := tmp_path / "t.csv").write_text("video,mos\n1.mkv,5\n2.mkv,4\n3.mkv,1\n")
    result = run("evaluate", table, "-m", "piq:TVLoss", "--format", "jsonl", "--resamples", 0)
    assert json.loads(result.stdout)["srocc"] == pytest.approx(1)


def test_a_named_one_takes_options_and_reaches_a_worker():
    metric = named_class("piq", "SSIMLoss")(kernel_size=7, every=2)
    assert metric.settings == {"name": "piq_ssimloss", "kernel_size": 7, "every": 2}
    wanted = wrap(piq.SSIMLoss(kernel_size=7), every=2)(*clips())
    assert_close(pickle.loads(pickle.dumps(metric))(*clips()), wanted)


def test_misuse_is_named():
    with pytest.raises(TypeError, match=r"piq\.DISTS\(\)"):
        wrap(piq.GMSDLoss)
    with pytest.raises(ValueError, match="does not state higher_is_better"):
        wrap(nn.MSELoss())
    with pytest.raises(ValueError, match="whole sets"):
        wrap(piq.FID())
    with pytest.raises(ValueError, match="failed on frames of 80×64"):
        wrap(piq.MultiScaleSSIMLoss())(*clips())
