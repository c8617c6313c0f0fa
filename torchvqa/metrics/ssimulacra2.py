"""SSIMULACRA2, version 2.1 (Sneyers, 2023): errors of colour, structure and edges at six scales."""

from collections.abc import Iterator

import torch
from torch import Tensor

from torchvqa.core.checks import DataRange
from torchvqa.core.head_slot import HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.metric import Metric
from torchvqa.core.registry import register
from torchvqa.core.specs import FitSpec, InputSpec, ReportSpec
from torchvqa.kernels.operators import error_means, xyb_and_half
from torchvqa.ops.filters.separable import taps_on_device
from torchvqa.ops.statistics.pooling import safe_power
from torchvqa.ops.transforms.pyramid import summed_scales
from torchvqa.ops.vision.ssimulacra import error_maps
from torchvqa.runtime.tiling import map_planes

_ERRORS = ("dissimilarity", "ringing", "blur")
_SCALES, _LEAST_SIDE = 6, 8
_TINY = 1e-24
_GROUP_PIXELS = 1_100_000
# The authors' weights: for X, Y and B, a row for each scale. A row has the means of the three
# errors, and then their 4-norms. Frames with fewer scales also take the rows in this order.
WEIGHTS = (
    (0, 0.00073766067, 0, 0, 0.00077934817, 0),
    (0, 0.00043711557, 0, 1.1041726, 0.00066284834, 0.00015231633),
    (0, 0.0016406437, 0, 1.8422456, 11.441173, 0),
    (0.00079891094, 0.00017681644, 0, 1.8787595, 10.949070, 0),
    (0.00072893470, 0.96779371, 0, 0.00014003424, 0.99817670, 0.00031949756),
    (0.00045509921, 0, 0, 0.0013648766, 0, 0),
    (0, 0, 0, 7.4668903, 0, 17.445834),
    (0.00062356016, 0, 0, 6.6836781, 0.00037724408, 1.0278899),
    (225.20515, 0, 0, 19.213238, 0.0011401525, 0.0012377556),
    (176.39318, 0, 0, 24.433010, 0.28520803, 0.00044854369),
    (0, 0, 0, 34.779063, 44.835625, 0),
    (0, 0, 0, 0, 0, 0),
    (0, 0.00086805566, 0, 0, 0, 0),
    (0, 0.00053131919, 0, 0.00016533814, 0, 0),
    (0, 0, 0, 0.00041791718, 0.0017290828, 0),
    (0.0020827006, 0, 0, 8.8269828, 23.192433, 0),
    (95.108050, 0.98639780, 0.98343828, 0.0012286405, 171.26673, 0.98078589),
    (0, 0, 0, 0.00051300646, 0, 0.00010854058),
)
# A plane whose weights are all below this is not measured. That saves a third of the time, and
# moves no score by 0.01.
_NEGLIGIBLE = 0.001


@register
class SSIMULACRA2(Metric):
    """Colour picture quality: 100 for a copy, 90 looks lossless, 70 is high, 50 medium, 30 low.

    There is no floor. Each frame is judged as an sRGB still, and the clip's score is the mean.
    The features ``dissimilarity``, ``ringing`` and ``blur`` add up to the error behind the score.
    The gradient of ``loss`` also pulls toward the reference's pixels, so that no cast creeps in.

    Args:
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.

    Example:
        >>> picture = torch.rand(1, 3, 64, 64)
        >>> SSIMULACRA2()(picture, picture)
        tensor(100.)
        >>> bool(SSIMULACRA2()(picture.flip(1), picture) < 30)  # Red and blue are swapped.
        True
    """

    name = "ssimulacra2"
    feature_names = ("ssimulacra2", *_ERRORS)
    needs_reference = True
    min_size = _LEAST_SIDE
    best_score = 100.0
    input_spec = InputSpec("rgb")
    report_spec = ReportSpec(heat_map=("weighted_error", True))
    fit_spec = FitSpec(head="logistic")
    _reads_codes = True
    _anchor = 1000.0

    def __init__(
        self, *, data_range: DataRange = None, head: HeadLike = None, trainable: bool = False
    ) -> None:
        super().__init__(head, trainable, data_range=data_range)

    def measure_frames(self, *videos: Tensor) -> Features:
        errors = map_planes(_errors, *_planes(videos), pixels=_GROUP_PIXELS)
        e = 0.9562382616834844 * errors.sum(-1)
        e = e * (2.326765642916932 + e * (-0.020884521182843837 + e * 6.248496625763138e-05))
        scores = 100 - 10 * safe_power(e, 0.6276336467831387)
        return {"ssimulacra2": scores} | dict(zip(_ERRORS, errors.unbind(-1), strict=True))

    def measure_maps(self, *videos: Tensor) -> Features:
        return {"weighted_error": map_planes(_error_map, *_planes(videos))}


def _planes(videos: tuple[Tensor, ...]) -> list[Tensor]:
    return [plane for video in videos for plane in video.unbind(2)]


def _errors(*planes: Tensor) -> Tensor:
    """``(N, 3)``."""
    found, weights = [], []
    for ours, theirs, rows in _scales(planes):
        means = error_means(ours.flatten(0, 1), theirs.flatten(0, 1))
        found.append(means.unflatten(0, ours.shape[:2]))
        weights += [weight for row in rows for weight in row]
    first, fourth = torch.cat(found, 1).unbind(2)
    # An error that is only rounding, as grey's colour is, must give neither a step nor a slope.
    root = (fourth.clamp_min(_TINY) ** 0.25).masked_fill(fourth <= _TINY, 0)
    norms = torch.stack([first, root], 2).flatten(1, 2)
    return (norms * taps_on_device(weights, norms).view(-1, 3)).sum(1)


def _error_map(*planes: Tensor) -> Tensor:
    maps = []
    for ours, theirs, rows in _scales(planes):
        total = torch.zeros_like(ours[:, 0])
        for channel, row in enumerate(rows):
            for kind, errors in enumerate(error_maps(ours[:, channel], theirs[:, channel])):
                total = total + errors * (row[kind] + row[kind + 3])
        maps.append(total)
    return summed_scales(maps)


def _scales(planes: tuple[Tensor, ...]) -> Iterator[tuple[Tensor, Tensor, list[tuple[float, ...]]]]:
    """Both sides' channels that count, ``(N, C, H, W)``, and each channel's row of weights."""
    side, sides = min(planes[0].shape[1:]), [planes[:3], planes[3:]]
    count = 1 + sum(-(-side // 2**scale) >= _LEAST_SIDE for scale in range(_SCALES - 1))
    for scale in range(count):
        rows = WEIGHTS[scale : 3 * count : count]
        channels = [c for c in range(3) if max(rows[c]) >= _NEGLIGIBLE] or [1]
        found = [xyb_and_half(*rgb, is_linear=scale > 0, channels=channels) for rgb in sides]
        sides = [half.unbind(1) for _, half in found]
        yield found[0][0], found[1][0], [rows[channel] for channel in channels]
