"""Finding the time offset between two files by comparing their sound."""

import numpy as np
import torch
from torch import Tensor

from torchvqa.errors import VideoError, needs_extra
from torchvqa.video.reading.sound import first_sound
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

    (of_video, own_start), (of_reference, other_start) = _track(video), _track(reference)
    products = fftconvolve(of_reference, of_video.flip(0))
    # Over the part that the two share at each lag: its energy in each, and its length.
    energy, other_energy, shared = (
        fftconvolve(a, b.flip(0)).clamp_min(0)
        for a, b in (
            (torch.ones_like(of_reference), of_video.square()),
            (of_reference.square(), torch.ones_like(of_video)),
            (torch.ones_like(of_reference), torch.ones_like(of_video)),
        )
    )
    floor = 1e-3 * min(of_video.square().sum(), of_reference.square().sum())
    match = products.abs() / ((energy + floor) * (other_energy + floor)).sqrt()
    match[shared < min(len(of_video), len(of_reference)) / 3] = 0
    if not match.max() >= _LEAST_MATCH:
        raise VideoError(
            f"{video.path}: its sound does not match the reference's; try --align video"
        )
    offsets = (torch.arange(len(match)) - len(of_video) + 1) / _RATE + other_start - own_start
    # Of offsets that match about as well, as they do for a steady tone, the least.
    candidates = offsets[match >= 0.98 * match.max()]
    return float(candidates[candidates.abs().argmin()])


def _track(source: VideoSource) -> tuple[Tensor, float]:
    """The changes of the mono signal, and when it starts, counted from the first picture."""
    from torchaudio.functional import resample

    missing = VideoError(f"{source.path}: there is no sound to align by; try --align video")
    if source.rate is None:
        raise missing
    pieces, start, rate = first_sound(source.path, _SECONDS)
    if not pieces:
        raise missing
    signal = torch.from_numpy(np.concatenate(pieces)).nan_to_num()
    changes = resample(signal, rate, _RATE).double().diff()
    if not changes.square().sum() > 1e-9:
        raise missing
    return changes, start - (source.first.stamp or 0.0)
