"""``torchvqa score``."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from torchvqa.cli import options, terminal
from torchvqa.cli.options import Format
from torchvqa.errors import VideoError

if TYPE_CHECKING:
    from torchvqa.metrics import Metric
    from torchvqa.scoring.records import Record


def score(
    videos: Annotated[list[str], typer.Argument(metavar="VIDEO...", help="The files to score.")],
    reference: Annotated[
        str | None, typer.Option("--reference", "-r", help="The original to compare them with.")
    ] = None,
    metrics: Annotated[
        list[str] | None,
        typer.Option(
            "--metrics",
            "-m",
            help="Names, separated by commas. Default: noise, or psnr,ssim with a reference.",
        ),
    ] = None,
    settings: options.Settings = None,
    head: options.Heads = None,
    style: Annotated[
        Format | None,
        typer.Option("--format", help="Default: table, or by the output's extension."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write to a .csv, .jsonl or .txt file.")
    ] = None,
    overwrite: options.Overwrite = False,
    device: options.Device = "auto",
    chunk_frames: Annotated[
        int | None, typer.Option(min=1, help="Frames measured at a time; fewer take less memory.")
    ] = None,
    coded_luma: Annotated[
        bool, typer.Option("--coded-luma", help="Do not map full-range luma to video range.")
    ] = False,
) -> None:
    """Score videos, alone or against a reference.

    Exits with 1 if any file could not be scored; the others still are.
    """
    style = options.choose_format(style, output)
    if output is not None:
        options.check_output(
            output, overwrite=overwrite, inputs=[*videos, reference, *(head or [])]
        )

    from torchvqa.scoring import plan

    with ExitStack() as files:
        with terminal.stopping(terminal.MISUSED):
            default = plan.DEFAULT_BLIND if reference is None else plan.DEFAULT_PAIRED
            names = options.split_names(metrics if metrics or head else list(default))
            built = options.build_metrics(names, settings, head)
            for metric in built:
                metric.check_head()
                options.announce_head(metric)
            if reference is None and (paired := [m.name for m in built if m.needs_reference]):
                terminal.stop(f"{paired[0]} needs a reference video: pass it with -r")
            chosen = plan.choose_metrics(built, has_reference=reference is not None)
            run = plan.describe(chosen, plan.choose_device(device), coded_luma=coded_luma)
            file = None
            if output is not None:
                file = files.enter_context(
                    output.open("w", encoding="utf-8", errors="backslashreplace", newline="")
                )
        records = _score_all(videos, reference, built, run, chunk_frames)
        failed = _write(records, style, list(chosen), file)
    if failed:
        raise typer.Exit(terminal.FAILED)


def _score_all(
    videos: list[str],
    reference: str | None,
    metrics: list["Metric"],
    run: dict[str, Any],
    chunk_frames: int | None,
) -> Iterator["Record"]:
    from torchvqa import scoring
    from torchvqa.scoring.records import error_record, result_record

    memo = scoring.ReferenceMemo() if len(videos) > 1 else None
    for position, path in enumerate(videos, start=1):
        try:
            # The bar is gone by the time that the file's result is printed.
            with terminal.progress_bar(f"{position}/{len(videos)} {Path(path).name}") as progress:
                result = scoring.score(
                    path,
                    metrics,
                    reference=reference,
                    chunk_frames=chunk_frames,
                    device=run["device"],
                    coded_luma=run["coded_luma"],
                    memo=memo,
                    progress=progress,
                )
        except VideoError as error:
            terminal.say("error", str(error))
            yield error_record(path, reference, run, str(error))
            continue
        for warning in result.warnings:
            terminal.say("warning", f"{path}: {warning}")
        yield result_record(result)


def _write(
    records: Iterable["Record"], style: Format, labels: list[str], file: TextIO | None
) -> bool:
    """Write the records as they come, and tell whether any is an error."""
    from torchvqa.scoring.records import CsvWriter, JsonLinesWriter

    if file is None:
        file = sys.stdout
        if hasattr(file, "reconfigure"):
            file.reconfigure(errors="backslashreplace")
    failed = False
    if style is not Format.table:
        writer = CsvWriter(file, labels) if style is Format.csv else JsonLinesWriter(file)
        for record in records:
            writer.write(record)
            failed |= record["status"] == "error"
        return failed
    rows = []
    try:
        for record in records:
            failed |= record["status"] == "error"
            if record["status"] != "error":
                size = f"{record['width']}x{record['height']}"
                scores = [terminal.number(record["scores"][label]) for label in labels]
                rows.append([record["path"], str(record["frames"]), size, *scores])
    finally:  # An interrupted run still shows what it finished.
        if rows:
            terminal.print_table(["video", "frames", "size", *labels], rows, file=file)
    return failed
