"""How the way that a clip moves changes the score of the frames that were sampled from it."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.core.interface import Features
from torchvqa.metrics.motion.shots import TRANSITIONS
from torchvqa.ops.statistics.runs import at, following, previous

# The first is 1 wherever there is a video. Each of the others has a cost in the shipped head.
TERMS = ("video", "shake", "judder", "wobble", "flicker", "frozen", "static")

_REACH = 13  # A sample answers for at least this many frames each way.


def time_terms(motion: Features, glitch: Features, places: Tensor) -> Tensor:
    """``(..., samples, TERMS)``: their means about the frames at these places, within each shot.

    All are 0 for a frame with no other of its shot beside it, which is judged as a photograph.
    """

    def above(values: Tensor, unseen: float) -> Tensor:
        return 0.5 * (values / unseen).square().log1p()

    def fault(name: str) -> Tensor:  # Only frames that have it get its stand-in for a gradient.
        return glitch[name] * (glitch[name] > 0)

    seconds = motion["duration"]
    terms = torch.stack(
        [
            torch.ones_like(seconds),
            above(motion["shake"], 0.0008),
            motion["judder"],
            above(motion["wobble"], 0.0001),
            fault("flicker") + above(motion["warp_error"], 4),
            fault("frozen"),
            motion["static"],
        ]
    )
    first, last = _stretches(torch.stack([motion[name] for name in TRANSITIONS]).sum(0) > 0, places)
    totals = pad((terms * seconds).cumsum(-1), (1, 0))
    sums = at(totals, (last + 1).expand(len(TERMS), *last.shape))
    sums = sums - at(totals, first.expand(len(TERMS), *first.shape))
    return (sums / sums[0].clamp_min(1e-6)).movedim(0, -1)


def _stretches(starts: Tensor, places: Tensor) -> tuple[Tensor, Tensor]:
    """The first and last frames that each sample answers for: at least those nearest to it."""
    middles, count = (places[:-1] + places[1:]) // 2, starts.shape[-1]
    first = torch.minimum(pad(middles + 1, (1, 0)), places - _REACH)
    last = torch.maximum(pad(middles, (0, 1), value=count - 1), places + _REACH)
    places = places.expand(*starts.shape[:-1], -1)
    ends = following(pad(starts[..., 1:], (0, 1)))
    return first.maximum(at(previous(starts), places)), last.minimum(at(ends, places))
