"""Making test material: scenes, damage to put in them, and the camera chart."""

from torchvqa.synth.autoregressive import NoiseModel, cluster_line_fit, cluster_noise_models
from torchvqa.synth.camera import SimulatedCamera
from torchvqa.synth.chart import chart_sheet, write_chart
from torchvqa.synth.damage import Damage, distort, distort_file
from torchvqa.synth.leaves import dead_leaves
from torchvqa.synth.scene import moving_scene

__all__ = [
    "Damage",
    "NoiseModel",
    "SimulatedCamera",
    "chart_sheet",
    "cluster_line_fit",
    "cluster_noise_models",
    "dead_leaves",
    "distort",
    "distort_file",
    "moving_scene",
    "write_chart",
]
