"""Faults put into real pictures at known frames, and things that only look like faults."""

import json
from fractions import Fraction
from functools import cache

import av
import numpy as np
import pytest
import torch
from torch.testing import assert_close

import torchvqa
from tests.material import DATA, levels, needs_data, noisy, store_luma
from tests.metrics.motion.test_motion import filmed
from tests.photographs import pan
from torchvqa import Glitch, write_video
from torchvqa.metrics import Stream
from torchvqa.ops.color import BLACK
from torchvqa.ops.framing import find_picture
from torchvqa.scoring.result_files import read_results
from torchvqa.synth import Damage, distort

RAMP = torch.linspace(0, 1, 10).view(-1, 1, 1, 1)


@cache
def _moving(name):
    return pan(name, 48)[..., :144, :176].contiguous()


def moving(name="astronaut"):
    return _moving(name).clone()


def still(name, frames=14):
    return moving(name)[:1].expand(frames, -1, -1, -1)


def faulty():
    video = moving()
    video[:3], video[15:23] = BLACK, video[14]
    video[34:42:2] += 12 / 255
    return video


def flagged(video):
    rows = Glitch().frames(video)
    return {kind: rows[kind].nonzero().flatten().tolist() for kind in Glitch.span_kinds}


@pytest.mark.parametrize("level", [None, 26])
def test_each_fault_is_found_at_its_frames(level):
    found = flagged(distort(faulty(), Damage(level=level)))
    assert found["blank"] == [0, 1, 2]
    assert set(range(16, 23)) <= set(found["frozen"]) <= set(range(15, 23))
    assert found["flicker"] == list(range(34, 42))


def test_the_features_are_shares_and_the_score_is_that_of_any():
    features = {name: float(value) * 48 for name, value in Glitch().features(faulty()).items()}
    assert features == pytest.approx({"glitch": 19, "blank": 3, "frozen": 8, "flicker": 8})


def test_a_freeze_to_the_end_a_flash_and_a_clip_of_nothing():
    video = moving()
    video[30:], video[9] = video[29], video[9] + 0.1
    assert flagged(video) == {"blank": [], "frozen": list(range(30, 48)), "flicker": [9]}
    assert Glitch()(torch.zeros(5, 3, 32, 32)) == 1


HARMLESS = {
    "motion": moving,
    "a still": lambda: still("coffee", 30),
    "a noisy still": lambda: noisy(still("coffee", 30), 4),
    "one picture": lambda: still("coffee", 1),
    "slides": lambda: torch.cat([still(name) for name in ("coffee", "camera", "chelsea")]),
    "dissolving slides": lambda: torch.cat(
        [
            part
            for a, b in (("coffee", "camera"), ("camera", "chelsea"), ("chelsea", "coffee"))
            for part in (torch.lerp(still(a, 10), still(b, 10), RAMP), still(b))
        ]
    ),
    "cuts": lambda: torch.cat([moving()[:16], moving("camera")[:16], moving()[16:]]),
    "a cut to a still": lambda: torch.cat([moving()[:20], still("camera"), moving()[20:]]),
    "a fade through black": lambda: (
        BLACK
        + (moving()[:44] - BLACK)
        * torch.cat([RAMP * 0 + 1, 1 - RAMP, RAMP[:4] * 0, RAMP, RAMP * 0 + 1])
    ),
    "24 in 30": lambda: moving()[(torch.arange(48) * 24 // 30)],
    "24 in 60": lambda: moving()[(torch.arange(60) * 24 // 60)],
    "15 in 60": lambda: moving()[(torch.arange(60) // 4)],
}


@pytest.mark.parametrize("level", [None, 28])
@pytest.mark.parametrize("case", HARMLESS)
def test_what_is_no_glitch(case, level):
    assert not any(flagged(distort(HARMLESS[case](), Damage(level=level))).values())


@needs_data
def test_real_footage_has_no_glitch():
    paths = [path for path in sorted((DATA / "clips").iterdir()) if path.stat().st_size < 5e5]
    assert {p.name: r.spans for p in paths if (r := torchvqa.score(p, "glitch")).spans} == {}


@pytest.mark.parametrize("chunk", [1, 5, 17])
def test_a_fault_across_chunks(chunk):
    stream = Stream(Glitch())
    for frames in faulty().split(chunk):
        stream.push(frames)
    assert_close(stream.frames(), Glitch().frames(faulty()))


def test_results_and_the_report_give_each_spans_time(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    large = faulty().repeat_interleave(3, 2).repeat_interleave(3, 3)  # Files are read thinned.
    write_video("a.mkv", large, codec="lossless", fps=20)
    spans = [("blank", 0, 0.15), ("frozen", 0.75, 1.15), ("flicker", 1.7, 2.1)]
    record = json.loads(run("score", "a.mkv", "-m", "glitch", "--format", "jsonl").stdout)
    assert [(span["kind"], span["start"], span["end"]) for span in record["spans"]] == spans
    assert [record["spans"][1][key] for key in ("first_frame", "last_frame")] == [15, 22]
    assert "frozen 0.75-1.15 s | 1 more" in run("score", "a.mkv", "-m", "glitch").stdout

    run("score", "a.mkv", "-m", "glitch", "-o", "a.csv")
    (record,) = read_results(tmp_path / "a.csv")
    assert [tuple(span.values()) for span in record["spans"]] == spans
    assert run("report", "a.csv").stderr == ""
    assert "frozen from 0.75 s to 1.15 s" in (tmp_path / "report.html").read_text("utf-8")


def test_times_are_the_files_own_and_count_from_its_start(tmp_path):
    with av.open(str(tmp_path / "a.mkv"), "w") as container:
        stream = container.add_stream("ffv1", 25)
        codec = stream.codec_context
        codec.width, codec.height, codec.pix_fmt = 176, 144, "gray"
        for number, plane in enumerate((faulty()[:30, 0].clamp(0, 1) * 255).byte().numpy()):
            frame = av.VideoFrame.from_ndarray(plane, format="gray")
            frame.pts, frame.time_base = number + 50 * (number >= 5), Fraction(1, 25)
            container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    (span,) = torchvqa.score(tmp_path / "a.mkv", "glitch", reading=torchvqa.Reading(start=4)).spans
    assert (span["start"], span["end"]) == (65 / 25, 73 / 25)


@pytest.mark.parametrize("stall", [4, 50, 500])
def test_a_stall_stored_as_one_long_frame_is_like_its_repeats(tmp_path, stall):
    clip, ticks = levels(60, 72, 128), [*range(30), *range(30 + stall, 60 + stall)]
    repeats = clip[np.searchsorted(ticks, range(60 + stall), "right") - 1]
    files = (
        store_luma(tmp_path / "a.mkv", clip, ticks=ticks),
        store_luma(tmp_path / "b.mkv", repeats),
    )
    long, repeated = (torchvqa.score(file, "glitch") for file in files)
    assert long.scores == pytest.approx({"glitch": stall / (60 + stall)}) == repeated.scores
    times = [[(s["kind"], s["start"], s["end"]) for s in each.spans] for each in (long, repeated)]
    assert times[0] == times[1] == [("frozen", 1.2, round(1.2 + stall / 25, 3))]
    steady = store_luma(tmp_path / "c.mkv", clip)
    batch = torchvqa.score_files([steady, files[0]], "glitch", batch=2)
    assert [result.faults for result in batch] == [[], ["frozen"]]


def test_long_frames_that_are_no_stall(tmp_path):
    clip, gap = levels(60, 72, 128), [*range(30), *range(9000, 9030)]
    files = [
        store_luma(tmp_path / "slower.mkv", clip, ticks=[*range(30), *range(30, 270, 8)]),
        store_luma(tmp_path / "still.mkv", clip[[0] * 60], ticks=gap),
        store_luma(tmp_path / "joined.ts", clip, ticks=gap, crf=20),
    ]
    assert [torchvqa.score(file, "glitch").faults for file in files] == [[]] * 3


@pytest.mark.parametrize("axis", [1, 2])
@pytest.mark.parametrize("first", range(0, 8, 3))
def test_thin_lines_on_a_dark_ground_are_not_blank(tmp_path, axis, first):
    frames = np.full((2, 1080, 1920), 18, np.uint8)
    frames.swapaxes(1, axis)[:, first + 1 :: 120] = 160
    video = torch.from_numpy(frames)[:, None]
    assert torchvqa.score(store_luma(tmp_path / "a.mkv", frames), "glitch").faults == []
    assert torchvqa.Glitch()(video) == 0
    assert not find_picture(video[:, 0] / 255).blank.any()


def test_a_scene_that_comes_to_rest_or_never_wholly_stops_is_not_frozen():
    steps = [0.02] * 10 + [0.02 * 0.5**t for t in range(1, 6)] + [0] * 10 + [0.02] * 10
    lull = [0.008] * 10 + [0.0007] * 5 + [0.008] * 10
    for each in (steps, lull):
        video = filmed([(float(x), 0, 0, 0) for x in np.cumsum(each)])
        assert flagged(video)["frozen"] == []
    stall = filmed([(float(x), 0, 0, 0) for x in np.cumsum([0.008] * 10 + [0] * 5 + [0.008] * 10)])
    assert flagged(stall)["frozen"] == list(range(10, 15))
