"""Converting frames to the signal that a metric takes. Files and tensors both go through here.

Frames are floats ``(..., C, H, W)``. Every function is differentiable and runs on their device.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from torchvqa.ops.color import (
    BLACK,
    NEUTRAL,
    WHITE,
    Affine,
    composed,
    mixed,
    rgb_to_ycbcr,
    to_chroma,
    to_luma,
    ycbcr_to_rgb,
)
from torchvqa.ops.facts import ClipFacts, HdrChoice
from torchvqa.ops.light import BETWEEN_PRIMARIES, TRANSFERS, luminance, pu21, to_light, tone_map

Signal = Literal["luma", "chroma", "ycbcr", "rgb", "light"]
HdrEncoding = Literal["pu21", "tonemap"]

_ROWS = {"luma": slice(0, 1), "chroma": slice(1, 3), "ycbcr": slice(0, 3)}
_IDENTITY: Affine = ((1, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0))
LIKE_BT709 = ("bt709", "bt470m", "bt470bg", "smpte170m")


class Recoding(NamedTuple):
    """Undo one of the `TRANSFERS`, go to these primaries, and apply another."""

    before: str
    primaries: str
    after: str


class Rendering(NamedTuple):
    """What to make of a clip's samples. The default gives them as coded, in limited range.

    Attributes:
        matrix: Give the luma and chroma of this matrix, in place of the clip's own.
        encoding: Convert to light, and encode that as PU21 or tone-map it to SDR.
        full_range: Give luma and chroma that span 0 to 1.
        clamps: Cut the samples off at 0 and 1 first.
        recoding: Give the same light by other primaries or another curve.
    """

    matrix: str | None = None
    encoding: HdrEncoding | None = None
    full_range: bool = False
    clamps: bool = False
    recoding: Recoding | None = None

    @property
    def goes_through_light(self) -> bool:
        return self.encoding is not None or self.recoding is not None


def rendering_alone(facts: ClipFacts, hdr: HdrChoice) -> Rendering:
    """For a metric with no reference. Such metrics learned on SDR, so HDR is tone-mapped."""
    if hdr in ("auto", "pu21"):
        hdr = "tonemap" if facts.is_hdr else "coded"
    encoding = hdr_encoding(facts, hdr)
    return Rendering(encoding=encoding, clamps=facts.curve == "linear" and encoding is None)


def pair_encodings(pair: Sequence[ClipFacts], hdr: HdrChoice) -> list[HdrEncoding | None]:
    """For a video and its reference. By default, only two different curves are converted."""
    curves = pair[0].curve, pair[1].curve
    if hdr == "auto" and curves[0] != curves[1] and (pair[0].is_hdr or pair[1].is_hdr):
        hdr = "tonemap" if "sdr" in curves else "pu21"
    return [hdr_encoding(facts, hdr) for facts in pair]


def pair_renderings(pair: Sequence[ClipFacts], hdr: HdrChoice) -> list[Rendering]:
    """By their facts alone. The video is brought to the reference's matrix and primaries."""
    video, reference = pair
    found = [Rendering(reference.matrix, each) for each in pair_encodings(pair, hdr)]
    is_usual = video.primaries in LIKE_BT709 and reference.primaries in LIKE_BT709
    if video.primaries != reference.primaries and not (is_usual or any(r.encoding for r in found)):
        recoding = Recoding(video.curve, reference.primaries, video.curve)
        found[0] = found[0]._replace(recoding=recoding)
    return found


def hdr_encoding(facts: ClipFacts, hdr: HdrChoice) -> HdrEncoding | None:
    """SDR is encoded with PU21 too, but needs no tone map."""
    if hdr == "pu21":
        return "pu21"
    return "tonemap" if hdr == "tonemap" and facts.curve != "sdr" else None


def to_signal(
    frames: Tensor,
    held: Signal,
    facts: ClipFacts,
    signal: Signal,
    rendering: Rendering,
    *,
    overwrites: bool = False,
) -> Tensor:
    """Convert frames that hold one signal to another.

    Luma alone is taken to be grey. Chroma alone can only give chroma, with no ``encoding``.

    Args:
        overwrites: Whether the result may take the memory of ``frames``.

    Example:
        >>> white = torch.ones(3, 1, 1)
        >>> to_signal(white, "rgb", ClipFacts(), "light", Rendering()).flatten().round()
        tensor([203., 203., 203.])
    """
    frames = frames.clamp(0, 1) if rendering.clamps else frames
    is_full, matrix = facts.range == "full", rendering.matrix or facts.matrix
    is_coded = not rendering.goes_through_light and signal != "light"
    if is_coded and held == signal == "luma":
        if is_full == rendering.full_range:
            return frames
        span, frames = WHITE - BLACK, frames if overwrites else frames.clone()
        return frames.mul_(span).add_(BLACK) if is_full else frames.sub_(BLACK).div_(span)
    if is_coded and held == "luma" and signal in ("chroma", "rgb"):
        return _of_grey(frames, facts, signal, rendering)
    if held == "luma":
        neutral = _neutral(facts) if is_full else NEUTRAL
        chroma = torch.full_like(frames, neutral)
        frames, held = torch.cat([frames, chroma, chroma], dim=-3), "ycbcr"
    decoding = _IDENTITY
    if held != "rgb":
        decoding = ycbcr_to_rgb(facts.matrix, _neutral(facts) if is_full else None)
    if not is_coded:
        rgb = frames if held == "rgb" else mixed(frames, decoding)
        if signal == "light":
            return to_light(rgb, curve=facts.curve, primaries=facts.primaries)
        if rendering.recoding:
            frames = _recoded(rgb, facts.primaries, rendering.recoding)
        else:
            frames = _encoded(rgb, facts, rendering.encoding, is_grey=signal == "luma")
            matrix = "bt709"
        held, decoding = "rgb", _IDENTITY
    if signal == "rgb":
        return frames if held == "rgb" else mixed(frames, decoding).clamp_(0, 1)
    if (held, matrix, rendering.full_range) == ("rgb", "bt709", False) and signal != "ycbcr":
        return to_luma(frames) if signal == "luma" else to_chroma(frames)
    if held == signal and (matrix, rendering.full_range) == (facts.matrix, is_full):
        return frames
    encoding = rgb_to_ycbcr(matrix, _neutral(facts) if rendering.full_range else None)
    # Chroma does not depend on luma, so its first column may be left out.
    rows = composed(encoding, decoding)[_ROWS[signal]]
    return mixed(frames, [row[3 - frames.shape[-3] :] for row in rows])


def _of_grey(luma: Tensor, facts: ClipFacts, signal: Signal, rendering: Rendering) -> Tensor:
    """Its channels are all the same, and share their memory."""
    *leading, _, height, width = luma.shape
    if signal == "chroma":
        neutral = _neutral(facts) if rendering.full_range else NEUTRAL
        return luma.new_full((width,), neutral).expand(*leading, 2, height, width)
    grey = luma.clone() if facts.range == "full" else (luma - BLACK).div_(WHITE - BLACK)
    return grey.clamp_(0, 1).expand(*leading, 3, height, width)


def _recoded(rgb: Tensor, primaries: str, recoding: Recoding) -> Tensor:
    before, wanted, after = recoding
    linear = mixed(TRANSFERS[before][0](rgb), BETWEEN_PRIMARIES[primaries, wanted])
    return linear if after == "linear" else TRANSFERS[after][1](linear.clamp(0, 1))


def _encoded(
    rgb: Tensor, facts: ClipFacts, encoding: HdrEncoding | None, *, is_grey: bool
) -> Tensor:
    primaries = "bt709" if facts.primaries in LIKE_BT709 else facts.primaries
    light = to_light(rgb, curve=facts.curve, primaries=primaries)
    if encoding == "tonemap":
        return tone_map(light)
    return pu21(luminance(light)).expand_as(light) if is_grey else pu21(light)


def _neutral(facts: ClipFacts) -> float:
    """Full-range chroma for no colour."""
    return 2 ** (facts.depth - 1) / (2**facts.depth - 1)
