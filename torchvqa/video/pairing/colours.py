"""Bringing a video and its reference to one signal: one matrix, one curve, and a check of range."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import av
import numpy as np

from torchvqa.errors import VideoError
from torchvqa.ops.color import BLACK, WHITE
from torchvqa.video.options import Reading
from torchvqa.video.pairing.thumbnails import Thumbnails
from torchvqa.video.reading import tags
from torchvqa.video.reading.rendering import Light, Rendering, light_asked_for
from torchvqa.video.reading.source import VideoSource

Frames = Sequence[av.VideoFrame]
Renderings = tuple[Rendering, Rendering]

_SIDES = ("the video", "the reference")
_BT601, _BT709 = tags.MATRIX_TAGS["bt601"], tags.MATRIX_TAGS["bt709"]
_FLOOR = 0.03  # In squared 8-bit levels.
_BETTER, _FAR_BETTER = 0.9, 0.4  # Ratios of errors.


def share_hdr_tags(sources: Sequence[VideoSource]) -> Iterator[str]:
    """Deep raw video and y4m cannot say that they are HDR, so they follow their partner."""
    for side, own, other in zip(_SIDES, sources, sources[::-1], strict=True):
        curve = tags.hdr_curve(other.first)
        if curve and not own.holds_tags and tags.depth(own.first) > 8:
            own.apply(partial(_tagged, other.first.color_trc, other.first.color_primaries))
            yield f"{side}'s format has no colour tags, so it was taken to be {curve} too"


def choose_renderings(
    sources: Sequence[VideoSource], reading: Reading, samples: Callable[[], Frames]
) -> tuple[Renderings, list[str]]:
    """What to make of each of the two, and what a user should know about that.

    Args:
        samples: Gives a frame of each that shows the same thing. It is called only if needed.
    """
    firsts = [source.first for source in sources]
    ours, theirs = _lights(sources, reading.hdr)
    if ours or theirs:
        return (Rendering(None, _BT709, ours), Rendering(None, _BT709, theirs)), []
    renderings, notes = _matrices(firsts, samples)
    if tags.is_full_range(firsts[0]) != tags.is_full_range(firsts[1]):
        notes += _range_doubts(samples(), renderings)
    return renderings, notes


def _tagged(curve: int, primaries: int, frames: Iterator[av.VideoFrame]) -> Iterator[av.VideoFrame]:
    for frame in frames:
        frame.color_trc, frame.color_primaries = curve, primaries
        yield frame


def _lights(sources: Sequence[VideoSource], hdr: str) -> list[Light | None]:
    firsts = [source.first for source in sources]
    curves = [tags.curve_of(first) for first in firsts]
    if curves[0] != curves[1] and any(map(tags.hdr_curve, firsts)):
        if hdr == "auto":
            hdr = "tonemap" if "SDR" in curves else "pu21"
        elif hdr == "coded" and all(first.color_trc != tags.UNTAGGED for first in firsts):
            raise VideoError(
                f"{sources[0].path}: it is {curves[0]} and its reference is {curves[1]}, so their "
                "codes mean different things; pass --hdr tonemap or --hdr pu21"
            )
    return [light_asked_for(first, hdr) for first in firsts]


def _matrices(firsts: Frames, samples: Callable[[], Frames]) -> tuple[Renderings, list[str]]:
    coded = [i for i, first in enumerate(firsts) if not (tags.is_rgb(first) or tags.is_grey(first))]
    if not coded or any(map(tags.is_grey, firsts)):
        return (Rendering(), Rendering()), []
    stated = [tags.stated_matrix(first) for first in firsts]
    usual = stated[1] or stated[0] or tags.matrix_of(firsts[coded[-1]])

    def reading_as(matrices: Sequence[int]) -> Renderings:
        """The reference keeps its samples, unless it is RGB."""
        return Rendering(matrices[0], matrices[coded[-1]]), Rendering(
            matrices[1], matrices[coded[-1]]
        )

    def error(matrices: Sequence[int]) -> float:
        return _error(*_thumbnails(samples(), reading_as(matrices)))

    taken = [matrix or usual for matrix in stated]
    if len(coded) == 2 and stated[0] == stated[1]:
        return reading_as(taken), []
    # The side in doubt is one that has no tag, or else the first that could have a wrong one.
    side = min(coded, key=lambda i: stated[i] is not None)
    rival = taken.copy()
    rival[side] = usual if taken[side] != usual else _BT709 if usual == _BT601 else _BT601
    is_guess = len(coded) == 1 and not stated[side]
    fits_rival = error(rival) < (_BETTER if is_guess else _FAR_BETTER) * error(taken)
    names, notes = tags.MATRIX_NAMES, []
    if fits_rival and stated[side]:
        flag = "--reference-matrix" if side else "--matrix"
        notes.append(
            f"{_SIDES[side]} is tagged with the {names[taken[side]]} matrix, but its samples fit "
            f"{names[rival[side]]}; the tag was followed, and {flag} overrides it"
        )
    elif fits_rival:
        taken = rival
    if len(coded) == 2 and taken[0] != taken[1]:
        notes.append(
            f"the video was converted from the {names[taken[0]]} matrix to the reference's "
            f"{names[taken[1]]}"
        )
    return reading_as(taken), notes


def _range_doubts(frames: Frames, renderings: Renderings) -> list[str]:
    mapped = _thumbnails(frames, renderings)
    full = int(tags.is_full_range(frames[1]))
    as_coded = (mapped[full] - 255 * BLACK) / (WHITE - BLACK)
    if _error(as_coded, mapped[1 - full]) >= _FAR_BETTER * _error(*mapped):
        return []
    flags = ["--range", "--reference-range"]
    fixes = [f"{flags[1 - full]} full", f"{flags[full]} limited"][: 2 - tags.is_rgb(frames[full])]
    return [
        f"{_SIDES[full]} is tagged as full range and {_SIDES[1 - full]} as limited, but their "
        f"samples have the same range; the tags were followed, so pass {' or '.join(fixes)}"
    ]


def _thumbnails(frames: Frames, renderings: Renderings) -> list[np.ndarray]:
    sides = zip(frames, frames[::-1], renderings, strict=True)
    return [Thumbnails(own, other, rendering)(own) for own, other, rendering in sides]


def _error(ours: np.ndarray, theirs: np.ndarray) -> float:
    return float(np.square(ours - theirs).mean()) + _FLOOR
