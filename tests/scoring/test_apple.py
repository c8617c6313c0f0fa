"""What Apple's GPUs need, checked against torch's own table of their operators."""

from functools import cache
from importlib.resources import files

import pytest
import torch
import yaml

import torchvqa
from tests.scoring.test_devices import Watch, on_meta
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


def test_the_table_tells_what_is_missing():
    assert operators_on_mps()["add.Tensor"]
    assert not all(operators_on_mps().values())


@pytest.mark.parametrize("name", [*torchvqa.list_metrics(), "fast", "flat"])
def test_every_operator_and_type_exists_there(name):
    variants = {
        "fast": lambda: torchvqa.PVI(denoiser="fast"),
        "flat": lambda: torchvqa.Noise(estimator="flat"),
    }
    metric = variants.get(name, lambda: torchvqa.create(name))().to("meta")
    side = max(metric.min_size, 64)
    video, *reference = on_meta(metric, 2, 4, 3, side, side + 1)
    with Watch() as watch:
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
