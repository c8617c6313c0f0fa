"""The noise paper's Figures 6 and 8, for a user's own scores."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from torchvqa.report.figures import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def noise_study_plot(correlations: np.ndarray, curve: Mapping[float, float]) -> "Figure":
    """Draw a `NoiseStudy`'s ``correlation_map()`` and ``learning_curve()``."""
    figure = new_figure(14, 3.6)
    *planes, learning = figure.subplots(1, 4)
    for t, axes in enumerate(planes):
        image = axes.imshow(correlations[t], vmin=0, vmax=1, extent=(-16.5, 15.5, 15.5, -16.5))
        axes.set(title=f"temporal frequency {t}", xlabel="cycles a block")
    figure.colorbar(image, ax=planes, label="|SROCC| with the scores")
    learning.plot([100 * share for share in curve], list(curve.values()), marker="o")
    learning.set(xlabel="sources tuned on (%)", ylabel="variance of residuals on the rest")
    learning.set_ylim(bottom=0)
    learning.grid(alpha=0.25)
    return figure
