"""How VBM3D's kernels cut a frame into bands, and are given the frames around it."""

from collections.abc import Sequence

from torch import Tensor

from torchvqa.kernels.cpu.building import Strided
from torchvqa.kernels.cpu.rows import as_planes
from torchvqa.ops.denoising.patch_search import RADIUS, REACH

BAND = 36  # A multiple of both strides, and so tall that no band reaches the one after the next.
ROWS = BAND + 2 * REACH + 8  # Of each frame, in a band's buffer.


def around(pieces: Sequence[Tensor], centre: int) -> tuple[list[Tensor], tuple[int, int]]:
    """Nine frames of ``(B, T, ...)`` pieces, and the range of those that are not stand-ins."""
    frames = [frame for piece in pieces for frame in piece.detach().unbind(1)]
    wanted = range(centre - RADIUS, centre + RADIUS + 1)
    present = max(0, -wanted.start), min(len(wanted), len(frames) - wanted.start)
    return [frames[min(max(index, 0), len(frames) - 1)] for index in wanted], present


def nine_around(
    pieces: Sequence[Tensor], centre: int
) -> tuple[tuple[Strided, ...], tuple[int, int]]:
    """`around`, for frames of pixels."""
    frames, present = around(pieces, centre)
    return tuple(map(as_planes, frames)), present
