"""Leaving out the colours that wholly transparent pixels hide."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.pixels import PixelReader


def visible_shares(
    readers: Sequence[PixelReader], frames: Sequence[Sequence[Frame]]
) -> list[Tensor | None]:
    """`Codes.opacity` for the frames of a video, and for their partners if there are any.

    Where either is wholly transparent, both are shown over black. Elsewhere alpha is ignored. A
    video that has no alpha is not blamed for what it shows where the reference shows nothing.
    """
    alphas = [reader.opacity(each) for reader, each in zip(readers, frames, strict=True)]
    known = [alpha for alpha in alphas if alpha is not None]
    if not known or not (hidden := torch.stack(known).amin(0) == 0).any():
        return [None] * len(alphas)
    if not frames[0][0].format.has_alpha:
        alphas[0] = alphas[-1]
    return [None if alpha is None else torch.where(hidden, alpha, 1.0) for alpha in alphas]
