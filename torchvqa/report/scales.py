"""How finely each metric is worth showing."""

from collections.abc import Sequence
from dataclasses import dataclass

from torchvqa.scoring.records import Record


@dataclass(frozen=True)
class Scale:
    """A metric's decimals, and the least range of an axis, on which a wobble still looks small."""

    decimals: int | None = None
    least_range: float | None = None

    def text(self, value: float | None) -> str:
        if value is None:
            return "-"
        return f"{value:z.4g}" if self.decimals is None else f"{value:z.{self.decimals}f}"

    def ticks(self, low: float, high: float, count: int = 4) -> list[float]:
        """Round values that cover those two."""
        from matplotlib.ticker import MaxNLocator

        least = self.least_range or max(abs(low), abs(high)) / 5 or 1
        spare = max(0, least - (high - low))
        # Most scales end at 0, and at 1 or 100, so an axis stops there if the scores do.
        ceiling = next((end for end in (1, 100) if high <= end >= least), float("inf"))
        top = min(high + spare / 2, ceiling)
        bottom = top - (high - low + spare)
        if bottom < 0 <= low:
            bottom, top = 0, top - bottom
        return list(map(float, MaxNLocator(count, steps=[1, 2, 5, 10]).tick_values(bottom, top)))


_PREDICTED = Scale(0, 20)  # These are good to a few points of 100.
_SCALES = {
    **dict.fromkeys(
        ("opinion", "blind", "noise", "dct", "laplacian", "bliinds", "vbliinds", "aligned"),
        _PREDICTED,
    ),
    **dict.fromkeys(("vif", "adm", "pvi"), Scale(3, 0.1)),
    **dict.fromkeys(("ssim", "ms_ssim"), Scale(4, 0.04)),
    **dict.fromkeys(("vmaf", "vmaf_neg", "vmaf_v1", "ssimulacra2"), Scale(1, 10)),
    **dict.fromkeys(("psnr", "xpsnr"), Scale(2, 6)),
    "cambi": Scale(1, 5),
    "niqe": Scale(2, 2),
    "cvvdp": Scale(2, 1),
    **dict.fromkeys(("glitch", "picture"), Scale(3, 1)),
    "motion": Scale(2, 0.5),
}


def scale_of(label: str, records: Sequence[Record]) -> Scale:
    """A head that is not the package's may give any scale."""
    listed = (record["settings"].get("metrics", {}).get(label) for record in records)
    settings = next(filter(None, listed), {"name": label})
    largest = max((abs(record["scores"].get(label) or 0) for record in records), default=0)
    if "head" in settings and (largest < 10 or _SCALES.get(settings["name"]) is not _PREDICTED):
        return Scale()
    return _SCALES.get(settings["name"], Scale())
