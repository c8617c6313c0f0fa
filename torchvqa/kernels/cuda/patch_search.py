"""VBM3D's search. A tile has a patch in each row, and the candidates of one frame along it."""

from collections.abc import Sequence
from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor

from torchvqa.kernels.cuda.tiles import MORE_REGISTERS, Value, kernel, launch
from torchvqa.ops.color import from_codes
from torchvqa.ops.denoising.patch_search import (
    GROUP,
    HOME,
    OWN_REACH,
    STEPS,
    patch_corners,
    whole_pixels,
)

_PATCHES = 8
_HOME, _FAR = tl.constexpr(HOME), tl.constexpr(float("inf"))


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
    pixels, scale = whole_pixels([from_codes(piece) for piece in frames]), (patch * STEPS) ** 2
    corners = patch_corners(pixels, range(first, stop), patch, stride, OWN_REACH)
    out = pixels.new_empty(*corners.shape, GROUP, dtype=torch.int16)
    numbers = corners.numel(), *pixels.shape[1:], float(bias * scale), float(limit * scale)
    launch(
        _search,
        triton.cdiv(corners.numel(), _PATCHES),
        pixels,
        corners,
        out,
        *numbers,
        SIDE=patch,
        PATCHES=_PATCHES,
        **MORE_REGISTERS,
    )
    return out


@triton.jit
def _two_best(
    own: Value,
    frame: Value,
    places: Value,
    is_tried: Value,
    favour: Value,
    width: Value,
    SIDE: tl.constexpr,
) -> Any:
    theirs = frame[:, None] + ((places // 32 - 16) * width + places % 32 - 16)
    distances = tl.zeros(places.shape, tl.float32)
    for y in range(SIDE):
        for x in tl.static_range(SIDE):
            gap = (
                tl.load(theirs + y * width + x, is_tried, _FAR)
                - tl.load(own + y * width + x)[:, None]
            )
            distances += gap * gap
    distances = tl.where(places == _HOME, distances - favour, distances)
    best = tl.min(distances, 1)
    place = tl.min(tl.where(is_tried & (distances == best[:, None]), places, 1023), 1)
    # The windows may overlap, so the best place can be there twice.
    distances = tl.where(places == place[:, None], _FAR, distances)
    second = tl.min(distances, 1)
    next_place = tl.min(tl.where(distances == second[:, None], places, 1023), 1)
    return best, place, second, tl.where(second < _FAR, next_place, place)


@kernel
def _search(
    pixels: Value,
    corners: Value,
    out: Value,
    count: Value,
    length: Value,
    height: Value,
    width: Value,
    bias: Value,
    limit: Value,
    SIDE: tl.constexpr,
    PATCHES: tl.constexpr,
) -> None:
    patch = tl.program_id(0).to(tl.int64) * PATCHES + tl.arange(0, PATCHES)
    corner = tl.load(corners + tl.minimum(patch, count - 1))
    own, frame = pixels + corner, corner // (height * width) % length
    point, slot = (
        tl.arange(0, 64)[None, :] + tl.zeros((PATCHES, 1), tl.int32),
        tl.arange(0, 32)[None, :],
    )
    around = _HOME + (point // 7 - 3) * 32 + point % 7 - 3
    best, first_place, second, second_place = _two_best(
        own, own, around, point < 49, 1e30, width, SIDE
    )
    # The matches stand in the order in which the definition finds them, which settles ties.
    found = tl.where(slot == 0, best[:, None], tl.where(slot == 1, second[:, None], _FAR))
    codes = 4096 + tl.where(slot == 0, first_place[:, None], second_place[:, None])
    for side in range(2):
        place, next_place = first_place, second_place
        for step in range(1, 5):
            move = (2 * side - 1) * step
            is_tried = (point < 50) & ((frame + move >= 0) & (frame + move < length))[:, None]
            leads = tl.where(point < 25, place[:, None], next_place[:, None])
            around = leads + (point % 25 // 5 - 2) * 32 + point % 5 - 2
            theirs = own + (move + tl.zeros((PATCHES,), tl.int64)) * height * width
            best, place, second, next_place = _two_best(
                own, theirs, around, is_tried, bias, width, SIDE
            )
            at = 4 * step + 2 * side - 2
            found = tl.where(
                slot == at, best[:, None], tl.where(slot == at + 1, second[:, None], found)
            )
            new = 1024 * (4 + move) + tl.where(slot == at, place[:, None], next_place[:, None])
            codes = tl.where(slot // 2 == at // 2, new, codes)
    within = tl.sum((found <= limit).to(tl.int32), 1)
    used = tl.where(within >= 8, 8, tl.where(within >= 4, 4, tl.minimum(within, 2)))
    for rank in range(8):
        is_next = slot == tl.min(tl.where(found == tl.min(found, 1)[:, None], slot, 31), 1)[:, None]
        code = tl.where(rank < used, tl.sum(tl.where(is_next, codes, 0), 1), -1)
        tl.store(out + patch * 8 + rank, code.to(tl.int16), patch < count)
        found = tl.where(is_next, _FAR, found)
