"""Decoding and encoding. The only package that imports PyAV."""

from torchvqa.video.options import Reading
from torchvqa.video.reading.whole_file import read_video
from torchvqa.video.writing.encoding import write_video

__all__ = ["Reading", "read_video", "write_video"]
