"""Faults put into real pictures, and the plain measures against their definitions."""

import av
import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter, sobel
from torch.nn.functional import interpolate, pad

import torchvqa
from tests.material import levels, scene, store, store_luma
from tests.photographs import pan
from torchvqa import Picture, Reading, write_video
from torchvqa.synth import Damage, distort


def features(video):
    return {name: float(value) for name, value in Picture().features(video).items()}


def faults(video):
    found = features(distort(video, Damage(level=23)))
    return [word for word in Picture.report_spec.faults if found[word] >= 0.5]


def woven(video, later):
    video = video.clone()
    video[..., 1::2, :] = later[..., 1::2, :]
    return video


def rescaled(video, factor, mode="bicubic"):
    small = interpolate(video, scale_factor=1 / factor, mode="bicubic", antialias=True)
    return interpolate(small, video.shape[2:], mode=mode).clamp(0, 1)


CASES = {
    "untouched": (lambda v: v, []),
    "dim": (lambda v: v * 0.55, []),
    "dark": (lambda v: v * 0.2, ["dark"]),
    "burnt": (lambda v: (v * 2.8).clamp_max(1), ["overexposed"]),
    "letterboxed": (lambda v: pad(v, (0, 0, 40, 40)), ["bars"]),
    "a thin border": (lambda v: pad(v, (4, 4, 0, 0)), []),
    "top field first": (lambda v: woven(v[:-1], v[1:]), ["interlaced"]),
    "bottom field first": (lambda v: woven(v[1:], v[:-1]), ["interlaced"]),
    "one combed picture": (lambda v: woven(v[:1], v[6:7]), ["interlaced"]),
    "doubled": (lambda v: rescaled(v, 2), ["upscaled"]),
    "out of focus": (lambda v: torch.from_numpy(gaussian_filter(v, 2, axes=(2, 3))), []),
}


@pytest.mark.parametrize("name", ["astronaut", "coffee"])
@pytest.mark.parametrize("case", CASES)
def test_faults_are_named_after_compression_and_only_those(case, name):
    spoil, expected = CASES[case]
    assert faults(spoil(pan(name, 8, rgb=True))) == expected


@pytest.mark.parametrize(("factor", "mode"), [(2, "bilinear"), (3.2, "bicubic"), (4, "nearest")])
def test_the_true_height_is_the_one_before_upscaling(factor, mode):
    video = pan("astronaut", 2)
    assert features(video)["true_height"] == 288
    assert features(rescaled(video, factor, mode))["true_height"] == 288 / factor


def test_the_score_is_the_share_of_frames_with_any_fault():
    video = pan("coffee", 10, rgb=True)
    video[:2] *= 0.1
    video[7:] = (video[7:] * 4).clamp_max(1)
    found = features(video)
    assert [found[k] for k in ("picture", "dark", "overexposed")] == pytest.approx([0.5, 0.2, 0.3])


def test_the_box_is_ready_for_crop_and_bars_are_not_part_of_the_light(tmp_path):
    video = pan("coffee", rgb=True)
    write_video(tmp_path / "a.mp4", pad(video, (48, 16, 32, 32)), level=20)
    result = torchvqa.score(tmp_path / "a.mp4", "picture")
    assert result.faults == ["bars"]
    assert result.warnings == ["it has bars; --crop 352:288:48:32 takes the picture alone"]
    cropped = torchvqa.score(tmp_path / "a.mp4", "picture", reading=Reading(crop="352:288:48:32"))
    assert cropped.faults == []
    for name in ("brightness", "contrast", "colorfulness"):
        found = [each.features["picture"][name] for each in (result, cropped)]
        assert found == pytest.approx([features(video)[name]] * 2, rel=0.04)


def test_the_measures_of_light_and_colour_are_as_defined():
    video = scene(2, 96, 120, rgb=True).double()
    red, green, blue = 255 * video.numpy().transpose(1, 0, 2, 3).reshape(3, 2, -1)
    luma, rg, yb = (
        0.2126 * red + 0.7152 * green + 0.0722 * blue,
        red - green,
        (red + green) / 2 - blue,
    )
    colour = np.hypot(rg.std(1), yb.std(1)) + 0.3 * np.hypot(rg.mean(1), yb.mean(1))
    full = luma.reshape(2, 96, 120)
    spatial = [np.hypot(sobel(f, 0), sobel(f, 1))[1:-1, 1:-1].std() for f in full]
    expected = {
        "brightness": luma.mean(),
        "contrast": luma.std(1).mean(),
        "colorfulness": colour.mean(),
        "si": max(spatial),
        "si_mean": np.mean(spatial),
        "ti": (full[1] - full[0]).std(),
        "ti_mean": (full[1] - full[0]).std(),
    }
    found = features(video)
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("chunk", [1, 3])
def test_si_and_ti_are_ffmpegs(tmp_path, chunk):
    path, found = store_luma(tmp_path / "a.mkv", levels(5), full_range=False), []
    with av.open(str(path)) as container:
        graph = av.filter.Graph()
        source = graph.add_buffer(template=container.streams.video[0])
        graph.link_nodes(source, graph.add("siti"), graph.add("buffersink")).configure()
        for frame in container.decode(video=0):
            graph.push(frame)
            metadata = graph.pull().metadata
            found.append([float(metadata[f"lavfi.siti.{name}"]) for name in ("si", "ti")])
    rows = torchvqa.score(path, "picture", chunk_frames=chunk).per_frame["picture"]
    assert torch.stack([rows["si"], rows["ti"]], 1).numpy() == pytest.approx(np.array(found), 0.01)


def test_a_tag_that_says_interlaced_is_no_combing(tmp_path):
    arrays = [np.vstack([luma, np.full_like(luma[::2], 128)]) for luma in levels(8)]
    options = {"crf": "18", "x264opts": "tff=1"}
    path = store(tmp_path / "a.mp4", arrays, "yuv420p", codec="libx264", options=options)
    assert next(av.open(str(path)).decode(video=0)).interlaced_frame
    assert torchvqa.score(path, "picture").faults == []
