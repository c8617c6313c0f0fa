"""Plots. They need the ``plot`` extra, which is imported only when one is drawn."""

from torchvqa.report.scatter import scatter_plot

__all__ = ["scatter_plot"]
