import numpy as np
import pytest
import torch
from scipy import ndimage

from tests.material import rand
from torchvqa.kernels.operators import label_regions
from torchvqa.runtime import tiling


def spiral(side):
    mask, length = np.zeros((side, side), bool), side - 1
    y, x, dy, dx = 0, 0, 0, 1
    for turn in range(2 * side):
        for _ in range(length):
            mask[y, x] = True
            y, x = y + dy, x + dx
        dy, dx, length = dx, -dy, length - 2 * (turn >= 2 and turn % 2 == 0)
    return mask


def snake(side):
    mask = np.zeros((side, side), bool)
    mask[::2] = mask[1::4, -1] = mask[3::4, 0] = True
    return mask


MASKS = {
    "random": [rand(41, 57, seed=i).numpy() < 0.3 + i / 20 for i in range(10)],
    "winding": [np.rot90(make(61), k) for make in (spiral, snake) for k in range(4)],
    "plain": [np.ones((9, 9), bool), np.zeros((9, 9), bool), np.indices((9, 9)).sum(0) % 2 == 0],
    "row": [rand(1, 200).numpy() < 0.9],
    "cell": [np.ones((1, 1), bool)],
}


@pytest.mark.parametrize("way", ["kernel", "early exit", "every round"])
@pytest.mark.parametrize("kind", MASKS)
def test_labels_equal_scipys(kind, way, monkeypatch):
    monkeypatch.setattr(tiling, "_TILED_DEVICES", ("cpu",) * (way != "every round"))
    monkeypatch.setenv("TORCHVQA_KERNELS", str(int(way == "kernel")))
    masks = np.stack(MASKS[kind])
    for mask, labels in zip(masks, label_regions(torch.from_numpy(masks)).numpy(), strict=True):
        expected, count = ndimage.label(mask)
        assert kind != "winding" or (count == 1 and mask.mean() < 0.55)
        assert (labels[~mask] == mask.size).all()
        # Both number regions in the order of their first cells.
        np.testing.assert_array_equal(
            np.unique(labels[mask], return_inverse=True)[1] + 1, expected[mask]
        )
