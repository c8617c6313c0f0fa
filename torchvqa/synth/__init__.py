"""Making test material: scenes, and damage to put in them."""

from torchvqa.synth.autoregressive import NoiseModel, cluster_noise_models
from torchvqa.synth.scene import moving_scene

__all__ = ["NoiseModel", "cluster_noise_models", "moving_scene"]
