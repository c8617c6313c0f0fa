"""``torchvqa warm``."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from torchvqa.cli import options, terminal


def warm(
    metrics: Annotated[
        list[str] | None,
        typer.Option("--metrics", "-m", help="Names, separated by commas. Default: all."),
    ] = None,
    device: options.Device = "auto",
) -> None:
    """Compile the kernels and download the weights now, as for a container image."""
    from torchvqa.core.registry import list_metrics, metric_class
    from torchvqa.evaluation.warming import warm_metric, warm_together, write_samples
    from torchvqa.scoring.plan import choose_device

    terminal.relay_notices()
    with terminal.stopping(terminal.MISUSED):
        target = choose_device(device)
        names = [metric_class(name).name for name in options.split_names(metrics)]
    with terminal.stopping(terminal.FAILED), TemporaryDirectory() as folder:
        samples = write_samples(Path(folder))
        for name in names or list_metrics():
            warm_metric(name, samples, target)
            terminal.show(f"{name} is ready")
        warm_together(names or list_metrics(), samples, target)
