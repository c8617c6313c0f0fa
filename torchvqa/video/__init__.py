"""Decoding and encoding. Only its modules that open, decode, filter or write import PyAV."""

from torchvqa.video.options import Reading
from torchvqa.video.reading.whole_file import read_clip, read_video
from torchvqa.video.writing.encoding import write_video

__all__ = ["Reading", "read_clip", "read_video", "write_video"]
