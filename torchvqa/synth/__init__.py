"""Making test material: scenes, and damage to put in them."""

from torchvqa.synth.autoregressive import NoiseModel, cluster_noise_models
from torchvqa.synth.damage import Damage, distort, distort_file
from torchvqa.synth.scene import moving_scene

__all__ = [
    "Damage",
    "NoiseModel",
    "cluster_noise_models",
    "distort",
    "distort_file",
    "moving_scene",
]
