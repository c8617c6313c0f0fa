import copy
import json
import os
import pickle
import subprocess
import sys
import weakref

import pytest
import torch
import torchmetrics
from matplotlib.figure import Figure
from torch.testing import assert_close

import torchvqa
from tests.material import ROOT, inputs
from torchvqa.training import as_torchmetric


def test_it_is_the_mean_over_clips_in_constant_state_with_no_graph(metric):
    adapter, videos = as_torchmetric(metric), inputs(metric, clips=3, frames=3)
    scores = metric(*videos)
    source = videos[0].clone().requires_grad_()
    output = source * 1
    alive = weakref.ref(source)
    assert_close(adapter(output[:2], *(video[:2] for video in videos[1:])), scores[:2].mean())
    adapter.update(output[2], *(video[2] for video in videos[1:]))
    adapter.update(*(video[:0] for video in videos))
    del source, output
    assert alive() is None
    assert [state.numel() for state in adapter.metric_state.values()] == [2]
    assert_close(adapter.compute(), scores.mean(), rtol=1e-5, atol=1e-4)
    assert isinstance(adapter, torchmetrics.Metric)
    assert adapter.higher_is_better == metric.higher_is_better


@pytest.mark.real_opinion
@pytest.mark.slow
def test_two_processes_give_the_value_of_one_even_if_one_has_no_data(tmp_path):
    environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo", "OMP_NUM_THREADS": "1"}
    ranks = [
        subprocess.Popen(
            [sys.executable, "-m", "tests.training.two_ranks", rank, tmp_path / "store"],
            cwd=ROOT,
            env=environment if sys.platform == "linux" else None,
            stdout=subprocess.PIPE,
        )
        for rank in "01"
    ]
    expected = {}
    for metric in map(torchvqa.create, torchvqa.list_metrics()):
        mean = float(metric(*inputs(metric, clips=3, frames=3)).mean())
        expected |= {f"{metric.name} {case}": mean for case in ("uneven", "idle")}
    for rank in ranks:
        values = json.loads(rank.communicate(timeout=300)[0].splitlines()[-1])
        assert values == pytest.approx(expected, rel=1e-5, abs=1e-4)


def test_a_collection_keeps_apart_metrics_that_agree_at_first():
    modules = [torchvqa.SSIM(), torchvqa.MSSSIM(), torchvqa.Noise()]
    collection = torchmetrics.MetricCollection([as_torchmetric(module) for module in modules])
    video, reference = inputs(modules[1])
    collection.update(reference, reference)
    collection.update(video=video, reference=reference)
    both = torch.cat([reference, video]), torch.cat([reference, reference])
    expected = {type(m).__name__: m(*both[: 1 + m.needs_reference]).mean() for m in modules}
    for each in (collection, pickle.loads(pickle.dumps(collection)), copy.deepcopy(collection)):
        assert_close(each.compute(), expected)


def test_its_sums_keep_their_precision_in_a_narrow_parent():
    adapter, videos = as_torchmetric("psnr"), inputs(torchvqa.PSNR(), clips=1)
    adapter.update(*videos)
    torch.nn.Sequential(adapter).to(torch.bfloat16)
    for _ in range(300):
        adapter.update(*videos)
    assert_close(adapter.compute(), torchvqa.PSNR()(*videos)[0])
    adapter.reset()
    adapter.to("meta")
    assert [(s.dtype, s.is_meta) for s in adapter.metric_state.values()] == [(torch.float64, True)]


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "torchmetrics", None)
    monkeypatch.delitem(sys.modules, "torchvqa.training.adapter")
    with pytest.raises(ImportError, match=r"needs torchmetrics.*`train` extra"):
        _ = torchvqa.training.as_torchmetric


def test_it_takes_torchmetrics_names_beside_a_torchmetrics_metric():
    video, reference = inputs(torchvqa.SSIM())
    collection = torchmetrics.MetricCollection(
        [as_torchmetric("psnr"), as_torchmetric("dct"), torchmetrics.MeanSquaredError()]
    )
    values = collection(preds=video, target=reference)
    assert_close(values["PSNR"], torchvqa.PSNR()(video, reference).mean())
    assert_close(values["DCT"], torchvqa.DCT()(video).mean())
    with pytest.raises(TypeError, match="one of video and preds"):
        collection["PSNR"].update(video, preds=video)


def test_pictures_are_scored_one_by_one_as_torchmetrics_scores_them():
    video, reference = (2 * clips[:, 0] - 1 for clips in inputs(torchvqa.SSIM(), clips=3))
    peer = torchmetrics.image.PeakSignalNoiseRatio(data_range=2.0, dim=(1, 2, 3))
    ours = as_torchmetric("psnr", images=True, data_range=(-1, 1))
    ours.update(video[:2], reference[:2])
    ours.update(video[2], reference[2])
    ours.update(video[:0], reference[:0])
    assert_close(ours.compute(), peer(video, reference))
    assert abs(as_torchmetric("psnr", data_range=(-1, 1))(video, reference) - ours.compute()) > 0.5
    with pytest.raises(ValueError, match=r"pass \(N, C, H, W\)"):
        ours.update(video[None], reference[None])
    with pytest.raises(ValueError, match="noise needs at least 3 frames"):
        as_torchmetric("noise", images=True)


def test_it_plots():
    adapter, (video, reference) = as_torchmetric("ssim"), inputs(torchvqa.SSIM())
    values = [adapter(video[i], reference[i]) for i in range(2)]
    axes = adapter.plot(values, ax=Figure().subplots())[1]
    assert list(axes.lines[0].get_ydata()) == pytest.approx([float(value) for value in values])
    assert adapter.plot(ax=Figure().subplots())[1].get_ylabel() == "SSIM"
