"""Decoding and encoding. The only package that imports PyAV."""

from torchvqa.video.encoding import write_video
from torchvqa.video.options import Reading
from torchvqa.video.reading import read_video

__all__ = ["Reading", "read_video", "write_video"]
