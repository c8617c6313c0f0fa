"""Finding the time offset between two files by comparing their sound."""

from contextlib import suppress

import av
import numpy as np
import torch
from torch import Tensor

from torchvqa.errors import VideoError, needs_extra
from torchvqa.video.lifetime import freeing_codecs
from torchvqa.video.reading.containers import open_container
from torchvqa.video.reading.source import VideoSource

_SECONDS = 60  # Heard at the start of each file.
_RATE = 8000
_LEAST_MATCH = 0.3


def check_sound_tools() -> None:
    with needs_extra("audio", "aligning by sound"):
        import torchaudio  # noqa: F401


def offset_of_sound(video: VideoSource, reference: VideoSource) -> float:
    """The reference's time of the video's first frame, at which their first sound tracks match."""
    check_sound_tools()
    from torchaudio.functional import fftconvolve

    (ours, own_start), (theirs, other_start) = _track(video), _track(reference)
    products = fftconvolve(theirs, ours.flip(0))
    # Over the part that the two share at each lag: its energy in each, and its length.
    energy, other_energy, shared = (
        fftconvolve(a, b.flip(0)).clamp_min(0)
        for a, b in (
            (torch.ones_like(theirs), ours.square()),
            (theirs.square(), torch.ones_like(ours)),
            (torch.ones_like(theirs), torch.ones_like(ours)),
        )
    )
    floor = 1e-3 * min(ours.square().sum(), theirs.square().sum())
    match = products.abs() / ((energy + floor) * (other_energy + floor)).sqrt()
    match[shared < min(len(ours), len(theirs)) / 3] = 0
    if not match.max() >= _LEAST_MATCH:
        raise VideoError(
            f"{video.path}: its sound does not match the reference's; try --align video"
        )
    offsets = (torch.arange(len(match)) - len(ours) + 1) / _RATE + other_start - own_start
    # Of offsets that match about as well, as they do for a steady tone, the least.
    candidates = offsets[match >= 0.98 * match.max()]
    return float(candidates[candidates.abs().argmin()])


def _track(source: VideoSource) -> tuple[Tensor, float]:
    """The changes of the mono signal, and when it starts, counted from the first picture."""
    from torchaudio.functional import resample

    missing = VideoError(f"{source.path}: there is no sound to align by; try --align video")
    if source.rate is None:
        raise missing
    pieces, start, rate = _opening(source.path)
    if not pieces:
        raise missing
    signal = torch.from_numpy(np.concatenate(pieces)).nan_to_num()
    changes = resample(signal, rate, _RATE).double().diff()
    if not changes.square().sum() > 1e-9:
        raise missing
    return changes, start - (source.first.time or 0.0)


@freeing_codecs()
def _opening(path: str) -> tuple[list[np.ndarray], float, int]:
    """The first minute of the first track as pieces of mono, its start time and its sample rate."""
    pieces: list[np.ndarray] = []
    start, rate, length = 0.0, _RATE, 0
    with open_container(path) as container, suppress(av.FFmpegError, ValueError):
        for frame in container.decode(audio=0) if container.streams.audio else ():
            if not pieces:
                start, rate = frame.time or 0.0, frame.sample_rate
            if frame.sample_rate != rate or length > _SECONDS * rate:
                break
            pieces.append(_mono(frame))
            length += frame.samples
    return pieces, start, rate


def _mono(frame: av.AudioFrame) -> np.ndarray:
    """Mixed here, since PyAV's resampler keeps its threads until the garbage collector runs."""
    samples = frame.to_ndarray()
    channels = samples if frame.format.is_planar else samples.reshape(frame.samples, -1).T
    peak = 1 if samples.dtype.kind == "f" else 2 ** (frame.format.bits - 1)
    return channels.mean(0, dtype=np.float32) / np.float32(peak)
