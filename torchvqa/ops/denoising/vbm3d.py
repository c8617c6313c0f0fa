"""The VBM3D video denoiser (Dabov, Foi and Egiazarian, 2007).

It finds groups of similar patches in neighbouring frames, and filters each group together.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchvqa.ops.blocks import cut_squares
from torchvqa.ops.color import to_float
from torchvqa.ops.denoising.patch_search import GROUP, MARGIN, RADIUS, SearchFrames, similar_patches
from torchvqa.ops.filters.separable import correlate
from torchvqa.ops.transforms.dct import dct_matrix
from torchvqa.runtime.device_memory import spare_bytes
from torchvqa.runtime.precision import matmul, without_autocast
from torchvqa.runtime.tiling import is_recorded, is_tiled

_THRESHOLD = 2.7  # Times σ.
_KAISER_BETA = 2.0
_PATCHES_AT_ONCE, _PIXELS_AT_ONCE = 2048, 2_100_000  # On the CPU.
_BYTES_A_PATCH = 24_000  # Elsewhere, patches take up to half of the free memory.


@dataclass(frozen=True)
class _Settings:
    patch: int
    stride: int
    limit: float  # Mean squared 8-bit levels.
    bias: float  # In units of σ².


_NOT_COMPILED = "VBM3D is not compiled; for one graph, give pvi denoiser='fast'"
_HARD = _Settings(patch=8, stride=6, limit=3000, bias=0.8)
_WIENER = _Settings(patch=7, stride=4, limit=1500, bias=0.15)


def vbm3d(video: Tensor, sigma: float = 10.0) -> Tensor:
    """Remove white noise from a video with both steps of VBM3D.

    Args:
        video: ``(T, C, H, W)`` or ``(B, T, C, H, W)``, at least 8×8; floats from 0 to 1, or
            ``uint8``. Each channel is filtered on its own.
        sigma: The noise's standard deviation, in 8-bit levels.

    Returns:
        Floats from 0 to 1, not clamped, in the same layout.

    Example:
        >>> noise = torch.randn(5, 1, 32, 32, generator=torch.Generator().manual_seed(0))
        >>> float(vbm3d(0.5 + noise * 10 / 255, sigma=10).std() * 255) < 1.5
        True
    """
    if video.ndim not in (4, 5) or min(video.shape[-2:]) < _HARD.patch or video.numel() == 0:
        raise ValueError(
            f"vbm3d needs ([B,] T, C, H, W) with frames of at least 8×8, got {tuple(video.shape)}"
        )
    channels = to_float(video).movedim(-3, -4)
    with without_autocast(video.device):
        denoised = VBM3DStream(sigma).push(channels.flatten(0, -4), last=True)
    return denoised.view(channels.shape).movedim(-4, -3)


class VBM3DStream:
    """Denoises ``(B, T, H, W)`` chunks. Each frame is filtered once, and is 16 frames late."""

    def __init__(self, sigma: float) -> None:
        if not 0 < sigma < math.inf:
            raise ValueError(f"sigma must be a positive number of 8-bit levels, got {sigma!r}")
        self._steps = _Step(_HARD, sigma / 255), _Step(_WIENER, sigma / 255)

    def push(self, frames: Tensor, *, last: bool = False) -> Tensor:
        """Take the next frames, which may be none, and give those that are now finished."""
        if torch.compiler.is_compiling():
            # Its search is a long loop over offsets, far too long to unroll into a graph.
            return torch.compiler.disable(self._push, reason=_NOT_COMPILED)(frames, last)
        return self._push(frames, last)

    def _push(self, frames: Tensor, last: bool) -> Tensor:
        length = max(1, _PIXELS_AT_ONCE // (len(frames) * math.prod(frames.shape[2:])))
        finished = []
        for (piece,), ends in _pieces([frames], length, last):
            halfway = self._steps[0].push(pad(piece, (MARGIN,) * 4), None, last=ends)
            # The video's end releases eight frames at once, which must not all be held again.
            for (noisy, basic), really_ends in _pieces(halfway, length, ends):
                estimate = self._steps[1].push(noisy, basic, last=really_ends)[1]
                finished.append(estimate[..., MARGIN:-MARGIN, MARGIN:-MARGIN])
        return torch.cat(finished, dim=1)


def _pieces(
    videos: Sequence[Tensor], length: int, last: bool
) -> Iterator[tuple[Sequence[Tensor], bool]]:
    """The videos, on the CPU cut in time, and whether each piece is the very last."""
    if not is_tiled(videos[0]):
        return iter([(videos, last)])
    pieces = list(zip(*(video.split(length, dim=1) for video in videos), strict=True))
    return ((piece, last and number == len(pieces)) for number, piece in enumerate(pieces, 1))


class _Step:
    """One pass over padded frames: by thresholding, or given a basic estimate, by Wiener gains.

    A frame's patches are filtered once the four after it have come. Their groups reach four frames
    each way, so a frame is finished, and let go, once the patches of the four after it are done.
    """

    def __init__(self, settings: _Settings, sigma: float) -> None:
        self._settings, self._sigma = settings, sigma
        self._held: dict[str, Tensor] = {}
        self._done = 0  # How many of the held frames have had their patches filtered.
        self._given = 0  # How many have been given out, and can make room for new ones.
        size = settings.patch
        self._taps = [
            _bessel(_KAISER_BETA * math.sqrt(1 - (2 * n / (size - 1) - 1) ** 2))
            for n in range(size)
        ]

    def push(self, noisy: Tensor, basic: Tensor | None, *, last: bool) -> tuple[Tensor, Tensor]:
        """The frames that are now finished: as they came, and filtered."""
        if noisy.shape[1]:
            self._take(noisy, basic)
        if not self._held:
            return noisy, noisy
        held, length = self._held, self._held["noisy"].shape[1]
        ready = length if last else length - RADIUS
        if ready > self._done:
            # Made anew each time: that costs little, and holding them would cost a third more.
            frames = SearchFrames.of(held.get("basic", held["noisy"]), self._settings.patch)
            for corners in self._corners(self._done, ready):
                self._filter(frames, corners)
            self._done = ready
            del frames
        finished = slice(self._given, length if last else max(0, self._done - RADIUS))
        noisy, sums, weights = (held[name][:, finished] for name in ("noisy", "sums", "weights"))
        self._given, noisy = finished.stop, noisy.clone()
        if last:
            self._held = {}
        if not noisy.shape[1]:
            return noisy, noisy
        # Weights were added at the patches' corners only; the window spreads them.
        weights = pad(weights, (len(self._taps) - 1, 0) * 2)
        weights = correlate(correlate(weights, self._taps, dim=-2), self._taps, dim=-1)
        return noisy, sums / weights.clamp_min(1e-12)

    def _take(self, noisy: Tensor, basic: Tensor | None) -> None:
        zeros = torch.zeros_like(noisy)
        new = {"noisy": noisy, "sums": zeros, "weights": zeros}
        new |= {} if basic is None else {"basic": basic}
        if not self._held:
            self._make_constants(noisy)
        # A steady stream moves its frames along in place, and so allocates nothing large.
        count = noisy.shape[1]
        in_place = count == self._given and is_tiled(noisy) and not is_recorded(noisy)
        for name, tensor in new.items():
            frames = self._held.get(name, tensor[:, :0])
            if in_place:
                for index in range(frames.shape[1] - count):
                    frames[:, index] = frames[:, index + count]
                frames[:, -count:] = tensor
            else:
                self._held[name] = torch.cat([frames[:, self._given :], tensor], dim=1).contiguous()
        self._done, self._given = self._done - self._given, 0

    def _make_constants(self, like: Tensor) -> None:
        size = self._settings.patch
        dct, window = dct_matrix(size).to(like), torch.tensor(self._taps).to(like)
        self._forward = torch.kron(dct, dct)
        self._back = self._forward.T * torch.kron(window, window)[:, None]
        self._haar = torch.tensor([_haar(count) for count in range(GROUP + 1)]).to(like)
        steps = torch.arange(size, device=like.device)
        self._offsets = (steps[:, None] * like.shape[-1] + steps).view(-1, 1)

    def _corners(self, first: int, stop: int) -> list[Tensor]:
        """Tiles of the corners of those frames' patches: a grid that includes the far edges."""
        held = self._held
        clips, length, height, width = held["noisy"].shape
        device, stride = held["noisy"].device, self._settings.stride
        rows, columns = (
            torch.arange(0, room + stride, stride, device=device).clamp_max(room) + MARGIN
            for room in (side - 2 * MARGIN - self._settings.patch for side in (height, width))
        )
        planes = torch.arange(clips, device=device)[:, None] * length + torch.arange(
            first, stop, device=device
        )
        corners = (
            planes.view(-1, 1) * (height * width) + (rows[:, None] * width + columns).flatten()
        )
        if not is_tiled(corners):
            spare = spare_bytes(device)
            most = corners.numel() if spare is None else spare // 2 // _BYTES_A_PATCH
            return list(corners.flatten().split(max(most, _PATCHES_AT_ONCE)))
        # Tiles never span frames, so the arithmetic is the same wherever the video was cut.
        count = -(-corners.shape[1] // _PATCHES_AT_ONCE)
        return [tile for frame in corners for tile in frame.chunk(count)]

    def _filter(self, frames: SearchFrames, corners: Tensor) -> None:
        held, sigma, settings = self._held, self._sigma, self._settings
        members, count = similar_patches(
            frames, corners, bias=settings.bias * sigma**2, limit=settings.limit / 255**2
        )
        members, haar = members.T.flatten(), self._haar.index_select(0, count)
        index = (members + self._offsets).flatten()

        def spectra(video: Tensor) -> Tensor:
            # The gradient of the quicker cut would be as large as the frames, for each offset.
            cut = (
                video.take(index)
                if is_recorded(video)
                else cut_squares(video, members, settings.patch)
            )
            patches = cut.view(len(self._offsets), -1)
            return matmul(haar, matmul(patches.T, self._forward.T).view(len(corners), GROUP, -1))

        group = spectra(held["noisy"])
        if "basic" in held:
            power = spectra(held["basic"]).square()
            gains = power / (power + sigma**2)
        else:
            gains = group.detach().abs().gt_(_THRESHOLD * sigma)
            gains[:, 0, 0] = 1  # The group's brightness stays, however dark it is.
        # A group counts in inverse proportion to the noise that is left in it.
        weight = 1 / torch.linalg.vector_norm(gains, dim=(1, 2)).square().clamp_min(1)
        filtered = matmul(haar.mT * weight[:, None, None], group * gains)
        held["sums"].view(-1).scatter_add_(
            0, index, matmul(self._back, filtered.flatten(0, 1).T).flatten()
        )
        used = haar[:, 0] != 0
        held["weights"].view(-1).scatter_add_(0, members, (used * weight[:, None]).flatten())


def _haar(count: int) -> list[list[float]]:
    """The orthonormal Haar transform of the largest power of two up to ``count``, padded to 8×8."""
    size = 1 << max(count.bit_length() - 1, 0)
    rows = [[size**-0.5 * (n < size) for n in range(GROUP)]]
    span = size
    while span > 1:
        for start in range(0, size, span):
            signs = [
                (0 <= n - start < span) * (1 if n - start < span // 2 else -1) for n in range(GROUP)
            ]
            rows.append([sign * span**-0.5 for sign in signs])
        span //= 2
    return rows + [[0.0] * GROUP] * (GROUP - size)


def _bessel(x: float) -> float:
    """I₀, by its series, which for the Kaiser window's small arguments ends at once."""
    return sum(((x / 2) ** k / math.factorial(k)) ** 2 for k in range(12))
