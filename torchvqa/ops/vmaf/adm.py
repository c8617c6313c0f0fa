"""The detail loss metric (Li, Zhang, Ma and Ngan, 2011), which VMAF calls ADM."""

import math
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from torchvqa.ops.filters.separable import blur, correlate
from torchvqa.ops.vmaf.fixed_point import by_video, in_levels, in_steps

Sensitivities = Sequence[Sequence[float]]

# Daubechies' wavelet of four taps.
LOW = tuple(tap / 2**15 for tap in (15826, 27411, 7345, -4240))
HIGH = (LOW[3], -LOW[2], LOW[1], -LOW[0])
# At each level, the eye's sensitivity to the horizontal and vertical bands, and to the diagonal.
# They are from Watson's model, for 1080 lines that are seen from three times their height.
SENSITIVITIES = (
    (0.017382, 0.005891),
    (0.031985, 0.014299),
    (0.043373, 0.024397),
    (0.045673, 0.031313),
)
# Those of VMAF v1, from Barten's model, by the viewing distance in pixels.
V1_SENSITIVITIES = {
    3240: ((0.01183, 0.004302), (0.025026, 0.011778), (0.04295, 0.023918), (0.058621, 0.035901)),
    5400: ((0.004212, 0.000984), (0.014809, 0.005852), (0.029642, 0.0146), (0.047464, 0.027574)),
    6480: ((0.00226, 0.000479), (0.01183, 0.004302), (0.025026, 0.011778), (0.04295, 0.023918)),
}
SAME_DIRECTION = math.cos(math.radians(1)) ** 2


def adm_sums(videos: Tensor, reference: Tensor, *, limit: float) -> Tensor:
    """``(K × N, 4, 2, 3)``: at each level, the summed cubes of `details` inside the `margin`."""
    return _cubes(details(videos, reference, limit))


def adm_sums_with_neg(videos: Tensor, reference: Tensor, *, limit: float) -> Tensor:
    """``(K × N, 2, 4, 2, 3)``: `adm_sums` at this limit, and at NEG's limit of 1."""
    return torch.stack([adm_sums(videos, reference, limit=each) for each in (limit, 1.0)], 1)


def adm_sums_with_added(
    videos: Tensor, reference: Tensor, *, limit: float, sensitivities: Sequence[float]
) -> Tensor:
    """``(K × N, 4, 3, 3)``: `adm_sums`, and the same of what is added. Levels have two numbers."""
    pairs = list(zip(sensitivities[::2], sensitivities[1::2], strict=True))
    return _cubes(details(videos, reference, limit, pairs, with_added=True))


def margin(side: int) -> int:
    return int(side * 0.1 - 0.5)


def inner_areas(height: int, width: int) -> list[int]:
    """How many coefficients of a band count at each level."""
    sides = [(-(-height // 2**level), -(-width // 2**level)) for level in range(1, 5)]
    return [(rows - 2 * margin(rows)) * (columns - 2 * margin(columns)) for rows, columns in sides]


def details(
    videos: Tensor,
    reference: Tensor,
    limit: float,
    sensitivities: Sensitivities = SENSITIVITIES,
    *,
    with_added: bool = False,
) -> Iterator[tuple[Tensor, ...]]:
    """At each level, how visible the three bands' details are: in the videos, and in the reference.

    A video's coefficient is split into what it keeps of the reference's, and what it adds, which
    masks the rest. In the reference's direction, it may keep up to ``limit`` times as much.
    A third map can show what is added, as far as the rest does not mask it.
    """
    x, y = in_levels(reference) - 128, in_levels(videos) - 128
    for level, (straight, diagonal) in enumerate(sensitivities):
        (x, reference_bands), (y, video_bands) = _wavelet(x, level), _wavelet(y, level)
        video_bands = [by_video(band, x) for band in video_bands]
        (a, b, _), (c, d, _) = (
            [band.detach() for band in bands] for bands in (reference_bands, video_bands)
        )
        dot = a * c + b * d
        is_aligned = (dot >= 0) & (dot * dot >= SAME_DIRECTION * (a * a + b * b) * (c * c + d * d))
        weights, kept, added = (straight, straight, diagonal), [], []
        for original, band, weight in zip(reference_bands, video_bands, weights, strict=True):
            most = torch.where(is_aligned, original * limit, original)
            restored = band.clamp(most.clamp_max(0), most.clamp_min(0))
            kept.append(restored.abs() * weight)
            added.append((band - restored).abs() * weight)
        present = [
            original.abs() * weight
            for original, weight in zip(reference_bands, weights, strict=True)
        ]
        maps = _unmasked(kept, added), torch.stack(present, 1)
        yield (*maps, _unmasked(added, kept)) if with_added else maps


def _unmasked(bands: list[Tensor], maskers: list[Tensor]) -> Tensor:
    masker = maskers[0] + maskers[1] + maskers[2]
    mask = (blur(_extended(_extended(masker, -2, 1), -1, 1), (1, 1, 1)) + masker) / 30
    return (torch.stack(bands, 2) - mask[:, :, None]).relu()


def _cubes(levels: Iterator[tuple[Tensor, ...]]) -> Tensor:
    sums = []
    for maps in levels:
        top, left = (margin(side) for side in maps[0].shape[-2:])
        inner = (
            each[..., top : each.shape[-2] - top, left : each.shape[-1] - left] for each in maps
        )
        cubes = [each.pow(3).sum(-1).sum(-1) for each in inner]
        sums.append(torch.stack([each.expand_as(cubes[0]) for each in cubes], -2).flatten(0, 1))
    return torch.stack(sums, 1)


def _wavelet(planes: Tensor, level: int) -> tuple[Tensor, list[Tensor]]:
    """The approximation and the three bands of details. The first level has few bits."""
    bands = [planes]
    for dim, steps in ((-2, 128), (-1, 64)):
        wider = [_extended(each, dim, 2) for each in bands]
        bands = [correlate(each, taps, dim=dim, step=2) for each in wider for taps in (LOW, HIGH)]
        bands = bands if level else [in_steps(band, steps) for band in bands]
    return bands[0], bands[1:]


def _extended(planes: Tensor, dim: int, after: int) -> Tensor:
    """Mirrored about the first sample, and about the far edge."""
    last = [planes.narrow(dim, planes.shape[dim] - 1 - i, 1) for i in range(after)]
    return torch.cat([planes.narrow(dim, 1, 1), planes, *last], dim)
