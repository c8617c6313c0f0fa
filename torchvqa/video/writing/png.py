"""Encoding one picture as the bytes of a PNG file."""

import av
import numpy as np


def encode_png(levels: np.ndarray, *, dpi: int) -> bytes:
    """``(H, W)`` grey bytes, with their print resolution."""
    context = av.CodecContext.create("png", "w")
    context.height, context.width = levels.shape
    context.pix_fmt = "gray"
    context.options = {"dpi": str(dpi), "compression_level": "3"}
    frame = av.VideoFrame.from_ndarray(levels, format="gray")
    return b"".join(map(bytes, [*context.encode(frame), *context.encode(None)]))
