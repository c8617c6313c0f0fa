"""What pyiqa, piq, lpips and TorchMetrics each mean by a metric. None of them is imported."""

import inspect
import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

# piq's modules are losses, but for CLIP-IQA. Its functions are similarities, but for these.
_PIQ_DISTANCES = ("gmsd", "multi_scale_gmsd", "mdsi", "brisque", "total_variation")
_OF_SETS = re.compile("BaseFeatureMetric|Inception(Distance|Score)|^FID$")


class Traits(NamedTuple):
    """What to call, and how. None is what could not be told.

    Attributes:
        span: What it takes for black and for white.
        has_state: Whether it is of TorchMetrics, which adds up all that it is given.
    """

    function: Callable[..., Any]
    name: str
    needs_reference: bool | None
    higher_is_better: bool | None
    span: tuple[float, float] = (0.0, 1.0)
    has_state: bool = False


def traits_of(metric: Any) -> Traits:
    inner = metric.func if isinstance(metric, partial) else metric
    named: Any = inner if hasattr(inner, "__name__") else type(inner)
    classes = [named] if named is inner else named.__mro__
    libraries = [(each.__module__ or "").partition(".")[0] for each in classes]
    name = plain_name(libraries[0], named.__name__)
    is_pyiqa = "pyiqa" in libraries and hasattr(metric, "metric_mode")
    if any(
        _OF_SETS.search(each.__name__) for each in ([type(metric.net)] if is_pyiqa else classes)
    ):
        raise ValueError(f"{named.__name__} compares whole sets of pictures, and scores no frame")
    if is_pyiqa:  # Its outer module only loads files, and turns gradients off.
        name = plain_name("pyiqa", metric.metric_name)
        return Traits(metric.net, name, metric.metric_mode == "FR", not metric.lower_better)
    if "lpips" in libraries:
        return Traits(metric, name, True, False, (-1.0, 1.0))
    peak = getattr(metric, "keywords", {}).get("data_range", getattr(metric, "data_range", None))
    span = tuple(map(float, peak)) if isinstance(peak, tuple) else (0.0, float(peak or 1))
    if "torchmetrics" in libraries and hasattr(metric, "update"):
        if clamping := getattr(getattr(metric, "clamping_fn", None), "keywords", None):
            span = clamping["min"], clamping["max"]
        elif "Perceptual" in named.__name__ and not getattr(metric, "normalize", True):
            span = -1.0, 1.0
        direction = metric.higher_is_better
        return Traits(metric, name, _takes_two(metric.update), direction, (span[0], span[1]), True)
    direction = getattr(metric, "higher_is_better", None)
    if "piq" in libraries:
        is_function = named is inner
        direction = (
            named.__name__ not in _PIQ_DISTANCES if is_function else "CLIP" in named.__name__
        )
    takes_two = _takes_two(getattr(metric, "forward", metric))
    return Traits(metric, name, takes_two, direction, (span[0], span[1]))


def plain_name(library: str, name: str) -> str:
    """One word for a column, which starts with the library's name if that is one of the four.

    Example:
        >>> plain_name("pyiqa", "clipiqa+"), plain_name("lpips", "LPIPS")
        ('pyiqa_clipiqa_plus', 'lpips')
    """
    word = re.sub(r"\W+", "_", name.lower().replace("+", "_plus_")).strip("_")
    word = re.sub("_+", "_", word)
    return f"{library}_{word}" if library in ("piq", "pyiqa", "torchmetrics") else word


def _takes_two(function: Callable[..., Any]) -> bool | None:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return None
    kinds = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
    return {1: False, 2: True}.get(
        sum(p.kind in kinds and p.default is p.empty for p in parameters)
    )
