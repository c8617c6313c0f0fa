"""Frames that are neither plain YCbCr nor full-range RGB. The equations are those of H.273."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import torch
from torch import Tensor

from torchvqa.errors import VideoError
from torchvqa.ops.color import BLACK, MATRICES, WHITE, mixed
from torchvqa.ops.light import TRANSFERS
from torchvqa.video.reading.formats import UNTAGGED, FrameFormat
from torchvqa.video.reading.frames import Frame
from torchvqa.video.reading.scaling import Scaler, retagged

_NAMES = {8: "YCgCo", 10: "constant-luminance BT.2020", 11: "Y'D'zD'x", 14: "ICtCp", 15: "IPT-C2"}
_NAMES |= {12: "chroma-derived YCbCr", 13: "chroma-derived constant luminance"}
_NAMES |= {16: "YCgCo-Re", 17: "YCgCo-Ro"}
# From BT.2100, in 4096ths: RGB to LMS, and for each curve LMS to ICtCp.
_TO_LMS = ((1688, 2146, 262), (683, 2951, 462), (99, 309, 3688))
_TO_ICTCP = {
    "pq": ((2048, 2048, 0), (6610, -13613, 7003), (17933, -17390, -543)),
    "hlg": ((2048, 2048, 0), (3625, -7465, 3840), (9500, -9212, -288)),
}
_BEYOND, _MOST_BEYOND = 8 / 255, 0.01  # Limited range may overshoot, but not far and often.


def plainly_coded(frames: Iterable[Frame], name: str, notes: list[str]) -> Iterator[Frame]:
    """Such frames become 16-bit RGB, with one note, or are refused."""
    is_limited: bool | None = None
    for frame in frames:
        own, note = frame.format, None
        if own.kind == "yuv" and own.matrix_tag in _NAMES:
            if (decode := _DECODERS.get(own.matrix_tag)) is None or (
                own.matrix_tag == 14 and not own.facts.is_hdr
            ):
                raise VideoError(
                    f"{name}: its colours are coded as {_NAMES[own.matrix_tag]}, which cannot be "
                    "converted; pass --matrix to take its samples for YCbCr"
                )
            frame, note = _as_rgb(frame, decode(_samples(frame), own)), _NAMES[own.matrix_tag]
        elif frame.is_limited_rgb:
            rgb = (_rgb(frame) - BLACK) / (WHITE - BLACK)
            if is_limited is None:
                beyond = ((rgb - 0.5).abs() > 0.5 + _BEYOND).float().mean()
                is_limited = frame.tags.is_limited or bool(beyond < _MOST_BEYOND)
                notes += ["its RGB is tagged as limited range, but is not"] * (not is_limited)
            frame, note = (
                (_as_rgb(frame, rgb), "limited-range RGB") if is_limited else (frame, None)
            )
        if note and (text := f"it was converted from {note} to full-range RGB") not in notes:
            notes.append(text)
        yield frame


def _rgb(frame: Frame) -> Tensor:
    """With 8-bit levels over 255, whatever the depth."""
    own = frame.format
    if not own.has_planes:
        frame = Scaler("gbrp16le" if own.depth > 8 else "gbrp", None, full_range=True)(frame)
    return torch.stack([each.float() for each in frame.planes]) / (255 << frame.format.depth - 8)


def _samples(frame: Frame) -> Tensor:
    """At full size, the first from 0 to 1 and the others about 0."""
    own = frame.format
    plain = retagged(frame.derived(frame.on_host), None, "bt2020")
    name = f"yuv444p{own.depth}le" if own.depth > 8 else "yuv444p"
    planes = Scaler(name, None, full_range=own.is_full_range)(plain).planes
    codes, step = torch.stack([each.float() for each in planes]), 2 ** (own.depth - 8)
    codes[1:] -= 128 * step
    if own.is_full_range:
        return codes / (256 * step - 1)
    codes[0] -= 16 * step
    # YCgCo is made of R, G and B that have the range of luma.
    swing = 219 if own.matrix_tag == 8 else 224
    return codes / (step * codes.new_tensor([219, swing, swing])[:, None, None])


def _as_rgb(frame: Frame, rgb: Tensor) -> Frame:
    if (alpha := frame.opacity()) is not None:
        rgb = torch.cat([rgb, torch.from_numpy(alpha)[None]])
    pixels = np.rint(rgb.clamp(0, 1).permute(1, 2, 0).numpy() * 65535).astype(np.uint16)
    own = frame.format
    is_wide = own.primaries_tag == UNTAGGED and own.matrix_tag in (10, 14)
    primaries = 9 if is_wide else own.primaries_tag
    tags = frame.tags._replace(curve=own.curve_tag, primaries=primaries, is_limited=False)
    return frame.with_pixels(pixels, tags)


def _of_ycgco(samples: Tensor, own: FrameFormat) -> Tensor:
    return mixed(samples, ((1, -1, 1, 0), (1, 1, 0, 0), (1, -1, -1, 0)))


def _of_constant_luminance(samples: Tensor, own: FrameFormat) -> Tensor:
    (kr, kg, kb), (luma, cb, cr) = MATRICES["bt2020"], samples
    decode, encode = TRANSFERS[own.facts.curve if own.facts.is_hdr else "bt709"]

    def primary(chroma: Tensor, weight: float) -> Tensor:
        below, top = encode(samples.new_tensor([1 - weight, weight]))
        return luma + 2 * chroma * torch.where(chroma <= 0, below, 1 - top)

    red, blue = primary(cr, kr), primary(cb, kb)
    return torch.stack(
        [red, encode((decode(luma) - kr * decode(red) - kb * decode(blue)) / kg), blue]
    )


def _of_ictcp(samples: Tensor, own: FrameFormat) -> Tensor:
    decode, encode = TRANSFERS[own.facts.curve]
    to_lms, to_rgb = (
        np.pad(4096 * np.linalg.inv(each), ((0, 0), (0, 1))).tolist()
        for each in (_TO_ICTCP[own.facts.curve], _TO_LMS)
    )
    return encode(mixed(decode(mixed(samples, to_lms)), to_rgb))


_DECODERS: dict[int, Callable[[Tensor, FrameFormat], Tensor]] = {
    8: _of_ycgco,
    10: _of_constant_luminance,
    14: _of_ictcp,
}
