"""``torchvqa report``."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from torchvqa.cli import options, terminal
from torchvqa.cli.own_metrics import metric_names
from torchvqa.storage.locations import Place
from torchvqa.storage.outputs import written

if TYPE_CHECKING:
    from torchvqa.evaluation import RateCurves
    from torchvqa.metrics import Metric
    from torchvqa.scoring.records import Record

_DETAILED = 100


def report(
    results: Annotated[
        list[options.PathOrUrl],
        typer.Argument(
            metavar="RESULTS...", parser=options.path, help="Files from `torchvqa score -o`."
        ),
    ],
    output: Annotated[
        options.PathOrUrl,
        typer.Option("--output", "-o", parser=options.path, help="The HTML file to write."),
    ] = Path("report.html"),
    detailed: Annotated[
        int,
        typer.Option(
            min=0, help="Draw curves and pictures for this many videos, taking the worst first."
        ),
    ] = _DETAILED,
    metrics: Annotated[
        list[str] | None,
        typer.Option(
            "--metrics", "-m", help="Your own metrics' package.module:Class, for pictures."
        ),
    ] = None,
    head: options.Heads = None,
    device: options.Device = "auto",
    overwrite: options.Overwrite = False,
) -> None:
    """Make one self-contained page of results: a summary, curves, and the worst frames.

    The videos are read again for their pictures, so run it where they were scored.
    """
    options.check_output(output, overwrite=overwrite, inputs=[*results, *(head or [])])
    from torchvqa.report import check_report
    from torchvqa.scoring.plan import choose_device
    from torchvqa.scoring.result_files import read_results

    with terminal.stopping(terminal.MISUSED):
        check_report()
        choose_device(device)
        metric_names(metrics)
        fitted = {metric.name: metric for metric in options.build_metrics([], None, head)}
    with terminal.stopping(terminal.FAILED):
        records = [record for path in results for record in read_results(path)]
        if not records:
            raise ValueError(f"{results[0]} holds no results")
        write_page(records, output, metrics=fitted, device=device, detailed=detailed)


def write_page(
    records: list["Record"],
    path: Place,
    *,
    metrics: Mapping[str, "Metric"],
    device: str,
    detailed: int = _DETAILED,
    curves: Sequence["RateCurves"] = (),
) -> None:
    from torchvqa.report import write_report

    with terminal.progress_bar("report") as progress, written(path) as local:
        notes = write_report(
            records,
            local,
            metrics=metrics.values(),
            detailed=detailed,
            device=device,
            progress=progress,
            curves=curves,
        )
    for note in notes:
        terminal.say("warning", note)
