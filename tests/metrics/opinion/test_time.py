"""What ``opinion`` makes of time, the released preset, and the recipe's part for video."""

from dataclasses import replace
from io import BytesIO
from random import Random

import numpy as np
import pytest
import torch
from PIL import Image

import torchvqa
from recipes import spoiling
from recipes.opinion import timing
from recipes.opinion.measuring import Measured
from tests.material import rand
from tests.photographs import pan, photograph
from torchvqa import Clip, ClipFacts, Opinion
from torchvqa.heads import Logistic, load_head, save_head
from torchvqa.heads.base import Provenance
from torchvqa.metrics import Stream
from torchvqa.metrics.opinion.timing import TERMS
from torchvqa.synth import moving_scene
from torchvqa.video.writing.pictures import Picture

real = pytest.mark.real_opinion


def spoiled(kind, rate=25):
    video = pan("astronaut", 50, rgb=True)[:: round(25 / rate), :, 40:184, 80:272]
    clip = list(map(Picture.from_tensor, video))
    clip = getattr(spoiling, kind)(clip, rate, Random(1)) if kind else clip
    return Clip(torch.stack([each.rgb() for each in clip]), ClipFacts(rate=rate))


@pytest.mark.parametrize("rate", [25, 12.5])
@pytest.mark.slow
def test_each_fault_in_time_costs_points_that_the_frames_do_not_show(rate):
    def loss(kind):
        rows = Opinion().frames(spoiled(kind, rate))
        return float((rows["steady"] / 100).logit().mean() - (rows["opinion"] / 100).logit().mean())

    assert loss(None) < (0.1 if rate > 15 else 0.2)  # Under 15 a second, motion judders a little.
    for kind in ("shaken", "stuttering", "warped", "flickering", "held"):
        assert loss(kind) > loss(None) + 0.25, kind


@real
def test_the_original_is_well_above_its_shaken_copy_and_its_held_frame():
    metric = Opinion(display=(192, 144))
    original, *others = (metric(spoiled(kind)) for kind in (None, "shaken", "held"))
    assert original > max(others) + 5


def test_frames_between_the_samples_get_a_gradient():
    video = spoiled("shaken").frames[:12].requires_grad_()
    Opinion().loss(video).backward()
    assert (video.grad.flatten(1).norm(dim=1) > 0).all()


def test_a_file_a_stream_and_a_tensor_agree_with_or_without_its_companions(tmp_path):
    torchvqa.write_video(tmp_path / "a.mkv", spoiled("stuttering").frames, codec="lossless", fps=12)
    clip, stream = torchvqa.read_clip(tmp_path / "a.mkv"), Stream(Opinion())
    expected = float(Opinion()(clip))
    for metrics in (["opinion"], ["motion", "opinion", "glitch"]):
        result = torchvqa.score(tmp_path / "a.mkv", metrics)
        assert list(result.scores) == metrics
        assert result.scores["opinion"] == pytest.approx(expected, abs=0.2)
        assert ("stutter" in result.faults) == ("motion" in metrics)
    for frames in clip.frames.split(7):
        stream.push(Clip(frames, replace(clip.facts, times=None)))
    assert float(Opinion().pool(stream.frames())["opinion"]) == pytest.approx(expected, abs=0.02)


@real
@pytest.mark.parametrize(
    ("codec", "settings"),
    [
        ("jpeg", [{"quality": 30}, {"quality": 8}]),
        ("jpeg2000", [{"quality_layers": [n], "irreversible": True} for n in (50, 150)]),
    ],
)
def test_the_damage_of_a_still_codec_outweighs_the_subject(codec, settings):
    def coded(name, options):
        pixels, file = (photograph(name)[0] * 255).byte().permute(1, 2, 0).numpy(), BytesIO()
        Image.fromarray(pixels).save(file, codec, **options)
        return torch.from_numpy(np.array(Image.open(file))).permute(2, 0, 1)[None]

    mild, strong = (
        [Opinion()(coded(n, each)) for n in ("astronaut", "chelsea")] for each in settings
    )
    assert min(mild) > max(strong)


@real
def test_the_preset_and_a_head_of_the_release_give_its_scores(tmp_path):
    video, released = moving_scene(3, 96, 128), 31.6107  # As version 0.2.0 scored it.
    assert float(Opinion(preset="photographs")(video)) == pytest.approx(released, abs=0.02)
    head = Logistic(1).fit(100 * rand(20, 1), 5 * rand(20, 1)[:, 0])
    expected = float(head(torch.tensor([[released]])))
    assert Opinion(head=head).preset == "video"
    head._generation = 2
    save_head(head, tmp_path / "head")
    assert float(Opinion(head=tmp_path / "head")(video)) == pytest.approx(expected, abs=0.01)

    head = load_head(tmp_path / "head")
    head.provenance = Provenance("opinion", {"display": [1920, 1080], "every": None}, ("opinion",))
    assert Opinion(head=head).settings.keys() == {"name", "display", "every", "head"}
    with pytest.raises(ValueError, match="fitted for opinion with preset='photographs'"):
        Opinion(head=head, preset="video")


def test_the_recipe_recovers_known_costs_and_a_known_scale():
    terms = np.eye(len(TERMS))[1:] * 2 + 0.1
    orders = Measured(terms.repeat(3, 0), [{"kind": k} for k in timing.LOSSES for _ in range(3)])
    losses = terms[:, 1:] @ timing.fit_costs(orders).numpy()
    assert losses == pytest.approx(list(timing.LOSSES.values()), abs=1e-5)

    parts = (rand(200, 2, 4).double() - 0.5) * 4 + torch.tensor([0, 0, 0, 20])
    videos = [timing.Video(each, torch.zeros(2)) for each in parts]
    scale = torch.tensor([0.4, 0.7, -0.3, 0.2])
    found = timing.fit_scale(videos, timing.video_scores(scale, videos))
    assert found.tolist() == pytest.approx(scale.tolist(), abs=0.01)
