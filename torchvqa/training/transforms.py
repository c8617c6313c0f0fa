"""The distortions as torchvision v2 transforms, for making training pairs.

A strength is a number, or a ``(least, most)`` range to draw from. Draws and seeds come from torch's
global generator, so ``torch.manual_seed`` repeats them and each loader worker gets its own.
Videos, images and a lone plain tensor are transformed; masks and labels pass through.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from torchvqa.errors import needs_extra
from torchvqa.ops.color import BLACK, WHITE, to_float
from torchvqa.synth.autoregressive import NoiseModel, Preset
from torchvqa.synth.damage import Damage, distort
from torchvqa.video.writing.encoding import Codec

with needs_extra("train", "torchvqa.training.transforms"):
    from torchvision import tv_tensors
    from torchvision.transforms import v2

__all__ = [
    "Distort",
    "RandomBlur",
    "RandomCompression",
    "RandomNoise",
    "RandomPacketLoss",
    "RandomRescale",
]

Strength = float | Sequence[float]


class Distort(v2.Transform):  # type: ignore[misc]
    """Apply a `Damage`, with a fresh seed each time. The result keeps its type, shape and device.

    The work is done on the CPU, on 8-bit 4:2:0 pictures, and has no gradient.

    Args:
        ranges: For any of the damage's numbers, a range to draw it from.

    Example:
        >>> clip = tv_tensors.Video(torch.randint(256, (2, 3, 32, 32), dtype=torch.uint8))
        >>> Distort(Damage(codec="h264"), level=(30, 40), noise=(0, 5))(clip).dtype
        torch.uint8
    """

    def __init__(self, damage: Damage | None = None, **ranges: Strength) -> None:
        super().__init__()
        self.damage = damage or Damage()
        self.ranges = {name: _range(name, strength) for name, strength in ranges.items()}
        for end in (0, 1):  # Refuses a bad range now, rather than in the middle of an epoch.
            replace(self.damage, **{name: ends[end] for name, ends in self.ranges.items()})

    def make_params(self, flat_inputs: list[Any]) -> dict[str, Any]:
        drawn: dict[str, Any] = {"seed": int(torch.randint(2**62, ()))}
        for name, (least, most) in self.ranges.items():
            if name in ("level", "keyframe_interval"):
                drawn[name] = int(torch.randint(int(least), int(most) + 1, ()))
            else:
                drawn[name] = min(most, least + (most - least) * float(torch.rand(())))
        return {"damage": replace(self.damage, **drawn)}

    def transform(self, inpt: Any, params: dict[str, Any]) -> Any:
        is_typed = isinstance(inpt, tv_tensors.Video | tv_tensors.Image)
        if not isinstance(inpt, Tensor):
            raise TypeError(f"{type(self).__name__} takes tensors; put v2.ToImage() before it")
        if isinstance(inpt, tv_tensors.TVTensor) and not is_typed:
            return inpt
        if inpt.ndim < 3 or inpt.shape[-3] not in (1, 3):
            raise ValueError(f"expected (..., 1 or 3, H, W), got {tuple(inpt.shape)}")
        frames = 1 if inpt.ndim == 3 or isinstance(inpt, tv_tensors.Image) else inpt.shape[-4]
        clips = to_float(inpt.as_subclass(Tensor)).reshape(-1, frames, *inpt.shape[-3:])
        damaged = self._damaged(clips, params["damage"]).view(inpt.shape)
        if inpt.dtype == torch.uint8:
            damaged = damaged.mul(255).round_().clamp_(0, 255)
        damaged = damaged.to(inpt.dtype)
        return tv_tensors.wrap(damaged, like=inpt) if is_typed else damaged

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={ends}" for name, ends in self.ranges.items())

    def _damaged(self, clips: Tensor, damage: Damage) -> Tensor:
        return distort(clips, damage)


class RandomNoise(Distort):
    """Add grey noise to luma, of ``sigma`` 8-bit levels, and clamp to 0 to 1.

    Unlike the other transforms, it leaves colour and precision alone, and passes a gradient.
    """

    def __init__(self, sigma: Strength = (1, 8), pattern: Preset | NoiseModel = "white") -> None:
        super().__init__(Damage(noise_pattern=pattern), noise=sigma)

    def _damaged(self, clips: Tensor, damage: Damage) -> Tensor:
        noise = damage.noise_model.synthesize(clips[:, :, :1].shape, seed=damage.seed).to(clips)
        return (clips + (noise if clips.shape[2] == 1 else noise / (WHITE - BLACK))).clamp(0, 1)


class RandomCompression(Distort):
    """Encode and decode with a real codec. ``level`` is its rate factor; higher is worse."""

    def __init__(self, level: int | Sequence[int] = (20, 31), codec: Codec = "h264") -> None:
        super().__init__(Damage(codec=codec), level=level)


class RandomPacketLoss(Distort):
    """Encode, lose this share of the slices after the first frame, and let the decoder conceal."""

    def __init__(self, rate: Strength = (0.01, 0.1), codec: Codec = "h264") -> None:
        super().__init__(Damage(codec=codec), packet_loss=rate)


class RandomBlur(Distort):
    """A Gaussian blur of ``sigma`` pixels."""

    def __init__(self, sigma: Strength = (0.3, 2)) -> None:
        super().__init__(blur=sigma)


class RandomRescale(Distort):
    """Scale down by this factor, then back up."""

    def __init__(self, scale: Strength = (0.25, 0.75)) -> None:
        super().__init__(scale=scale)


def _range(name: str, strength: Strength) -> tuple[Any, Any]:
    ends = tuple(strength) if isinstance(strength, Sequence) else (strength, strength)
    if len(ends) != 2 or not ends[0] <= ends[1]:
        raise ValueError(f"{name} must be a number or (least, most), got {strength!r}")
    return ends[0], ends[1]
