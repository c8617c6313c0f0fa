"""Plots and the HTML report. They need the ``plot`` extra, which is imported only on use."""

from torchvqa.report.camera import oecf_plot, sfr_plot, speed_plot, star_plot
from torchvqa.report.noise_study import noise_study_plot
from torchvqa.report.page import check_report, write_report, write_worst_frames
from torchvqa.report.scatter import scatter_plot

__all__ = [
    "check_report",
    "noise_study_plot",
    "oecf_plot",
    "scatter_plot",
    "sfr_plot",
    "speed_plot",
    "star_plot",
    "write_report",
    "write_worst_frames",
]
