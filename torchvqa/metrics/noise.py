"""No-reference quality of video with spatially correlated noise (Chen, Izadi, Kokaram, 2016)."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from torchvqa.core.checks import DataRange, check_between, check_choice, check_count, check_positive
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.metric import Metric
from torchvqa.core.registry import register
from torchvqa.core.specs import FitSpec, InputSpec
from torchvqa.kernels.operators import block_spectra, halve_with_zeros, row_quantiles
from torchvqa.ops.color import float_type, from_codes
from torchvqa.ops.noise.flat_cubes import flat_cube_noise
from torchvqa.ops.noise.frame_differences import MotionNoiseEstimator, NoiseEstimate
from torchvqa.ops.statistics.pooling import safe_power, weighted_mean
from torchvqa.ops.transforms.ring_dft import RingDFT, cube_power
from torchvqa.runtime.tiling import map_planes, of_all_planes

_BLOCK = 32
_CUBE = 3 * _BLOCK * _BLOCK
_MOS_SLOPE, _MOS_CLEAN = -429.7171, 90.9003
# A cube with less than these shares of the noise's power, at temporal frequency 0 and at the other
# two, cannot contain that noise. The second also finds blocks that a bar covers only in part.
_LEAST_STILL, _LEAST_MOVING = 0.1, 0.6


@register
class Noise(Metric):
    """Visibility of noise, as a predicted MOS; 90.9 is noise-free.

    In each 32×32×3 cube, the noise's power spectrum is divided by the video's and weighted by the
    block's brightness. The distortion D sums, over a ring of middle frequencies, the 80th
    percentile of that ratio over blocks. The score is ``90.9003 - 429.7171 D``.

    The features are ``distortion`` (D), ``sigma`` (the white noise, in 8-bit levels, with as much
    power in the inner ring) and
    ``frozen`` (the share of cubes in time with no fresh frame to compare).

    Where the paper is silent or slips:

    - Pixels span 0 to 1. The DFT is unnormalised and has no window. Remainders at the edges are
      dropped, and the percentile is interpolated linearly.
    - Frequencies are signed, so the ring has 152 + 68 + 68 bins.
    - As printed, eq. 11 gives scores far below zero. Divided by 32·32·3, it spans the paper's
      range.
    - The noise is estimated anew for every three frames.

    The default estimator is not the paper's. It follows blocks up to 15 pixels into the frames
    before and after, projects out what a sub-pixel shift explains, and takes the quietest cluster
    of differences for the noise. It avoids bars, clipped areas and still overlays. Beside a
    repeated frame or a cut it uses the other neighbour, and runs with no fresh frame are left out
    of the mean.

    Args:
        estimator: ``"motion"`` takes the noise from motion-compensated frame differences.
            ``"flat"`` is the paper's: the flattest cubes, less a plane.
        spectrum: The noise's expected periodogram, if known; nothing is then estimated. Either
            ``(3, 32, 32)`` as ``abs(fftn(cube)) ** 2``, or, for noise that is independent
            between frames, ``(32, 32)`` as ``abs(fft2(block)) ** 2``. Pixels span 0 to 1.
        alpha: Stabilises the ratio of spectra (α, eq. 7).
        beta: The brightness at which noise is most visible (β, eq. 8).
        percentile: Pools over blocks (p, section 3.3).
        band: The ring's inner radius, its outer radius at temporal frequency 0, and its outer
            radius at the other two, in cycles a block (Ψ and Φ, eq. 12).
        divisor: Divides the sum of eq. 11. The MOS mapping only makes sense with the default.
        skip_blank: With ``"motion"``, leave blocks too smooth to contain the noise, such as
            letterbox bars, out of the percentile.
        probes: About how many blocks ``"motion"`` follows in each frame.
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> noise = torch.randn(3, 1, 256, 256, generator=torch.Generator().manual_seed(0))
        >>> Noise().features(0.5 + noise * 4 / 255)["sigma"].round()
        tensor(4.)
    """

    name = "noise"
    feature_names: tuple[str, ...] = ("distortion", "sigma", "frozen")
    fit_spec = FitSpec(head="logistic")
    input_spec = InputSpec(window=3)
    min_size = _BLOCK
    best_score = _MOS_CLEAN
    _reads_codes = True
    known_spectrum: Tensor | None

    def __init__(
        self,
        *,
        estimator: Literal["motion", "flat"] = "motion",
        spectrum: Tensor | ArrayLike | None = None,
        alpha: float = 0.3,
        beta: float = 0.15,
        percentile: float = 80.0,
        band: Sequence[float] = (4, 8, 6),
        divisor: float = _CUBE,
        skip_blank: bool = True,
        probes: int = 64,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        check_choice("estimator", estimator, ("motion", "flat"))
        check_positive(alpha=alpha, divisor=divisor)
        check_between("beta", beta, 0.001, 0.999)
        check_between("percentile", percentile, 0, 100)
        check_choice("skip_blank", skip_blank, (True, False))
        check_count("probes", probes, 1)
        _check_band(band)
        known = None if spectrum is None else _as_cube_spectrum(spectrum)
        super().__init__(
            head,
            trainable,
            data_range=data_range,
            estimator=estimator,
            spectrum=None if known is None else f"sha256:{hashlib.sha256(known.data).hexdigest()}",
            alpha=alpha,
            beta=beta,
            percentile=percentile,
            band=list(band),
            divisor=divisor,
            skip_blank=skip_blank,
            probes=probes,
        )
        self._alpha, self._beta, self._quantile = alpha, beta, percentile / 100
        # Each bin stands for itself and its conjugate.
        self._scale = 2 / divisor
        self._ring = RingDFT(_BLOCK, band[0], band[1])
        self._moving_bins = sum(radius <= band[2] for radius in self._ring.radii)
        follows_motion = known is None and estimator == "motion"
        self._motion = MotionNoiseEstimator(self._ring, probes=probes) if follows_motion else None
        self._skip_blank = skip_blank and follows_motion
        self.register_buffer("known_spectrum", None if known is None else self._in_band(known))

    def cautions(self, features: Mapping[str, float]) -> list[str]:
        if features["frozen"] < 1:
            return []
        return ["the picture never changes, so noise can only be told from texture in flat areas"]

    def measure_frames(self, *videos: Tensor) -> Features:
        def worst_of(weight: Tensor, picture: Tensor, noisy: Tensor) -> Tensor:
            return row_quantiles(weight / (picture + self._alpha), noisy, q=self._quantile)

        worst, noise, frozen = self._of_cubes(worst_of, videos[0][:, :, 0])
        # The inner bins at all three temporal frequencies, however the noise is shared among them.
        inner = torch.cat([noise[..., : self._moving_bins], noise[..., len(self._ring.bins) :]], -1)
        return {
            "distortion": (worst * noise).sum(-1) * self._scale,
            "sigma": safe_power(inner.mean(-1) / _CUBE, 0.5) * 255,
            "frozen": frozen.to(noise.dtype),
        }

    def pool_features(self, frames: Features) -> Features:
        frozen = frames["frozen"]
        weights = self._time_weights(frozen)
        pooled = {name: weighted_mean(frames[name], weights) for name in ("distortion", "sigma")}
        return pooled | {"frozen": frozen.mean(-1)}

    def score_features(self, features: Features) -> Tensor:
        return _MOS_CLEAN + _MOS_SLOPE * features["distortion"]

    def measure_maps(self, *videos: Tensor) -> Features:
        weight, picture, noisy, noise, _ = self._factors(videos[0][:, :, 0])
        visibility = weight / (picture + self._alpha)
        blocks = (visibility * noise[..., None]).sum(-2) * noisy * self._scale
        return {"visibility": blocks.unflatten(-1, (videos[0].shape[-2] // _BLOCK, -1))}

    @staticmethod
    def _time_weights(frozen: Tensor) -> Tensor:
        """A repeated frame shows the same noise as its fresh neighbours, who measure it better."""
        return 1 - frozen + frozen.amin(-1, keepdim=True)

    def _factors(self, luma: Tensor) -> tuple[Tensor, ...]:
        """The factors of equation 9, of which the noise's spectrum is the same for all blocks.

        Returns:
            ``w(b)``; ``S_vv`` as ``(B, T', bins, blocks)``; which blocks count; ``S_nn`` as
            ``(B, T', bins)``; and which cubes in time are frozen.
        """
        (weight, picture, noisy), noise, frozen = self._of_cubes(lambda *parts: parts, luma)
        return weight, picture, noisy[..., 0, :], noise, frozen

    def _of_cubes(self, reduce: Callable[..., Any], luma: Tensor) -> tuple[Any, Tensor, Tensor]:
        """Apply a function to the first three `_factors`, a few frames at a time."""
        tables, bins = self._ring.tables(luma), len(self._ring.bins)
        spectra, sums = map_planes(lambda some: block_spectra(some, tables), luma, pixels=1_000_000)
        if self._motion is None:
            noise = self._known_or_flat(luma)
            frozen = torch.zeros_like(noise[..., 0], dtype=torch.bool)
        else:
            height, width = (side // 2 * 2 for side in luma.shape[2:])
            small = of_all_planes(halve_with_zeros, luma.detach()[..., :height, :width])
            estimate = self._motion(luma, small)
            noise, frozen = self._over_cube(estimate), estimate.frozen

        def of_frames(*planes: Tensor) -> Any:
            three, (brightness, own) = (p.unflatten(1, (2, -1)) for p in planes[:3]), planes[3:]
            picture = cube_power(*three, moving_bins=self._moving_bins)
            weight = torch.minimum(brightness / self._beta, (1 - brightness) / (1 - self._beta))
            noisy = torch.ones_like(brightness, dtype=torch.bool)
            parts = (slice(bins), _LEAST_STILL), (slice(bins, None), _LEAST_MOVING)
            for part, least in parts if self._skip_blank else ():
                noisy = noisy & (picture[:, part].mean(1) >= least * own[:, part].mean(1))[:, None]
            return reduce(weight.clamp_min(0), picture, noisy)

        flat, brightness = spectra.flatten(2, 3), sums[:, 1:-1, None] / _BLOCK**2
        planes = flat[:, :-2], flat[:, 1:-1], flat[:, 2:], brightness, noise[..., None]
        return map_planes(of_frames, *planes), noise, frozen

    def _over_cube(self, estimate: NoiseEstimate) -> Tensor:
        """Spread one frame's noise over the three temporal frequencies.

        Fresh noise in each frame gives them 3, 3 and 3 times its power. With one repeated frame
        that is 5, 2 and 2, and with two it is 9, 0 and 0.
        """
        repeats = estimate.repeats[..., None]
        gain = 3 - repeats * (repeats + 1) // 2
        moving = gain * estimate.spectrum[..., : self._moving_bins]
        return torch.cat([(9 - 2 * gain) * estimate.spectrum, moving, moving], dim=-1)

    def _known_or_flat(self, luma: Tensor) -> Tensor:
        if self.known_spectrum is not None:
            return self.known_spectrum.to(luma.device, float_type(luma)).expand(
                luma.shape[0], luma.shape[1] - 2, -1
            )
        frames = self._ring.of_patches(flat_cube_noise(from_codes(luma), size=_BLOCK).movedim(3, 0))
        return cube_power(*frames, moving_bins=self._moving_bins).mean(-1)

    def _in_band(self, spectrum: np.ndarray) -> Tensor:
        """A whole spectrum at the bins of `cube_power`, each averaged with its conjugate."""
        moving = self._ring.bins[: self._moving_bins]
        planes = enumerate((self._ring.bins, moving, moving))
        values = [
            float(spectrum[t, v, h] + spectrum[-t, -v, -h]) / 2
            for t, bins in planes
            for v, h in bins
        ]
        return torch.tensor(values, dtype=torch.float32)


def _check_band(band: Sequence[float]) -> None:
    valid = isinstance(band, Sequence) and len(band) == 3
    valid = valid and all(isinstance(radius, int | float) for radius in band)
    if not (valid and 2 <= band[0] + 1 <= band[2] <= band[1] < _BLOCK / 2):
        raise ValueError(
            "band must be (inner, outer, outer when moving), with "
            f"2 <= inner + 1 <= outer when moving <= outer < 16, got {band!r}"
        )


def _as_cube_spectrum(spectrum: Tensor | ArrayLike) -> np.ndarray:
    given = spectrum.detach().cpu().double().numpy() if isinstance(spectrum, Tensor) else spectrum
    values = np.asarray(given)
    if values.shape not in ((_BLOCK, _BLOCK), (3, _BLOCK, _BLOCK)):
        raise ValueError(f"spectrum must be (3, 32, 32) or (32, 32), got shape {values.shape}")
    if np.iscomplexobj(values) or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError("spectrum must hold powers: real, finite and not negative")
    cube = values if values.ndim == 3 else np.stack([3 * values] * 3)
    return np.ascontiguousarray(cube, dtype=np.float64)
