"""Pairs whose samples mean different light: by a profile, by their primaries or by their curve.

Tags are often lost or wrong, so a pair of frames that show the same thing has the last word.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from torch.nn.functional import adaptive_avg_pool2d

from torchvqa.ops.signals import LIKE_BT709, Recoding, Rendering, pair_encodings
from torchvqa.video.reading.codes import Coding
from torchvqa.video.reading.color.profiles import in_srgb, is_usable, profile_notes, srgb_frame
from torchvqa.video.reading.formats import PRIMARIES_TAGS, FrameFormat, title
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.pixels import PixelReader
from torchvqa.video.reading.source import Step

Samples = Callable[[], Sequence[Frame]]

SIDES = ("the video", "the reference")
FLOOR = 0.03  # In squared 8-bit levels.
BETTER, FAR_BETTER = 0.9, 0.4  # Ratios of errors.

_SAME_CODES, _REGRADED = 4.0, 0.1  # Any SDR grade of HDR is far from our tone map.
_LINEAR, _SRGB = 8, 13  # H.273's numbers.
_SDR_CURVES = {"sdr": "a gamma of 2.4", "srgb": "the sRGB curve", "gamma 2.2": "a gamma of 2.2"}
_SDR_CURVES["bt709"] = "the camera curve of BT.709"


class Change(NamedTuple):
    """A step for one of the two, and what to say of it. It may show the fault ``tags``."""

    side: int
    step: Step
    note: str
    is_fault: bool = False


def tagging(like: FrameFormat) -> Step:
    return partial(_tagged, like.curve_tag, like.primaries_tag)


def of_profiles(
    formats: Sequence[FrameFormat], hold_tags: Sequence[bool], samples: Samples
) -> Iterator[Change]:
    """Two of one ICC profile are compared as they are coded."""
    if formats[0].profile == formats[1].profile:
        return
    sides = [side for side, each in enumerate(formats) if each.profile]
    if len(sides) == 1 and is_usable(formats[own := sides[0]].profile or b""):
        frames, other = samples(), formats[1 - own]
        if _error(frames) < FAR_BETTER * _error([*map(srgb_frame, frames)]):
            is_lost = hold_tags[1 - own] and other.facts.primaries in LIKE_BT709
            note = f"{SIDES[1 - own]} has the codes of {SIDES[own]} but not its ICC profile"
            note += ", so a viewer shows other colours" * is_lost + "; the codes were compared"
            yield Change(own, tagging(other), note, is_lost)
            return
    for side in sides:
        yield Change(side, in_srgb, "reference: " * side + profile_notes(formats[side])[0])


def of_lost_tags(formats: Sequence[FrameFormat], samples: Samples) -> Iterator[Change]:
    """A file that does not say that it is HDR, and has the codes of one that does."""
    curves = [each.facts.curve for each in formats]
    if "sdr" not in curves or not formats[1 - (side := curves.index("sdr"))].facts.is_hdr:
        return
    frames, encodings = samples(), pair_encodings([each.facts for each in formats], "tonemap")
    mapped = _error(frames, [Rendering("bt709", each) for each in encodings], channels=1)
    if _error(frames, [Rendering()] * 2, channels=1) < min(_SAME_CODES, _REGRADED * mapped):
        note = (
            f"{SIDES[side]} has the codes of {title(curves[1 - side])} but not its tags, so a "
            "player shows it washed out; it was compared as HDR"
        )
        yield Change(side, tagging(formats[1 - side]), note, is_fault=True)


def choose_recodings(
    formats: Sequence[FrameFormat], samples: Samples
) -> tuple[list[Recoding | None], list[str]]:
    """Linear light gets the other file's curve, or else the video gets the other's primaries."""
    facts = [each.facts for each in formats]
    is_linear = [each.is_float or each.curve_tag == _LINEAR for each in formats]
    side = is_linear.index(True) if sum(is_linear) == 1 else 0
    own, other = facts[side], facts[1 - side]
    curves = sorted(_SDR_CURVES, key=lambda c: c != "srgb" or formats[1 - side].curve_tag != _SRGB)
    if sum(is_linear) == 1 and not other.is_hdr:
        choices, margin = [Recoding("linear", other.primaries, each) for each in curves], 1.0
    elif own.primaries != other.primaries and own.curve == other.curve:
        curves = ["linear"] if all(is_linear) else curves if own.curve == "sdr" else [own.curve]
        choices = [Recoding(each, other.primaries, each) for each in curves]
        is_stated = all(each.primaries_tag in PRIMARIES_TAGS for each in formats)
        is_wide = not all(each.primaries in LIKE_BT709 for each in facts)
        margin = 1 / BETTER if is_stated and is_wide else FAR_BETTER
    else:
        return [None, None], []

    def placed(recoding: Recoding | None) -> list[Recoding | None]:
        return [None, recoding] if side else [recoding, None]

    def error(recoding: Recoding | None) -> float:
        return _error(samples(), [Rendering("bt709", recoding=each) for each in placed(recoding)])

    errors = {each: error(each) * (BETTER if each == choices[0] else 1) for each in choices}
    best = min(errors, key=errors.__getitem__)
    if errors[best] >= margin * error(None):
        return [None, None], []
    if best.before != best.after:
        return placed(best), [
            f"{SIDES[side]} holds linear light, so it was cut off at 1 and coded with "
            f"{_SDR_CURVES[best.after]}, which fits the other best"
        ]
    return placed(best), [
        f"the video was converted from {title(own.primaries)} primaries to the reference's "
        f"{title(other.primaries)}"
    ]


def _tagged(curve: int, primaries: int, frames: Iterator[Frame]) -> Iterator[Frame]:
    return (frame.tagged(curve=curve, primaries=primaries) for frame in frames)


def _error(
    frames: Sequence[Frame],
    renderings: Sequence[Rendering] = (Rendering("bt709"),) * 2,
    channels: int = 3,
) -> float:
    """Of the first few of Y, Cb and Cr, on a coarse grid."""
    small = []
    for frame, rendering in zip(frames, renderings, strict=True):
        reader = PixelReader(frame.format, "ycbcr", coding=Coding(frame.format.facts, rendering))
        planes = reader.read([frame], step=min(reader.size) // 400 | 1).to_float()
        small.append(255 * adaptive_avg_pool2d(planes[:, :channels], 24))
    return float((small[0] - small[1]).square().mean()) + FLOOR
