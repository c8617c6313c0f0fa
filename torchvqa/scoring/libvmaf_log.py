"""One pair's per-frame values in the JSON or XML layout of libvmaf's log."""

import json
import math
from collections import defaultdict
from collections.abc import Mapping
from statistics import fmean
from typing import TextIO
from xml.etree import ElementTree

from torchvqa._version import __version__
from torchvqa.metrics import Metric
from torchvqa.scoring.records import Record

_VERSION = f"torchvqa {__version__}"

_Frames = dict[int, dict[str, float]]


def write_libvmaf_log(
    file: TextIO, record: Record, metrics: Mapping[str, Metric], *, seconds: float, as_xml: bool
) -> None:
    """The record needs its ``per_frame``. ``seconds`` is how long the scoring took."""
    frames, fps = _frames(record, metrics), round(record["frames"] / seconds, 2)
    pooled = _pooled(frames)
    if as_xml:
        _write_xml(file, frames, pooled, fps, record["compared_size"])
    else:
        log = {
            "version": _VERSION,
            "fps": fps,
            "frames": [{"frameNum": n, "metrics": values} for n, values in frames.items()],
            "pooled_metrics": pooled,
            "aggregate_metrics": {},
        }
        json.dump(log, file, indent=2, allow_nan=False)
    file.write("\n")


def _frames(record: Record, metrics: Mapping[str, Metric]) -> _Frames:
    frames: _Frames = defaultdict(dict)
    for label, columns in record["per_frame"].items():
        names = metrics[label].report_spec._log_names
        for measurement in filter(columns.__contains__, names):
            for number, value in zip(columns["frame"], columns[measurement], strict=True):
                if value is not None:
                    frames[number].setdefault(
                        names[measurement].replace("{}", label), round(value, 6)
                    )
    return dict(sorted(frames.items()))


def _pooled(frames: _Frames) -> dict[str, dict[str, float]]:
    series = defaultdict(list)
    for values in frames.values():
        for name, value in values.items():
            series[name].append(value)
    return {name: _summary(values) for name, values in series.items()}


def _summary(values: list[float]) -> dict[str, float]:
    harmonic = 1 / fmean(1 / (v + 1) for v in values) - 1 if min(values) > -1 else math.nan
    found = {"min": min(values), "max": max(values), "mean": fmean(values)}
    found["harmonic_mean"] = harmonic
    return {name: round(value, 6) for name, value in found.items() if math.isfinite(value)}


def _write_xml(
    file: TextIO, frames: _Frames, pooled: dict[str, dict[str, float]], fps: float, size: list[int]
) -> None:
    def as_text(values: Mapping[str, float]) -> dict[str, str]:
        return {name: f"{value:.6f}" for name, value in values.items()}

    root = ElementTree.Element("VMAF", version=_VERSION)
    ElementTree.SubElement(root, "params", qualityWidth=str(size[0]), qualityHeight=str(size[1]))
    ElementTree.SubElement(root, "fyi", fps=f"{fps:.2f}")
    parent = ElementTree.SubElement(root, "frames")
    for number, values in frames.items():
        ElementTree.SubElement(parent, "frame", {"frameNum": str(number)} | as_text(values))
    parent = ElementTree.SubElement(root, "pooled_metrics")
    for name, values in pooled.items():
        ElementTree.SubElement(parent, "metric", {"name": name} | as_text(values))
    ElementTree.SubElement(root, "aggregate_metrics")
    ElementTree.indent(root)
    file.write(ElementTree.tostring(root, encoding="unicode"))
