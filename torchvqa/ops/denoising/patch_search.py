"""VBM3D's predictive search for similar patches in neighbouring frames."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.ops.blocks import cut_squares
from torchvqa.ops.filters.separable import correlate
from torchvqa.runtime.precision import conv2d
from torchvqa.runtime.tiling import strips

RADIUS = 4  # Frames searched on each side.
GROUP = 8
MARGIN = 3  # The reach of the 7×7 search in a patch's own frame, and so the frames' padding.
_NEXT_REACH = 2  # The 5×5 search around each match, in the next frame.
_FAR = 1e6  # The distance of a place outside the frame or the clip.


@dataclass(frozen=True)
class SearchFrames:
    """Padded frames ``(B, T, H, W)`` to search, and the energy of the patch at each corner."""

    pixels: Tensor
    energy: Tensor
    patch: int

    @classmethod
    def of(cls, padded: Tensor, patch: int) -> "SearchFrames":
        # Centring keeps the energies small, so that their differences keep their precision.
        pixels = (padded.detach() - 0.5).nan_to_num_().clamp_(-4, 4)
        energy, box = torch.full_like(pixels, _FAR), [1.0] * patch
        inside = pixels.flatten(0, 1)[:, MARGIN:-MARGIN, MARGIN:-MARGIN]
        corners = energy.flatten(0, 1)[:, MARGIN : 1 - MARGIN - patch, MARGIN : 1 - MARGIN - patch]
        top = 0
        for strip in strips(inside, window=patch):
            sums = correlate(correlate(strip.square(), box, dim=1), box, dim=2)
            corners[:, top : top + sums.shape[1]] = sums
            top += sums.shape[1]
        return cls(pixels, energy, patch)


@torch.no_grad()
def similar_patches(
    frames: SearchFrames, corners: Tensor, *, bias: float, limit: float
) -> tuple[Tensor, Tensor]:
    """Each patch and its seven nearest matches, by mean squared difference.

    The two best matches in a frame say where to look in the next, so the search follows motion.

    Args:
        corners: ``(N,)`` indices into the flattened frames.
        bias: Taken off the distance at the patch's own place. It keeps noise from moving a match.
        limit: The greatest distance of a match.

    Returns:
        The corners ``(8, N)``, best first, and how many of them ``(N,)`` are within the limit.
    """
    _, length, height, width = frames.pixels.shape
    area, size = height * width, frames.patch
    patches = cut_squares(frames.pixels, corners, size)
    kernels = (-2 * patches).permute(2, 0, 1)[:, None].contiguous()
    own_energy = frames.energy.take(corners)

    def two_best(centres: Tensor, reach: int, home: Tensor, favour: float) -> tuple[Tensor, Tensor]:
        """From windows around ``(D, K, N)`` centres to ``(D, 2, N)`` distances and corners."""
        steps = torch.arange(-reach, reach + 1, device=corners.device, dtype=patches.dtype)
        origins = centres.flatten(0, 1) - reach * (width + 1)
        areas = cut_squares(frames.pixels, origins, size + 2 * reach)
        # With patches as channels, all the products are one depthwise convolution.
        products = conv2d(areas.permute(0, 3, 1, 2), kernels, groups=len(kernels))
        distances = cut_squares(frames.energy, origins, len(steps)).add_(
            products.permute(0, 2, 3, 1)
        )
        # Places count from home, so they are small enough to be exact as floats, and as floats
        # the comparisons and reductions below are several times as fast as an argmin.
        offsets = (steps[:, None] * width + steps).view(-1, 1)
        places = ((centres - home)[:, :, None].to(patches.dtype) + offsets).flatten(1, 2)
        distances, hits = distances.view(places.shape), torch.empty_like(places)
        distances.add_(torch.eq(places, 0, out=hits), alpha=-favour * size**2)
        first, first_place = _least(distances, places, hits)
        # The windows may overlap, so the best place can be there twice.
        distances.add_(torch.eq(places, first_place, out=hits), alpha=2 * _FAR)
        second, second_place = _least(distances, places, hits)
        # In a frame with room for one patch only, the second best is outside it.
        second_place = torch.where(second < _FAR / 2, second_place, first_place)
        return torch.cat([first, second], 1), torch.cat(
            [first_place, second_place], 1
        ).long() + home

    # The patch itself always leads its group.
    distance, place = two_best(corners[None, None], MARGIN, corners, 100)
    distances, places = [distance[0]], [place[0]]
    frame = corners // area % length
    directions = torch.arange(-1, 2, 2, device=corners.device).view(2, 1, 1)
    home = corners
    for step in range(1, min(RADIUS + 1, length)):
        wanted = frame + directions * step
        present = (wanted >= 0) & (wanted < length)
        centres = place + directions * present * area
        home = home + directions * present * area
        distance, place = two_best(centres, _NEXT_REACH, home, bias)
        distances.append(distance.masked_fill(~present, _FAR).flatten(0, 1))
        places.append(place.flatten(0, 1))

    missing = max(0, GROUP - 2 - 4 * (len(places) - 1))
    found = pad(torch.cat(distances), (0, 0, 0, missing), value=math.inf)
    nearest, order = found.T.contiguous().sort(dim=1, stable=True)
    within = (nearest[:, :GROUP] + own_energy[:, None] <= limit * size**2).T
    chosen = pad(torch.cat(places), (0, 0, 0, missing)).gather(0, order[:, :GROUP].T)
    return torch.where(within, chosen, corners), within.sum(0)


def _least(distances: Tensor, places: Tensor, scratch: Tensor) -> tuple[Tensor, Tensor]:
    """The least distance along axis 1, and the first place that has it."""
    least = distances.amin(1, keepdim=True)
    return least, torch.add(
        places, torch.ne(distances, least, out=scratch), alpha=1e9, out=scratch
    ).amin(1, keepdim=True)
