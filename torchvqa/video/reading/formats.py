"""The description of a decoded frame: its size, orientation, sample layout and colour tags."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from torchvqa.ops.facts import ClipFacts, Curve

Size = tuple[int, int]

# Tags are the numbers of H.273.
UNTAGGED = 2
MATRIX_TAGS = {1: "bt709", 4: "fcc", 5: "bt601", 6: "bt601", 7: "smpte240m"}
MATRIX_TAGS |= {9: "bt2020", 10: "bt2020"}
PRIMARIES_TAGS = {1: "bt709", 4: "bt470m", 5: "bt470bg", 6: "smpte170m", 7: "smpte170m", 8: "film"}
PRIMARIES_TAGS |= {9: "bt2020", 10: "xyz", 11: "dci_p3", 12: "p3", 22: "ebu3213"}
HDR_CURVES: dict[int, Curve] = {16: "pq", 18: "hlg"}

# Planar formats with their samples in the low bits of little-endian integers, and the two-plane
# formats of hardware decoders. The deeper ones of those have their samples in the high bits.
_LOW_BITS = re.compile(r"(yuv[aj]?4\d\dp|gray|gbrp)((9|10|12|14|16)le)?|nv(12|21|16|24|42)")
_HIGH_BITS = re.compile(r"p[024]1[026]le")


def matrix_tag(matrix: str) -> int:
    return min(tag for tag, name in MATRIX_TAGS.items() if name == matrix)


def title(name: str) -> str:
    """A matrix, a curve or a set of primaries as people write it, such as ``BT.709``."""
    return name.upper().replace("BT", "BT.").replace("SMPTE", "SMPTE ").replace("_", "-")


class Orientation(NamedTuple):
    """One of the eight turns and mirrorings: an optional transposition, then flips."""

    transpose: bool = False
    flip_rows: bool = False
    flip_columns: bool = False

    def size(self, width: int, height: int) -> Size:
        """From the stored size to the shown one, or back."""
        return (height, width) if self.transpose else (width, height)

    def apply(self, planes: np.ndarray) -> np.ndarray:
        """A view of ``(..., H, W)`` as it is shown."""
        turned = planes.swapaxes(-2, -1) if self.transpose else planes
        return turned[..., :: -1 if self.flip_rows else 1, :: -1 if self.flip_columns else 1]


class Tags(NamedTuple):
    """What holds for a frame in place of its own tags, or besides them.

    Attributes:
        matrix: The one that makes luma of RGB.
        profile: An ICC profile that is not of sRGB.
        is_limited: Whether RGB has limited range.
    """

    curve: int | None = None
    primaries: int | None = None
    matrix: int | None = None
    profile: bytes | None = None
    is_limited: bool | None = None


@dataclass(frozen=True)
class FrameFormat:
    """Frames of one format share one of these.

    Attributes:
        name: FFmpeg's name for the pixel format.
        width: As it is stored, like ``height``.
        subsampling: How many pixels across and down share a chroma sample.
        depth: Bits a sample.
        size_in_bytes: About what a frame takes in memory.
        profile: As in `Tags`. HDR and floats go by their curve, and have none.
    """

    name: str
    width: int
    height: int
    turn: Orientation
    kind: Literal["yuv", "grey", "rgb"]
    subsampling: Size
    depth: int
    size_in_bytes: int
    is_float: bool
    has_alpha: bool
    is_full_range: bool
    matrix_tag: int
    primaries_tag: int
    curve_tag: int
    profile: bytes | None = field(repr=False)

    @property
    def size(self) -> Size:
        """The ``(width, height)`` as it is shown."""
        return self.turn.size(self.width, self.height)

    def chroma_size(self, shown: Size | None = None) -> Size:
        """As it is shown, at its own or another size. RGB and grey have chroma at every pixel."""
        (width, height), (across, down) = shown or self.size, self.turn.size(*self.subsampling)
        return -(-width // across), -(-height // down)

    @cached_property
    def has_planes(self) -> bool:
        """Whether its channels can be viewed as tensors without a conversion."""
        return bool(_LOW_BITS.fullmatch(self.name) or _HIGH_BITS.fullmatch(self.name))

    @property
    def shift(self) -> int:
        """How many unused bits lie below each sample."""
        return 16 - self.depth if _HIGH_BITS.fullmatch(self.name) else 0

    @property
    def holds_rgb(self) -> bool:
        """Whether it is read as R, G and B. Grey floats are too."""
        return self.kind == "rgb" or self.is_float

    @property
    def stated_matrix(self) -> str | None:
        return MATRIX_TAGS.get(self.matrix_tag) if self.kind != "grey" else None

    @cached_property
    def facts(self) -> ClipFacts:
        """What the tags say, and for a missing tag what players assume. Timing is the source's."""
        curve = HDR_CURVES.get(self.curve_tag) or ("linear" if self.is_float else "sdr")
        is_hdr, is_hd = curve in ("pq", "hlg"), self.width >= 1280 or self.height > 576
        usual = "bt2020" if is_hdr else "bt709" if is_hd else "bt601"
        return ClipFacts(
            curve=curve,
            primaries=PRIMARIES_TAGS.get(self.primaries_tag, "bt2020" if is_hdr else "bt709"),
            matrix=self.stated_matrix or ("bt709" if self.kind == "rgb" else usual),
            range="full" if self.is_full_range else "limited",
            depth=self.depth,
            subsampling=self.turn.size(*self.subsampling),
        )
