"""A video stream's bitrate, from the sizes of its packets and the times of its frames."""

from collections.abc import Sequence


def mean_bitrate(sizes: Sequence[int], times: Sequence[float], period: float) -> float | None:
    """In bits a second. The last frame lasts as long as the one before it, or one period."""
    if not (sizes and times):
        return None
    last = times[-1] - times[-2] if len(times) > 1 else period
    return 8 * sum(sizes) / (times[-1] - times[0] + last)
