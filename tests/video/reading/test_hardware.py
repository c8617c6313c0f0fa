"""Hardware decoding: the request, the way back to software, and the layouts that it gives."""

from contextlib import nullcontext
from functools import partial
from types import SimpleNamespace

import av
import numpy as np
import pytest
import torch
from av.codec.hwaccel import hwdevices_available

import torchvqa
from tests.material import scene
from torchvqa import Reading
from torchvqa.video.pairing.thumbnails import Thumbnails
from torchvqa.video.reading import containers, frames, hardware, scaling, source
from torchvqa.video.reading.containers import open_container
from torchvqa.video.reading.frames import Frame, converted
from torchvqa.video.reading.pixels import PixelReader

needs_a_kind = pytest.mark.skipif(not hwdevices_available(), reason="this PyAV offers none")


def test_a_kind_that_pyav_lacks_is_wrong_usage(pair, run):
    result = run("score", pair[0], "--hwaccel", "abacus")
    assert result.exit_code == 2
    assert "this PyAV offers" in result.stderr


@needs_a_kind
def test_a_missing_device_costs_a_warning_and_no_score(pair):
    request = f"{hwdevices_available()[0]}:99"
    plain, asked = (
        torchvqa.score(pair[0], "psnr", reference=pair[1], reading=reading)
        for reading in (Reading(), Reading(hwaccel=request))
    )
    assert (asked.scores, asked.settings) == (plain.scores, plain.settings)
    assert [f"decoded in software: no {request}" in w for w in asked.warnings] == [True, True]


@needs_a_kind
def test_a_device_that_opens_is_handed_to_pyav(pair, monkeypatch):
    given, start = [], av.open

    def open_in_software(*arguments, **options):
        if "hwaccel" in options:
            given.append(options.pop("hwaccel"))
        return start(*arguments, **options)

    monkeypatch.setattr(hardware, "_opens", lambda request: True)
    monkeypatch.setattr(containers.av, "open", open_in_software)
    with pytest.warns(UserWarning, match="decoded in software"):
        torchvqa.read_video(pair[0], reading=Reading(hwaccel=hwdevices_available()[0]))
    assert [settings.allow_software_fallback for settings in given] == [True]


@pytest.mark.parametrize(
    ("layout", "dtype", "unit", "shift"), [("nv12", np.uint8, 1, 0), ("p010le", np.uint16, 4, 6)]
)
def test_the_layouts_of_hardware_decoders_read_exactly(layout, dtype, unit, shift, monkeypatch):
    codes = np.random.default_rng(0).integers(16 * unit, 235 * unit, (32, 64)).astype(dtype)
    frame = av.VideoFrame(64, 32, layout)
    frame.planes[0].update((codes << shift).tobytes())
    frame.planes[1].update((np.tile([100, 150], 16 * 32) * unit << shift).astype(dtype).tobytes())
    monkeypatch.setattr(scaling, "VideoReformatter", lambda: None)  # It is too slow for them.
    frame = Frame(frame)
    chroma = PixelReader(frame.format, "chroma").read([frame]).to_float()[0] * 255
    np.testing.assert_allclose(chroma, np.ones((2, 16, 32)) * [[[100]], [[150]]], atol=1e-4)
    levels = PixelReader(frame.format).read([frame]).to_float()[0, 0] * 255
    np.testing.assert_allclose(levels, codes / unit, atol=1e-4)
    cells = Thumbnails(frame.format, frame.format)(frame).reshape(32, 32)
    np.testing.assert_allclose(cells, codes.reshape(32, 32, 2).mean(2) / unit, atol=1e-4)


class Pretending:
    """A software decoder that looks as it does when a device has taken it over, or has declined."""

    is_hwaccel = True

    def __init__(self, context, *, declines=False):
        vars(self).update(context=context, declines=declines)

    def __getattr__(self, name):
        return "cuda" if name == "pix_fmt" and not self.declines else getattr(self.context, name)

    def __setattr__(self, name, value):
        setattr(self.context, name, value)


def decoded(path, wrap=lambda context: context):
    notes = []
    with av.open(path) as container:
        decoder = hardware.HardwareDecoder(
            wrap(container.streams.video[0].codec_context), "cuda", notes.append
        )
        found = [frame for packet in container.demux() for frame in decoder.decode(packet)]
    return np.stack([frame.to_ndarray() for frame in found]), notes


@pytest.mark.parametrize("declines", [False, True])
def test_a_device_that_declines_a_stream_is_not_silent(pair, declines):
    notes = decoded(pair[0], partial(Pretending, declines=declines))[1]
    assert notes == ["it was decoded in software: no cuda device here decodes this h264"] * declines


@pytest.mark.parametrize("works", [True, False])
def test_av1_goes_to_the_decoder_that_has_a_hardware_path(works, tmp_path, monkeypatch):
    torchvqa.write_video(path := tmp_path / "a.mp4", scene(9, 64, 96), codec="av1")
    expected, asked = decoded(path)[0], []

    def create(name, mode, hwaccel):
        asked.append(name)
        # With no device, FFmpeg's own AV1 decoder fails as it does on a GPU that lacks AV1.
        return (
            Pretending(av.CodecContext.create("libdav1d", mode))
            if works
            else av.CodecContext.create(name, mode)
        )

    stand_in = SimpleNamespace(
        CodecContext=SimpleNamespace(create=create), FFmpegError=av.FFmpegError
    )
    monkeypatch.setattr(hardware, "av", stand_in)
    monkeypatch.setattr(hardware, "accelerator", lambda request: request)
    found, notes = decoded(path)
    np.testing.assert_array_equal(found, expected)
    assert (asked, len(notes)) == (["av1"], not works)


class Kept:
    """A frame that looks as if it had stayed on a device. Host frames offer DLPack too."""

    format = SimpleNamespace(name="cuda")

    def __init__(self, frame):
        self.frame = converted(frame, format="nv12")
        self.sw_format = self.frame.format

    def __getattr__(self, name):
        return getattr(self.frame, name)


@pytest.fixture
def copied(monkeypatch):
    """Makes every decoder keep its frames, and lists those that are copied to the host."""

    def decoder(context, *_):
        return SimpleNamespace(decode=lambda packet: [Kept(f) for f in context.decode(packet)])

    copies = []
    monkeypatch.setattr("torchvqa.video.reading.decoder.HardwareDecoder", decoder)
    monkeypatch.setattr(frames, "converted", lambda kept, **_: copies.append(kept) or kept.frame)
    monkeypatch.setattr("torchvqa.video.options.check_hwaccel", lambda _: None)
    monkeypatch.setattr(hardware, "_opens", lambda _: False)
    return copies


@pytest.mark.parametrize(
    ("signal", "is_seen", "copies"),
    [("luma", True, 1), ("chroma", True, 1), ("rgb", True, 12), ("luma", False, 12)],
)
def test_frames_stay_on_the_device_if_torch_can_read_them_there(
    pair, signal, is_seen, copies, copied, monkeypatch
):
    def read(reading):
        with source.VideoSource(pair[0], reading, keeps_frames=True) as video:
            reader = PixelReader(video.format, signal)
            return torch.cat([reader.read([frame]).to_float() for frame in video])

    if not is_seen:
        monkeypatch.setattr(frames, "from_dlpack", lambda _: torch.zeros(4, 4, dtype=torch.uint8))
    assert read(Reading(hwaccel="cuda")).equal(read(Reading()))
    assert len(copied) == copies


def test_a_pair_stays_there_too_and_scores_the_same(tmp_path, copied, monkeypatch):
    """The first frame of each is copied, to check it; pairing and the checks copy none."""
    clean = scene(12, rgb=True)
    files = tmp_path / "a.mp4", tmp_path / "b.mp4"
    torchvqa.write_video(files[0], clean[[*range(5), *range(6, 12)]], level=24)
    torchvqa.write_video(files[1], clean, level=10)

    def keeping(plan, path, is_reference=False):
        return source.VideoSource(path, plan.reading, keeps_frames=True)

    monkeypatch.setattr("torchvqa.scoring.plan.Plan.open", keeping)
    plain, kept = (
        torchvqa.score(files[0], reference=files[1], reading=Reading(hwaccel=h), chunk_frames=4)
        for h in (None, "cuda")
    )
    assert (kept, kept.faults, len(copied)) == (plain, ["dropped", "incomplete"], 2)


def test_frames_that_stay_are_decoded_in_the_context_that_torch_made(monkeypatch):
    steps = []
    monkeypatch.setattr(hardware, "_opens", lambda request: True)
    monkeypatch.setattr(torch.cuda, "device", lambda device: nullcontext(steps.append(device)))
    monkeypatch.setattr(torch, "zeros", lambda *_, device: steps.append(device))
    monkeypatch.setattr(av, "open", lambda *_, hwaccel, **__: steps.append(hwaccel.options))
    open_container(__file__, hwaccel="cuda:1", keeps_frames=True)
    assert steps == [*[torch.device("cuda:1")] * 2, {"primary_ctx": "0", "current_ctx": "1"}]
