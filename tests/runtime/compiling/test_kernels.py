"""Compiled kernels give the eager scores, are built once, and are never needed."""

import json
import os
import shutil
from contextvars import ContextVar

import pytest
import torch
from torch.testing import assert_close

import torchvqa
from tests.material import inputs, noisy, scene
from torchvqa.metrics import Stream
from torchvqa.runtime import tiling
from torchvqa.runtime.compiling import fusion, kernel_build, kernel_cache
from torchvqa.runtime.compiling.kernel_library import CompileError

WITH_KERNELS = ["ssim", "ms_ssim", "dct", "laplacian", "aligned", "bliinds", "pvi"]
needs_compiler = pytest.mark.skipif(not shutil.which("g++"), reason="needs g++")


def make(name, **options):
    return torchvqa.create(name, **({"denoiser": "fast"} if name == "pvi" else {}), **options)


def assert_same_features(name, videos):
    expected, actual = (make(name, compile=on).features(*videos) for on in (False, True))
    assert_close(actual, expected, rtol=2e-3, atol=1e-4)


@pytest.fixture(autouse=True)
def no_kernels_yet(monkeypatch, tmp_path):
    monkeypatch.setattr(fusion, "_kernels", {})
    monkeypatch.setattr(fusion, "_failed", set())
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))


@pytest.fixture
def loaded(monkeypatch):
    """Each kernel runs the code that a compiler would be given, uncompiled. Lists the loads."""
    inside, loads = ContextVar("inside", default=False), []

    def load(function, count, constants):
        def run(planes):
            assert [(len(p), p.is_contiguous()) for p in planes] == [(1, True)] * count
            token = inside.set(True)
            try:
                result = function(*planes, **constants)
            finally:
                inside.reset(token)
            return [result] if isinstance(result, torch.Tensor) else list(result)

        loads.append(function.__name__)
        return run

    monkeypatch.setattr(torch.compiler, "is_compiling", inside.get)
    monkeypatch.setattr(kernel_cache, "load", load)
    return loads


@pytest.mark.parametrize("name", WITH_KERNELS)
def test_the_kernels_code_agrees_and_serves_every_length_and_size(name, loaded):
    videos = inputs(make(name), frames=5)
    assert_same_features(name, videos)
    first = list(loaded)
    assert first
    stream = Stream(make(name, compile=True))
    for pieces in zip(*(video[0, :, :, :, 3:].split(4) for video in videos), strict=True):
        stream.push(*pieces)
    stream.frames()
    assert loaded == first


def test_a_gradient_and_float64_run_eagerly(loaded):
    video, reference = inputs(metric := make("ssim", compile=True))
    metric(video.double(), reference.double())
    assert torch.autograd.grad(metric.loss(video.requires_grad_(), reference), video)[0].any()
    assert not loaded


def test_scoring_a_file_leaves_the_callers_metric_eager(pair, loaded):
    metric = torchvqa.SSIM()
    eager = torchvqa.score(pair[0], metric, reference=pair[1])
    assert not loaded
    compiled = torchvqa.score(pair[0], metric, reference=pair[1], compile=True)
    assert (loaded, metric.compiled) == (["_ssim_sum"], False)
    assert compiled.scores == pytest.approx(eager.scores, abs=1e-5)
    assert compiled.settings == eager.settings  # So either may resume the other's run.


def test_with_no_compiler_it_warns_once_and_scores(monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    videos = inputs(make("ssim"))
    with pytest.warns(RuntimeWarning, match="run eagerly.*no C.. compiler 'no-such") as caught:
        scores = [make(name, compile=True)(*videos[:n]) for name, n in (("ssim", 2), ("dct", 1))]
    assert len(caught) == 1
    assert_close(scores, [make("ssim")(*videos), make("dct")(videos[0])], rtol=0, atol=0)


def test_a_kernel_that_fails_to_run_costs_no_score(monkeypatch):
    def broken(planes):
        raise CompileError("it broke")

    monkeypatch.setattr(kernel_cache, "load", lambda *_: broken)
    with pytest.warns(RuntimeWarning, match="it broke"):
        assert_same_features("ssim", inputs(make("ssim")))


def test_other_devices_trace_one_graph_for_every_length_and_size(monkeypatch):
    graphs, compile = [], torch.compile

    def backend(graph, _):
        graphs.append(graph)
        return graph.forward

    monkeypatch.setattr(tiling, "_TILED_DEVICES", ())
    monkeypatch.setattr(torch, "compile", lambda f, **kw: compile(f, backend=backend, **kw))
    for frames, height, width in ((4, 40, 50), (1, 40, 50), (7, 61, 33)):
        clean = scene(frames, height, width)
        assert_same_features("ssim", [noisy(clean, 5), clean])
    assert len(graphs) == 1


@needs_compiler
def test_a_kernel_is_built_once_and_kept(pair, run, tmp_path, monkeypatch):
    words = ["score", pair[0], "-r", pair[1], "-m", "ssim", "--format", "jsonl"]
    eager, first = run(*words), run(*words, "--compile", "--chunk-frames", 5)
    scores = [json.loads(result.stdout)["scores"] for result in (eager, first)]
    assert scores[1] == pytest.approx(scores[0], abs=1e-5)
    assert "warm-up" in first.stderr
    assert first.stderr.count("compiling the kernel") == 1
    assert not fusion._failed

    monkeypatch.setenv("CXX", "no-such-compiler")
    fusion._kernels.clear()
    assert_same_features("ssim", inputs(make("ssim")))
    assert (len(fusion._kernels), fusion._failed) == (1, set())

    fusion._kernels.clear()
    (library,) = tmp_path.rglob("*.so")
    start = library.read_bytes()[:5000]
    library.unlink()  # The loaded one must stay whole.
    library.write_bytes(start)
    with pytest.warns(RuntimeWarning, match="no C.. compiler"):  # It is not loaded, but rebuilt.
        assert_same_features("ssim", inputs(make("ssim")))


def test_an_option_that_this_torch_lacks_is_left_out():
    known = {"cpp.dynamic_threads": True, "realize_reads_threshold": 9}
    assert kernel_build.known_options(known | {"of_another_release": 1}) == known


@pytest.mark.skipif(not os.environ.get("TORCHVQA_BUILD"), reason="slow; run make test-kernels")
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", [name for name in WITH_KERNELS if name != "aligned"])
def test_every_kernel_builds_and_agrees(name):
    for size in ((170, 203), (256, 256), (613, 1001)):
        clean = scene(3, *size)
        assert_same_features(name, [noisy(clean, 5), clean][: 1 + make(name).needs_reference])
    assert fusion._kernels
