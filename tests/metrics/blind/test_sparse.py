import pytest
import torch
from torch.testing import assert_close

import torchvqa
from tests.material import in_8_bits, noisy, scene, store_luma
from torchvqa import Blind
from torchvqa.metrics import Stream
from torchvqa.synth import Damage, distort


def steady(frames=30):
    return in_8_bits(noisy(scene(frames, 192, 256), 3))


def test_a_steady_clip_gets_a_few_frames_a_second_and_nearly_the_same_score():
    video, metric = steady(), Blind(sparse=True)
    rows, every = metric.frames(video), Blind().frames(video)
    is_judged = rows["judged"] == 1
    assert is_judged.unfold(0, 7, 1).any(1).all()
    assert is_judged.sum() < 12
    assert_close(rows["blind"][is_judged], every["blind"][is_judged], rtol=0, atol=1e-3)
    assert float(metric(video)) == pytest.approx(float(every["blind"].mean()), abs=1)


def test_a_burst_between_two_samples_is_judged():
    video = steady()
    video[9:12, :, 32:64] = distort(video[9:12].roll(40, -1), Damage(level=45))[:, :, 48:80]
    rows, every = Blind(sparse=True).frames(video), Blind().frames(video)
    assert rows["judged"][[8, 9]].all()
    assert_close(rows["packet_loss"][9], every["packet_loss"][9], rtol=0, atol=1e-4)
    assert (rows["blind"] - every["blind"]).abs().max() < 5


def test_blank_frames_are_found_exactly():
    video = steady()
    video[10:13] = 16 / 255
    assert Blind(sparse=True).frames(video)["blank"].nonzero().flatten().tolist() == [10, 11, 12]


def test_chunks_batches_and_files_agree(tmp_path):
    videos, metric = torch.stack([steady(20), steady(20).flip(-1)]), Blind(sparse=True)
    videos[1, 10:] = in_8_bits(noisy(videos[1, 10:], 12))
    stream, room = Stream(metric), torch.empty_like(videos[:, :4])
    for chunk in videos.split(4, 1):
        stream.push(room.copy_(chunk))
    rows = stream.frames()
    assert_close({name: row[1] for name, row in rows.items()}, metric.frames(videos[1]))
    path = store_luma(tmp_path / "a.mkv", (videos[1, :, 0] * 255).round().byte().numpy())
    result = torchvqa.score(path)
    assert result.settings["metrics"]["blind"]["sparse"]
    assert_close(result.per_frame["blind"]["blind"], rows["blind"][1], rtol=0, atol=1e-3)
    assert "judged" not in torchvqa.score(path, "blind").per_frame["blind"]


def test_a_loss_reaches_every_frame():
    video = steady(5).requires_grad_()
    Blind(sparse=True).loss(video).backward()
    assert video.grad.flatten(1).any(1).all()
