"""How a GPU is fed, as far as that shows without one."""

import weakref
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import cache
from unittest.mock import MagicMock

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import torchvqa
from tests.material import store
from torchvqa.metrics import Stream
from torchvqa.runtime import uploads
from torchvqa.runtime.constants import constant
from torchvqa.scoring import plan as planning
from torchvqa.scoring.plan import Plan
from torchvqa.scoring.session import Session
from torchvqa.scoring.views import to_signals


class Watch(TorchDispatchMode):
    """The operators that are dispatched, and the most bytes that their results hold at once."""

    def __init__(self):
        super().__init__()
        self.calls, self.held, self.peak = [], {}, 0

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        result = operator(*args, **kwargs or {})
        self.calls.append((operator, [getattr(a, "dtype", a) for a in tree_leaves(args)], kwargs))
        for storage in (t.untyped_storage() for t in tree_leaves(result) if torch.is_tensor(t)):
            if id(storage) not in self.held:
                weakref.finalize(storage, self.held.pop, id(storage))
            self.held[id(storage)] = storage.nbytes()
        self.peak = max(self.peak, sum(self.held.values()))
        return result


def on_meta(metric, *shape):
    return [torch.empty(shape, device="meta") for _ in range(1 + metric.needs_reference)]


@pytest.mark.parametrize("name", [*torchvqa.list_metrics(), "fast"])
@pytest.mark.slow
def test_more_clips_and_frames_dispatch_no_more_operators(name):
    metric = torchvqa.PVI(denoiser=name) if name == "fast" else torchvqa.create(name)
    side, counts = max(metric.min_size, 64), []
    for clips, frames in ((2, 10), (5, 23)):
        with Watch() as watch:
            metric.to("meta")(*on_meta(metric, clips, frames, 3, side, side))
        counts.append(len(watch.calls))
    assert 0 < counts[1] <= counts[0]


def test_a_chunk_takes_no_more_than_is_set_aside_for_it(metric):
    if metric.name == "pvi":
        metric = torchvqa.PVI(denoiser="fast")  # VBM3D sizes its own tiles.
    stream, shape = Stream(metric.to("meta")), (4, 1, 1080, 1920)
    with Watch() as watch:
        for _ in range(2):
            stream.push(*on_meta(metric, *shape))
    assert 4 <= watch.peak / np.prod(shape) <= planning._DEVICE_BYTES_A_PIXEL


def test_the_chunk_follows_free_memory(monkeypatch):
    plan, lengths = Plan.of("noise", has_reference=False, device="cpu"), []
    for gigabytes in (0.1, 4, 16, 80):
        monkeypatch.setattr(planning, "spare_bytes", lambda _, n=int(gigabytes * 1e9): n)
        lengths.append(plan.chunk_length(1920 * 1080))
    assert lengths[0] == 1 < lengths[1] < lengths[2] < lengths[3] == 32
    assert replace(plan, chunk_frames=7).chunk_length(1920 * 1080) == 7


@pytest.mark.parametrize(("layout", "dtype"), [("gray", "uint8"), ("gray10le", "uint16")])
def test_frames_go_up_as_pinned_integers_without_waiting(tmp_path, monkeypatch, layout, dtype):
    path = store(tmp_path / "a.mkv", np.zeros((3, 32, 32), dtype), layout)
    plan = replace(Plan.of("noise", has_reference=False), device=torch.device("cuda"))
    pinned, empty = [], torch.empty

    def allocate(*shape, pin_memory=False, **options):
        pinned.append(pin_memory)
        return empty(*shape, **options)

    with Session(plan, path, None) as session, monkeypatch.context() as patch:
        patch.setattr(torch, "empty", allocate)
        (chunk,) = session.reader.chunks(3)
    assert pinned == [True]
    with Watch() as watch:
        (signal,) = to_signals(chunk, torch.device("meta")).values()
    (upload,) = (call for call in watch.calls if call[0] == torch.ops.aten._to_copy.default)
    assert upload[1][0] == upload[2]["dtype"] == getattr(torch, dtype)
    assert upload[2]["non_blocking"]
    assert (signal.dtype, signal.shape) == (torch.float32, (3, 1, 32, 32))


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_a_file_scores_on_a_gpu_as_on_the_cpu(pair):
    names = torchvqa.list_metrics()
    expected = torchvqa.score(pair[0], names, reference=pair[1], device="cpu").scores
    actual = torchvqa.score(pair[0], names, reference=pair[1], device="cuda", chunk_frames=5)
    assert actual.scores == pytest.approx(expected, rel=2e-3, abs=1e-4)


def test_an_upload_touches_only_its_own_gpu_and_keeps_one_stream(monkeypatch):
    cuda, current = MagicMock(), [0]

    @contextmanager
    def device(chosen):
        current.append(chosen.index)
        yield
        current.pop()

    cuda.device, cuda.current_device = device, lambda: current[-1]
    cuda.stream.side_effect = lambda _: entered_from.append(current[-1]) or nullcontext()
    monkeypatch.setattr(torch, "cuda", cuda)
    monkeypatch.setattr(uploads, "_stream", cache(uploads._stream.__wrapped__))
    entered_from = []
    for index in (3, 3, 1, 3):
        uploads.start_upload(MagicMock(), torch.device("cuda", index))
    assert entered_from == [3, 3, 1, 3]
    assert [call.args for call in cuda.Stream.call_args_list] == [(3,), (1,)]


def test_a_graph_that_is_captured_adds_no_constant_and_loses_none(monkeypatch):
    like = torch.zeros(1)

    def make(number, device):
        return torch.tensor(number)

    before = weakref.ref(constant(make, like, 0, most=1))
    with monkeypatch.context() as patch:
        patch.setattr(torch.Tensor, "is_cuda", True)
        patch.setattr(torch.cuda, "is_current_stream_capturing", lambda: True)
        assert constant(make, like, 0, most=1) is before()
        captured = constant(make, like, 1, most=1)
    assert constant(make, like, 1, most=1) is not captured
    assert before() is not None
    assert torch.Tag.cudagraph_unsafe in torch.ops.torchvqa.mean_ssim.default.tags
