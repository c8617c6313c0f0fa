"""The features of every video in a table."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import torch

from torchvqa.core.specs import Reach
from torchvqa.errors import VideoError
from torchvqa.evaluation.cache import FeatureCache
from torchvqa.evaluation.vmaf_baseline import measure_vmaf
from torchvqa.metrics import Metric
from torchvqa.scoring.one_file import run
from torchvqa.scoring.plan import Plan
from torchvqa.scoring.shared_reference import ReferenceMemo
from torchvqa.scoring.views import selection_of
from torchvqa.storage.locations import Place, fresh
from torchvqa.storage.names import place
from torchvqa.tables.locating import Locator
from torchvqa.tables.score_tables import ScoreTable
from torchvqa.video.options import Reading
from torchvqa.video.reading.raw import RAW_SUFFIXES

Measurer = Metric | Literal["libvmaf", "vmaf"]
_Found = tuple[dict[str, float], list[str]]  # Features, and warnings.

# Each says whether features that the reader of this number cached are still right.
may_keep: list[Callable[[Sequence[Place], Metric | None, Reading, int], bool]] = []


@dataclass
class Measurements:
    """For each metric in turn, its features by name, each ``(N,)`` and NaN in a failed row.

    Attributes:
        failures: Why a row's video could not be measured.
        warnings: What else to know about a row.
        cached: How many rows needed no decoding.
    """

    features: list[dict[str, np.ndarray]]
    failures: dict[int, str] = field(default_factory=dict)
    warnings: dict[int, list[str]] = field(default_factory=dict)
    cached: int = 0


def measure_table(
    table: ScoreTable,
    metrics: Sequence[Measurer],
    *,
    root: Place | None = None,
    cache: FeatureCache | None = None,
    device: str | torch.device = "auto",
    reading: Reading | None = None,
    progress: Callable[[int, int | None], None] | None = None,
) -> Measurements:
    """Measure each row's video. One that fails costs only its own row.

    Args:
        metrics: Modules, whose heads are not used, or ``"libvmaf"`` for that library's VMAF. The
            text ``"vmaf"`` means the same.
        root: The folder that the names are relative to; by default the table's own.
        reading: As in `score`, for every video.
    """
    if table.videos is None:
        raise ValueError(f"{table.path} has no column of videos; name it with --column video=NAME")
    paired = [_settings(metric)["name"] for metric in metrics if _needs_reference(metric)]
    if paired and table.references is None:
        raise ValueError(f"{paired[0]} needs a reference column, and {table.path} has none")
    locator = Locator(place(root) if root else table.path.parent)
    if not locator.root.is_dir():
        raise ValueError(f"there is no folder {locator.root}")
    result = Measurements(
        [{name: np.full(len(table), np.nan) for name in _names(m)} for m in metrics]
    )
    memo = ReferenceMemo()
    for row, name in enumerate(table.videos):
        if row in table.faults:
            continue
        try:
            files = [fresh(locator.find(name))]
            if paired and table.references:
                files.append(fresh(locator.find(table.references[row])))
            found, was_cached = _measure_row(
                files, metrics, cache, device, reading or Reading(), memo
            )
        except (VideoError, PermissionError) as error:
            result.failures[row] = str(error)
        else:
            result.cached += was_cached
            for columns, (features, _) in zip(result.features, found, strict=True):
                for feature, value in features.items():
                    columns[feature][row] = value
            if warnings := list(dict.fromkeys(text for _, texts in found for text in texts)):
                result.warnings[row] = warnings
        if progress is not None:
            progress(row + 1, len(table))
    return result


def _measure_row(
    files: list[Place],
    metrics: Sequence[Measurer],
    cache: FeatureCache | None,
    device: str | torch.device,
    reading: Reading,
    memo: ReferenceMemo,
) -> tuple[list[_Found], bool]:
    found: dict[int, _Found] = {}
    entries = {}
    for i, metric in enumerate(metrics):
        # A name does not pin down what a function does, so its features are not cached.
        if cache is not None and not any(
            str(v).startswith("callable ") for v in _settings(metric).values()
        ):
            entries[i] = cache.entry(
                files[: 1 + _needs_reference(metric)],
                _settings(metric) | _layouts(files, reading) | _neighbours(metric, reading),
            )
            stored = cache.load(entries[i], _names(metric))
            if stored and not cache.is_current(entries[i]):
                module = metric if isinstance(metric, Metric) else None
                reader = cache._reader_of(entries[i])
                if not any(check(files, module, reading, reader) for check in may_keep):
                    continue
                with suppress(OSError):  # A cache that cannot be written can still be read.
                    cache.store(entries[i], *stored)
            if stored:
                found[i] = stored
    missing = [i for i in range(len(metrics)) if i not in found]
    modules = {i: metric for i in missing if isinstance(metric := metrics[i], Metric)}
    if modules:
        reference = files[1] if any(map(_needs_reference, modules.values())) else None
        plan = Plan.of(
            list(modules.values()),
            has_reference=reference is not None,
            device=device,
            reading=reading,
        )
        result = run(plan, files[0], reference, scored=False, memo=memo)
        for i, features in zip(modules, result.features.values(), strict=True):
            found[i] = features, result.warnings
    for i in missing:
        if i not in modules:
            vmaf, warnings = measure_vmaf(files[0], files[1], reading)
            found[i] = {str(metrics[i]): vmaf}, warnings
        if cache is not None and i in entries:
            cache.store(entries[i], *found[i])
    return [found[i] for i in range(len(metrics))], not missing


def _layouts(files: list[Place], reading: Reading) -> dict[str, Any]:
    """What decides the pictures besides the files' contents. A raw file's name is part of that."""
    raw = [file.name for file in files if file.suffix.lower() in RAW_SUFFIXES]
    return {key: value for key, value in (("reading", reading.changes()), ("raw", raw)) if value}


def _neighbours(metric: Measurer, reading: Reading) -> dict[str, Any]:
    """Keeps apart the entries in which skipped frames were no frame's neighbours."""
    reach = None if isinstance(metric, str) else selection_of(metric, reading)
    return {"reach": list(reach)} if isinstance(reach, Reach) else {}


def _needs_reference(metric: Measurer) -> bool:
    return isinstance(metric, str) or metric.needs_reference


def _names(metric: Measurer) -> tuple[str, ...]:
    return (metric,) if isinstance(metric, str) else metric.feature_names


def _settings(metric: Measurer) -> dict[str, Any]:
    """All that decides the features."""
    if isinstance(metric, str):
        return {"name": metric, "model": "0.6.1", "revision": 2}
    settings = {k: v for k, v in metric.settings.items() if k != "head"}
    source = {"source": metric._source_digest} if metric._source_digest else {}
    return settings | {"revision": metric.fit_spec.revision} | source
