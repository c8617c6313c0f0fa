"""Blind estimation of the noise spectrum from motion-compensated frame differences.

Noise is new in every frame, and the picture is not. A lattice of probe blocks is followed into the
frames before and after. Each difference is noise plus whatever the match missed, so the quietest
cluster of differences is the noise. `Noise` lists the awkward cases.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchvqa.ops.blocks import gather_patches, split_blocks
from torchvqa.ops.color import BLACK, WHITE
from torchvqa.ops.filters.separable import correlate
from torchvqa.ops.motion.tracking import track_blocks
from torchvqa.ops.noise.noise_floor import noise_floor, white_spread
from torchvqa.ops.transforms.ring_dft import RingDFT, power
from torchvqa.runtime.thread_pool import evenly_shared, map_groups
from torchvqa.runtime.tiling import is_tiled

_LEVEL = 1 / 255
_DERIVATIVE = (1.0, -8.0, 0.0, 8.0, -1.0)
_MARGIN = len(_DERIVATIVE) // 2
_INSIDE = slice(_MARGIN, -_MARGIN)
_PROBES_AT_ONCE = 400  # On the CPU.
_CLEAR_GAIN = 0.7
_UNCHANGED = (0.05 * _LEVEL) ** 2  # Mean squared difference of a repeated frame.
_STILL = (0.2 * _LEVEL) ** 2  # Mean squared difference of an area with no noise of its own.
_QUIETER = 0.15  # A re-encoded repeat differs this much less than the frames' other pair.
_CUT = 0.5  # Share of the variance of the probes' brightness that a cut changes.
_HANN_SPREAD = 1.75  # How much a Hann window widens a periodogram's scatter.
_SPATIAL_SLACK = 2.0  # The window also removes leakage, which the differences keep.


class NoiseEstimate(NamedTuple):
    """The noise in each run of three frames. Every field begins ``(B, T - 2)``."""

    spectrum: Tensor  # One frame's periodogram, by bin.
    repeats: Tensor  # How many of the two neighbours repeat the middle frame, and its noise.
    frozen: Tensor  # Whether neither neighbour could show the noise.


class MotionNoiseEstimator(nn.Module):
    """Estimates the noise of ``(B, T, H, W)`` luma at the bins of a `RingDFT`."""

    radii: Tensor
    window: Tensor

    def __init__(self, transform: RingDFT, *, probes: int) -> None:
        super().__init__()
        self.transform = transform
        self.probes = probes
        size = transform.size
        hann = torch.sin(math.pi * (torch.arange(size) + 0.5) / size).square() / math.sqrt(3 / 8)
        self.register_buffer("window", hann[:, None] * hann, persistent=False)
        self.register_buffer("radii", torch.tensor(transform.radii), persistent=False)

    def forward(self, video: Tensor, small: Tensor) -> NoiseEstimate:
        """``small`` is the video at half size, in which the probes are followed."""
        runs = video.shape[1] - 2
        step = max(1, _PROBES_AT_ONCE // (len(video) * self.probes))
        step = evenly_shared(runs, most=step) if is_tiled(video) else runs
        groups = [
            [each[:, at : at + step + 2] for each in (video, small)] for at in range(0, runs, step)
        ]
        parts = (
            map_groups(self._estimate, groups)
            if len(groups) > 1
            else [self._estimate(video, small)]
        )
        return NoiseEstimate(*(torch.cat(fields, dim=1) for fields in zip(*parts, strict=True)))

    def _estimate(self, video: Tensor, small: Tensor) -> NoiseEstimate:
        middle, unmoved, matches = self._follow_probes(video, small)
        blocks = middle[..., _INSIDE, _INSIDE]
        changes = (unmoved[..., _INSIDE, _INSIDE] - blocks).detach()
        repeat, fresh = _classify_pairs(blocks.detach(), changes)
        usable = _usable_probes(blocks.detach(), changes)
        radii, spread = self.radii.to(middle), white_spread(len(self.radii))

        back, ahead = self._residuals(middle, matches)
        # The second difference also cancels whatever changes at a steady rate, such as a fade.
        differences = torch.cat([power(back) / 2, power(ahead) / 2, power(back + ahead) / 6], -1)
        valid = [usable & pair[..., None] for pair in (fresh[0], fresh[1], fresh.all(0))]
        temporal, _ = noise_floor(differences, torch.cat(valid, -1), radii, spread=spread)

        windowed = (blocks - blocks.mean((-2, -1), keepdim=True)) * self.window.to(middle)
        pictures = power(self.transform.of_patches(windowed))
        spatial, support = noise_floor(pictures, usable, radii, spread=_HANN_SPREAD * spread)
        # Noise cannot have more power than the flattest parts of the picture.
        ceiling = _SPATIAL_SLACK * spatial.mean(-1, keepdim=True) + 1e-7
        temporal = temporal * (ceiling / (temporal.mean(-1, keepdim=True) + 1e-7)).clamp_max(1)

        # A frozen picture has only its flat parts to go by. Noise sets a floor that many blocks
        # pile up on, while the flattest blocks of a texture are a thin tail.
        piled_up = ((support - 0.22) / 0.1).clamp(0, 1)
        frozen = ~fresh.any(0)
        spectrum = torch.where(frozen[..., None], spatial * piled_up[..., None], temporal)
        return NoiseEstimate(spectrum, repeat.sum(0), frozen)

    def _follow_probes(self, video: Tensor, small: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The probes, the same places in both neighbours, and the matches there.

        The probes are ``(B, T', N, side, side)``, with a margin; the others have a first axis of 2.
        """
        size = self.transform.size
        top, left = _lattice(video, size, self.probes)
        corner, side = (top - _MARGIN, left - _MARGIN), size + 2 * _MARGIN
        patches = gather_patches(video, *corner, side)
        followed = []
        for neighbour in (slice(None, -2), slice(2, None)):
            down, right = track_blocks(small[:, 1:-1], small[:, neighbour], top, left, size)
            followed.append(
                gather_patches(video[:, neighbour], corner[0] + down, corner[1] + right, side)
            )
        middle, moved = patches[:, 1:-1], torch.stack(followed)
        unmoved = torch.stack([patches[:, :-2], patches[:, 2:]])
        # Among hundreds of places, some match a block's noise by chance, which would hide that
        # noise. So a probe moves only when that removes a good part of its error.
        better = _error(moved, middle) < _CLEAR_GAIN * _error(unmoved, middle)
        return middle, unmoved, torch.where(better, moved, unmoved)

    def _residuals(self, middle: Tensor, matches: Tensor) -> Tensor:
        """Spectra of the differences, less the part that a shift of under a pixel explains.

        Such a shift adds a multiple of the picture's gradients. Projecting those out, unlike
        interpolating, leaves the noise unblurred: the sum of two frames' Gaussian noise is
        independent of its difference.
        """
        sums = matches + middle
        residual = self.transform.of_patches((matches - middle)[..., _INSIDE, _INSIDE])
        across, down = (
            self.transform.of_patches(correlate(strip, _DERIVATIVE, dim=dim))
            for strip, dim in ((sums[..., _INSIDE, :], -1), (sums[..., _INSIDE], -2))
        )
        residual = _reject(_reject(residual, across), _reject(down, across))
        # Two of the real dimensions went with the gradients.
        return residual / math.sqrt(1 - 1 / len(self.radii))


def _error(patches: Tensor, others: Tensor) -> Tensor:
    """The squared difference, brightness aside."""
    difference = (patches - others).detach().flatten(-2)
    error = torch.linalg.vector_norm(difference, dim=-1).square()
    return (error - difference.sum(-1).square() / difference.shape[-1])[..., None, None]


def _reject(spectra: Tensor, direction: Tensor) -> Tensor:
    length = direction.square().sum((-3, -2), keepdim=True) + 1e-4
    return spectra - direction * ((spectra * direction).sum((-3, -2), keepdim=True) / length)


def _lattice(video: Tensor, size: int, count: int) -> tuple[Tensor, Tensor]:
    """Even corners of about ``count`` blocks, spread over the frame and overlapping by little."""
    room = [max(0, side - size - 2 * _MARGIN) for side in video.shape[-2:]]
    most = [space // (size * 3 // 4) + 1 for space in room]
    thinning = min(1.0, math.sqrt(count / (most[0] * most[1])))
    axes = []
    for side, space, limit in zip(video.shape[-2:], room, most, strict=True):
        places = max(1, round(limit * thinning))
        steps = torch.arange(places, device=video.device)
        corners = steps * space // (places - 1) if places > 1 else steps + space // 2
        axes.append((corners + min(_MARGIN, side - size)) // 2 * 2)
    top, left = torch.meshgrid(*axes, indexing="ij")
    return top.flatten(), left.flatten()


def _classify_pairs(blocks: Tensor, changes: Tensor) -> tuple[Tensor, Tensor]:
    """Whether each neighbour is a repeat, and whether it can show the noise: ``(2, B, T')``."""
    energy = changes.square().mean((-3, -2, -1))
    contrast = blocks.mean((-2, -1)).var(-1, correction=0)
    cut = changes.mean((-2, -1)).var(-1, correction=0) > _CUT * contrast + _LEVEL**2
    repeat = (energy < _UNCHANGED) | ((energy < _QUIETER * energy.flip(0)) & ~cut.flip(0))
    # Beside a normal pair a cut does no harm: its differences are loud and miss the cluster.
    return repeat, ~repeat & ~(cut & repeat.flip(0))


def _usable_probes(blocks: Tensor, changes: Tensor) -> Tensor:
    """The probes that are clear of bars, clipping and still overlays."""
    extreme = (blocks < BLACK + _LEVEL) | (blocks > WHITE - _LEVEL / 2)
    clipped = extreme.to(blocks.dtype).mean((-2, -1)) > 0.1
    cells = split_blocks(changes.square().sum(0), 8).mean((-2, -1))
    still = cells.amin((-2, -1)) < _STILL
    picture = _prefer(~(clipped & still), among=torch.ones_like(still), share=0.05)
    exposed = _prefer(~clipped, among=picture, share=0.15)
    # Where most of the picture is still, that is no overlay: the video has no noise.
    return _prefer(~still, among=exposed, share=0.5)


def _prefer(wanted: Tensor, *, among: Tensor, share: float) -> Tensor:
    """Narrow a mask to the wanted entries, unless that leaves less than a share of it."""
    both = wanted & among
    return torch.where(
        both.sum(-1, keepdim=True) >= share * among.sum(-1, keepdim=True), both, among
    )
