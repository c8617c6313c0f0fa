"""VBM3D's predictive search for similar patches in neighbouring frames.

A match is kept as one small number, ``1024 (4 + frames) + 32 (16 + rows) + (16 + columns)``, where
the three are its distance from the patch. -1 is no match.
"""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.ops.blocks import cut_squares
from torchvqa.runtime.device_memory import spare_bytes
from torchvqa.runtime.tiling import is_tiled

RADIUS = 4  # Frames searched on each side.
GROUP = 8
HOME = 32 * 16 + 16
# Pixels are rounded to this many steps from 0 to 1, so that ties are true ties on every device.
STEPS = 255 * 16

OWN_REACH, _NEXT_REACH = 3, 2  # 7×7 in the patch's own frame, and 5×5 around a match in the next.
REACH = OWN_REACH + RADIUS * _NEXT_REACH
_PATCHES_AT_ONCE = 1024  # On the CPU.
_BYTES_A_PATCH = 24_000  # Elsewhere, patches take up to half of the free memory.


def grid_length(side: int, patch: int, stride: int) -> int:
    """How many patches cover a side. The last is moved back to end at the edge."""
    return -(-(side - patch) // stride) + 1


def patch_corners(video: Tensor, frames: range, patch: int, stride: int, margin: int = 0) -> Tensor:
    """``(B, frames, rows, columns)`` flat indices into ``(B, T, H, W)``, inside its margin."""
    clips, length, height, width = video.shape
    clip, frame, rows, columns = (
        torch.arange(n, device=video.device)
        for n in (
            clips,
            len(frames),
            *(grid_length(n - 2 * margin, patch, stride) for n in (height, width)),
        )
    )
    top = (rows * stride + margin).clamp_max(height - margin - patch)
    left = (columns * stride + margin).clamp_max(width - margin - patch)
    planes = clip[:, None] * length + frame + frames.start
    return (planes[..., None, None] * height + top[:, None]) * width + left


def match_offsets(members: Tensor, height: int, width: int) -> Tensor:
    """From matches to their flat distances from the patch; 0 where there is none."""
    codes = members.long()
    offsets = ((codes // 1024 - RADIUS) * height + codes // 32 % 32 - 16) * width + codes % 32 - 16
    return offsets * (codes >= 0)


def patches_at_once(corners: Tensor) -> int:
    spare = 0 if is_tiled(corners) else spare_bytes(corners.device)
    return max(corners.numel() if spare is None else spare // 2 // _BYTES_A_PATCH, _PATCHES_AT_ONCE)


def whole_pixels(frames: Sequence[Tensor]) -> Tensor:
    """What is searched: the pieces as whole steps, in a margin of infinity."""
    whole = torch.cat(list(frames), dim=1).nan_to_num_(-4).clamp_(-4, 4).mul_(STEPS).round_()
    return pad(whole, (OWN_REACH,) * 4, value=math.inf).contiguous()


@torch.no_grad()
def match_patches(
    frames: Sequence[Tensor],
    *,
    first: int,
    stop: int,
    patch: int,
    stride: int,
    bias: float,
    limit: float,
) -> Tensor:
    """Each patch and its nearest matches by mean squared difference: 8, 4, 2 or 1, best first.

    The two best matches in a frame say where to look in the next, so the search follows motion.

    Args:
        frames: ``(B, T, H, W)`` pieces of a clip. The patches are in frames ``first`` to ``stop``.
        bias: Taken off the distance at the patch's own place. It keeps noise from moving a match.
        limit: The greatest distance of a match.

    Returns:
        ``(B, stop - first, rows, columns, 8)`` of int16.
    """
    pixels = whole_pixels(frames)
    corners, scale = (
        patch_corners(pixels, range(first, stop), patch, stride, OWN_REACH),
        (patch * STEPS) ** 2,
    )
    tiles = corners.flatten().split(patches_at_once(corners))
    groups = [_groups(pixels, tile, patch, bias * scale, limit * scale) for tile in tiles]
    return torch.cat(groups).view(*corners.shape, GROUP)


def _groups(pixels: Tensor, corners: Tensor, size: int, bias: float, limit: float) -> Tensor:
    _, length, height, width = pixels.shape
    patches = cut_squares(pixels, corners, size)

    def two_best(leads: Tensor, home: Tensor, reach: int, favour: float) -> tuple[Tensor, Tensor]:
        """From windows around ``(D, K, N)`` places to ``(D, 2, N)`` distances and places."""
        origins = home + (leads // 32 - 16 - reach) * width + leads % 32 - 16 - reach
        areas = cut_squares(pixels, origins, size + 2 * reach).unfold(3, size, 1).movedim(-1, -2)
        rows = [
            (areas[:, :, y : y + size] - patches[:, None]).square_().sum((2, 4))
            for y in range(2 * reach + 1)
        ]
        steps = torch.arange(-reach, reach + 1, device=pixels.device)
        places = (leads[:, :, None] + (32 * steps[:, None] + steps).view(-1, 1)).flatten(1, 2)
        distances = torch.stack(rows, 2).flatten(1, 3)
        distances = torch.where(places == HOME, distances - favour, distances)
        best, best_place = _least(distances, places)
        # The windows may overlap, so the best place can be there twice.
        second, second_place = _least(distances.masked_fill(places == best_place, math.inf), places)
        second_place = torch.where(second < math.inf, second_place, best_place)
        return torch.cat([best, second], 1), torch.cat([best_place, second_place], 1)

    # The patch itself always leads its group.
    distance, place = two_best(torch.full_like(corners, HOME)[None, None], corners, OWN_REACH, 1e30)
    distances, codes = [distance[0]], [place[0] + 1024 * RADIUS]
    frame = corners // (height * width) % length
    directions = torch.arange(-1, 2, 2, device=corners.device).view(2, 1, 1)
    for step in range(1, RADIUS + 1):
        moves = directions * step
        present = (frame + moves >= 0) & (frame + moves < length)
        distance, place = two_best(
            place, corners + moves * present * height * width, _NEXT_REACH, bias
        )
        distances.append(distance.masked_fill(~present, math.inf).flatten(0, 1))
        codes.append((place + 1024 * (RADIUS + moves)).flatten(0, 1))

    nearest, order = torch.cat(distances).T.contiguous().sort(dim=1, stable=True)
    chosen, within = torch.cat(codes).T.gather(1, order[:, :GROUP]), nearest <= limit
    # A rank is used if the group is full up to the next power of two.
    used = torch.stack([within[:, (1 << rank.bit_length()) - 1] for rank in range(GROUP)], 1)
    return chosen.masked_fill(~used, -1).short()


def _least(distances: Tensor, places: Tensor) -> tuple[Tensor, Tensor]:
    """The least distance along axis 1, and the first place that has it."""
    least = distances.amin(1, keepdim=True)
    return least, places.masked_fill(distances != least, 1024).amin(1, keepdim=True)
