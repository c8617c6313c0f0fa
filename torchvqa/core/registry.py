"""The registry of metrics, which lets users and the command line make one by its name."""

import inspect
from collections.abc import Mapping
from typing import Any, TypeVar

from torchvqa.core.checks import check_choice, checked_range
from torchvqa.core.metric import Metric

_Class = TypeVar("_Class", bound=type[Metric])
_CLASSES: dict[str, type[Metric]] = {}


def register(metric: _Class) -> _Class:
    """Class decorator that makes a metric known to `create` and `score` under its ``name``."""
    if metric.name in _CLASSES:
        raise ValueError(f"a metric named {metric.name!r} is already registered")
    _CLASSES[metric.name] = metric
    return metric


def list_metrics() -> list[str]:
    """The names that `create` takes."""
    return sorted(_CLASSES)


def metric_class(name: str) -> type[Metric]:
    if name not in _CLASSES:
        raise ValueError(
            f"unknown metric {name!r}; choose from {', '.join(list_metrics())}, "
            "or on the command line name your own with -m package.module:Class"
        )
    return _CLASSES[name]


def stored_options(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The options that make a metric again from the `Metric.settings` in a result, but no head."""
    stated = {key: value for key, value in settings.items() if key not in ("name", "head")}
    return metric_class(settings["name"])._implied_options(settings) | stated


def create(name: str, *, compile: bool = False, **options: Any) -> Metric:
    """Make a metric by name. The options are its class's keyword arguments.

    ``compile`` is accepted and has no effect, since fused kernels are always used.

    Example:
        >>> create("ms_ssim", scales=4).min_size
        81
    """
    allowed = inspect.signature(metric_class(name)).parameters
    takes_any = any(option.kind is option.VAR_KEYWORD for option in allowed.values())
    takes_range = takes_any or "data_range" in allowed
    # A class from elsewhere need not pass this option on to the base class.
    late_range = options.pop("data_range", None) if not takes_range else None
    for option in options:
        if option not in allowed and not takes_any:
            raise TypeError(f"{name} has no option {option!r}; it has {', '.join(allowed)}")
    check_choice("compile", compile, (True, False))
    metric = _CLASSES[name](**options)
    vars(metric)["compiled"] = compile
    if late_range is not None:
        metric.float_range = checked_range(late_range)
    return metric
