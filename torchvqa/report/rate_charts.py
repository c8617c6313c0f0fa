"""Rate-quality curves in the drawing units of the report's page."""

import re
from itertools import takewhile
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from torchvqa.evaluation.rate_quality import RateCurves

WIDTH, HEIGHT = 420, 240


def rate_chart(curves: RateCurves) -> dict[str, Any]:
    """Bitrate runs across on a logarithmic axis. The lines are those that the BD-rate compares."""
    from matplotlib.ticker import LogLocator, MaxNLocator

    rates, scores = np.transpose([point for points in curves.points.values() for point in points])
    left, right = rates.min() / 1.15, rates.max() * 1.15
    levels = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(
        scores.min() - 1e-9, scores.max() + 1e-9
    )

    def place(rate: float, score: float) -> tuple[float, float]:
        across = np.log(rate / left) / np.log(right / left)
        return round(float(across * WIDTH), 1), round(
            float((levels[-1] - score) / np.ptp(levels) * HEIGHT), 1
        )

    lines, in_words = [], size_in_words if curves.are_stills else rate_in_words
    for encoder, points in curves.points.items():
        front, path = sorted((score, rate) for rate, score in curves.fronts[encoder]), ""
        if len(front) > 1:
            own, costs = np.transpose(front)
            steps = np.interp(
                np.linspace(0, len(own) - 1, 12 * len(own) - 11), range(len(own)), own
            )
            smooth = np.exp(PchipInterpolator(own, np.log(costs))(steps))
            path = " ".join("{},{}".format(*place(*at)) for at in zip(smooth, steps, strict=True))
        dots = [
            (*place(*point), in_words(point[0]), point[1], point in curves.fronts[encoder], name)
            for point, name in zip(
                points, _short_names(curves.paths.get(encoder, [""] * len(points))), strict=True
            )
        ]
        lines.append({"encoder": encoder, "path": path, "dots": dots})
    subs = (1,) if right > 100 * left else (1, 2, 5) if right > 5 * left else (1, 1.5, 2, 3, 5, 7)
    marks = [
        rate
        for rate in LogLocator(subs=subs, numticks=99).tick_values(left, right)
        if left <= rate <= right
    ]
    return {
        "curves": curves,
        "lines": lines,
        "rates": [(place(rate, levels[0])[0], in_words(rate)) for rate in marks],
        "levels": [(place(left, level)[1], f"{level:.6g}") for level in levels],
        "size": (WIDTH, HEIGHT),
    }


def _short_names(paths: list[str]) -> list[str]:
    """Without their suffix, and the words at the start that all of them share."""
    names = [re.findall(r"[^_/ -]*[_/ -]?", re.sub(r"\.\w+$", "", path)) for path in paths]
    columns = zip(*(words[:-2] for words in names), strict=False)
    shared = len([*takewhile(lambda words: len(set(words)) == 1, columns)])
    return ["".join(words[shared:])[-24:] for words in names]


def rate_in_words(rate: float) -> str:
    return f"{rate / 1e6:.3g} Mbit/s" if rate >= 999_500 else f"{rate / 1e3:.3g} kbit/s"


def size_in_words(bits: float) -> str:
    return f"{bits / 8e6:.3g} MB" if bits >= 8 * 999_500 else f"{bits / 8e3:.3g} kB"
