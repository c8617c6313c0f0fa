"""What every registered metric promises. A new metric is held to it by being registered."""

import copy
from contextlib import nullcontext

import pytest
import torch
from torch._subclasses import FakeTensorMode
from torch.testing import assert_close

import torchvqa
from tests.material import can_fake_cuda, inputs
from torchvqa.core import running
from torchvqa.metrics import Stream


def same(actual, expected):
    assert_close(actual, expected, rtol=1e-6, atol=1e-4)


def test_is_exported_under_its_class_name(metric):
    assert getattr(torchvqa, type(metric).__name__) is type(metric)


@pytest.mark.parametrize("rgb", [False, True])
def test_shapes(metric, rgb):
    videos = inputs(metric, rgb=rgb)
    rows = 4 - metric.window + 1
    assert metric(*videos).shape == (2,)
    assert metric.loss(*videos).shape == ()
    features = metric.features(*videos)
    assert tuple(features) == metric.feature_names
    assert {value.shape for value in features.values()} == {(2,)}
    assert {value.shape for value in metric.frames(*videos).values()} == {(2, rows)}
    for heat in metric.maps(*videos).values():
        assert (heat.ndim, *heat.shape[:2]) == (4, 2, rows)


def test_one_clip_has_no_batch_axis(metric):
    clip = [video[0] for video in inputs(metric)]
    assert metric(*clip).shape == ()
    assert {value.shape for value in metric.features(*clip).values()} == {()}
    assert {value.ndim for value in metric.frames(*clip).values()} == {1}


def test_rgb_is_scored_as_its_video_range_luma(metric):
    videos = inputs(metric, rgb=True)
    if metric.needs_color:  # Then this holds for grey.
        videos = [video[:, :, :1].expand_as(video) for video in videos]
    weights = torch.tensor([0.2126, 0.7152, 0.0722], dtype=torch.float64)[:, None, None]
    lumas = [(16 + 219 * (video * weights).sum(2, keepdim=True)) / 255 for video in videos]
    assert_close(metric(*(video.double() for video in videos)), metric(*lumas))


def test_dtypes(metric):
    videos = inputs(metric)
    expected = metric(*videos)
    assert expected.dtype == torch.float32
    same(metric(*((video * 255).round().byte() for video in videos)), expected)
    double = metric(*(video.double() for video in videos))
    assert_close(double, expected.double(), rtol=2e-3, atol=1e-4)
    for dtype in (torch.float16, torch.bfloat16):
        narrow = [video.to(dtype) for video in videos]
        same(metric(*narrow), metric(*(video.float() for video in narrow)))
    with pytest.raises(TypeError, match=r"uint8.*int64"):
        metric(*(video.long() for video in videos))


def test_batch_neighbours_do_not_matter(metric):
    videos = inputs(metric, clips=3)
    alone = torch.stack([metric(*(video[i] for video in videos)) for i in range(3)])
    assert len(set(alone.tolist())) == 3
    same(metric(*videos), alone)


@pytest.mark.parametrize("fault", [torch.nan, torch.inf])
def test_a_non_finite_pixel_spoils_its_own_clip_only(metric, fault):
    videos = inputs(metric, clips=3)
    expected = metric(*videos)
    videos[0][1, -1, 0, -1, -1] = videos[0][1, 0, 0, 0, 0] = fault
    scores = metric(*videos)
    assert scores[1].isnan()
    same(scores[::2], expected[::2])


@pytest.mark.parametrize("chunk", [1, 7, 9])
def test_chunks_do_not_matter(metric, chunk):
    videos = inputs(metric, frames=9)
    stream = Stream(metric)
    for pieces in zip(*(video.split(chunk, dim=1) for video in videos), strict=True):
        stream.push(*pieces)
    assert_close(stream.frames(), metric.frames(*videos), rtol=1e-4, atol=1e-5)
    same(metric.predict(metric.pool(stream.frames())), metric(*videos))


def test_spans_do_not_matter(metric, monkeypatch):
    videos = inputs(metric, frames=9)
    expected = metric(*videos)
    monkeypatch.setattr(running, "_SPAN_PIXELS", 1)
    same(metric(*videos), expected)


def test_the_untiled_path_of_other_devices_agrees(metric, monkeypatch):
    videos = inputs(metric)
    expected = metric(*videos)
    monkeypatch.setattr(torchvqa.runtime.tiling, "_TILED_DEVICES", ())
    monkeypatch.setenv("TORCHVQA_KERNELS", "0")
    assert_close(metric(*videos), expected, rtol=2e-3, atol=1e-4)


def test_memory_layout_does_not_matter_and_input_is_left_alone(metric):
    videos = inputs(metric)
    strided = [video.permute(4, 3, 2, 1, 0).contiguous().permute(4, 3, 2, 1, 0) for video in videos]
    same(metric(*strided), metric(*videos))
    assert_close([*videos, *strided], 2 * inputs(metric), rtol=0, atol=0)


def test_state_dict_and_copies_round_trip(metric):
    videos = inputs(metric)
    other = torchvqa.create(metric.name, trainable=True)
    for tensor in other.state_dict().values():
        tensor.zero_()
    other.load_state_dict(metric.state_dict())
    same(other(*videos), metric(*videos))
    same(copy.deepcopy(metric)(*videos), metric(*videos))


def test_the_least_input_is_scored_and_less_is_refused(metric):
    size, frames = metric.min_size, metric.min_frames
    least = [video[:, :frames, :, :size, :size] for video in inputs(metric)]
    assert metric(*least).isfinite().all()
    for cut in (lambda v: v[..., 1:, :], lambda v: v[..., 1:]):
        with pytest.raises(ValueError, match=f"{metric.name} needs frames of at least {size}×"):
            metric(*map(cut, least))
    with pytest.raises(ValueError, match=f"{metric.name} needs at least {frames} frame"):
        metric(*(video[:, 1:] for video in least))


def test_misuse_is_named(metric):
    videos = inputs(metric, rgb=True)
    with pytest.raises(ValueError, match=r"permute\(0, 1, 4, 2, 3\)"):
        metric(*(video.movedim(2, -1) for video in videos))
    with pytest.raises(ValueError, match=r"\(T, C, H, W\)"):
        metric(*(video[0, 0] for video in videos))
    with pytest.raises(TypeError, match="must be a tensor"):
        metric(*(video.numpy() for video in videos))
    with pytest.raises(ValueError, match="reference"):
        metric(*(videos[:1] if metric.needs_reference else 2 * videos))
    if metric.needs_reference:
        with pytest.raises(ValueError, match="same shape"):
            metric(videos[0], videos[1][:, 1:])


@pytest.mark.parametrize("device", ["meta", "cuda"])
@pytest.mark.slow
def test_no_stray_cpu_tensor_or_host_sync(metric, device):
    """Neither kind of tensor has values, so reading one, or a data-dependent shape, raises."""
    if device == "cuda" and not can_fake_cuda():
        pytest.skip("this torch cannot fake CUDA tensors here")
    shapes = [video.shape for video in inputs(metric, rgb=True)]
    with FakeTensorMode(allow_non_fake_inputs=True) if device == "cuda" else nullcontext():
        metric.to(device)
        videos = [torch.empty(shape, device=device) for shape in shapes]
        results = [*metric.maps(*videos).values(), metric.predict(metric.features(*videos))]
        loss = metric.loss(videos[0].requires_grad_(), *videos[1:])
        # A backward pass on fake CUDA tensors would start CUDA's own threads.
        results += torch.autograd.grad(loss, videos[0]) if device == "meta" else [loss]
    assert {result.device.type for result in results} == {device}


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_a_gpu_agrees_with_the_cpu(metric):
    videos = inputs(metric)
    results = []
    for device in ("cpu", "cuda"):
        moved = [video.to(device).clone().requires_grad_() for video in videos]
        score = metric.to(device)(*moved)
        results.append((score.cpu(), torch.autograd.grad(score.sum(), moved[0])[0].cpu()))
    assert_close(results[1][0], results[0][0], rtol=2e-3, atol=1e-4)
    assert (results[1][1] - results[0][1]).norm() < 0.1 * results[0][1].norm()
