"""Seeded arguments for every fused operator, and the check of a kernel against its definition."""

import itertools
import os
from unittest import mock

import numpy as np
import torch
from torch.testing import assert_close

from tests.material import rand, scene
from torchvqa.kernels import operators
from torchvqa.metrics.cvvdp.displays import DISPLAYS
from torchvqa.ops.color import CODE_PEAKS, from_codes
from torchvqa.ops.facts import ClipFacts
from torchvqa.ops.filters.separable import gaussian_taps
from torchvqa.ops.transforms import power_spectrum as spectra
from torchvqa.ops.transforms.ring_dft import RingDFT
from torchvqa.ops.vision.contrast import coarser_level
from torchvqa.ops.vmaf.cambi import visibility

KINDS = ("scene", "random", "black", "flat", "blocks", "overshooting")
TYPES = (torch.float32, torch.uint8, torch.uint16)
LAYOUTS = ("dense", "cropped", "transposed", "repeated")
# Beyond the least size: none, and around the lengths of a vector, a strip and a band.
EXTRAS = (0, 1, 2, 7, 8, 9, 16, 17, 31, 33, 47, 66, 75)


class Draw:
    """Successive seeds pass through every kind of picture, type and layout."""

    def __init__(self, seed):
        self.seed, self.rng, self._calls = seed, np.random.default_rng(seed), itertools.count()
        self.kind, self.count = KINDS[seed % len(KINDS)], int(self.rng.integers(1, 4))
        self.dtype = TYPES[(seed + seed // len(KINDS)) % len(TYPES)]
        self._extras = (0, 0) if seed == 1 else self.rng.choice(EXTRAS, 2).tolist()

    def one_of(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def planes(self, least, *, floats=False):
        """Each call gives the next frame of the same clips."""
        height, width = (least + extra for extra in self._extras)
        call, shape = next(self._calls), (self.count, height, width)
        noise = rand(*shape, seed=100 * self.seed + call)
        coarse = rand(self.count, height // 6 + 1, width // 6 + 1, seed=call)
        values = {
            "scene": scene(3, 128, 144)[: self.count, 0, call:, 2 * call :][:, :height, :width]
            + noise / 50,
            "random": noise,
            "black": noise * 0,
            "flat": noise * 0 + 0.4 + call / 255,
            "blocks": (coarse * 3)
            .floor()
            .repeat_interleave(6, 1)
            .repeat_interleave(6, 2)[:, :height, :width]
            * 0.31,
            "overshooting": noise * 1.4 - 0.2,
        }[self.kind]
        if self.dtype != torch.float32 and not floats:
            values = (values.clamp(0, 1) * CODE_PEAKS[self.dtype]).round().to(self.dtype)
        layout = LAYOUTS[self.seed % len(LAYOUTS)]
        if layout == "cropped":
            return values.new_empty(self.count, height + 3, width + 5)[:, 2:-1, 3:-2].copy_(values)
        if layout == "transposed":
            return values.mT.contiguous().mT
        return values[:1].expand(shape) if layout == "repeated" else values

    def several(self, count, least):
        return [self.planes(least) for _ in range(count)]

    def pieces(self, frames, least):
        """``(B, T, H, W)`` pieces of one clip."""
        return [plane[:, None] for plane in self.several(frames, least)]


def of_ssim(draw):
    taps = gaussian_taps(*draw.one_of((11, 1.5), (11, 5.0), (3, 1.0)))
    constants = {"taps": taps, "k1": 0.01, "k2": 0.03, "luminance": draw.one_of(True, False)}
    return draw.several(2, len(taps)), constants


def of_ssim_gradient(draw):
    planes, constants = of_ssim(draw)
    shape = [side - len(constants["taps"]) + 1 for side in planes[0].shape[1:]]
    return [*planes, rand(draw.count, *draw.one_of(shape, (1, 1))) - 0.3], constants


def of_cells(draw):
    alpha, beta = draw.one_of((2.0, 1.0), (1.5, 3.0), (1.0, 0.7))
    return draw.several(6, 16), {"least": 0.005, "constant": 0.03, "alpha": alpha, "beta": beta}


def of_pyramid(draw):
    constants = {"scale": draw.one_of(255.0, 255 / 3.3), "window": 9, "above": 0.95}
    return [draw.planes(17)], constants | {"compare": draw.seed % 5 != 4}


def of_search(draw):
    block, step = draw.one_of((10, 8), (7, 4), (2, 2), (8, 32), (11, 16))
    return draw.several(2, block), {
        "block": block,
        "step": step,
        "raster_ties": draw.seed % 4 in (0, 3),
    }


def of_matching(draw):
    length, (patch, stride) = draw.one_of(1, 2, 5, 10), draw.one_of((8, 6), (7, 4))
    first = int(draw.rng.integers(length))
    constants = {"first": first, "stop": min(first + 2, length), "patch": patch, "stride": stride}
    return [draw.pieces(length, 8)], constants | {"bias": 2**-10, "limit": draw.one_of(0.05, 0.004)}


def of_groups(draw):
    (noisy,), found = of_matching(draw)
    members = defined("match_patches", [noisy], found)
    basic = [from_codes(piece) * 0.9 for piece in noisy] if found["patch"] == 7 else []
    sums = [rand(*piece.shape) for piece in noisy]
    return [noisy, basic, members, sums], {k: found[k] for k in ("first", "patch", "stride")} | {
        "sigma": 0.037
    }


def of_dividing(draw):
    (noisy,), found = of_matching(draw)
    members = defined("match_patches", [noisy], found | {"first": 0, "stop": len(noisy)})
    sums = rand(draw.count, found["stop"] - found["first"], *noisy[0].shape[2:])
    weights = rand(*members.shape[:-1]) + 0.1
    return [sums, members.split(3, 1), weights.split(3, 1)], {
        k: found[k] for k in ("first", "patch", "stride")
    }


def of_spectra(draw, *, rings):
    planes, cpu = draw.planes(32, floats=True), torch.device("cpu")
    parts, shape = spectra.fourier_parts(spectra.windowed(planes)), tuple(planes.shape[1:])
    if rings:
        tables = spectra.ring_tables(shape, draw.one_of((1, 1), (2, 1)), cpu)
        return [parts, tables], {"rings": int(tables[0].max()) + 1}
    bank = spectra.gabor_bank(shape, (1, 1), (3, 9), 3, 0.56, 0.5, cpu).transpose(0, 1)
    bank = bank * (bank > 1e-9)
    return [parts, [rand(shape[0], bank.shape[2]), bank, spectra.nonzero_spans(bank)]], {}


def of_ladder(draw):
    """One or two videos for each frame of the reference."""
    reference, *others = draw.several(draw.one_of(2, 3), 32)
    videos = torch.cat(
        [torch.lerp(from_codes(reference), from_codes(each), 0.2) * 1.1 for each in others]
    )
    return [videos, reference], {"limit": draw.one_of(100.0, 1.0)}


def of_information(draw):
    planes, constants = of_ladder(draw)
    return planes, constants | {"scale": draw.one_of(0, 1, 2, 3)}


def of_activity(draw):
    constants = {"block": draw.one_of(4, 16, 68), "step": draw.one_of(1, 2)}
    return draw.several(3, 8), constants | {"order": draw.one_of(1, 2)}


def of_bands(draw):
    """Squeezed into a few levels, so that there are bands."""
    planes = draw.planes(32)
    if planes.dtype == torch.float32 and draw.kind != "overshooting":
        planes = planes.mul(draw.one_of(0.02, 0.1)) + draw.one_of(0.0, 0.08, 0.4)
    elif planes.dtype != torch.float32:
        planes = (planes.float() // 16 + CODE_PEAKS[planes.dtype] // 10).to(planes.dtype)
    seen = visibility(*draw.one_of(("sdr", 0.0), ("sdr", 0.06), ("pq", 0.0)))
    constants = {"bits": draw.one_of(8, 10), "undithers": draw.one_of(True, False)}
    return [planes], constants | {"halves": draw.seed % 4 == 3} | seen._asdict()


def of_colors(draw):
    display = draw.one_of("standard_fhd", "standard_hdr_pq", "standard_hdr_hlg")
    facts = ClipFacts(curve="linear" if draw.seed % 5 == 4 else "sdr")
    return draw.several(3, 4), DISPLAYS[display].emissions([facts])[0]


def in_channels(planes, count):
    return torch.stack([(from_codes(planes) * (3 * i + 1)) % 1 for i in range(count)], 1)


def of_delays(draw):
    frames = [in_channels(each, 6).unflatten(1, (2, 3)) for each in draw.several(3, 4)]
    return [frames], {"weights": (rand(12, seed=draw.seed) - 0.2).tolist()}


def of_band(draw):
    """Two videos for each frame of the reference, from far below black to far above white."""
    gain = draw.one_of(0.02, 100.0, 20_000.0)
    *videos, reference = (in_channels(each, 4) * gain for each in draw.several(3, 4))
    levels = [
        level
        for fine in (torch.cat(videos), reference)
        for level in (fine, coarser_level(fine.flatten(0, 1)).unflatten(0, (-1, 4)))
    ]
    table = 2 * rand(4, 1) + torch.linspace(0, 2, 32) + rand(4, 32) / 4
    return [*levels, table], {"gain": draw.one_of(1.0, 2.0)}


def of_rows(draw):
    planes = draw.planes(1)
    weights = rand(3, planes.shape[1]) * (rand(3, planes.shape[1], seed=1) > 0.5)
    return [planes, torch.cat([weights, torch.ones_like(weights[:1])])], {}


def in_blocks(planes, side):
    return planes[:, : planes.shape[1] // side * side, : planes.shape[2] // side * side]


def of_moments(draw):
    block = draw.one_of(8, 11, 16, 24)
    return [in_blocks(draw.planes(24), block)], {"block": block}


CASES = {
    "weighted_rows": of_rows,
    "opponent_colors": of_colors,
    "temporal_channels": of_delays,
    "coarser_level": lambda draw: ([draw.planes(4)], {}),
    "band_errors": of_band,
    "xyb_and_half": lambda draw: (
        draw.several(3, 4),
        {"is_linear": draw.one_of(True, False), "channels": draw.one_of([1], [0, 2], [0, 1, 2])},
    ),
    "error_means": lambda draw: (draw.several(2, 4), {}),
    "block_errors": lambda draw: (
        draw.several(2, 4),
        {"rows": draw.one_of(1, 8, 34), "columns": draw.one_of(1, 4, 34)},
    ),
    "block_activity": of_activity,
    "band_strengths": of_bands,
    "worst_means": lambda draw: (
        [draw.planes(5, floats=True) * (draw.planes(5, floats=True) > draw.one_of(-1, 0.6))],
        {"count": draw.one_of(1, 15, 25)},
    ),
    "information_sums": of_information,
    "information_gradient": of_information,
    "decimated": lambda draw: (draw.several(1, 8), {"scale": draw.one_of(1, 2, 3)}),
    "adm_sums": of_ladder,
    "information_sums_with_neg": of_information,
    "adm_sums_with_neg": of_ladder,
    "adm_sums_with_added": lambda draw: (
        of_ladder(draw)[0],
        {"limit": draw.one_of(1.0, 100.0), "sensitivities": (rand(8) / 20).tolist()},
    ),
    "motion": lambda draw: (draw.several(2, 32), {}),
    "mean_ssim": of_ssim,
    "ssim_map": of_ssim,
    "ssim_gradient": of_ssim_gradient,
    "halve_with_zeros": lambda draw: (draw.several(1, 1), {}),
    "square_means": lambda draw: (draw.several(1, 13), {"step": draw.one_of(2, 3, 6, 8, 13)}),
    "frame_information": lambda draw: (draw.several(2, 8), {}),
    "mean_squared_error": lambda draw: (draw.several(2, 1), {}),
    "noise_error": lambda draw: (draw.several(4, 1), {}),
    "band_statistics": lambda draw: (
        draw.several(1, 16),
        {"flat": 0.01, "smooth": 1.1, "sharp": 300.1, "bins": draw.one_of(201, 7)},
    ),
    "coefficient_spreads": lambda draw: (draw.several(2, 10), {}),
    "halve_bicubic": lambda draw: ([in_blocks(draw.planes(8), 2)], {}),
    "block_moments": of_moments,
    "three_step_search": of_search,
    "pyramid_statistics": of_pyramid,
    "cell_sums": of_cells,
    "label_regions": lambda draw: ([draw.planes(1, floats=True) > draw.one_of(0.3, 0.45)], {}),
    "shrink_noise": lambda draw: (draw.several(3, 16), {"sigma": draw.one_of(10.0, 2.5)}),
    "match_patches": of_matching,
    "filter_groups": of_groups,
    "divide_by_weights": of_dividing,
    "log_bands": lambda draw: ([draw.planes(8), [rand(32, 1, 8, 8) * 9 - 4.5, rand(32) - 0.5]], {}),
    "block_spectra": lambda draw: (
        [draw.planes(32).repeat(1, 1, draw.one_of(1, 9, 17)), RingDFT(32, 4, 8).tables(rand(1))],
        {},
    ),
    "row_quantiles": lambda draw: (
        [
            planes := draw.planes(1, floats=True),
            rand(*planes[:, :1].shape) > draw.one_of(-1, 0.5, 1),
        ],
        {"q": draw.one_of(0.0, 0.8, 1.0)},
    ),
    "windowed": lambda draw: ([draw.planes(8, floats=True)], {}),
    "ring_sums": lambda draw: of_spectra(draw, rings=True),
    "filter_sums": lambda draw: of_spectra(draw, rings=False),
}
EXACT = {"three_step_search", "label_regions"}


def defined(name, tensors, constants):
    with mock.patch.dict(os.environ, TORCHVQA_KERNELS="0"):
        return getattr(operators, name)(*tensors, **constants)


def check(name, seed, kernel):
    """Of ``kernel(*tensors, **constants)``."""
    (tensors, constants), (others, _) = (CASES[name](Draw(seed)) for _ in range(2))
    actual, expected = kernel(*tensors, **constants), defined(name, others, constants)
    assert_close(tensors, others, rtol=1e-3, atol=1e-3 * (name == "filter_groups"))
    pairs = zip(*(r if isinstance(r, tuple) else (r,) for r in (actual, expected)), strict=True)
    for index, (found, wanted) in enumerate(pairs):
        assert (found.shape, found.dtype) == (wanted.shape, wanted.dtype)
        if name in EXACT:
            assert found.equal(wanted)
        elif name == "match_patches":  # Sums past 2²⁴ are rounded, which may swap two matches.
            assert (found != wanted).sum() <= 0.002 * found.numel()
        elif index == 0 and name in ("band_statistics", "pyramid_statistics"):
            # A value on the border of two bins may fall into either.
            assert found.sum(-1).equal(wanted.sum(-1))
            assert (found - wanted).cumsum(-1).abs().sum() <= 0.01 * wanted.sum()
        elif name == "information_gradient":  # A pixel at a threshold may take either slope.
            assert (found - wanted).abs().sum() <= 0.02 * wanted.abs().sum() + 1e-5 * found.numel()
        elif index == 2 and name == "pyramid_statistics":  # And likewise at a threshold.
            positions = tensors[0][0, 8:, 8:].numel()
            assert_close(found, wanted, rtol=0, atol=5e-4 + 2 / positions)
        else:
            assert_close(
                found, wanted, rtol=2e-4, atol=TOLERANCES.get(name, 2e-5) * scale_of(wanted, name)
            )


# A variance is the difference of two numbers near 4, and is divided by as little as 0.002.
TOLERANCES = dict.fromkeys(
    ("mean_ssim", "ssim_map", "ssim_gradient", "pyramid_statistics", "cell_sums"), 5e-4
)


def scale_of(tensor, name):
    """Where all is 0 but for rounding, that of one level in each pixel that is summed."""
    summed = {"band_statistics": 255, "block_activity": 68 * 68, "block_spectra": 32 * 32}.get(
        name, 1
    )
    return max(float(tensor.abs().max()), summed / 255)
