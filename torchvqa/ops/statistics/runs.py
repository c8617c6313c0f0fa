"""Runs of frames and their neighbourhoods, in fixed shapes. Time is the last axis."""

import torch
from torch import Tensor
from torch.nn.functional import pad


def earlier(values: Tensor, frames: int) -> Tensor:
    """The values of that many frames earlier, or later if it is negative; 0 beyond the clip."""
    padded = pad(values, (max(frames, 0), max(-frames, 0)))
    return padded.narrow(-1, max(-frames, 0), values.shape[-1])


def previous(flags: Tensor) -> Tensor:
    """The position of the latest flag at or before each frame, or -1.

    Example:
        >>> previous(torch.tensor([False, True, False, False, True]))
        tensor([-1,  1,  1,  1,  4])
    """
    return torch.where(flags, positions(flags), -1).cummax(-1).values


def following(flags: Tensor) -> Tensor:
    """The position of the first flag at or after each frame, or the clip's length."""
    return flags.shape[-1] - 1 - previous(flags.flip(-1)).flip(-1)


def positions(like: Tensor) -> Tensor:
    return torch.arange(like.shape[-1], device=like.device)


def at(values: Tensor, places: Tensor) -> Tensor:
    """The values at these positions, or at the nearer end for one beyond the clip."""
    return values.gather(-1, places.clamp(0, values.shape[-1] - 1))


def around(values: Tensor, reach: int) -> Tensor:
    """``(..., T, 2 * reach + 1)``: a view of each value's neighbours, which are 0 past the ends."""
    return pad(values, (reach, reach)).unfold(-1, 2 * reach + 1, 1)


def count_between(flags: Tensor, first: Tensor, last: Tensor) -> Tensor:
    """How many flags lie from each first position to each last one, both included."""
    totals = pad(flags.long().cumsum(-1), (1, 0))
    return at(totals, (last + 1).expand_as(flags)) - at(totals, first.expand_as(flags))
