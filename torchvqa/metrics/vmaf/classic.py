"""The features of VMAF's models before v1: ADM, VIF and motion, all of luma."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchvqa.core.interface import Features
from torchvqa.core.specs import InputSpec, Reach
from torchvqa.metrics.vmaf.parts import Limits, adm_map, rows_by_limits, vif_map
from torchvqa.ops.facts import ClipFacts

FEATURES = ("adm2", "motion2", *(f"vif_scale{scale}" for scale in range(4)))

_IN_SPACE = {"adm2": "adm"} | {
    f"{part}_scale{scale}": f"{part}_scale{scale}" for part in ("vif", "adm") for scale in range(4)
}


class Classic:
    """An `Extractor` with a set of features for each pair of gain limits. The first is its own."""

    names: Sequence[str] = tuple(_IN_SPACE)
    lag = 1
    reported = FEATURES
    # Motion is that of the reference, and every pixel reaches VIF's finest scale.
    input_spec = InputSpec(
        reach=Reach(1, 1, in_video=False), reference="shared", checks_finite=False
    )

    def __init__(self, *limits: Limits) -> None:
        self.limits, self.count = limits, len(limits)

    def in_space(self, videos: Sequence[Tensor], facts: Sequence[ClipFacts]) -> Tensor:
        found = rows_by_limits(*videos, limits=self.limits)
        rows = [found[limits][name] for limits in self.limits for name in _IN_SPACE.values()]
        return torch.stack(rows, -1).unflatten(-1, (self.count, -1))

    def in_time(self, changes: Tensor) -> Features:
        """``motion2`` is the lesser change beside a frame."""
        onward = torch.cat([changes[:, 1:], changes[:, -1:]], dim=1)
        return {"motion2": torch.minimum(changes, onward), "motion": changes}

    def maps(self, videos: Sequence[Tensor], facts: ClipFacts) -> Features:
        adm_limit, vif_limit = self.limits[0]
        return vif_map(*videos, limit=vif_limit) | adm_map(*videos, limit=adm_limit)

    def log_names(self) -> dict[str, str]:
        """Each measurement's name in libvmaf's log."""
        limits, names = dict(zip(("adm", "vif"), self.limits[0], strict=True)), {}
        for name in ("adm2", *(f"adm_scale{i}" for i in range(4)), "motion", *FEATURES[1:]):
            limit = limits.get(name[:3], 100)
            names[name] = f"integer_{name}" + f"_egl_{limit:g}" * (limit != 100)
        return names
