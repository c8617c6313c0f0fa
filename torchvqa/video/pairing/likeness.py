"""Checking that a video looks like its reference: the same content, colours and colour tags.

The checks run on thumbnails of every few pairs of frames, so they do not depend on the metrics.
Errors are root mean squares in 8-bit levels.

Every fifth pair is averaged to 16×16 cells, over which compression mostly cancels; HDR is
tone-mapped first. It is ``color`` if one of these holds for two samples in a row, or for the only
one:

- The chroma is off by over 2.5 levels, or 8 in a frame with no detail, plus twice the luma's error.
  This is not used between HDR and SDR, whose grades differ.
- Under 15% of the colour is left, or it fits twice as well with Cb and Cr swapped, and the error is
  visible.
- A move of the chroma by 3 pixels or more, apart from the luma, explains 40% of its error.

It is ``tags`` if another mix of the two files' tags fits clearly better, and ``mismatch`` if the
luma's detail correlates by over 0.35 in fewer than a third of the samples.
"""

import numpy as np

from torchvqa.video.pairing.appearance import SIDE, CodeThumbnails, Labels, shown
from torchvqa.video.pairing.geometry import GeometryCheck
from torchvqa.video.pairing.pair import Pair
from torchvqa.video.reading.formats import title
from torchvqa.video.reading.frames import Frame

_EVERY = 5  # Frames from one sample to the next.
_COARSE = 16  # Errors are taken on this many cells a side, over which compression averages out.

_LEAST_DETAIL = 1.0  # A reference with less shows too little to judge.
_ALIKE = 0.35  # The correlation of the details above which two frames show the same thing.
_LEAST_ALIKE_SHARE = 1 / 3

# Chroma may be off by a floor, and by twice the luma's error. Encoders treat flat frames worse.
_FLOOR, _FLOOR_IF_FLAT = 2.5, 8.0
_LEAST_SHIFT, _SHIFT_EXPLAINS = 3.0, 0.4  # Pixels, and the share of the chroma's squared error.

# Other tags must bring the squared error down to this share. Any SDR grade of HDR is far from our
# tone map, so there it takes more.
_RELABELLED, _RELABELLED_IF_REGRADED, _TAG_FLOOR = 0.6, 0.1, 0.05


class LikenessCheck:
    """Looks at pairs of frames as they pass, and names the faults that they show.

    Args:
        hold_tags: Whether both formats can have colour tags. If not, only their range counts.
        may_move: Whether the metrics find the picture for themselves, wherever it lies.
    """

    def __init__(self, pair: Pair, hold_tags: bool, *, may_move: bool) -> None:
        self._geometry = None if may_move else GeometryCheck(pair)
        self._pair, self._hold_tags = pair, hold_tags
        self._thumbnails = [CodeThumbnails(first) for first in pair.formats]
        self._labels, self._display = map(Labels.of, pair.formats, pair.formats[::-1], pair.codings)
        self._readings = list(self._labels.alternatives(self._display))
        self._reading_errors = np.zeros(len(self._readings))
        self._cell_size = np.min([first.size for first in pair.formats], axis=0) / SIDE
        self._seen = self._samples = self._detailed = self._alike = 0
        self._suspect: str | None = None
        self._wrong_colours: str | None = None

    def see(self, number: int, frame: Frame, partner: Frame) -> None:
        self._seen += 1
        if (self._seen - 1) % _EVERY:
            return
        frames = self._pair.cut(frame), partner
        if any(each.opacity() is not None for each in frames):
            return  # Transparent pixels may hide any colour.
        codes, its_codes = (read(each) for read, each in zip(self._thumbnails, frames, strict=True))
        labels = self._best_labels(codes, its_codes)
        video = shown(codes, labels, self._display)
        reference = shown(its_codes, self._display, self._display)
        self._samples += 1
        likeness = _likeness(video[0], reference[0])
        if likeness is not None and self._geometry:
            self._geometry.see(frames, video[0], reference[0])
        self._detailed += likeness is not None
        self._alike += likeness is not None and likeness > _ALIKE
        floor = _FLOOR_IF_FLAT if likeness is None else _FLOOR
        floor = np.inf if labels.is_hdr != self._display.is_hdr else floor
        fault = _colour_fault(video, reference, floor) or self._displacement(video, reference)
        if fault and self._suspect:  # One sample could be an encoder's slip; two in a row are not.
            self._wrong_colours = self._wrong_colours or self._suspect
        self._suspect = fault and f"the video's colours are {fault}" + f", by frame {number}" * (
            self._samples > 1
        )

    def findings(self) -> dict[str, str]:
        """Each fault so far, and a sentence about it."""
        moved = self._geometry.findings() if self._geometry else {}
        if self._alike < _LEAST_ALIKE_SHARE * self._detailed:
            return moved or {"mismatch": "the video does not show what the reference shows"}
        found = {
            "color": self._wrong_colours or (self._suspect if self._samples == 1 else None),
            "tags": self._pair.wrong_tags or self._wrong_tags(),
        }
        return moved | {word: text for word, text in found.items() if text}

    def _best_labels(self, codes: np.ndarray, reference_codes: np.ndarray) -> Labels:
        """The tags under which the video looks most like the reference."""
        if len(self._readings) == 1:
            return self._labels
        small, display = _pooled(codes), self._display
        target = shown(_pooled(reference_codes), display, display)
        errors = [np.square(shown(small, each, display) - target).mean() for each in self._readings]
        self._reading_errors += errors
        return self._readings[int(np.argmin(errors))]

    def _wrong_tags(self) -> str | None:
        errors = self._reading_errors / max(self._samples, 1) + _TAG_FLOOR
        is_regraded = self._labels.is_hdr != self._display.is_hdr
        best = int(errors.argmin())
        if errors[best] > errors[0] * (_RELABELLED_IF_REGRADED if is_regraded else _RELABELLED):
            return None
        # Of the mixes that fit about as well, the one that blames the fewest tags.
        mixes = (r for r, e in zip(self._readings, errors, strict=True) if e < 1.1 * errors[best])
        wrong = min((self._labels.differences(mix) for mix in mixes), key=len)
        if not self._hold_tags:
            wrong = {key: pair for key, pair in wrong.items() if key == "range"}
        if self._display.matrix is None and not self._pair.formats[0].stated_matrix:
            wrong.pop("matrix", None)
        if not wrong:
            return None
        own, fitting = (
            " and ".join(
                f"{p[i] if key == 'range' else title(p[i] or '')} {key}" for key, p in wrong.items()
            )
            for i in (0, 1)
        )
        return (
            f"a player takes the video for {own}, but its samples are those of {fitting}, "
            "so it shows another picture"
        )

    def _displacement(self, video: np.ndarray, reference: np.ndarray) -> str | None:
        """Whether the chroma has moved, and the luma has not moved with it."""
        shift, explained = _shift(video[1:], reference[1:])
        if explained < _SHIFT_EXPLAINS or np.hypot(*shift * self._cell_size) < _LEAST_SHIFT:
            return None
        apart = np.hypot(*(shift - _shift(video[:1], reference[:1])[0]) * self._cell_size)
        is_apart = apart >= max(_LEAST_SHIFT, 0.75 * np.hypot(*shift * self._cell_size))
        return "moved aside from its luma" if is_apart else None


def _likeness(video: np.ndarray, reference: np.ndarray) -> float | None:
    """The correlation of the detail in two lumas; None if the reference has none to speak of.

    Detail is the second difference, since unrelated pictures share slopes such as a bright sky.
    """
    lumas = _pooled(np.stack([video, reference]))
    rows, columns = (_inside_bars(lines) for lines in (lumas[1], lumas[1].T))
    details = [
        np.concatenate([np.diff(cells, 2, axis=axis).ravel() for axis in (0, 1)])
        for cells in lumas[:, rows, columns]
    ]
    if details[1].std() < _LEAST_DETAIL:
        return None
    # Strong edges count no more than weak ones, or a logo would make any two alike.
    a, b = (each / (np.abs(each) + 3) for each in details)
    return float(a @ b / np.sqrt((a @ a) * (b @ b) + 1e-9))


def _inside_bars(lines: np.ndarray) -> slice:
    """Without any flat lines at the ends, and the next line, which may hold a bar's edge."""
    varied = np.flatnonzero(np.ptp(lines, axis=1) > _LEAST_DETAIL)
    if len(varied) < _COARSE // 2:
        return slice(None)
    return slice(varied[0] + 1, varied[-1])


def _colour_fault(video: np.ndarray, reference: np.ndarray, floor: float) -> str | None:
    video, reference = _pooled(video), _pooled(reference)
    luma_error = float((video[0] - reference[0]).std())
    chroma, wanted = video[1:], reference[1:]
    error, colourfulness = _size(chroma - wanted), _size(wanted)
    is_far = error > floor + 2 * luma_error
    if _size(chroma) < 0.15 * colourfulness and error > _FLOOR + min(luma_error, 5):
        return "lost"
    if _size(chroma[::-1] - wanted) < 0.5 * error and error > _FLOOR:
        return "swapped, Cb for Cr"
    return f"off by {error:.0f} levels" if is_far else None


def _shift(video: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, float]:
    """The move in cells, across and down, that best explains the difference, and by what share."""
    mean = (video + reference) / 2
    slopes = [mean[:, 1:-1, 2:] - mean[:, 1:-1, :-2], mean[:, 2:, 1:-1] - mean[:, :-2, 1:-1]]
    basis = np.reshape(slopes, (2, -1)) / 2
    gaps = (video - reference)[:, 1:-1, 1:-1]
    gaps = (gaps - gaps.mean((1, 2), keepdims=True)).ravel()
    products = np.einsum("in,n->i", basis, gaps)
    shift = np.linalg.solve(np.einsum("in,jn->ij", basis, basis) + 1e-3 * np.eye(2), products)
    # A difference that nobody could see has nothing to explain.
    return shift, float(shift @ products / (np.square(gaps).sum() + 0.05 * len(gaps)))


def _size(chroma: np.ndarray) -> float:
    return float(np.sqrt(np.square(chroma).sum(0).mean()))


def _pooled(planes: np.ndarray) -> np.ndarray:
    step = SIDE // _COARSE
    rows = planes.reshape(len(planes), _COARSE, step, SIDE).sum(2)
    return np.add.reduceat(rows, np.arange(0, SIDE, step), axis=2) / step**2
