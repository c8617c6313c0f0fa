"""What is known about a clip besides its samples: its timing, and what its samples mean."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise, product
from numbers import Real
from typing import Literal, NamedTuple, get_args

from torch import Tensor

from torchvqa.ops.color import MATRICES, PRIMARIES

Curve = Literal["sdr", "pq", "hlg", "linear"]
HdrChoice = Literal["auto", "pu21", "tonemap", "coded"]
Range = Literal["limited", "full"]

_SUBSAMPLINGS = list(product((1, 2, 4), repeat=2))


@dataclass(frozen=True, kw_only=True)
class ClipFacts:
    """A file supplies these, and a tensor has the defaults unless its `Clip` states others.

    Attributes:
        rate: Frames a second.
        times: The time of each frame in seconds. None means that they are evenly spaced.
        curve: The transfer curve: ``"sdr"``, ``"pq"``, ``"hlg"``, or ``"linear"`` with SDR white
            at 1.
        primaries: ``"bt709"``, ``"bt2020"``, ``"p3"``, or a rarer set that the error message lists.
        matrix: The weights of luma and chroma, such as ``"bt601"``, ``"bt709"`` or ``"bt2020"``.
        range: Whether luma and chroma are ``"limited"`` or ``"full"`` range. RGB is always full.
        depth: The bits a sample that the clip was stored with.
        subsampling: How many pixels across and down shared a chroma sample when it was stored.

    Example:
        >>> ClipFacts(rate=50, curve="pq", primaries="bt2020", depth=10).is_hdr
        True
    """

    rate: float = 25.0
    times: Sequence[float] | None = None
    curve: Curve = "sdr"
    primaries: str = "bt709"
    matrix: str = "bt709"
    range: Range = "limited"
    depth: int = 8
    subsampling: tuple[int, int] = field(default=(2, 2), compare=False)

    def __post_init__(self) -> None:
        choices = {"curve": get_args(Curve), "primaries": PRIMARIES, "matrix": MATRICES}
        for name, allowed in (choices | {"range": get_args(Range)}).items():
            if (value := getattr(self, name)) not in allowed:
                raise ValueError(f"{name} must be one of {', '.join(allowed)}, got {value!r}")
        if not (isinstance(self.rate, Real) and 0 < float(self.rate) < math.inf):
            raise ValueError(f"rate must be a positive number, got {self.rate!r}")
        if not (isinstance(self.depth, int) and 1 <= self.depth <= 32):
            raise ValueError(f"depth must be a whole number from 1 to 32, got {self.depth!r}")
        if not (isinstance(self.subsampling, tuple) and self.subsampling in _SUBSAMPLINGS):
            raise ValueError(f"subsampling must be two of 1, 2 and 4, got {self.subsampling!r}")
        object.__setattr__(self, "rate", float(self.rate))
        if self.times is not None:
            object.__setattr__(self, "times", tuple(map(float, self.times)))
            if not all(a < b for a, b in pairwise(self.times)):
                raise ValueError("times must rise from each frame to the next")

    @property
    def is_hdr(self) -> bool:
        return self.curve in ("pq", "hlg")


class Clip(NamedTuple):
    """A tensor with its facts. A metric takes one wherever it takes a tensor.

    Attributes:
        frames: ``(T, C, H, W)`` or ``(B, T, C, H, W)``. A batch shares its facts.
        hdr: What to make of HDR, as `Reading.hdr` does for files. The video's holds for a pair.

    Example:
        >>> import torch, torchvqa
        >>> video, facts = torch.full((1, 3, 4, 4), 0.5), ClipFacts(curve="pq", primaries="bt2020")
        >>> torchvqa.PSNR()(Clip(video, facts, hdr="pu21"), video + 0.01).round()
        tensor(33.)
    """

    frames: Tensor
    facts: ClipFacts = ClipFacts()
    hdr: HdrChoice = "auto"
