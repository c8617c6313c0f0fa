import os

import pytest
import torch

from tests.material import in_8_bits, noisy, scene
from torchvqa import PSNR, read_video, write_video
from torchvqa.video.libvmaf import frame_vmaf
from torchvqa.video.writing.encoding import ENCODERS, Encoding
from torchvqa.video.writing.pictures import Picture
from torchvqa.video.writing.round_trip import transmit


def test_lossless_keeps_luma_exactly(tmp_path):
    video = in_8_bits(noisy(scene(3, 48, 66), 20))
    write_video(tmp_path / "a.mp4", video, codec="lossless")
    assert read_video(tmp_path / "a.mp4").equal(video)


def test_colour_survives_a_round_trip(tmp_path):
    video = torch.tensor([[0.9, 0.2, 0.1], [0.1, 0.7, 0.3], [0.2, 0.1, 1.0]])
    video = video[..., None, None].expand(3, 3, 32, 32)
    write_video(tmp_path / "a.mkv", video, codec="lossless")
    assert (read_video(tmp_path / "a.mkv", rgb=True) - video).abs().max() < 2.5 / 255


@pytest.mark.parametrize("codec", ["h264", "h265", "mpeg2", "vp9", "av1"])
def test_every_codec_obeys_its_level_quietly(tmp_path, codec, capfd):
    video, scores = scene(4, 96, 128), []
    for level in (5, 30):
        write_video(tmp_path / "a.mkv", video, codec=codec, level=level)
        scores.append(PSNR()(read_video(tmp_path / "a.mkv"), video))
    assert scores[0] > scores[1] + 1 > 28
    assert capfd.readouterr() == ("", "")


@pytest.mark.skipif(not hasattr(os, "sched_getscheduler"), reason="needs Linux's scheduler")
@pytest.mark.parametrize("codec", ENCODERS)
def test_encoding_leaves_the_callers_priority_alone(tmp_path, codec):
    video, before = scene(2, 64, 64), os.sched_getscheduler(0)
    write_video(tmp_path / "a.mkv", video, codec=codec)
    assert os.sched_getscheduler(0) == before != os.SCHED_FIFO
    received = transmit(map(Picture.from_tensor, video), Encoding(codec))
    assert [os.sched_getscheduler(0) for _ in received] == [before] * 2


@pytest.mark.parametrize(
    ("video", "options", "message"),
    [
        (torch.zeros(2, 1, 33, 32), {}, "even width and height"),
        (torch.zeros(0, 1, 32, 32), {}, "no frames"),
        (torch.full((2, 1, 32, 32), torch.nan), {}, "NaN"),
        (torch.zeros(2, 1, 32, 32), {"level": 60}, "from 0 to 51"),
        (torch.zeros(2, 1, 32, 32), {"codec": "divx"}, "h264, h265"),
    ],
)
def test_a_failed_write_leaves_the_old_file(tmp_path, video, options, message):
    (tmp_path / "a.mp4").write_text("precious")
    with pytest.raises(ValueError, match=message):
        write_video(tmp_path / "a.mp4", video, **options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_vmaf_scores_each_frame_and_sees_rescaling():
    clean = [Picture.from_tensor(frame) for frame in scene(3)]
    same, blurred = (
        frame_vmaf(clean, clean),
        frame_vmaf([p.resized((64, 48)) for p in clean], clean),
    )
    assert len(same) == len(blurred) == 3
    assert min(same) > 96
    assert max(blurred) < 75
