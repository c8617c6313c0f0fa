"""What Apple's GPUs need, checked against torch's own table of their operators."""

from functools import cache
from importlib.resources import files

import pytest
import torch
import yaml
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import torchvqa
from tests.scoring.test_devices import Watch, on_meta
from torchvqa.ops.blocks import _area_weights, area_means
from torchvqa.scoring.plan import choose_device
from torchvqa.video.reading.codes import Codes, Coding


@cache
def operators_on_mps():
    text = (files("torchgen") / "packaged/ATen/native/native_functions.yaml").read_text()
    table = {entry["func"].partition("(")[0]: entry for entry in yaml.load(text, yaml.CBaseLoader)}

    def runs(entry):
        keys = " ".join(entry.get("dispatch", ()))
        if "structured_delegate" in entry:
            return "MPS" in keys or runs(table[entry["structured_delegate"]])
        return (
            not keys
            or "MPS" in keys
            or "CompositeExplicit" in keys
            or "CompositeImplicitAutograd" in keys.split()
        )

    return {name: runs(entry) for name, entry in table.items()}


class Limits(TorchDispatchMode):
    """Raises for what MPS refuses of an operator that it has."""

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        result, name = operator(*args, **kwargs or {}), operator.name()
        for made in (each for each in tree_leaves(result) if torch.is_tensor(each)):
            if made.is_meta:
                assert made.dtype not in (torch.float64, torch.complex128), name
                assert made.dim() <= 16, name
        if "adaptive" in name and "backward" not in name:
            sides = zip(args[0].shape[-2:], args[1], strict=True)
            assert all(a % b == 0 or b % a == 0 for a, b in sides), name
        if name.endswith("convolution"):
            assert max(result.shape[1:]) <= 2**16, name
        return result


def test_the_limits_are_seen():
    planes = torch.empty(1, 1, 9, 9, device="meta")
    for refused in (planes.double, lambda: torch.nn.functional.adaptive_avg_pool2d(planes, 4)):
        with pytest.raises(AssertionError), Limits():
            refused()


@pytest.mark.parametrize("size", [(96, 96), (40, 300), (7, 1)])
def test_cells_are_averaged_there_as_on_the_cpu(size):
    planes, cpu = torch.rand(2, 135, 240), torch.device("cpu")
    down, across = (
        _area_weights(*axis, torch.float32, cpu) for axis in zip((135, 240), size, strict=True)
    )
    torch.testing.assert_close(down @ planes @ across.T, area_means(planes, size))


def test_odd_chroma_and_transparency_are_pooled_within_the_limits():
    values, coding = torch.zeros(1, 3, 9, 9, dtype=torch.uint8), Coding(torchvqa.ClipFacts())
    codes = Codes(values, 255, "rgb", "chroma", coding, (5, 5), torch.ones(1, 1, 9, 9))
    with Limits():
        assert codes.to_float("meta").shape == (1, 2, 5, 5)


def test_the_table_tells_what_is_missing():
    assert operators_on_mps()["add.Tensor"]
    assert not all(operators_on_mps().values())


@pytest.mark.parametrize("name", [*torchvqa.list_metrics(), "fast", "flat"])
@pytest.mark.slow
def test_every_operator_and_type_exists_there(name):
    variants = {
        "fast": lambda: torchvqa.PVI(denoiser="fast"),
        "flat": lambda: torchvqa.Noise(estimator="flat"),
    }
    metric = variants.get(name, lambda: torchvqa.create(name))().to("meta")
    video, *reference = on_meta(metric, 2, 4, 3, *((361, 643) if name != "pvi" else (64, 65)))
    with Watch() as watch, Limits():
        metric.curve(metric.frames(video, *reference))
        metric.maps(video, *reference)
        torch.autograd.grad(metric.loss(video.requires_grad_(), *reference), video)
    used = {operator.name().partition("::")[2] for operator, *_ in watch.calls}
    assert not {each for each in used if not operators_on_mps()[each]}
    types = {
        kind
        for _, arguments, _ in watch.calls
        for kind in arguments
        if isinstance(kind, torch.dtype)
    }
    assert not types & {torch.float64, torch.complex128, torch.uint16}
    assert all(
        tensor.dtype != torch.float64 for tensor in (*metric.buffers(), *metric.parameters())
    )


def test_auto_takes_apples_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: True)
    assert choose_device("auto").type == "mps"


def test_an_upload_from_unpinned_memory_is_waited_for():
    with Watch() as watch:
        values = torch.zeros(1, 1, 4, 4, dtype=torch.uint8)
        Codes(values, 255, "luma", "luma", Coding(torchvqa.ClipFacts())).to_float("meta")
    (upload,) = (call for call in watch.calls if call[0] == torch.ops.aten._to_copy.default)
    assert not upload[2].get("non_blocking")
