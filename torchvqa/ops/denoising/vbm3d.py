"""The VBM3D video denoiser (Dabov, Foi and Egiazarian, 2007).

It finds groups of similar patches in neighbouring frames, and filters each group together. This
module passes the frames through those operators, holding only the few that they can reach.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from torchvqa.ops.color import float_type, to_float
from torchvqa.ops.denoising.patch_groups import divide_by_weights, filter_groups
from torchvqa.ops.denoising.patch_search import RADIUS, match_patches
from torchvqa.runtime.accelerators import fastest
from torchvqa.runtime.precision import without_autocast
from torchvqa.runtime.scratch import mapped_empty
from torchvqa.runtime.tiling import is_tiled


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

    Each patch is stacked with its best 8, 4, 2 or 1 matches. They are sought in 7×7 in its own
    frame, and then in 5×5 around the two best of each next frame, four frames each way. The
    transform is a DCT and then a Haar along the stack, and patches go back under a Kaiser window
    with β = 2.

    The first step thresholds at 2.7σ, with patches of 8 every 6 pixels, a greatest mean squared
    difference of 3000, and a bias of 0.8σ² toward a patch's own place. The second searches that
    estimate and takes Wiener gains from it, with 7, 4, 1500 and 0.15σ². The biases were tuned on
    the clips foreman and basketballpass. The search rounds to 1/16 of a level, so that every device
    finds the same matches.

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
    return torch.cat(denoised, dim=1).view(channels.shape).movedim(-4, -3)


class VBM3DStream:
    """Denoises ``(B, T, H, W)`` chunks. Each frame is filtered once, and is 16 frames late.

    The chunks are kept as they are given, so the caller must not write over them.
    """

    def __init__(self, sigma: float) -> None:
        if not 0 < sigma < math.inf:
            raise ValueError(f"sigma must be a positive number of 8-bit levels, got {sigma!r}")
        self._steps = _Step(_HARD, sigma / 255), _Step(_WIENER, sigma / 255)

    def push(self, frames: Tensor, *, last: bool = False) -> list[Tensor]:
        """Take the next frames, which may be none, and give the finished ones, in pieces."""
        if torch.compiler.is_compiling():
            # Its loops over frames and offsets are far too long to unroll into a graph.
            return torch.compiler.disable(self._push, reason=_NOT_COMPILED)(frames, last)
        return self._push(frames, last)

    def _push(self, frames: Tensor, last: bool) -> list[Tensor]:
        hard, wiener = self._steps
        finished = []
        pieces = list(frames.split(1, dim=1) if is_tiled(frames) else [frames])
        for number, piece in enumerate(pieces, 1):
            hard.take([piece], [])
            for noisy, basic in hard.advance(last and number == len(pieces)):
                wiener.take(noisy, [basic])
                finished += [estimate for _, estimate in wiener.advance(False)]
        return finished + [estimate for _, estimate in wiener.advance(last)]


class _Frames:
    """Consecutive ``(B, T, ...)`` pieces of a video, found by the numbers of their frames."""

    def __init__(self) -> None:
        self._pieces: list[tuple[int, Tensor]] = []
        self.stop = 0

    def extend(self, pieces: Iterable[Tensor]) -> None:
        for piece in pieces:
            self._pieces.append((self.stop, piece))
            self.stop += piece.shape[1]

    def between(self, start: int, stop: int) -> list[Tensor]:
        parts = (piece[:, max(0, start - at) : max(0, stop - at)] for at, piece in self._pieces)
        return [part for part in parts if part.shape[1]]

    def drop_before(self, start: int) -> None:
        self._pieces = [(at, piece) for at, piece in self._pieces if at + piece.shape[1] > start]


class _Step:
    """One pass: by thresholding, or given a basic estimate, by Wiener gains.

    A frame's patches are filtered once the four after it have come. Their groups reach four frames
    each way, so a frame is finished, and let go, once the patches of the four after it are done.
    """

    def __init__(self, settings: _Settings, sigma: float) -> None:
        self._settings, self._sigma = settings, sigma
        self._grid = {"patch": settings.patch, "stride": settings.stride}
        self._noisy, self._basic, self._sums = _Frames(), _Frames(), _Frames()
        self._members, self._weights = _Frames(), _Frames()
        self._given, self._one_by_one = 0, False

    def take(self, noisy: list[Tensor], basic: list[Tensor]) -> None:
        self._noisy.extend(noisy)
        self._basic.extend(basic)
        self._sums.extend(mapped_empty(p, p.shape, float_type(p)).zero_() for p in noisy)
        self._one_by_one = is_tiled(noisy[0])

    def advance(self, last: bool) -> Iterator[tuple[list[Tensor], Tensor]]:
        """The frames that can now be finished: as they came, and filtered."""
        length = self._noisy.stop
        for start, stop in self._runs(self._members.stop, length if last else length - RADIUS):
            self._filter(start, stop)
        for start, stop in self._runs(self._given, length if last else length - 2 * RADIUS):
            sums, reach = self._sums.between(start, stop), (max(0, start - RADIUS), stop + RADIUS)
            estimate = fastest(divide_by_weights)(
                sums[0] if len(sums) == 1 else torch.cat(sums, dim=1),
                self._members.between(*reach),
                self._weights.between(*reach),
                first=start - reach[0],
                **self._grid,
            )
            noisy, self._given = self._noisy.between(start, stop), stop
            for frames in (self._noisy, self._basic, self._sums):
                frames.drop_before(stop)
            for frames in (self._members, self._weights):
                frames.drop_before(stop - RADIUS)
            yield noisy, estimate

    def _runs(self, start: int, stop: int) -> list[tuple[int, int]]:
        """The CPU takes a frame at a time, so its sums are the same wherever the video was cut."""
        step = 1 if self._one_by_one else max(1, stop - start)
        return [(at, at + step) for at in range(start, stop, step)]

    def _filter(self, start: int, stop: int) -> None:
        settings, low = self._settings, max(0, start - RADIUS)
        noisy, basic, sums = (
            frames.between(low, stop + RADIUS) for frames in (self._noisy, self._basic, self._sums)
        )
        members = fastest(match_patches)(
            [piece.detach() for piece in basic or noisy],
            first=start - low,
            stop=stop - low,
            bias=settings.bias * self._sigma**2,
            limit=settings.limit / 255**2,
            **self._grid,
        )
        weights = fastest(filter_groups)(
            noisy, basic, members, sums, first=start - low, sigma=self._sigma, **self._grid
        )
        self._members.extend([members])
        self._weights.extend([weights])
