"""``torchvqa metrics``."""

import inspect

from torchvqa.cli import terminal


def metrics() -> None:
    """List the metrics and what each one needs."""
    from torchvqa.metrics import create, list_metrics

    rows = [
        [
            metric.name,
            "yes" if metric.needs_reference else "no",
            "higher" if metric.higher_is_better else "lower",
            f"{metric.min_size}x{metric.min_size}x{metric.min_frames}",
            (inspect.getdoc(metric) or "").partition("\n")[0],
        ]
        for metric in map(create, list_metrics())
    ]
    terminal.print_table(["name", "reference", "better", "least WxHxT", "score"], rows, left=5)
