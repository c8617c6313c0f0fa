import pytest
import torch
from torchvision import tv_tensors
from torchvision.transforms import v2

import torchvqa
from tests.material import scene
from torchvqa.synth import Damage, distort
from torchvqa.training import transforms

KINDS = [getattr(transforms, name) for name in transforms.__all__ if name.startswith("Random")]


@pytest.fixture
def video():
    return tv_tensors.Video((scene(6, 96, 128, rgb=True) * 255).round().byte())


@pytest.mark.parametrize("kind", KINDS)
def test_it_damages_videos_only_and_follows_torchs_seed(kind, video):
    sample = {
        "video": video,
        "mask": tv_tensors.Mask(torch.ones(96, 128)),
        "label": torch.tensor(3),
    }
    results = []
    for seed in (0, 0, 1):
        torch.manual_seed(seed)
        results.append(v2.Compose([v2.CenterCrop(90), kind()])(sample))
    first = results[0]["video"]
    assert (type(first), first.dtype, first.shape) == (
        tv_tensors.Video,
        torch.uint8,
        (6, 3, 90, 90),
    )
    assert first.equal(results[1]["video"])
    assert not first.equal(results[2]["video"])
    assert 20 < torchvqa.PSNR()(first, v2.CenterCrop(90)(video)) < 70
    assert (results[0]["mask"].min(), results[0]["label"]) == (1, 3)


@pytest.mark.parametrize("shape", [(3, 32, 48), (2, 1, 32, 48), (2, 2, 3, 32, 48)])
def test_plain_tensors_keep_their_shape_and_type(shape):
    result = transforms.RandomCompression()(torch.rand(shape).half())
    assert (type(result), result.shape, result.dtype) == (torch.Tensor, shape, torch.half)


@pytest.mark.parametrize("channels", [1, 3])
def test_noise_has_the_stated_strength_in_luma(channels):
    grey = torch.full((4, channels, 128, 128), 0.5)
    luma = torchvqa.ops.to_luma(transforms.RandomNoise(5, "medium")(grey))
    assert luma.std() * 255 == pytest.approx(5, rel=0.03)


def test_a_fixed_damage_is_that_of_distort(video):
    damage, clip = Damage(blur=1, codec="vp9", level=40), video / 255
    assert transforms.Distort(damage)(clip).equal(distort(clip, damage))


def test_a_bad_range_is_refused_at_once():
    with pytest.raises(ValueError, match="from 0 to 51"):
        transforms.RandomCompression((20, 70))
    with pytest.raises(ValueError, match=r"\(least, most\)"):
        transforms.RandomNoise((5, 1))
