"""When a kernel runs, and that nobody can tell but by the speed."""

import numpy as np
import pytest
import torch
from torch.autograd import forward_ad
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import torchvqa
from tests.kernels.cases import CASES, Draw
from tests.material import in_8_bits, inputs, noisy, rand, scene, store
from torchvqa.metrics import Stream


class Fused(TorchDispatchMode):
    """The types that each fused operator is called with."""

    def __init__(self):
        super().__init__()
        self.types = {}

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        if operator.namespace == "torchvqa":
            self.types.setdefault(operator._opname, set()).update(
                t.dtype for t in tree_leaves(args)
            )
        return operator(*args, **kwargs or {})


def test_the_switch_changes_no_feature(metric, monkeypatch):
    videos = inputs(metric)
    with Fused() as on:
        expected = metric.features(*videos)
    monkeypatch.setenv("TORCHVQA_KERNELS", "0")
    with Fused() as off:
        assert_close(metric.features(*videos), expected, rtol=2e-3, atol=1e-4)
    assert not off.types
    assert on.types or metric.name in ("consistency", "glitch", "motion", "opinion")


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_a_trace_is_told_the_true_shapes_and_changes(name):
    tensors, constants = CASES[name](Draw(0))
    checks = ("test_schema", "test_faketensor")
    torch.library.opcheck(
        getattr(torch.ops.torchvqa, name).default, tensors, constants, test_utils=checks
    )


@pytest.mark.parametrize("name", ["psnr", "ssim", "ms_ssim"])
def test_the_fused_gradient_of_both_videos_is_autograds(name):
    metric = torchvqa.create(name)
    videos = [video.requires_grad_() for video in inputs(metric, rgb=True)]
    with Fused() as watch:
        actual = torch.autograd.grad(metric(*videos), videos, torch.tensor([1.0, -2.0]))
    wide = metric(*(video.double() for video in videos))
    expected = torch.autograd.grad(wide, videos, torch.tensor([1.0, -2.0]).double())
    assert ("ssim_gradient" in watch.types) == (name != "psnr")
    for found, wanted in zip(actual, expected, strict=True):
        assert (found - wanted).norm() < 1e-3 * wanted.norm()


def test_vmafs_fused_gradient_is_autograds():
    metric, clean = torchvqa.VMAF(), scene(2, 128, 160)
    video = noisy(clean, 6).requires_grad_()
    with Fused() as watch:
        (found,) = torch.autograd.grad(metric(video, clean), video)
    (wanted,) = torch.autograd.grad(metric(video.double(), clean.double()), video)
    assert "information_gradient" in watch.types
    assert (found - wanted).norm() < 0.02 * wanted.norm()


def test_second_forward_and_mapped_derivatives_are_those_of_float64():
    metric, reference = torchvqa.SSIM(), scene(2, 24, 30)
    video, direction = noisy(reference, 9), rand(2, 1, 24, 30) - 0.5

    def derivatives(x, y, v):
        (slope,) = torch.autograd.grad(metric(x.requires_grad_(), y), x, create_graph=True)
        with forward_ad.dual_level():
            forward = forward_ad.unpack_dual(metric(forward_ad.make_dual(x.detach(), v), y)).tangent
        mapped = torch.func.vmap(torch.func.grad(metric))(*(t.detach()[:, None] for t in (x, y)))
        return torch.autograd.grad(slope, x, v)[0], forward, mapped

    expected = derivatives(video.double(), reference.double(), direction.double())
    for found, wanted in zip(derivatives(video, reference, direction), expected, strict=True):
        assert (found - wanted).norm() < 2e-3 * wanted.norm()


def test_an_exported_metric_needs_no_operator_of_ours():
    videos = tuple(inputs(metric := torchvqa.SSIM()))
    program = torch.export.export(metric, videos)
    assert "torchvqa" not in {getattr(node.target, "namespace", "") for node in program.graph.nodes}
    assert_close(program.module()(*videos), metric(*videos))


@pytest.mark.parametrize("name", ["psnr", "ssim", "ms_ssim", "dct", "aligned", "bliinds", "pvi"])
@pytest.mark.parametrize(("layout", "peak"), [("yuv420p", 255), ("yuv420p10le", 1020)])
def test_a_files_integers_reach_the_kernels_and_score_as_its_floats(name, layout, peak, tmp_path):
    metric, clean = torchvqa.create(name), scene(3, 176, 176)[:, 0]
    dtype, paths = np.uint8 if peak == 255 else np.uint16, []
    for number, luma in enumerate((noisy(clean, 4), clean)[: 1 + metric.needs_reference]):
        planes = torch.cat([luma, torch.full((3, 88, 176), 128 / 255)], 1).clamp(0, 1)
        paths.append(
            store(tmp_path / f"{number}.mkv", (planes * peak).round().numpy().astype(dtype), layout)
        )
    with Fused() as watch:
        result = torchvqa.score(paths[0], metric, reference=(*paths, None)[1], chunk_frames=2)
    assert getattr(torch, dtype.__name__) in set().union(*watch.types.values())
    expected = metric.features(*map(torchvqa.read_video, paths))
    assert result.features[name] == pytest.approx({k: float(v) for k, v in expected.items()}, 1e-5)


def test_a_users_subclass_still_gets_floats():
    class Brighter(torchvqa.PSNR):
        def measure_frames(self, video, reference):
            return super().measure_frames(video + 0.1, reference)

    black = torch.zeros(1, 1, 8, 8, dtype=torch.uint8)
    assert float(Brighter()(black + 51, black + 51)) == pytest.approx(20, abs=1e-4)


def test_a_users_16_bit_integers_are_not_taken_for_a_decoders():
    white, black = (torch.full((1, 1, 16, 16), code, dtype=torch.uint16) for code in (65535, 0))
    (stream := Stream(torchvqa.PSNR())).push(white, black)
    assert float(torchvqa.PSNR()(white, black)) == float(stream.frames()["psnr"]) == 0
    with pytest.raises(TypeError, match="must be uint8"):
        torchvqa.PSNR()(white.to(torch.int16), black.to(torch.int16))


def test_a_stream_of_bytes_and_floats_scores_as_one_clip():
    metric, video = torchvqa.Bliinds(data_range=(-1, 1)), in_8_bits(scene(5, 40, 40))
    stream = Stream(metric)
    stream.push((video[:2] * 255).round().byte())
    stream.push(video[2:] * 2 - 1)
    assert_close(stream.frames(), torchvqa.Bliinds().frames(video), rtol=1e-3, atol=1e-4)


def test_compile_is_accepted(pair, run):
    assert torchvqa.create("ssim", compile=True).compiled
    assert torchvqa.score(pair[0], "psnr", reference=pair[1], compile=True).scores["psnr"] > 20
    assert run("score", pair[0], "-r", pair[1], "-m", "psnr", "--compile").exit_code == 0
