"""Making whole pictures of fields: interlaced video, telecined film, and fields coded apart."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from fractions import Fraction
from functools import partial
from itertools import chain, pairwise

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d

from torchvqa.video.reading.filters import deinterlaced, film_recovered
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.pixels import lumas
from torchvqa.video.reading.source import VideoSource

_COMBED_FRAMES = 30
_CLEAR_ORDER = 0.8
_FIELD_RATE = 1.75  # A partner with this many times the frame rate has a frame for each field.
_FILM = Fraction(4, 5)
_REPEATED = 0.1  # The log of how much less a repeated field changes than the other.
_MOVED, _NOISE = (0.5 / 255) ** 2, (0.05 / 255) ** 2


def has_rate_of_film(film: VideoSource, video: VideoSource) -> bool:
    return bool(film.rate and video.rate and abs(film.rate / video.rate / _FILM - 1) < 0.01)


def deinterlace(source: VideoSource, partner: VideoSource | None) -> None:
    """Nothing is done to a source that neither is marked nor shows combing."""
    marked = is_combed = source.first.is_interlaced
    may_be_film = partner is None or has_rate_of_film(partner, source)
    gaps, changes = torch.zeros(2), []
    # Film often opens on black, and a partner at its rate is reason to wait for motion.
    with closing(
        source.opening() if partner and may_be_film else source.opening(_COMBED_FRAMES)
    ) as frames:
        for before, after in pairwise(chain([None], _stored_lumas(source, frames))):
            assert after is not None
            is_combed = is_combed or _is_combed(after)
            if before is not None:
                gaps += _field_gaps(before, after)
                changes.append([float((after - before)[:, at::2].square().mean()) for at in (0, 1)])
            if sum(max(each) > _MOVED for each in changes) >= _COMBED_FRAMES:
                break
    if may_be_film and (film_order := _pull_down(changes)) is not None:
        source.apply(partial(film_recovered, top_first=film_order), multiplies=_FILM)
        source.notes.append("it is telecined, and the frames of its film were recovered")
    elif is_combed:
        # Files are often marked with the wrong order, so motion decides it where it can.
        top_first = bool(gaps[0] < gaps[1]) if gaps.min() < _CLEAR_ORDER * gaps.max() else None
        fields = bool(partner and partner.rate and source.period > _FIELD_RATE * partner.period)
        step = partial(deinterlaced, fields=fields, marked=marked, top_first=top_first)
        source.apply(step, multiplies=1 + fields)
        source.notes.append(
            f"it was deinterlaced, to a frame for each {'field' if fields else 'pair of fields'}"
        )
    else:
        return
    source.deinterlaced = True


def _pull_down(changes: list[list[float]]) -> bool | None:
    """Whether the top field is first, or None unless each field repeats once in five frames.

    The first field repeats, and two frames later the second does. ``changes`` are those of both
    fields from each frame to the next.
    """
    if len(changes) < 5:
        return None
    first, second = np.array(changes).T + _NOISE
    ratios = np.array([np.log(first / second)[phase::5].mean() for phase in range(5)])
    # For each order and phase, the weaker of the two signs.
    signs = np.array([np.minimum(-way * ratios, way * np.roll(ratios, -2)) for way in (1, -1)])
    others = np.sort(np.abs(ratios))[2]
    return bool(signs.max(1).argmax() == 0) if signs.max() > _REPEATED + 2 * others else None


def _stored_lumas(source: VideoSource, frames: Iterable[Frame]) -> Iterator[Tensor]:
    """Turned back, since fields are rows of the frame as it is stored."""
    turn = source.format.turn
    flips = [axis for axis, flip in ((1, turn.flip_rows), (2, turn.flip_columns)) if flip]
    for plane in lumas(source.format, frames):
        yield plane.flip(flips).mT if turn.transpose else plane.flip(flips)


def _field_gaps(before: Tensor, after: Tensor) -> Tensor:
    """How far the bottom field is from the next top one, and the top field from the next bottom."""
    rows = before.shape[1] // 2 * 2
    pairs = ((before, after), (after, before))
    return torch.stack([(a[:, 1:rows:2] - b[:, :rows:2]).square().sum() for a, b in pairs])


def _is_combed(plane: Tensor) -> bool:
    """Whether, in any part, lines differ more from their neighbours than from the next but one."""
    if plane.shape[1] < 16:
        return False
    near, far = (
        adaptive_avg_pool2d((plane[:, gap:] - plane[:, :-gap]).square(), (4, 4)) for gap in (1, 2)
    )
    return bool(torch.any(near > 1.5 * far + (2 / 255) ** 2))
