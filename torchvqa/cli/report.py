"""``torchvqa report``."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from torchvqa.cli import options, terminal
from torchvqa.cli.own_metrics import metric_names
from torchvqa.storage.locations import Place
from torchvqa.storage.outputs import written

if TYPE_CHECKING:
    from torchvqa.metrics import Metric
    from torchvqa.scoring.records import Record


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
    ] = 100,
    megabytes: Annotated[
        float, typer.Option(min=0, help="The most that the page's pictures may take.")
    ] = 60,
    worst: options.Worst = None,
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
    options.check_folder(worst, overwrite=overwrite)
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
        write_page(
            records,
            output,
            metrics=fitted,
            device=device,
            detailed=detailed,
            megabytes=megabytes,
            worst=worst,
        )


def write_page(
    records: list["Record"],
    path: Place | None,
    *,
    metrics: Mapping[str, "Metric"],
    worst: Path | None = None,
    **others: Any,
) -> None:
    """The page, the worst frames, or both. The other options are those of `write_report`."""
    from torchvqa.report import write_report, write_worst_frames

    notes, others["metrics"] = [], metrics.values()
    with terminal.progress_bar("report") as progress:
        if path is not None:
            with written(path) as local:
                notes = write_report(records, local, progress=progress, worst=worst, **others)
        elif worst is not None:
            notes = write_worst_frames(records, worst, progress=progress, **others)
    for note in notes:
        terminal.say("warning", note)
