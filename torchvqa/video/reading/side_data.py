"""Reading a frame's side data. No other module may, since PyAV's own way can crash the process.

A piece of side data can have a dictionary of its own: a PNG's ICC profile keeps its name there.
PyAV wraps that dictionary for every piece as soon as ``frame.side_data`` is read, and frees it with
the wrapper. FFmpeg then frees it a second time with the frame.
"""

import ctypes
import gc
from typing import Any

import av
from av.dictionary import Dictionary
from av.sidedata.sidedata import Type


def side_data(frame: av.VideoFrame, kind: Type) -> bytes | None:
    """A copy of the frame's piece of this kind, if it has one."""
    pieces: Any = frame.side_data
    for held in gc.get_referents(*pieces[:]):
        if isinstance(held, Dictionary) and len(held):
            # The wrapper, a few bytes, is never freed. That leaves the dictionary to FFmpeg.
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(held))
    piece = pieces.get(kind)
    return None if piece is None else bytes(piece)
