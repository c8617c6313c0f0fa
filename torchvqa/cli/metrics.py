"""``torchvqa metrics``."""

import inspect
from typing import Any

from torchvqa.cli import terminal


def metrics() -> None:
    """List the metrics and what each one needs."""
    from torchvqa.core.registry import metric_class
    from torchvqa.metrics import create, list_metrics

    # A metric that would download weights is described from its class.
    kinds = {name: metric_class(name) for name in list_metrics()}
    described = [kind if kind.downloads else create(name) for name, kind in kinds.items()]
    rows = [
        [
            metric.name,
            "yes" if metric.needs_reference else "no",
            "higher" if metric.higher_is_better else "lower",
            f"{metric.min_size}x{metric.min_size}x{_least_frames(metric)}",
            (inspect.getdoc(metric) or "").partition("\n")[0],
        ]
        for metric in described
    ]
    terminal.print_table(["name", "reference", "better", "least WxHxT", "score"], rows, left=5)


def _least_frames(metric: Any) -> int:
    return metric.min_frames if isinstance(metric.min_frames, int) else metric.input_spec.window
