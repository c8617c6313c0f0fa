"""piq's BRISQUE features as a metric, for ``torchvqa evaluate -m benchmarks.brisque:Brisque``."""

import torch
from piq.brisque import _natural_scene_statistics
from piq.functional import imresize, rgb2yiq
from torch import Tensor

import torchvqa


class Brisque(torchvqa.Metric):
    """The 36 features that ``piq.brisque`` gives its regressor. They need ``--refit``."""

    name = "brisque"
    feature_names = tuple(f"feature_{number}" for number in range(36))
    needs_color = True
    min_size = 16

    def measure_frames(self, video: Tensor) -> dict[str, Tensor]:
        levels = video.flatten(0, 1) * 255
        grey = rgb2yiq(levels)[:, :1].round() if levels.shape[1] == 3 else levels
        half = imresize(grey, sizes=(grey.shape[2] // 2, grey.shape[3] // 2))
        values = torch.cat([_natural_scene_statistics(each) for each in (grey, half)], -1)
        rows = values.unflatten(0, video.shape[:2]).unbind(-1)
        return dict(zip(self.feature_names, rows, strict=True))
