"""``torchvqa compare``."""

from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Annotated

import typer

from torchvqa.cli import options, terminal
from torchvqa.cli.report import write_page

if TYPE_CHECKING:
    from torchvqa.evaluation.rate_quality import RateCurves
    from torchvqa.scoring.records import Record


def compare(
    results: Annotated[
        list[options.PathOrUrl],
        typer.Argument(
            parser=options.path,
            metavar="RESULTS...",
            help="Files from `torchvqa score -o`: one for each encoder, "
            "or one in which each encoder's videos have their own folder.",
        ),
    ],
    metrics: Annotated[
        list[str] | None,
        typer.Option(
            "--metrics", "-m", help="Columns, such as vmaf or psnr_p5. Default: every score."
        ),
    ] = None,
    anchor: Annotated[
        str | None,
        typer.Option(help="The encoder that the others are compared with. Default: the first."),
    ] = None,
    report: Annotated[
        options.PathOrUrl | None,
        typer.Option(
            "--report",
            parser=options.path,
            metavar="FILE.html",
            help="Also write a report with the curves.",
        ),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Compare encoders by BD-rate: the change in bitrate at equal quality. Negative is a saving.

    Exits with 1 if any pair of curves could not be compared, as when they do not overlap.
    """
    if report is not None:
        options.check_output(report, overwrite=overwrite, inputs=list(results))
    from torchvqa.evaluation.rate_quality import rate_curves
    from torchvqa.report import check_report

    with terminal.stopping(terminal.MISUSED):
        if report is not None:
            check_report()
        encoders = _by_encoder(results)
        if (anchor := anchor or next(iter(encoders))) not in encoders:
            raise ValueError(f"--anchor must be one of {', '.join(encoders)}, got {anchor!r}")
        encoders = {anchor: encoders[anchor]} | encoders
        records = [record for group in encoders.values() for record in group]
        names = options.split_names(metrics) or list(
            dict.fromkeys(k for r in records for k in r["scores"])
        )
        if not names:
            raise ValueError("none of those videos could be scored")
        compared = {name: rate_curves(encoders, name) for name in names}
    for record in records:
        if record["status"] == "error":
            terminal.say("warning", f"{record['path']} could not be scored, and was left out")
    rows = [row for encoder in list(encoders)[1:] for row in _rows(encoder, compared)]
    terminal.print_table([f"against {anchor}", "source", *names], rows, left=2)
    everything = [curves for found in compared.values() for curves in found]
    hulls = [
        [encoder, curves.source or "-", curves.metric, " ".join(Path(p).name for p in paths)]
        for curves in everything
        for encoder, paths in curves.hulls.items()
    ]
    if hulls:
        terminal.show("")
        terminal.print_table(["encoder", "source", "metric", "on the convex hull"], hulls, left=4)
    for curves in everything:
        where = ", ".join(filter(None, (curves.source, curves.metric)))
        for warning in curves.warnings:
            terminal.say("warning", f"{where}: {warning}")
        for encoder, error in curves.errors.items():
            terminal.say("error", f"{where}, {encoder}: {error}")
    if report is not None:
        with terminal.stopping(terminal.FAILED):
            write_page(records, report, metrics={}, device="auto", detailed=0, curves=everything)
    if any(curves.errors for curves in everything):
        raise typer.Exit(terminal.FAILED)


def _by_encoder(results: list[options.PathOrUrl]) -> dict[str, list["Record"]]:
    """An encoder is named after its file, or with one file, after its videos' folder or shard."""
    from torchvqa.scoring.result_files import read_results

    files = [read_results(path) for path in results]
    for path, rows in zip(results, files, strict=True):
        if any(record["settings"].get("per_shot") for record in rows):
            raise ValueError(f"{path} has a row for each shot; score again without --per-shot")
    if len(results) > 1:
        is_told_apart = len({path.stem for path in results}) == len(results)
        groups = {
            path.stem if is_told_apart else str(path): rows
            for path, rows in zip(results, files, strict=True)
        }
    else:
        groups = {}
        for record in files[0]:
            shard = Path(record.get("shard") or "").name
            groups.setdefault(shard or Path(record["path"]).parent.name or ".", []).append(record)
    if len(groups) < 2:
        raise ValueError(
            "there is only one encoder: pass a result file for each, "
            "or keep each one's videos in a folder of its own"
        )
    return groups


def _rows(encoder: str, compared: dict[str, list["RateCurves"]]) -> list[list[str]]:
    """One for each source, and for several, their mean if each has a BD-rate."""
    columns = [
        {each.source: each.bd_rates.get(encoder) for each in found} for found in compared.values()
    ]
    sources = list(dict.fromkeys(source for column in columns for source in column))
    lines = {source: [column.get(source) for column in columns] for source in sources}
    named = [(source or "-", values) for source, values in lines.items()]
    if len(sources) > 1:
        by_metric = zip(*lines.values(), strict=True)
        named.append(("mean", [None if None in values else fmean(values) for values in by_metric]))
    return [
        [encoder, name, *("-" if v is None else f"{v:+.2f}%" for v in values)]
        for name, values in named
    ]
