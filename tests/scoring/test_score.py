import subprocess
import sys
import threading

import pytest

import torchvqa
from tests.material import in_8_bits, noisy, scene
from torchvqa import VideoError, read_video, score, write_video
from torchvqa.ops.filters.separable import halve


@pytest.mark.parametrize("chunk", [1, 7, 12, None])
def test_a_streamed_file_scores_as_its_tensor_does(pair, chunk):
    slow = () if chunk == 7 else ("pvi",)
    metrics = [torchvqa.create(name) for name in torchvqa.list_metrics() if name not in slow]
    result = score(pair[0], metrics, reference=pair[1], chunk_frames=chunk)
    videos = {rgb: [read_video(path, rgb=rgb) for path in pair] for rgb in (False, True)}
    expected = {m.name: float(m(*videos[m.needs_color][: 1 + m.needs_reference])) for m in metrics}
    # opinion watches a file's own luma, from which that of the rounded and clipped RGB differs.
    assert result.scores.pop("opinion") == pytest.approx(expected.pop("opinion"), abs=0.5)
    assert result.scores == pytest.approx(expected, abs=1e-4)
    assert (result.frames, result.width, result.height, result.status) == (12, 256, 192, "ok")


def test_defaults_follow_the_reference(pair):
    blind, paired = score(pair[0]), score(pair[0], reference=pair[1])
    assert list(blind.scores) == ["opinion", "blind", "glitch", "motion", "picture"]
    assert list(paired.scores) == ["psnr", "ssim"]
    assert blind.warnings == paired.warnings == []


def test_two_metrics_of_one_name_and_colour(pair):
    colour = torchvqa.PSNR(channels="all")
    result = score(pair[0], ["psnr", colour], reference=pair[1])
    expected = colour(*(read_video(path, rgb=True) for path in pair))
    assert result.scores["psnr_2"] == pytest.approx(float(expected), abs=1e-4)
    assert result.scores["psnr"] != result.scores["psnr_2"]
    assert result.settings["metrics"]["psnr_2"]["channels"] == "all"


@pytest.mark.parametrize("chunk", [2, 4, 32])
@pytest.mark.parametrize("longer", ["video", "reference"])
def test_unequal_lengths_compare_the_common_frames(tmp_path, pair, longer, chunk):
    write_video(tmp_path / "short.mkv", read_video(pair[0], rgb=True)[:4], codec="lossless")
    short = read_video(tmp_path / "short.mkv")
    video, reference = [tmp_path / "short.mkv", pair[1]][:: 1 if longer == "reference" else -1]
    result = score(video, ["psnr"], reference=reference, chunk_frames=chunk)
    expected = torchvqa.PSNR()(short, read_video(pair[1])[:4])
    assert (result.scores["psnr"], result.frames) == (pytest.approx(float(expected)), 4)
    (warning,) = result.warnings
    assert warning.startswith(f"the {longer} is longer; only the first 4 frames were compared")
    assert ("--align video" in warning) == (longer == "reference")


def test_a_reference_never_changes_a_no_reference_score(tmp_path, pair):
    write_video(tmp_path / "other.mkv", halve(scene(2, rgb=True)).repeat_interleave(2, 0), fps=50)
    result = score(pair[0], ["noise", "psnr"], reference=tmp_path / "other.mkv", chunk_frames=3)
    assert result.scores["noise"] == pytest.approx(
        score(pair[0], "noise").scores["noise"], abs=1e-4
    )
    assert (result.frames, result.width) == (12, 256)
    assert ["scaled" in w or "rates" in w or "longer" in w for w in result.warnings] == [True] * 3


def test_a_smaller_video_is_scaled_to_the_reference(tmp_path, pair):
    small = halve(read_video(pair[1], rgb=True))
    write_video(tmp_path / "small.mkv", small, codec="lossless")
    result = score(tmp_path / "small.mkv", ["psnr"], reference=pair[1])
    assert 35 < result.scores["psnr"] < 50
    assert result.warnings == ["the video was scaled from 128×96 to the reference's 256×192"]


def test_a_size_change_midway_is_scaled_and_reported(tmp_path):
    for name, size in (("a.h264", (96, 128)), ("b.h264", (48, 64))):
        write_video(tmp_path / name, scene(3, *size))
    joined = tmp_path / "joined.h264"
    joined.write_bytes((tmp_path / "a.h264").read_bytes() + (tmp_path / "b.h264").read_bytes())
    result = score(joined)
    assert (result.frames, result.width) == (6, 128)
    assert "size changes" in result.warnings[0]


def test_a_truncated_file_is_partial(tmp_path):
    path = tmp_path / "a.avi"
    write_video(path, in_8_bits(noisy(scene(12), 5)), codec="mpeg2", level=2)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 6 // 10])
    result = score(path)
    assert (result.status, 3 < result.frames < 12) == ("partial", True)
    assert "damaged" in result.warnings[0]


@pytest.mark.parametrize(
    ("shape", "cause"), [((2, 64, 64), "at least 3 frames, got 2"), ((4, 16, 64), "got 64×16")]
)
def test_too_short_or_small(tmp_path, shape, cause):
    write_video(tmp_path / "a.mp4", scene(*shape))
    with pytest.raises(VideoError, match=f"a.mp4: noise needs .*{cause}"):
        score(tmp_path / "a.mp4", "noise")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metrics": ["psnr"]}, "needs a reference"),
        ({"metrics": []}, "no metric"),
        ({"chunk_frames": 0}, "at least 1"),
        ({"device": "abacus"}, "unknown device"),
        ({"device": "cuda:99"}, "not available"),
    ],
)
def test_misuse(pair, options, message):
    with pytest.raises(ValueError, match=message):
        score(pair[0], **options)


def test_progress_is_reported_and_an_interruption_stops_the_decoder(pair):
    seen = []

    def progress(done, total):
        seen.append((done, total))
        if done == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        score(pair[0], chunk_frames=2, progress=progress)
    assert seen == [(2, 12), (4, 12)]
    assert not any("decode" in thread.name for thread in threading.enumerate())


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.slow
def test_ten_times_the_frames_take_little_more_memory(tmp_path):
    write_video(tmp_path / "short.h264", scene(8, 360, 640).repeat(10, 1, 1, 1))
    (tmp_path / "long.h264").write_bytes((tmp_path / "short.h264").read_bytes() * 10)
    program = """
import re, sys, torchvqa
for path in sys.argv[1:]:
    frames = torchvqa.score(path, ["noise", "psnr"], reference=path, device="cpu").frames
    print(frames, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
    command = [sys.executable, "-c", program, tmp_path / "short.h264", tmp_path / "long.h264"]
    short, short_peak, long, long_peak = map(int, subprocess.check_output(command).split())
    assert (short, long) == (80, 800)
    assert long_peak <= 1.15 * short_peak
