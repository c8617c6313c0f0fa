"""Frames carry their numbers as their brightness, so a pair's error says what was paired."""

from fractions import Fraction

import av
import numpy as np
import pytest
import torch

import torchvqa
from tests.material import noisy, scene
from torchvqa import Reading, VideoError, read_video, score, write_video

SOUND = np.random.default_rng(0).normal(0, 0.1, 3 * 48000).astype(np.float32)


def numbered(path, numbers, rate=25, *, times=None, sound_from=None, sound=SOUND):
    """``times`` are in frames. The sound starts at time 0, from that second of the original."""
    with av.open(path, "w") as container:
        video = container.add_stream("libx264", rate, options={"qp": "0", "bf": "0"})
        video.width = video.height = 32
        audio = None if sound_from is None else container.add_stream("aac", 48000, layout="mono")
        for index, number in enumerate(numbers):
            frame = av.VideoFrame.from_ndarray(
                np.full((48, 32), 20 + 4 * number, np.uint8), "yuv420p"
            )
            frame.pts = index if times is None else times[index]
            container.mux(video.encode(frame))
        container.mux(video.encode(None))
        if audio:
            samples = sound[round(sound_from * 48000) :][None, :60000]
            frame = av.AudioFrame.from_ndarray(samples, "fltp", "mono")
            frame.sample_rate, frame.pts = 48000, 0
            container.mux(audio.encode(frame) + audio.encode(None))
    return path


def gaps(video, reference, **reading):
    """How many frames apart each pair is, and the warnings."""
    result = score(video, "psnr", reference=reference, reading=Reading(**reading), chunk_frames=5)
    return (result.per_frame["psnr"]["mse"].sqrt() * 255 / 4).round().tolist(), result.warnings


def test_equal_rates_pair_by_order_whatever_the_containers_clock(tmp_path):
    rate = Fraction(24000, 1001)
    reference = numbered(tmp_path / "a.mp4", range(50), rate)
    for name, start in (("a.mkv", 0), ("b.mkv", 70), ("a.ts", 33)):
        video = numbered(tmp_path / name, range(50), rate, times=range(start, 200))
        assert gaps(video, reference) == gaps(video, reference, pair="time") == ([0] * 50, [])


@pytest.mark.parametrize(
    ("rate", "numbers"),
    [
        (25, range(0, 48, 2)),
        (100, [n // 2 for n in range(96)]),
        (30, [round(n * 5 / 3) for n in range(29)]),
    ],
)
def test_unequal_rates_pair_by_timestamp(tmp_path, rate, numbers):
    reference = numbered(tmp_path / "a.mp4", range(48), 50)
    errors, warnings = gaps(numbered(tmp_path / "b.mkv", numbers, rate), reference)
    assert errors == [0] * len(numbers)
    assert warnings == [
        f"the frame rates differ ({rate} and 50 in the reference); frames were paired by timestamp"
    ]
    assert any(gaps(tmp_path / "b.mkv", reference, pair="order")[0])


def test_a_variable_rate_follows_its_timestamps(tmp_path):
    kept = [0, 1, 2, 5, 6, 11, 12, 13, 19]
    video = numbered(tmp_path / "b.mkv", kept, times=kept)
    assert gaps(video, numbered(tmp_path / "a.mkv", range(20)), pair="time") == ([0] * 9, [])


@pytest.mark.parametrize("longer", ["video", "reference"])
def test_unequal_lengths_at_unequal_rates(tmp_path, longer):
    files = (
        numbered(tmp_path / "a.mkv", range(0, 40, 2)),
        numbered(tmp_path / "b.mkv", range(20), 50),
    )
    assert f"the {longer} is longer" in gaps(*files[:: 1 if longer == "video" else -1])[1][1]


@pytest.mark.parametrize("align", ["video", "audio"])
@pytest.mark.parametrize("case", ["cut", "late", "early", "half rate"])
def test_a_shift_is_noticed_and_mended(tmp_path, align, case):
    whole = numbered(tmp_path / "a.mp4", range(30), sound_from=0)
    if case == "late":  # The first frame is gone, but its sound and its time are still there.
        files = numbered(tmp_path / "b.mkv", range(1, 30), times=range(1, 30), sound_from=0), whole
    elif case == "half rate":
        files = (
            numbered(tmp_path / "b.mp4", range(3, 30, 2), Fraction(25, 2), sound_from=0.12),
            whole,
        )
    else:
        files = (numbered(tmp_path / "b.mp4", range(1, 30), sound_from=0.04), whole)[
            :: 1 if case == "cut" else -1
        ]
    errors, warnings = gaps(*files, pair="time")
    assert min(errors) >= 1
    assert "looks shifted" in warnings[-1]
    assert ("1 frame behind" if case == "early" else "ahead of") in warnings[-1]
    errors, warnings = gaps(*files, align=align)
    assert errors == [0] * (14 if case == "half rate" else 29)
    assert f"aligned by {align}" in warnings[-1]


def test_compression_is_not_taken_for_a_shift_and_does_not_hide_one(tmp_path):
    clip = scene(24)
    write_video(tmp_path / "a.mkv", clip, codec="lossless")
    for skipped in (0, 1, 4):
        write_video(tmp_path / "b.mp4", noisy(clip, 3)[skipped:], level=33)
        plain, aligned = (
            score(
                tmp_path / "b.mp4",
                "psnr",
                reference=tmp_path / "a.mkv",
                reading=Reading(align=how, pair="order"),
            )
            for how in (None, "video")
        )
        assert any(f"{skipped} frame" in w and "shifted" in w for w in plain.warnings) == bool(
            skipped
        )
        expected = torchvqa.PSNR()(
            read_video(tmp_path / "b.mp4"), read_video(tmp_path / "a.mkv")[skipped:]
        )
        assert aligned.scores["psnr"] == pytest.approx(float(expected), abs=1e-4)


def test_a_frame_dropped_midway_is_noticed(tmp_path):
    numbers = [abs(n % 100 - 50) for n in range(260)]
    video = numbered(tmp_path / "b.mkv", numbers[:130] + numbers[131:])
    assert (
        "shifted in time by frame 239"
        in gaps(video, numbered(tmp_path / "a.mkv", numbers), pair="order")[1][-1]
    )


def test_aligning_by_sound_needs_the_same_sound(tmp_path):
    reference = numbered(tmp_path / "a.mp4", range(9), sound_from=0)
    for options, message in (
        ({}, "no sound"),
        ({"sound_from": 1.5}, "does not match"),
        ({"sound_from": 0, "sound": SOUND * 0}, "no sound"),
    ):
        with pytest.raises(VideoError, match=message):
            gaps(numbered(tmp_path / "b.mp4", range(9), **options), reference, align="audio")


def test_selected_frames_are_those_of_a_slice(pair):
    reading = Reading(start=2, every=3, frames=3)
    result = score(pair[0], ["psnr", "noise"], reference=pair[1], reading=reading)
    video, reference = (read_video(path)[2:9:3] for path in pair)
    assert result.scores["psnr"] == pytest.approx(
        float(torchvqa.PSNR()(video, reference)), abs=1e-4
    )
    assert [numbers.tolist() for numbers in result.frame_numbers.values()] == [[2, 5, 8]] * 2
    assert result.warnings == []
    with pytest.raises(VideoError, match="ends before frame 12"):
        score(pair[0], reading=Reading(start=12))


def test_a_still_chart_is_the_reference_of_every_frame(pair, tmp_path):
    chart = read_video(pair[1])[:1]
    write_video(tmp_path / "chart.mkv", chart, codec="lossless")
    result = score(pair[0], "tpr", reference=tmp_path / "chart.mkv", chunk_frames=5)
    expected = torchvqa.TPR()(read_video(pair[0]), chart)
    assert (result.scores["tpr"], result.frames) == (pytest.approx(float(expected), abs=1e-4), 12)
    assert not any("longer" in text for text in result.warnings)


def test_a_curve_is_the_score_of_each_shortest_clip(pair):
    result, video = score(pair[0], ["bliinds", "noise", "dct"]), read_video(pair[0])
    for name, curve in result.curves.items():
        metric = torchvqa.create(name)
        torch.testing.assert_close(
            curve[-1], metric(video[-metric.min_frames :]), rtol=1e-4, atol=1e-3
        )
        assert len(curve) == len(result.frame_numbers[name])
