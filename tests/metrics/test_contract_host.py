"""What every registered metric promises to the program that it is a part of."""

import copy
import pickle
from functools import partial

import pytest
import safetensors.torch
import torch
from torch import nn
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode

import torchvqa
from tests.material import can_fake_cuda, inputs, rand
from torchvqa.core.head_slot import WEIGHTS
from torchvqa.heads import LinearSVR, load_head, save_head
from torchvqa.metrics import Stream

WITH_WEIGHTS = ["aligned", "bliinds", "blind", "dct", "laplacian"]


def short(metric):
    return inputs(metric, clips=1, frames=3)


def model_with(metric):
    return nn.ModuleDict({"model": nn.Linear(2, 2), "judge": metric})


def released_state(name):
    """What a checkpoint held of a metric when shipped weights were still saved in it."""
    parts = {"network" if name == "blind" else "head": name}
    parts |= {"frame_head": "bliinds_frame"} if name == "bliinds" else {}
    return {
        f"{part}.{key}": value
        for part, stem in parts.items()
        for key, value in safetensors.torch.load_file(WEIGHTS / f"{stem}.safetensors").items()
    }


def test_adding_a_metric_changes_no_checkpoint(metric):
    checkpoint = nn.ModuleDict({"model": nn.Linear(2, 2)}).state_dict()
    parent, expected = model_with(metric), metric(*short(metric))
    for assign in (False, True):
        parent.requires_grad_().load_state_dict(checkpoint, assign=assign)
        assert parent.state_dict().keys() == checkpoint.keys()
    assert metric(*short(metric)).equal(expected)
    assert not pickle.loads(pickle.dumps(metric)).double().state_dict()


@pytest.mark.parametrize("name", WITH_WEIGHTS)
def test_a_checkpoint_that_holds_shipped_weights_loads_strictly(name):
    metric, state = torchvqa.create(name), released_state(name)
    expected = metric(*short(metric))
    metric.load_state_dict(state)
    assert (metric.state_dict(), metric(*short(metric))) == ({}, expected)

    # Values that were trained count, are saved again, and go when an earlier state comes back.
    metric.load_state_dict({key: value * 1.01 for key, value in state.items()})
    assert metric(*short(metric)) != expected
    assert safetensors.torch.load(safetensors.torch.save(metric.state_dict())).keys() == set(state)
    metric.load_state_dict({})
    assert metric(*short(metric)) == expected

    del state[min(state)]
    with pytest.raises(RuntimeError, match="Missing key"):
        metric.load_state_dict(state)


def test_a_trainable_head_is_saved_also_once_it_is_frozen_again():
    metric, fresh = torchvqa.DCT(trainable=True), torchvqa.DCT()
    assert metric.state_dict().keys() == released_state("dct").keys()
    metric.loss(*short(metric)).backward()
    torch.optim.SGD(metric.parameters(), lr=1e-3).step()
    assert fresh(*short(metric)) != metric(*short(metric))
    fresh.load_state_dict(metric.requires_grad_(False).state_dict())
    assert fresh(*short(metric)) == metric(*short(metric))


def test_a_users_own_weights_are_saved(tmp_path):
    head = LinearSVR(6).fit(rand(40, 6), rand(40, seed=1))
    assert torchvqa.DCT(head=head).state_dict().keys() == {f"head.{k}" for k in head.state_dict()}
    with pytest.raises(RuntimeError, match="Missing key"):
        torchvqa.DCT(head=head).load_state_dict({})
    own = torchvqa.Blind(weights=WEIGHTS / "blind.safetensors").state_dict()
    assert safetensors.torch.load(safetensors.torch.save(own)).keys() == set(
        released_state("blind")
    )
    save_head(torchvqa.DCT().head, tmp_path / "head")
    assert load_head(tmp_path / "head").fitted


def made_in_inference_mode(name):
    with torch.inference_mode():
        metric = torchvqa.create(name).double().float()
        metric(*short(metric))
    return metric


def made_on_meta(name):
    with torch.device("meta"):
        parent = model_with(torchvqa.create(name))
    parent.to_empty(device="cpu").load_state_dict(model_with(nn.Identity()).state_dict())
    return parent["judge"]


def assigned_on_meta(name):
    with torch.device("meta"):
        parent = model_with(torchvqa.create(name))
    parent.load_state_dict(model_with(nn.Identity()).state_dict(), assign=True)
    return parent.cpu()["judge"]


def moved_through_meta(name):
    parent = copy.deepcopy(model_with(torchvqa.create(name)).to("meta").bfloat16())
    return parent.to_empty(device="cpu")["judge"]


@pytest.mark.parametrize(
    "make", [made_in_inference_mode, made_on_meta, assigned_on_meta, moved_through_meta]
)
def test_however_its_parent_was_built_it_scores_and_trains(metric, make):
    video, *reference = short(metric)
    other = make(metric.name)
    assert_close(dict(other.named_buffers()), dict(metric.named_buffers()), rtol=0, atol=0)
    loss = other.loss(video.requires_grad_(), *reference)
    assert_close(loss, metric.loss(video, *reference), rtol=0, atol=0)
    assert torch.autograd.grad(loss, video)[0].any()


def test_a_head_that_was_loaded_or_fitted_in_inference_mode_trains():
    with torch.inference_mode():
        heads = load_head(WEIGHTS / "dct.safetensors"), LinearSVR(6).fit(rand(9, 6), rand(9))
    for head in heads:
        metric = torchvqa.DCT(head=head, trainable=True)
        metric.loss(*short(metric)).backward()
        assert all(weight.grad is not None for weight in head.parameters())


@pytest.mark.parametrize("span", [(-1, 1), (0, 255)])
def test_floats_in_another_range(metric, span):
    videos = [video.double() for video in inputs(metric, clips=1, frames=3, rgb=True)]
    spanning = [video * (span[1] - span[0]) + span[0] for video in videos]
    other = torchvqa.create(metric.name, data_range=span)
    assert_close(other.features(*spanning), metric.features(*videos), rtol=1e-4, atol=1e-5)
    stream = Stream(other)
    stream.push(*spanning)
    assert_close(stream.frames(), metric.frames(*videos), rtol=1e-4, atol=1e-5)
    levels = [(video * 255).round().byte() for video in videos]
    assert other(*levels).equal(metric(*levels))


def test_the_range_of_tensors_has_no_bearing_on_files(pair):
    signed = [torchvqa.create(name, data_range=(-1, 1)) for name in ("psnr", "dct")]
    result = torchvqa.score(pair[0], signed, reference=pair[1])
    assert result == torchvqa.score(pair[0], ["psnr", "dct"], reference=pair[1])
    assert signed[0](-torch.ones(1, 1, 4, 4), torch.ones(1, 1, 4, 4)) == 0


def test_the_range_holds_for_a_noise_patch_and_beside_a_sources_number():
    chart, patch = rand(1, 1, 64, 64), 0.5 + rand(2, 1, 32, 32, seed=1) / 4
    signed = torchvqa.TPR(noise_patch=2 * patch - 1, data_range=(-1, 1))
    assert_close(
        signed(2 * chart - 1, 2 * chart - 1), torchvqa.TPR(noise_patch=patch)(chart, chart)
    )
    assert_close(
        torchvqa.Aligned(data_range=(0, 256))(256 * chart, 1.2), torchvqa.Aligned()(chart, 1.2)
    )


@pytest.mark.parametrize("span", [255, (1, 1), (1, 0), (0, 1, 2), "01", (0, float("inf"))])
def test_a_bad_range_is_named(span):
    with pytest.raises(ValueError, match=r"data_range must be \(low, high\)"):
        torchvqa.SSIM(data_range=span)


def allow(request, backends, precision):
    for backend in backends:
        request.addfinalizer(partial(setattr, backend, "fp32_precision", backend.fp32_precision))
        backend.fp32_precision = precision


class Products(TorchDispatchMode):
    """Notes the products that torch would round, and the settings that each operator ran under."""

    def __init__(self, backends):
        super().__init__()
        self.backends, self.settings, self.rounded = backends, set(), []

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        self.settings.add(tuple(backend.fp32_precision for backend in self.backends))
        name = operator.__name__.partition(".")[0].strip("_")
        is_product = name in ("mm", "bmm", "addmm", "baddbmm", "mv", "convolution")
        refuses_tf32 = operator is torch.ops.aten._convolution.default and not args[-1]
        if is_product and args[0].dtype == torch.float32 and not refuses_tf32:
            self.rounded.append(name)
        return operator(*args, **kwargs or {})


@pytest.mark.parametrize("name", [*torchvqa.list_metrics(), "fast", "flat"])
def test_reduced_precision_is_avoided_without_touching_its_settings(name, request):
    others = {"fast": torchvqa.PVI(denoiser="fast"), "flat": torchvqa.Noise(estimator="flat")}
    metric = others.get(name) or torchvqa.create(name)
    videos, backends = short(metric), (torch.backends.mkldnn.matmul, torch.backends.mkldnn.conv)
    expected = metric(*videos)
    allow(request, backends, "bf16")
    with Products(backends) as seen:
        actual = metric(*videos)
        metric.maps(*videos)
        metric.loss(videos[0].requires_grad_(), *videos[1:])
    assert (seen.settings, seen.rounded) == ({("bf16", "bf16")}, [])
    assert_close(actual, expected, rtol=2e-3, atol=1e-4)


@pytest.mark.skipif(not can_fake_cuda(), reason="this torch cannot fake CUDA tensors here")
@pytest.mark.slow
def test_tf32_is_avoided_on_cuda_without_touching_its_settings(metric, request):
    backends = (torch.backends.cuda.matmul, torch.backends.cudnn.conv)
    allow(request, backends, "tf32")
    shapes = [video.shape for video in short(metric)]
    with torch._subclasses.FakeTensorMode(allow_non_fake_inputs=True):
        metric.to("cuda")
        with Products(backends) as seen:
            metric(*(torch.empty(shape, device="cuda") for shape in shapes))
    assert seen.settings == {("tf32", "tf32")}
    # Only the backbone's stay in float32: up to six products in each block, and one before them.
    assert 0 < len(seen.rounded) <= 73 if metric.downloads else not seen.rounded


def test_tf32_in_the_backbone_hardly_moves_the_score(monkeypatch):
    def cut(values):
        return (values.contiguous().view(torch.int32) & ~0x1FFF).view(torch.float32)

    metric = torchvqa.create("opinion")
    (videos,) = inputs(metric, rgb=True)
    exact = metric(videos)
    monkeypatch.setattr(
        "torchvqa.backbones.dinov2.linear", lambda x, weight, bias: cut(x) @ cut(weight).T + bias
    )
    assert 0 < (metric(videos) - exact).abs().max() < 0.2


def test_making_a_metric_uses_no_random_numbers(metric):
    before = torch.get_rng_state()
    torchvqa.create(metric.name)
    assert torch.get_rng_state().equal(before)
