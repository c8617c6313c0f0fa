"""Predictions against opinion scores."""

import math
from typing import TYPE_CHECKING

import numpy as np

from torchvqa.evaluation import Evaluation
from torchvqa.report.figures import new_figure, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COLOURS = 10


def scatter_plot(evaluation: Evaluation) -> "Figure":
    """A panel for each candidate, with its fitted curve. Colours show distortions or sources."""
    table, rows, outcomes = evaluation.table, evaluation.rows, evaluation.outcomes
    across = min(3, len(outcomes))
    down = math.ceil(len(outcomes) / across)
    figure = new_figure(4.2 * across + 1.5, 3.8 * down)
    groupings = [np.array(names)[rows] for names in (table.distortions, table.sources) if names]
    groups = next(
        (g for g in groupings if 1 < len(set(g)) <= _MOST_COLOURS), np.full(len(rows), "")
    )
    names = np.unique(groups).tolist()
    scores = table.scores[rows]
    for position, outcome in enumerate(outcomes, start=1):
        axes, x = figure.add_subplot(down, across, position), outcome.predictions
        dots = [
            axes.scatter(x[groups == g], scores[groups == g], s=14, alpha=0.7, lw=0) for g in names
        ]
        span = np.linspace(np.nanmin(x), np.nanmax(x), 200)
        axes.plot(span, outcome.curve(span), color="black", linewidth=1.2)
        axes.set_title(
            f"SROCC {outcome.overall.srocc:.3f}, PLCC {outcome.overall.plcc:.3f}", size=10
        )
        axes.set(xlabel=plain(outcome.name), ylabel=plain(table.score_name))
        axes.grid(alpha=0.25)
    if len(names) > 1:
        figure.legend(dots, map(plain, names), loc="outside right upper", frameon=False, fontsize=8)
    return figure
