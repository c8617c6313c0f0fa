"""Several encodes of one source, and their bitrates."""

from collections import Counter

import av
import pytest
import torch

import torchvqa
from tests.material import scene
from torchvqa import Reading, write_video
from torchvqa.metrics.vmaf import parts
from torchvqa.video.reading.source import VideoSource


@pytest.fixture(scope="module")
def ladder(tmp_path_factory):
    folder, clean = tmp_path_factory.mktemp("ladder"), scene(14, 96, 128)
    write_video(folder / "source.mkv", clean, codec="lossless")
    clips = {
        "dropped": torch.cat([clean[:5], clean[7:]]),
        "high": clean,
        "small": torch.nn.functional.avg_pool2d(clean, 2),
        "short": clean[:9],
        "low": clean,
    }
    for name, clip in clips.items():
        write_video(folder / f"{name}.mp4", clip, level=36 if name == "low" else 20)
    return lambda *names: [(folder / f"{name}.mp4", folder / "source.mkv") for name in names]


def test_the_source_is_decoded_and_analysed_once(ladder, monkeypatch):
    decoded, analysed = Counter(), Counter()
    decode, sums = VideoSource._decoded, parts._vif_sums

    def counting(source, *others, **options):
        for frame in decode(source, *others, **options):
            decoded[source.path[-4:]] += 1
            yield frame

    monkeypatch.setattr(VideoSource, "_decoded", counting)
    monkeypatch.setattr(
        parts,
        "_vif_sums",
        lambda f, a, b, **k: analysed.update(videos=len(a), source=len(b)) or sums(f, a, b, **k),
    )
    results = list(
        torchvqa.score_files(ladder("high", "small", "low"), ["vmaf", "psnr"], chunk_frames=4)
    )
    assert (decoded, analysed) == ({".mkv": 14, ".mp4": 42}, {"source": 14, "videos": 42})
    assert results[0].scores["vmaf"] > results[2].scores["vmaf"]


@pytest.mark.parametrize(
    "reading", [Reading(), Reading(start=2, frames=6, crop="64:48:0:0", reference_crop="64:48:0:0")]
)
def test_each_result_is_that_of_scoring_it_alone(ladder, reading):
    jobs, metrics = (
        ladder("dropped", "high", "missing", "small", "short", "low"),
        ["vmaf", "ssim", "adm", "glitch", "noise"],
    )
    options = {"chunk_frames": 3, "reading": reading}
    for job, found in zip(jobs, torchvqa.score_files(jobs, metrics, **options), strict=True):
        (alone,) = torchvqa.score_files([job], metrics, **options)
        if alone.status == "error":
            assert found == alone
            continue
        assert found.scores == pytest.approx(alone.scores, abs=1e-4)
        assert list(found.scores) == metrics
        for field in (
            "frames",
            "warnings",
            "slips",
            "bitrate",
            "status",
            "reference",
            "faults",
            "coverage",
        ):
            assert getattr(found, field) == getattr(alone, field)


@pytest.mark.parametrize("strict", [False, True])
def test_damage_in_the_source_reaches_every_result(ladder, tmp_path, strict):
    jobs = ladder("high", "low", "small")
    (cut := tmp_path / "cut.mkv").write_bytes(jobs[0][1].read_bytes()[:-30_000])
    results = torchvqa.score_files(
        [(video, cut) for video, _ in jobs], "vmaf", reading=Reading(strict=strict), chunk_frames=2
    )
    assert [result.status for result in results] == ["error" if strict else "partial"] * 3


def test_the_bitrate_is_that_of_the_video_stream(ladder, tmp_path):
    ((path, _),) = ladder("high")
    with av.open(path) as container:
        stated = container.streams.video[0].bit_rate
    assert torchvqa.score(path, "glitch").bitrate == pytest.approx(stated, rel=1e-3)
    (raw := tmp_path / "a_32x32.yuv").write_bytes(bytes(32 * 48 * 9))
    for frames in (None, 4):
        assert torchvqa.score(
            raw, "glitch", reading=Reading(fps=50, frames=frames)
        ).bitrate == pytest.approx(32 * 48 * 8 * 50)
    assert torchvqa.score(raw, "glitch").bitrate is None
