"""The ways in which ``opinion`` looks at a frame: on a display, and as a small overview."""

import torch
from torch import Tensor
from torch.nn.functional import interpolate

from torchvqa.ops.color import BLACK, WHITE
from torchvqa.ops.framing import Span, whole_box
from torchvqa.runtime.precision import matmul

Box = tuple[Span, Span] | None
Display = tuple[int, int]  # Its longer side, then its shorter; it turns with the picture.


def reduced_to(frames: Tensor, display: Display) -> Tensor:
    """Scale ``(N, C, H, W)`` down if both sides exceed the display's, which bars cannot cause."""
    sides = frames.shape[2:]
    factor = max(display[0] / max(sides), display[1] / min(sides))
    if factor >= 1:
        return frames
    size = [round(side * factor) for side in sides]
    return interpolate(frames, size, mode="bicubic", antialias=True)


def enlargement(frames: Tensor, box: Box, display: Display) -> Tensor:
    """``(N,)``: the logarithm of how much each picture is scaled up to fit the display."""
    height, width = (span.length.to(frames.dtype) for span in box or whole_box(frames))
    longer, shorter = torch.maximum(height, width), torch.minimum(height, width)
    return torch.minimum(display[0] / longer, display[1] / shorter).clamp_min(1).log()


def overview(frames: Tensor, box: Box, side: int) -> Tensor:
    """The picture inside the bars, as RGB scaled to a square."""
    if box is None:
        small = interpolate(frames, (side, side), mode="bilinear", antialias=True)
    else:
        rows, columns = (
            _scaling(span, count, side, frames.dtype)[:, None]
            for span, count in zip(box, frames.shape[2:], strict=True)
        )
        small = matmul(matmul(rows, frames), columns.mT)
    if frames.shape[1] == 1:
        small = (small - BLACK) / (WHITE - BLACK)
    return small.expand(-1, 3, -1, -1)


def lighter_side_right(pictures: Tensor) -> Tensor:
    """Mirror the pictures whose left side is the lighter, so that mirroring changes nothing."""
    columns = pictures.detach().mean((1, 2))
    ramp = torch.linspace(-1, 1, columns.shape[1], device=pictures.device, dtype=pictures.dtype)
    lean = ((columns - columns.flip(1)) * ramp).sum(1)
    return torch.where(lean[:, None, None, None] < 0, pictures.flip(3), pictures)


def _scaling(span: Span, count: int, side: int, dtype: torch.dtype) -> Tensor:
    """``(N, side, count)``: the matrices that cut out a span and scale it as `interpolate` does."""
    start, length = (values.to(dtype)[:, None, None] for values in span)
    places = torch.arange(count, device=start.device, dtype=dtype) + 0.5 - start
    centres = (torch.arange(side, device=start.device, dtype=dtype)[:, None] + 0.5) * length / side
    weights = (1 - (places - centres).abs() / (length / side).clamp_min(1)).clamp_min(0)
    weights = weights * ((places > 0) & (places < length))
    return weights / weights.sum(2, keepdim=True)
