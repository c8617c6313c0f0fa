"""SSIMULACRA2 against its C++ program's scores, and against its equations."""

import csv

import pytest
import torch

import torchvqa
from tests.literal.ssimulacra2 import ssimulacra2
from tests.material import DATA, needs_data, noisy, rand, scene
from torchvqa import SSIMULACRA2
from torchvqa.metrics.ssimulacra2 import WEIGHTS


@needs_data
def test_the_scores_of_the_authors_program():
    folder = DATA / "golden"
    rows = list(csv.DictReader((folder / "ssimulacra2.csv").read_text().splitlines()))
    assert len(rows) == 8
    for row in rows:
        result = torchvqa.score(
            folder / row["video"], "ssimulacra2", reference=folder / row["reference"]
        )
        assert result.scores["ssimulacra2"] == pytest.approx(float(row["ssimulacra2"]), abs=0.05)


@pytest.mark.parametrize("size", [(8, 8), (14, 40), (15, 33), (45, 67), (64, 112), (131, 250)])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_it_is_the_equations_at_each_number_of_scales(size, dtype):
    clean = scene(1, *size, rgb=True)
    videos = [noisy(clean, 0.3), noisy(clean, 9), clean.flip(1), rand(1, 3, *size), clean * 0.9]
    for video in (each.clamp(0, 1) for each in videos):
        expected = ssimulacra2(video[0].double().numpy(), clean[0].double().numpy(), WEIGHTS)
        score = SSIMULACRA2()(video.to(dtype), clean.to(dtype))
        assert float(score) == pytest.approx(expected, abs=0.02)


def test_the_map_shows_the_place_of_the_damage():
    clean, metric = scene(1, rgb=True), SSIMULACRA2()
    video = clean.clone()
    video[..., 128:, :64] = noisy(clean, 12)[..., 128:, :64]
    (heat,) = metric.maps(video, clean)["weighted_error"]
    assert heat.shape == clean.shape[2:]
    assert heat[128:, :64].mean() > 20 * heat[:64, 128:].mean()
