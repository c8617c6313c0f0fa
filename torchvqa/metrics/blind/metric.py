"""One no-reference score for every kind of damage, from a small convolutional network."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import torch
from safetensors import SafetensorError
from safetensors.torch import load
from torch import Tensor

from torchvqa.core.checks import DataRange, check_choice
from torchvqa.core.head_slot import WEIGHTS, HeadLike, resolve_head
from torchvqa.core.interface import Features
from torchvqa.core.pictures import PictureMetric
from torchvqa.core.reference_store import ReferenceStore
from torchvqa.core.registry import register
from torchvqa.core.specs import ReportSpec
from torchvqa.heads import Head
from torchvqa.metrics.blind.network import KINDS, BlindNetwork
from torchvqa.metrics.blind.sparse import SparseWatch
from torchvqa.ops.color import from_codes
from torchvqa.ops.facts import ClipFacts
from torchvqa.ops.framing import find_picture
from torchvqa.runtime.tiling import is_recorded, map_planes

LABEL = "the lesser of VMAF-NEG and 100 SSIM^2 (a proxy label, not MOS)"

_SHIPPED = {1: WEIGHTS / "blind_1.safetensors", 2: WEIGHTS / "blind.safetensors"}
_DEFAULT_FACTS = ClipFacts()
_GROUP_PIXELS = 1_000_000
_UNDAMAGED = 80  # From this score up, there is no damage to name.


@register
class Blind(PictureMetric):
    """Quality from 0 to 100 with no reference, and the kind of damage; a proxy, not MOS.

    A network judges each frame on its own, so stills and frozen video are like any other. It
    predicts the lesser of VMAF-NEG and 100 × SSIM². The features ``compression``, ``noise``,
    ``blur`` (or upscaling) and ``packet_loss`` say, from 0 to 1, how sure it is of seeing each.
    Bars and blank frames are left out.

    A bar is a run of flat lines at the frame's edge. A dark one must end in a clear edge or have a
    partner opposite, and a light one must have both. A frame is blank if its standard deviation is
    under 2 levels, and a clip of those scores 0.

    The network has 32 learned 8×8 filters with no DC, at every fourth pixel. The logarithms of
    their magnitudes pass four convolutions. Attention then weighs the cells, so that skies and soft
    backgrounds count for little.

    Args:
        weights: A file from ``recipes/blind``, in place of the shipped one.
        version: 2, or 1 for the network and the scores of torchvqa 0.1.0, which judges bars and
            blank frames too. By default it is 2, unless the head or the weights were made with 1.
        sparse: Judge about three frames a second, and more around a sudden change, as the default
            run does. The measurement ``judged`` is 1 for those; the others are interpolated. A loss
            still judges every frame.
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
    report_spec = ReportSpec(damage=KINDS, heat_map=("quality", False))
    _reads_codes = True

    def __init__(
        self,
        *,
        weights: str | os.PathLike[str] | None = None,
        version: Literal[1, 2] | None = None,
        sparse: bool = False,
        data_range: DataRange = None,
        head: HeadLike = None,
        trainable: bool = False,
    ) -> None:
        check_choice("version", version, (None, 1, 2))
        head = None if head is None else resolve_head(head)
        own = Path(weights).read_bytes() if weights else None
        self.version = version or _version_of(head, own)
        if head and "weights" in head.provenance.options and _version_of(head, own) != self.version:
            raise ValueError(f"the head was not fitted for version {self.version} of blind")
        options: dict[str, Any] = {
            "weights": own and f"sha256:{hashlib.sha256(own).hexdigest()[:16]}"
        }
        # Version 1 has the settings that it had in the results and caches of torchvqa 0.1.0.
        options |= {} if self.version == 1 else {"version": self.version}
        check_choice("sparse", sparse, (True, False))
        options |= {"sparse": True} if sparse else {}
        super().__init__(head, trainable, data_range=data_range, **options)
        self.input_spec = replace(
            self.input_spec, any_size=self.version > 1, reach="clip" if sparse else None
        )
        data = _SHIPPED[self.version].read_bytes() if own is None else own
        try:
            self.network = BlindNetwork.frozen(load(data))
        except (SafetensorError, RuntimeError) as error:
            raise ValueError(f"{weights} does not hold the weights of a blind network") from error
        if not weights:
            self._shipped_weights.add("network", self.network)

    @classmethod
    def _implied_options(cls, settings: Mapping[str, Any]) -> dict[str, Any]:
        return {"version": 1}

    @property
    def predicts(self) -> str | None:
        return super().predicts or LABEL

    def damage(self, features: Mapping[str, float]) -> str | None:
        is_clean = self.version > 1 and features["blind"] >= _UNDAMAGED
        return None if is_clean else super().damage(features)

    def measure_frames(self, *videos: Tensor, facts: ClipFacts = _DEFAULT_FACTS) -> Features:
        if (watch := None if is_recorded(*videos) else self.open_stream(None)) is not None:
            watch.push(*videos, facts=facts)
            return watch.finish()
        values = map_planes(self._judge, videos[0][:, :, 0], pixels=_GROUP_PIXELS)
        return dict(zip(self._row_names, values.unbind(-1), strict=True))

    def open_stream(self, store: ReferenceStore | None) -> SparseWatch | None:
        return SparseWatch(self._judge, self._row_names) if "sparse" in self.options else None

    @property
    def _row_names(self) -> tuple[str, ...]:
        return (*self.feature_names, *["blank"] * (self.version > 1))

    def _judge(self, planes: Tensor) -> Tensor:
        box, blank = find_picture(planes) if self.version > 1 else (None, None)
        # Its first layer reads a decoder's integers, unless bars have to be cut off first.
        *_, coarse = self.network.stages(planes if box is None else from_codes(planes), box)
        values = self.network.logits(*coarse).sigmoid()
        values = torch.cat([100 * values[:, :1], values[:, 1:]], 1)
        if blank is None:
            return values
        return torch.cat([values * ~blank[:, None], blank[:, None].to(values.dtype)], dim=1)

    def pool_features(self, frames: Features) -> Features:
        # Rows of version 1 do not say which frames are blank.
        return super().pool_features({"blank": torch.zeros_like(frames["blind"])} | frames)

    def curve(self, frames: Features) -> Tensor:
        return super().curve({"blank": torch.zeros_like(frames["blind"])} | frames)

    def measure_maps(self, *videos: Tensor) -> Features:
        def quality(planes: Tensor) -> Tensor:
            return torch.sigmoid(self.network.local(*self.network(planes))[:, 0])

        return {"quality": map_planes(quality, videos[0][:, :, 0], pixels=_GROUP_PIXELS)}


def _version_of(head: Head | None, weights: bytes | None) -> int:
    """The version that a head was fitted for, or else the one that a file of weights states."""
    if head is not None and "weights" in head.provenance.options:
        return int(head.provenance.options.get("version", 1))
    if weights is not None:
        header = weights[8 : 8 + int.from_bytes(weights[:8], "little")]
        return 2 if b'"version":"2"' in header else 1
    return 2 if head is None else min(head._generation, 2)
