"""Choosing the partners of a few frames at once, by weighing their pictures against their times."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from torchvqa.video.pairing.thumbnails import differences
from torchvqa.video.pairing.timeline import NUDGE_COST, SHIFT_COST, Place, Timeline

# Errors are mean squares of thumbnails, in 8-bit levels.
FLOOR = 0.002  # Less than this tells nothing.
MOVED = 0.05  # The reference must have changed by this much for a frame to count as frozen.
_UNLIKE, _LEAST_UNLIKE = 0.1, 2.0  # Pictures that differ by this share of their variance, or more.
_BRIGHTNESS = 0.05  # The weight of the mean, which grading and wrong tags also move.
_DOUBT = 0.2  # The log of a ratio of errors that compression alone brings about.
_GAIN = 2.0
_MOST_COST, _MOST_COST_IF_FLAT = 7.0, 2.0
_STILL = 0.02  # A frame that changed by less than this share of the reference's change is held.
_SHARPER = 10  # A frame that matches this much better than the one before is no copy of it.
_TARGETS = 3  # The places that a frame may shift to.


class Evidence:
    """How well each of some frames matches each of some of the reference's.

    Args:
        of_video: The thumbnails of the frame before, and then of the frames.
        of_reference: Those of the reference's frames with these ``numbers``, which rise.
        timed: The partner that the timestamps give the frame before, and then each frame.

    Attributes:
        errors: A row for each frame, and a column for each of ``numbers``.
        least: Each frame's least error.
        is_unlike: Whether a frame resembles none of them.
        is_held: Whether it shows what the frame before did. That says nothing about its time.
        changes: How much each frame differs from the one before.
        motion: The same for its partner by the timestamps.
        costs: Like ``errors``; 0 for the best match and for any about as good.
        end_costs: What it costs to put each frame after the reference's end.
    """

    def __init__(
        self,
        of_video: np.ndarray,
        of_reference: np.ndarray,
        numbers: Sequence[int],
        timed: Sequence[int],
    ) -> None:
        self.numbers = np.array(numbers)
        of_video, of_reference = _levelled(of_video), _levelled(of_reference)
        variances = of_video[1:].var(1)
        errors = differences(of_video, of_reference)
        unlike = np.maximum(_UNLIKE * variances, _LEAST_UNLIKE)
        best, least = errors.argmin(1), errors.min(1)
        self.errors, self.least = errors[1:], least[1:]
        self.is_flat = variances < 1
        self.is_unlike = self.least > unlike
        self.changes = np.square(np.diff(of_video, axis=0)).mean(1)
        self.motion = np.square(np.diff(of_reference[self.columns(timed)], axis=0)).mean(1)
        is_same = (best[1:] == best[:-1]) & (_SHARPER * (least[1:] + FLOOR) > least[:-1])
        self.is_held = is_same | (self.changes <= _STILL * self.motion)
        capped = np.log(np.minimum(self.errors, unlike[:, None]) + FLOOR)
        most = np.where(self.is_flat, _MOST_COST_IF_FLAT, _MOST_COST)[:, None]
        self.costs = (_GAIN * (capped - capped.min(1, keepdims=True) - _DOUBT)).clip(0, most)
        # After a repeat, the frame that the timestamps put just past the end may be the last one.
        is_copy = (self.changes <= _STILL * self.motion) & (self.motion > MOVED)
        follows_copy = np.append(False, is_copy[:-1]) & ~self.is_held
        self.end_costs = np.where(follows_copy, _MOST_COST, self.costs[:, -1])

    def doubt(self, is_past_end: np.ndarray, usual_error: float) -> None:
        """What follows the reference's end resembles its last frames, but matches none."""
        rows = is_past_end & (self.least > usual_error)
        self.costs[rows] = self.end_costs[rows] = 0

    def columns(self, numbers: Sequence[int]) -> np.ndarray:
        """A number past the end of the reference gets its last frame's."""
        return np.searchsorted(self.numbers, numbers).clip(max=len(self.numbers) - 1)


class _Path(NamedTuple):
    cost: float
    places: tuple[Place, ...]


def cheapest_path(
    evidence: Evidence, timeline: Timeline, timed: Sequence[Place], steps: Sequence[float], end: int
) -> Sequence[Place]:
    """Viterbi's search for the places of the frames.

    Args:
        timed: The place of the frame before, and then those that the timestamps give.
        end: The number that stands for all that follows the reference's last frame.
    """
    partners = [place.number for place in timed[1:]]
    own_costs = evidence.costs[np.arange(len(steps)), evidence.columns(partners)]
    bound = np.where(np.equal(partners, end), evidence.end_costs, own_costs).sum()
    if bound <= NUDGE_COST:
        return timed[1:]
    numbers, paths = evidence.numbers.tolist(), [_Path(0.0, (timed[0],))]
    rows = zip(evidence.costs, evidence.end_costs, steps, evidence.is_held.tolist(), strict=True)
    for row, end_cost, step, is_held in rows:
        costs = {end: float(end_cost)} | dict(zip(numbers, row.tolist(), strict=True))
        longer = []
        for rank, path in enumerate(paths):
            onward = timeline.onward(path.places[-1], step)
            moves = [(onward, 0.0)]
            nudges = timeline.nudges(path.places[-1], onward, is_held=is_held)
            moves += [(place, NUDGE_COST) for place in nudges if place.number < end]
            if rank == 0 and not is_held and bound > SHIFT_COST:
                moves += _shifts(row, evidence.numbers, timeline, onward)
            options = [
                (place, price + costs[place.number])
                for place, price in moves
                if place.number in costs
            ]
            # A freeze must not pull the path its way, or it would be compared with itself.
            excused = min((cost for _, cost in options), default=0) if is_held else 0
            longer += [
                _Path(path.cost + cost - excused, (*path.places, place)) for place, cost in options
            ]
        longer.sort(key=attrgetter("cost"))
        if not longer:
            return timed[1:]
        limit = max(longer[0].cost, min(bound, longer[0].cost + 3 * SHIFT_COST))
        by_end: dict[int, _Path] = {}
        for path in longer:
            if path.cost <= limit:
                by_end.setdefault(path.places[-1].number, path)
        paths = list(by_end.values())
    return paths[0].places[1:]


def _shifts(
    costs: np.ndarray, numbers: np.ndarray, timeline: Timeline, onward: Place
) -> list[tuple[Place, float]]:
    distances = np.abs(numbers - onward.number)
    prices = SHIFT_COST + np.log(distances.clip(1)) / 2
    chosen = np.argsort(costs + prices)[:_TARGETS]
    return [
        (timeline.moved(onward, int(numbers[i])), float(prices[i])) for i in chosen if distances[i]
    ]


def _levelled(thumbnails: np.ndarray) -> np.ndarray:
    return np.asarray(thumbnails - (1 - _BRIGHTNESS**0.5) * thumbnails.mean(1, keepdims=True))
