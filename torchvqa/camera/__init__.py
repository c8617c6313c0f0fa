"""Camera tests: from a recording of the dead-leaves chart to how much texture was kept."""

from torchvqa.camera.analysis import analyse, read_oecf
from torchvqa.camera.oecf import Oecf
from torchvqa.camera.result import CameraResult

__all__ = ["CameraResult", "Oecf", "analyse", "read_oecf"]
