"""Training and test rows that never share a source."""

import math
from itertools import combinations
from typing import Literal

import numpy as np

from torchvqa.heads.base import Values, group_numbers

Protocol = Literal["leave-one-out", "80-20", "halves"]


def source_splits(
    sources: Values, protocol: Protocol, *, most: int = 100, seed: int = 0
) -> list[np.ndarray]:
    """The test rows of each split, as a mask; the other rows are for training.

    Args:
        sources: The source of each row.
        protocol: ``"leave-one-out"`` tests each source alone. ``"80-20"`` tests every fifth that
            the sources can form. ``"halves"`` halves them at random and tests each half in turn.
        most: With more possible splits than this, ``"80-20"`` draws this many at random, and
            ``"leave-one-out"`` leaves out several sources at a time.

    Example:
        >>> len(source_splits(list(range(10)) * 4, "80-20"))
        45
    """
    groups = group_numbers(sources, len(sources))  # type: ignore[arg-type]
    count, rng = len(np.unique(groups)), np.random.default_rng(seed)
    if count < 2:
        raise ValueError(f"splitting needs at least 2 sources, got {count}")
    if most < 2:
        raise ValueError(f"there must be at least 2 splits, got {most}")
    if protocol == "leave-one-out":
        tested = np.array_split(rng.permutation(count), min(count, most))
    elif protocol == "80-20":
        size = max(1, round(count / 5))
        if math.comb(count, size) <= most:
            tested = [np.array(chosen) for chosen in combinations(range(count), size)]
        else:
            drawn: dict[tuple[int, ...], None] = {}
            while len(drawn) < most:
                drawn[tuple(np.sort(rng.permutation(count)[:size]))] = None
            tested = [np.array(chosen) for chosen in drawn]
    elif protocol == "halves":
        orders = (rng.permutation(count) for _ in range(most // 2))
        tested = [half for order in orders for half in np.array_split(order, 2)]
    else:
        raise ValueError(f"protocol must be leave-one-out, 80-20 or halves, got {protocol!r}")
    return [np.isin(groups, chosen) for chosen in tested]
