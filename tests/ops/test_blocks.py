import numpy as np
import torch

from tests.material import rand
from torchvqa.ops.blocks import gather_patches


def test_patches_repeat_the_edge():
    plane = rand(6, 7)
    patches = gather_patches(plane, torch.tensor([-2, 4]), torch.tensor([1, 5]), 4)
    padded = np.pad(plane, 2, mode="edge")
    np.testing.assert_array_equal(patches, [padded[:4, 3:7], padded[6:, 7:]])
