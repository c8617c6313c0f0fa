"""Bringing a video and its reference to one signal: one matrix, one curve, and a check of range."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from torchvqa.errors import VideoError
from torchvqa.ops.color import BLACK, WHITE
from torchvqa.ops.signals import Recoding, Rendering, pair_encodings
from torchvqa.video.options import Reading
from torchvqa.video.pairing.meanings import (
    BETTER,
    FAR_BETTER,
    FLOOR,
    SIDES,
    Samples,
    choose_recodings,
    tagging,
)
from torchvqa.video.pairing.thumbnails import Thumbnails
from torchvqa.video.reading.codes import Coding
from torchvqa.video.reading.formats import UNTAGGED, FrameFormat, title
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.source import VideoSource


def share_hdr_tags(sources: Sequence[VideoSource]) -> Iterator[str]:
    """Deep raw video and y4m cannot say that they are HDR, so they follow their partner."""
    for side, source, other in zip(SIDES, sources, sources[::-1], strict=True):
        if other.format.facts.is_hdr and not source.holds_tags and source.format.depth > 8:
            source.apply(tagging(other.format))
            curve = title(other.format.facts.curve)
            yield f"{side}'s format has no colour tags, so it was taken to be {curve} too"


def choose_codings(
    formats: Sequence[FrameFormat], name: str, reading: Reading, samples: Samples
) -> tuple[list[Coding], list[str]]:
    """What to make of each of the two, and what a user should know about that.

    Args:
        name: The video's.
        samples: Gives a frame of each that shows the same thing. It is called only if needed.
    """
    facts = [each.facts for each in formats]
    mixes_curves = facts[0].curve != facts[1].curve and any(each.is_hdr for each in facts)
    if mixes_curves and reading.hdr == "coded" and all(f.curve_tag != UNTAGGED for f in formats):
        raise VideoError(
            f"{name}: it is {title(facts[0].curve)} and its reference is "
            f"{title(facts[1].curve)}, so their codes mean different things; "
            "pass --hdr tonemap or --hdr pu21"
        )
    if any(encodings := pair_encodings(facts, reading.hdr)):
        return [Coding(f, Rendering("bt709", e)) for f, e in zip(facts, encodings, strict=True)], []
    recodings, notes = choose_recodings(formats, samples)
    if reading.hdr == "coded" and any(each and each.before != each.after for each in recodings):
        recodings, notes = [None, None], []
    codings, of_matrices = _matrices(formats, samples, recodings)
    notes += of_matrices
    if formats[0].is_full_range != formats[1].is_full_range:
        notes += _range_doubts(samples(), codings)
    return codings, notes


def _matrices(
    formats: Sequence[FrameFormat], samples: Samples, recodings: Sequence[Recoding | None]
) -> tuple[list[Coding], list[str]]:
    coded = [i for i, each in enumerate(formats) if each.kind == "yuv"]
    stated = [each.stated_matrix for each in formats]
    if not coded or any(each.kind == "grey" for each in formats):
        asked = None if coded else stated[1] or stated[0]
        sides = zip(formats, recodings, strict=True)
        return [Coding(each.facts, Rendering(asked, recoding=own)) for each, own in sides], []
    usual = stated[1] or stated[0] or formats[coded[-1]].facts.matrix

    def reading_as(matrices: Sequence[str]) -> list[Coding]:
        """The reference keeps its samples, unless it is RGB."""
        return [
            Coding(replace(each.facts, matrix=own), Rendering(matrices[coded[-1]], recoding=other))
            for each, own, other in zip(formats, matrices, recodings, strict=True)
        ]

    def error(matrices: Sequence[str]) -> float:
        return _error(*_thumbnails(samples(), reading_as(matrices)))

    taken = [matrix or usual for matrix in stated]
    if len(coded) == 2 and stated[0] == stated[1]:
        return reading_as(taken), []
    # The side in doubt is one that has no tag, or else the first that could have a wrong one.
    side = min(coded, key=lambda i: stated[i] is not None)
    rival = taken.copy()
    rival[side] = usual if taken[side] != usual else "bt709" if usual == "bt601" else "bt601"
    is_guess = len(coded) == 1 and not stated[side]
    fits_rival = error(rival) < (BETTER if is_guess else FAR_BETTER) * error(taken)
    notes = []
    if fits_rival and stated[side]:
        flag = "--reference-matrix" if side else "--matrix"
        notes.append(
            f"{SIDES[side]} is tagged with the {title(taken[side])} matrix, but its samples fit "
            f"{title(rival[side])}; the tag was followed, and {flag} overrides it"
        )
    elif fits_rival:
        taken = rival
    if len(coded) == 2 and taken[0] != taken[1]:
        notes.append(
            f"the video was converted from the {title(taken[0])} matrix to the reference's "
            f"{title(taken[1])}"
        )
    return reading_as(taken), notes


def _range_doubts(frames: Sequence[Frame], codings: Sequence[Coding]) -> list[str]:
    mapped = _thumbnails(frames, codings)
    full = int(frames[1].format.is_full_range)
    as_coded = (mapped[full] - 255 * BLACK) / (WHITE - BLACK)
    if _error(as_coded, mapped[1 - full]) >= FAR_BETTER * _error(*mapped):
        return []
    flags = ["--range", "--reference-range"]
    fixes = [f"{flags[1 - full]} full", f"{flags[full]} limited"]
    return [
        f"{SIDES[full]} is tagged as full range and {SIDES[1 - full]} as limited, but their "
        f"samples have the same range; the tags were followed, so pass {' or '.join(fixes)}"
    ]


def _thumbnails(frames: Sequence[Frame], codings: Sequence[Coding]) -> list[np.ndarray]:
    sides = zip(frames, frames[::-1], codings, strict=True)
    return [Thumbnails(one.format, other.format, coding)(one) for one, other, coding in sides]


def _error(video: np.ndarray, reference: np.ndarray) -> float:
    return float(np.square(video - reference).mean()) + FLOOR
