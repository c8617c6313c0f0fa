"""What a frame's format and tags say about its samples."""

import av
from av.video.reformatter import ColorRange

from torchvqa.ops.color import BT709, BT2020, Primaries, Weights
from torchvqa.ops.light import Curve

# Tags are the numbers of H.273.
UNTAGGED = 2
MATRIX_TAGS = {"bt601": 5, "bt709": 1, "bt2020": 9}
WEIGHTS: dict[int, Weights] = {
    1: BT709,
    4: (0.30, 0.59, 0.11),
    5: (0.299, 0.587, 0.114),
    7: (0.212, 0.701, 0.087),
    9: BT2020,
}
MATRIX_NAMES = {1: "BT.709", 4: "FCC", 5: "BT.601", 7: "SMPTE 240M", 9: "BT.2020"}
_D65 = (0.3127, 0.3290)
_P3 = (0.680, 0.320, 0.265, 0.690, 0.150, 0.060)
PRIMARIES: dict[int, tuple[str, Primaries]] = {
    1: ("BT.709", (0.640, 0.330, 0.300, 0.600, 0.150, 0.060, *_D65)),
    4: ("BT.470 M", (0.670, 0.330, 0.210, 0.710, 0.140, 0.080, 0.310, 0.316)),
    5: ("BT.470 BG", (0.640, 0.330, 0.290, 0.600, 0.150, 0.060, *_D65)),
    **dict.fromkeys((6, 7), ("SMPTE 170M", (0.630, 0.340, 0.310, 0.595, 0.155, 0.070, *_D65))),
    8: ("film", (0.681, 0.319, 0.243, 0.692, 0.145, 0.049, 0.310, 0.316)),
    9: ("BT.2020", (0.708, 0.292, 0.170, 0.797, 0.131, 0.046, *_D65)),
    10: ("XYZ", (1, 0, 0, 1, 0, 0, 1 / 3, 1 / 3)),
    11: ("DCI-P3", (*_P3, 0.314, 0.351)),
    12: ("Display P3", (*_P3, *_D65)),
    22: ("EBU 3213", (0.630, 0.340, 0.295, 0.605, 0.155, 0.077, *_D65)),
}
_SAME_WEIGHTS = {6: 5, 10: 9}
_HDR_CURVES: dict[int, Curve] = {16: "PQ", 18: "HLG"}
_NARROW_PRIMARIES = (1, 4, 5, 6, 7)


def is_rgb(frame: av.VideoFrame) -> bool:
    layout = frame.format
    return layout.is_rgb or layout.has_palette or layout.name.startswith(("mono", "xyz"))


def is_grey(frame: av.VideoFrame) -> bool:
    return frame.format.name.startswith(("gray", "ya"))


def is_float(frame: av.VideoFrame) -> bool:
    return frame.format.name[-5:-2] in ("f16", "f32")


def depth(frame: av.VideoFrame) -> int:
    """Bits a sample."""
    return max(component.bits for component in frame.format.components)


def is_full_range(frame: av.VideoFrame) -> bool:
    if is_rgb(frame) or is_float(frame) or frame.format.name.startswith("yuvj"):
        return True
    if frame.color_range == ColorRange.UNSPECIFIED:
        return is_grey(frame)  # As FFmpeg takes it.
    return frame.color_range == ColorRange.JPEG


def color_range(full: bool) -> ColorRange:
    return ColorRange.JPEG if full else ColorRange.MPEG


def stated_matrix(frame: av.VideoFrame) -> int | None:
    """A key of `WEIGHTS`, if the frame is YUV and is tagged with one."""
    tag = _SAME_WEIGHTS.get(frame.colorspace, frame.colorspace)
    return tag if tag in WEIGHTS and not (is_rgb(frame) or is_grey(frame)) else None


def matrix_of(frame: av.VideoFrame) -> int:
    """The stated matrix, or the one that players assume. The luma of RGB is that of BT.709."""
    if stated := stated_matrix(frame):
        return stated
    if is_rgb(frame):
        return MATRIX_TAGS["bt709"]
    is_hd = frame.width >= 1280 or frame.height > 576
    return MATRIX_TAGS["bt2020" if hdr_curve(frame) else "bt709" if is_hd else "bt601"]


def hdr_curve(frame: av.VideoFrame) -> Curve | None:
    return _HDR_CURVES.get(frame.color_trc)


def curve_of(frame: av.VideoFrame) -> Curve:
    return hdr_curve(frame) or ("linear" if is_float(frame) else "SDR")


def has_wide_primaries(frame: av.VideoFrame) -> bool:
    if hdr_curve(frame):
        return frame.color_primaries not in _NARROW_PRIMARIES
    return frame.color_primaries == MATRIX_TAGS["bt2020"]
