"""A frame that ``every`` picks gets the score that it has in a whole run."""

import pytest
import torch

import torchvqa
from tests.material import noisy, scene
from torchvqa import Reading, VideoError, create, score, score_files, write_video
from torchvqa.video.reading.pixels import PixelReader


class Wide(torchvqa.Metric):
    name, feature_names, window = "wide", ("wide",), 4

    def measure_frames(self, video):
        return {"wide": (video[:, 3:] - video[:, :-3]).abs().mean((2, 3, 4))}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, clean = tmp_path_factory.mktemp("every"), scene(80, 48, 64)
    clean[20:30] = clean[19]
    write_video(folder / "reference.mkv", clean, codec="lossless")
    write_video(folder / "video.mp4", noisy(clean, 3), level=24)
    write_video(folder / "other.mp4", clean, level=34)
    return folder / "video.mp4", folder / "reference.mkv", folder / "other.mp4"


def metrics():
    named = ["vmaf", "vmaf_neg", "vif", "psnr", "noise", "bliinds", "glitch"]
    return [*named, create("pvi", denoiser="fast"), Wide()]


@pytest.fixture(scope="module")
def whole(files):
    return score(files[0], metrics(), reference=files[1], reading=Reading(pair="order"))


@pytest.mark.parametrize(
    ("selection", "chunk"),
    [
        ({"every": 2}, 5),
        ({"every": 5}, 1),
        ({"every": 7}, 32),
        ({"every": 6, "start": 3, "frames": 12}, 4),
    ],
)
def test_curves_are_those_of_the_whole_run(files, whole, selection, chunk):
    reading = Reading(pair="order", **selection)
    result = score(files[0], metrics(), reference=files[1], reading=reading, chunk_frames=chunk)
    chosen = range(80)[reading.start : reading.stop : reading.every]
    for label, curve in whole.curves.items():
        numbers = whole.frame_numbers[label].tolist()
        rows = [row for row, n in enumerate(numbers) if n in chosen and curve[row].isfinite()]
        assert result.frame_numbers[label].tolist() == [numbers[row] for row in rows], label
        torch.testing.assert_close(result.curves[label], curve[rows], atol=1e-3, rtol=1e-4)
    assert result.scores["vmaf"] == pytest.approx(float(whole.curves["vmaf"][chosen].mean()))
    assert result.reference_frames["vmaf"].tolist() == list(chosen)
    assert (result.frames, result.coverage, result.spans) == (len(chosen), 1, whole.spans)


def test_vbm3d_looks_no_further_than_its_context(files):
    full, sampled = (
        score(files[0], "pvi", reference=files[1], reading=Reading(every=every, pair="order"))
        for every in (1, 39)
    )
    torch.testing.assert_close(sampled.curves["pvi"], full.curves["pvi"][::39], atol=1e-6, rtol=0)


def test_bliinds_does_not_take_the_samples_for_neighbours(files, whole):
    steps = whole.per_frame["bliinds"]["dc"].diff().abs()[8::10]  # The first is that of frame 2.
    result = score(files[0], "bliinds", reading=Reading(every=10))
    assert result.features["bliinds"]["dc_variation"] == pytest.approx(float(steps.max()), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "needed"), [("psnr", 8 + 8), ("noise", 3 * 8), ("vmaf", 8 + 3 * 8)]
)
def test_only_the_frames_that_are_needed_are_converted(files, monkeypatch, name, needed):
    converted, read = [], PixelReader.read

    def counting(self, frames, **options):
        converted.extend(frame for frame in frames if frame is not None)
        return read(self, frames, **options)

    monkeypatch.setattr(PixelReader, "read", counting)
    score(files[0], name, reference=files[1], reading=Reading(every=10))
    assert len(converted) == needed


@pytest.mark.parametrize("names", [["vmaf", "noise"], ["noise", "glitch"]])
def test_batches_give_the_same(files, names):
    options = {"reading": Reading(every=4)}
    jobs = [(files[0], files[1]), (files[2], files[1])]
    for job, found in zip(jobs, score_files(jobs, names, batch=2, **options), strict=True):
        alone = score(job[0], names, reference=job[1], **options)
        assert found.scores == pytest.approx(alone.scores, abs=1e-3)


def test_samples_that_have_no_neighbours_are_refused(files):
    with pytest.raises(VideoError, match="noise needs 3 frames in a row"):
        score(files[0], "noise", reading=Reading(every=100))
