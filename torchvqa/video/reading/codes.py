"""Frames as the decoder's integers, and turning them into what metrics take."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d

from torchvqa.ops.color import BLACK, CODE_PEAKS, WHITE, to_luma
from torchvqa.runtime.scratch import resized
from torchvqa.video.reading.rendering import Finish


@dataclass(frozen=True)
class Codes:
    """Frames as the decoder's integers, ``(T, C, H, W)``, which cross to a device cheaply."""

    values: Tensor
    peak: float  # The code that stands for 1.
    full_range: bool  # Whether 0 to 1 is still to be mapped to video range.
    luma: bool
    finish: Finish | None = None  # Takes the place of the two above.
    black: float = 0.0  # What shows through where the frames are transparent.
    opacity: Tensor | None = None  # (T, 1, H, W), at any size.
    pinned: bool = False  # If not, a copy to a device has to end before the memory is freed.
    upload: Callable[[], Tensor] | None = None  # Gives the values, once they are on the device.

    def to_float(self, device: torch.device | str = "cpu", *, out: Tensor | None = None) -> Tensor:
        """``out`` is a float tensor on the device, whose memory is used."""
        codes = self.upload() if self.upload else self.values
        if codes.dtype == torch.uint16 and torch.device(device).type == "mps":
            codes = codes.int()  # Older versions of macOS have no uint16.
        codes = codes.to(device, non_blocking=self.pinned)
        video = codes.new_empty(0, dtype=torch.float32) if out is None else out
        resized(video, codes.shape)
        if video.device.type == "cpu":
            # One pass where torch takes two, and on one core, while the others decode.
            np.divide(codes.numpy(), self.peak, out=video.numpy(), dtype=np.float32)
        else:
            video.copy_(codes).div_(self.peak)
        video = (self.finish or self._in_range)(video)
        if self.opacity is None:
            return video
        shares = adaptive_avg_pool2d(self.opacity.to(device), (video.shape[2], video.shape[3]))
        return torch.lerp(video.new_full((), self.black), video, shares)

    def as_integers(self, room: Tensor) -> Tensor | None:
        """As `from_codes` takes them, if a division is all that they need. ``room`` is uint16."""
        is_mixed = self.luma and self.values.shape[1] == 3
        if self.finish or self.full_range or is_mixed or self.opacity is not None:
            return None
        if self.peak == CODE_PEAKS.get(self.values.dtype):
            return self.values
        factor, rest = divmod(CODE_PEAKS[torch.uint16], self.peak)
        if self.values.dtype != torch.uint16 or rest:
            return None
        codes = resized(room, self.values.shape).numpy()
        np.minimum(self.values.numpy(), np.uint16(2**16 // factor - 1), out=codes)
        codes *= np.uint16(factor)
        return room

    def _in_range(self, video: Tensor) -> Tensor:
        if self.luma and video.shape[1] == 3:
            video = to_luma(video)
            return video if self.full_range else video.sub_(BLACK).div_(WHITE - BLACK)
        return video.mul_(WHITE - BLACK).add_(BLACK) if self.full_range else video
