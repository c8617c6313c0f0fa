import numpy as np
import pytest
from safetensors.torch import load

from tests.literal import dinov2
from tests.photographs import photograph
from torchvqa.backbones.dinov2 import CHECKPOINT, DINOv2


@pytest.mark.parametrize(("height", "width"), [(56, 56), (28, 98)])
def test_it_equals_a_literal_one(height, width):
    picture = photograph("astronaut")[..., 100 : 100 + height, 200 : 200 + width].double()
    expected = dinov2.blocks(load(CHECKPOINT.download()), picture[0].numpy())
    for found, wanted in zip(DINOv2(user="test")(picture), expected, strict=True):
        assert np.linalg.norm(found[0].numpy() - wanted) < 1e-4 * np.linalg.norm(wanted)


@pytest.mark.parametrize(("height", "width", "patches"), [(5, 5, 1), (45, 66, 3 * 5)])
def test_any_size_is_scaled_to_whole_patches(height, width, patches):
    tokens = next(DINOv2(user="test")(photograph("astronaut")[..., :height, :width]))
    assert tokens.shape == (1, 1 + patches, 384)


def test_in_bfloat16_it_stays_near_a_literal_one(monkeypatch):
    monkeypatch.setattr("torchvqa.runtime.precision._has_matrix_unit", lambda: True)
    picture = photograph("astronaut")[..., 100:156, 200:256]
    expected = dinov2.blocks(load(CHECKPOINT.download()), picture[0].double().numpy())
    for found, wanted in zip(DINOv2(user="test", bfloat16=True)(picture), expected, strict=True):
        assert 1e-4 < np.linalg.norm(found[0].numpy() - wanted) / np.linalg.norm(wanted) < 0.03
