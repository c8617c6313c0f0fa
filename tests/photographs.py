"""Real pictures that no shipped weights learned from: those that come with scikit-image."""

import numpy as np
import skimage.data
import torch

from torchvqa.ops import to_luma

PHOTOGRAPHS = ("astronaut", "camera", "chelsea", "coffee")


def photograph(name):
    """RGB, ``(1, 3, H, W)``."""
    picture = torch.from_numpy(np.atleast_3d(getattr(skimage.data, name)())).permute(2, 0, 1)
    return picture.expand(1, 3, -1, -1) / 255


def pan(name, frames=4, *, rgb=False):
    """A window of 352×288 that moves across a photograph."""
    picture = photograph(name)[0] if rgb else to_luma(photograph(name)[0])
    corners = ((min(t, 12), (60 if frames <= 4 else 0) + 2 * t) for t in range(frames))
    return torch.stack([picture[:, y : y + 288, x : x + 352] for y, x in corners])
