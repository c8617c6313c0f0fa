"""The proxy label: the lesser of VMAF-NEG and 100 × SSIM², frame by frame.

VMAF-NEG gives nothing for sharpening, and its motion term is held at 0 because the network sees one
frame. It forgives noise, which SSIM does not. For compression VMAF-NEG is nearly always the lesser.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from recipes.blind.sources import as_pictures
from torchvqa import SSIM
from torchvqa.video.libvmaf import frame_vmaf

_MODEL = "version=vmaf_v0.6.1neg:motion.motion_force_zero=true"


def label_frames(video: np.ndarray, reference: np.ndarray) -> tuple[Tensor, Tensor]:
    """The label and the SSIM map of each of ``(N, H, W)`` frames, in any order."""
    vmaf = frame_vmaf(as_pictures(video), as_pictures(reference), threads=0, model=_MODEL)
    maps = SSIM().maps(*(torch.from_numpy(frames)[:, None] for frames in (video, reference)))[
        "ssim"
    ]
    labels = torch.minimum(torch.tensor(vmaf), 100 * maps.mean((1, 2)).clamp_min(0).square())
    return labels, pad(maps, (5, 5, 5, 5), mode="replicate")
