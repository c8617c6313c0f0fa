"""A user's metric gets the same input from a file and from its tensor, whatever it declares."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import torchvqa
from tests.material import noisy, rand, scene, store
from torchvqa import Clip, ClipFacts, InputSpec, Reading, ReportSpec, read_clip, read_video
from torchvqa.metrics import Reach, Sampling, Stream
from torchvqa.ops.color import to_chroma, to_luma

SPECS = {
    **{
        signal: InputSpec(signal) for signal in ("luma", "chroma", "ycbcr", "rgb", "color", "light")
    },
    "window": InputSpec(window=3),
    "sampled": InputSpec(sampling=Sampling()),
    "sampled window": InputSpec("rgb", sampling=Sampling(4), window=2),
    **{how: InputSpec(side=16, shrink=how) for how in ("average", "skip", "stagger")},
    "small light": InputSpec("light", side=16, window=2),
    "several": (InputSpec(), InputSpec("chroma"), InputSpec("light", side=8)),
}
CODINGS = {
    "sdr": {"colorspace": 1},
    "bt601 at 50": {"colorspace": 6, "rate": 50},
    "full range": {"colorspace": 1, "full_range": True},
    "pq": {"colorspace": 9, "color_primaries": 9, "color_trc": 16},
    "hlg": {"colorspace": 9, "color_primaries": 9, "color_trc": 18},
}


class Probe(torchvqa.Metric):
    """Depends on every sample of every input, on where it is, and on the frame rate."""

    name, feature_names = "probe", ("probe",)

    def __init__(self, spec, needs_reference=False):
        super().__init__()
        self.input_spec, self.needs_reference, self.seen = spec, needs_reference, []

    def measure_frames(self, *signals, facts):
        self.seen.append(facts)
        rows = 0
        for index, signal in enumerate(signals):
            weights = torch.linspace(1, 2 + index, signal.shape[2:].numel(), device=signal.device)
            rows = rows + (signal.flatten(2).square() * weights).mean(2)
        window = (self.input_spec[0] if len(signals) > 2 else self.input_spec).window
        return {"probe": rows.unfold(1, window, 1).prod(-1) * facts.rate}

    def measure_maps(self, *signals):
        return {"first": signals[0][:, self.min_frames - 1 :, 0]}


def stored(path, rgb, **coding):
    """As 16-bit 4:4:4, so that the file holds what its RGB tensor does."""
    planes = torch.cat([to_luma(rgb), to_chroma(rgb)], 1) * 255 * 256
    arrays = planes.permute(0, 2, 3, 1).round().numpy().astype(np.uint16)
    return store(path, np.ascontiguousarray(arrays), "yuv444p16le", **coding)


@pytest.fixture(scope="module", params=CODINGS)
def files(request, tmp_path_factory):
    folder, clean = tmp_path_factory.mktemp("inputs"), 0.25 + scene(12, 48, 64, rgb=True) / 2
    clips = {"video": noisy(clean, 3), "reference": clean}
    return [stored(folder / f"{k}.mkv", v, **CODINGS[request.param]) for k, v in clips.items()]


@pytest.mark.parametrize("needs_reference", [False, True])
@pytest.mark.parametrize("kind", SPECS)
def test_a_file_its_tensor_and_a_stream_give_one_score(files, kind, needs_reference):
    metric, files = Probe(SPECS[kind], needs_reference), files[: 1 + needs_reference]
    clips = [read_clip(file) for file in files]
    expected = metric.frames(*clips)["probe"]
    result = torchvqa.score(files[0], metric, reference=[*files, None][1], chunk_frames=5)
    assert_close(result.per_frame["probe"]["probe"], expected, rtol=2e-4, atol=0)
    assert {replace(each, times=None) for each in metric.seen} == {
        replace(clips[0].facts, times=None)
    }
    stream = Stream(metric)
    for part in (slice(0, 1), slice(1, 7), slice(7, 12)):
        stream.push(
            *(Clip(c.frames[part], replace(c.facts, times=c.facts.times[part])) for c in clips)
        )
    assert_close(stream.frames()["probe"], expected, rtol=1e-5, atol=0)


@pytest.mark.parametrize("hdr", ["auto", "pu21", "tonemap", "coded"])
def test_the_shipped_metrics_treat_a_clips_hdr_as_a_files(files, hdr):
    reading = Reading(hdr=hdr)
    result = torchvqa.score(files[0], ["psnr", "dct"], reference=files[1], reading=reading)
    clips = [read_clip(file, reading=reading) for file in files]
    expected = {"psnr": float(torchvqa.PSNR()(*clips)), "dct": float(torchvqa.DCT()(clips[0]))}
    assert result.scores == pytest.approx(expected, rel=1e-3)


def test_light_from_ordinary_subsampled_video_and_its_times(tmp_path):
    lumas = (scene(6, 48, 64)[:, 0] * 255).byte().numpy()
    arrays = [np.vstack([luma, luma[::2] // 2 + 60]) for luma in lumas]
    path = store(tmp_path / "a.mkv", arrays, "yuv420p", ticks=[0, 1, 2, 5, 6, 7])
    metric = Probe(InputSpec("light", window=2))
    score = torchvqa.score(path, metric, chunk_frames=4).scores["probe"]
    assert [facts.times for facts in metric.seen] == [
        pytest.approx((0, 0.04, 0.08, 0.2)),
        pytest.approx((0.2, 0.24, 0.28)),
    ]
    assert score == pytest.approx(float(metric(read_clip(path))), rel=1e-6)
    assert score == pytest.approx(float(metric(read_video(path, rgb=True))), rel=1e-6)


@pytest.mark.parametrize("curve", ["sdr", "pq", "hlg", "linear"])
@pytest.mark.parametrize("kind", SPECS)
def test_every_input_has_a_gradient_and_makes_no_device_wait(kind, curve):
    metric, facts = Probe(SPECS[kind]), ClipFacts(curve=curve, primaries="p3", matrix="bt601")
    video = (0.2 + 0.5 * rand(9, 3, 32, 32)).double()
    direction, step = rand(*video.shape, seed=1).double(), torch.zeros(1, dtype=torch.float64)
    assert torch.autograd.gradcheck(
        lambda t: metric(Clip(video + t * direction, facts)), step.requires_grad_(), eps=1e-8
    )
    for level in (0.0, 1.0):
        flat = torch.full((9, 3, 32, 32), level, requires_grad=True)
        assert torch.autograd.grad(metric.loss(Clip(flat, facts)), flat)[0].isfinite().all()
    assert metric(Clip(torch.empty(2, 9, 3, 32, 32, device="meta"), facts)).shape == (2,)
    video[:, 0, 1, 2] = torch.inf
    assert metric(Clip(video, facts)).isnan()


def test_luma_tensors_are_grey_and_may_be_full_range():
    grey = rand(2, 1, 8, 8)
    for signal in ("luma", "chroma", "ycbcr", "rgb", "light"):
        metric = Probe(InputSpec(signal))
        expected = metric(grey.expand(-1, 3, -1, -1))
        assert_close(metric(to_luma(grey.expand(-1, 3, -1, -1))), expected)
        assert_close(metric(Clip(grey, ClipFacts(range="full"))), expected)


def test_a_users_faults_reach_the_result_the_gate_and_the_report(pair, run, monkeypatch, tmp_path):
    class Bright(torchvqa.Metric):
        name, feature_names = "bright", ("bright", "glaring", "gloomy")
        input_spec, report_spec = InputSpec("light"), ReportSpec(faults=("glaring", "gloomy"))

        def measure_frames(self, light):
            mean = light.mean((2, 3, 4))
            return {"bright": mean, "glaring": (mean > 10).float(), "gloomy": (mean < 10).float()}

        def measure_maps(self, light):
            return {"light": light[:, :, 1]}

    monkeypatch.setitem(torchvqa.core.registry._CLASSES, "bright", Bright)
    assert torchvqa.score(pair[0], "bright").faults == ["glaring"]
    page = tmp_path / "page.html"
    assert (
        run("score", pair[0], "-m", "bright", "--fail-on", "gloomy", "--report", page).exit_code
        == 0
    )
    assert run("score", pair[0], "-m", "bright", "--fail-on", "glaring").exit_code == 3
    assert "Map of light" in page.read_text()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: InputSpec("yuv"), "signal must be one of 'luma'"),
        (lambda: InputSpec(window=0), "window must be"),
        (lambda: InputSpec(reach=(1, 1)), "reach must be a Reach"),
        (lambda: ClipFacts(curve="PQ"), "curve must be one of sdr, pq"),
        (lambda: ClipFacts(rate=0), "rate must be a positive"),
        (lambda: ClipFacts(times=[0, 0]), "times must rise"),
        (lambda: torchvqa.Glitch()(Clip(rand(3, 1, 8, 8), ClipFacts(times=[0, 1]))), "has 2 times"),
        (lambda: Probe((InputSpec(), InputSpec(reach=Reach(1))))(rand(3, 1, 8, 8)), "must agree"),
    ],
)
def test_a_wrong_declaration_is_named(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.kernels
@pytest.mark.parametrize("kind", ["ycbcr", "several"])
def test_the_conversions_compile_to_one_graph(kind):
    class Quiet(Probe):
        def measure_frames(self, *signals):
            return {"probe": sum(signal.square().mean((2, 3, 4)) for signal in signals)}

    metric, video = Quiet(SPECS[kind]), rand(2, 3, 32, 32)
    clip = Clip(video, ClipFacts(curve="pq", primaries="p3"))
    torch.compiler.reset()
    assert_close(torch.compile(metric, fullgraph=True, backend="aot_eager")(clip), metric(clip))
