"""Plots. They need the ``plot`` extra, which is imported only when one is drawn."""

from torchvqa.report.camera import oecf_plot, sfr_plot, speed_plot, star_plot
from torchvqa.report.scatter import scatter_plot

__all__ = ["oecf_plot", "scatter_plot", "sfr_plot", "speed_plot", "star_plot"]
