"""One no-reference score for every kind of damage, from a small convolutional network."""

import hashlib
import os
from pathlib import Path

import torch
from safetensors import SafetensorError
from safetensors.torch import load
from torch import Tensor

from torchvqa.core.checks import DataRange
from torchvqa.core.head_slot import WEIGHTS, HeadLike
from torchvqa.core.interface import Features
from torchvqa.core.metric import Metric
from torchvqa.core.registry import register
from torchvqa.metrics.blind.network import KINDS, BlindNetwork
from torchvqa.runtime.tiling import map_planes

LABEL = "the lesser of VMAF-NEG and 100 SSIM^2 (a proxy label, not MOS)"

_GROUP_PIXELS = 1_000_000


@register
class Blind(Metric):
    """Quality from 0 to 100 with no reference, and the kind of damage; a proxy, not MOS.

    A network judges each frame on its own, so stills and frozen video are like any other. It
    predicts the lesser of VMAF-NEG and 100 × SSIM². The features ``compression``, ``noise``,
    ``blur`` (or upscaling) and ``packet_loss`` say, from 0 to 1, how sure it is of seeing each.

    Args:
        weights: A file from ``recipes/blind``, in place of the shipped one.
        head: A mapping of the features to another scale; see `Metric`, also for ``trainable``
            and ``data_range``.
            The network itself never learns.

    Example:
        >>> from torchvqa.synth import Damage, distort, moving_scene
        >>> features = Blind().features(distort(moving_scene(1, 192, 256), Damage(noise=10)))
        >>> features["blind"] < 60, features["noise"] > 0.9
        (tensor(True), tensor(True))
    """

    name = "blind"
    feature_names = ("blind", *KINDS)
    damage_kinds = KINDS
    heat_map = ("quality", False)
    min_size = 32
    best_score = 100.0

    def __init__(
        self,
        *,
        weights: str | os.PathLike[str] | None = None,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        data = Path(weights or WEIGHTS / "blind.safetensors").read_bytes()
        digest = weights and f"sha256:{hashlib.sha256(data).hexdigest()[:16]}"
        super().__init__(head, trainable, data_range=data_range, weights=digest)
        try:
            self.network = BlindNetwork.frozen(load(data))
        except (SafetensorError, RuntimeError) as error:
            raise ValueError(f"{weights} does not hold the weights of a blind network") from error
        if not weights:
            self._shipped_weights.add("network", self.network)

    @property
    def predicts(self) -> str | None:
        return super().predicts or LABEL

    def measure_frames(self, *videos: Tensor) -> Features:
        def judge(planes: Tensor) -> Tensor:
            return self.network.logits(self.network(planes)[1]).sigmoid()

        score, *kinds = map_planes(judge, videos[0][:, :, 0], pixels=_GROUP_PIXELS).unbind(-1)
        return dict(zip(self.feature_names, (100 * score, *kinds), strict=True))

    def measure_maps(self, *videos: Tensor) -> Features:
        def quality(planes: Tensor) -> Tensor:
            return torch.sigmoid(self.network.local(*self.network(planes))[:, 0])

        return {"quality": map_planes(quality, videos[0][:, :, 0], pixels=_GROUP_PIXELS)}
