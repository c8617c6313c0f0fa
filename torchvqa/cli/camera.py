"""``torchvqa camera``."""

import csv
import json
import re
from collections.abc import Callable, Iterator
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from torchvqa.cli import options, terminal
from torchvqa.cli.options import Format
from torchvqa.errors import VideoError
from torchvqa.storage.names import located
from torchvqa.text import number

if TYPE_CHECKING:
    from torchvqa.camera import CameraResult

_OVERVIEWS = ("speed.png", "sfr.png", "oecf.png")


class Scan(StrEnum):
    auto = "auto"
    progressive = "progressive"
    interlaced = "interlaced"


def camera(
    recordings: Annotated[
        list[str],
        typer.Argument(metavar="RECORDING...", help="Videos or photographs of the chart."),
    ],
    still: Annotated[
        str | None, typer.Option(metavar="FILE", help="Take the OECF from this still recording.")
    ] = None,
    roi: Annotated[
        str | None,
        typer.Option(metavar="X,Y,W,H", help="The texture square in the first frame; no search."),
    ] = None,
    seed: options.ChartSeed = 0,
    scan: Annotated[Scan, typer.Option(help="Whether to split frames into fields.")] = Scan.auto,
    subtract_noise: Annotated[
        bool, typer.Option("--subtract-noise", help="Subtract the noise measured on a flat patch.")
    ] = False,
    loss_only: Annotated[
        bool, typer.Option("--loss-only", help="Leave what sharpening adds out of phtd and petd.")
    ] = False,
    acutance: Annotated[
        bool, typer.Option("--acutance", help="Also report texture acutance.")
    ] = False,
    mode: Annotated[
        str | None,
        typer.Option(
            metavar="REGEX", help="Finds the recording mode in a path. Default: the folder."
        ),
    ] = None,
    plots: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Draw the plots into this folder.")
    ] = None,
    style: options.Style = None,
    output: options.Output = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Measure the texture that a camera keeps, from recordings of a dead-leaves chart.

    Exits with 1 if any recording could not be measured; the others still are.
    """
    style, recordings = options.choose_format(style, output), [*map(located, recordings)]
    if output is not None:
        options.check_output(output, overwrite=overwrite, inputs=[*recordings, still])
    modes, box = [_mode_of(path, mode) for path in recordings], _parse_roi(roi)
    stars = [f"star_{i}_{Path(path).stem[:40]}.png" for i, path in enumerate(recordings, start=1)]

    from torchvqa.camera import analyse, read_oecf
    from torchvqa.report.figures import check_plot

    if plots is not None:
        with terminal.stopping(terminal.MISUSED):
            check_plot(_OVERVIEWS[0])
            plots.mkdir(parents=True, exist_ok=True)
        for name in (*_OVERVIEWS, *stars):
            options.check_output(plots / name, overwrite=overwrite, inputs=[*recordings, still])
    with terminal.stopping(terminal.FAILED):
        oecf = None if still is None else read_oecf(still, seed=seed, scan=scan.value)
    measure = partial(
        analyse,
        seed=seed,
        oecf=oecf,
        roi=box,
        scan=scan.value,
        subtract_noise=subtract_noise,
        loss_only=loss_only,
    )

    results: dict[int, CameraResult] = {}
    with terminal.stopping(terminal.FAILED), options.opened(output) as file:
        records = _measure_all(recordings, modes, measure, results)
        _write(records, style, ["tpr", "phtd", "petd", *["acutance"] * acutance], file)
    if plots is not None and results:
        with terminal.stopping(terminal.FAILED):
            _draw(results, modes, stars, plots)
    if len(results) < len(recordings):
        raise typer.Exit(terminal.FAILED)


def _mode_of(path: str, pattern: str | None) -> str:
    if pattern is None:
        return Path(path).absolute().parent.name
    try:
        found = re.search(pattern, path)
    except re.error as error:
        terminal.stop(f"--mode is not a regular expression: {error}")
    if found is None:
        terminal.stop(f"--mode {pattern} finds nothing in {path}")
    return found[found.lastindex or 0]


def _parse_roi(text: str | None) -> tuple[int, int, int, int] | None:
    if text is None:
        return None
    if not re.fullmatch(r"(\s*\d+\s*,){2}\s*0*[1-9]\d*\s*,\s*0*[1-9]\d*\s*", text):
        terminal.stop(f"--roi takes X,Y,WIDTH,HEIGHT in pixels, got {text!r}")
    x, y, width, height = map(int, text.split(","))
    return x, y, width, height


def _measure_all(
    paths: list[str],
    modes: list[str],
    measure: Callable[..., "CameraResult"],
    results: dict[int, "CameraResult"],
) -> Iterator[dict[str, Any]]:
    from torchvqa.camera.result import camera_record

    for index, (path, mode) in enumerate(zip(paths, modes, strict=True)):
        try:
            with terminal.progress_bar(f"{index + 1}/{len(paths)} {Path(path).name}") as progress:
                results[index] = measure(path, progress=progress)
        except VideoError as error:
            terminal.say("error", str(error))
            yield camera_record(path, mode, str(error))
            continue
        for warning in results[index].warnings:
            terminal.say("warning", f"{path}: {warning}")
        yield camera_record(path, mode, results[index])


def _write(
    records: Iterator[dict[str, Any]], style: Format, scores: list[str], file: TextIO
) -> None:
    from torchvqa.scoring.records import JsonLinesWriter, spreadsheet_text

    if style is Format.jsonl:
        for record in records:
            JsonLinesWriter(file).write(record)
    elif style is Format.csv:
        columns = ["path", "mode", "status", "speed", "fields", "interlaced", "chart", *scores]
        columns += ["warnings", "error", "version", "format_version", "settings"]
        writer = csv.DictWriter(file, columns, extrasaction="ignore")
        writer.writeheader()
        for record in records:
            cells = record | record["scores"]
            cells |= {
                "warnings": " | ".join(cells["warnings"]),
                "settings": json.dumps(cells["settings"]),
            }
            writer.writerow({key: spreadsheet_text(value) for key, value in cells.items()})
            file.flush()
    else:
        header = ["recording", "mode", "chart", "fields", "pixels/s", *scores]
        rows = (
            [r["path"], r["mode"], r["chart"], str(r["fields"]), f"{r['speed']:.1f}"]
            + [number(r["scores"][name]) for name in scores]
            for r in records
            if r["status"] != "error"
        )
        terminal.print_finished(header, rows, left=3, file=file)


def _draw(
    results: dict[int, "CameraResult"], modes: list[str], stars: list[str], folder: Path
) -> None:
    from torchvqa import report
    from torchvqa.report.figures import save_figure

    measured, their_modes = list(results.values()), [modes[index] for index in results]
    save_figure(report.speed_plot(measured, their_modes), folder / _OVERVIEWS[0])
    save_figure(report.sfr_plot(measured, their_modes), folder / _OVERVIEWS[1])
    if any(result.oecf.levels for result in measured):
        save_figure(report.oecf_plot(measured), folder / _OVERVIEWS[2])
    for index, result in results.items():
        save_figure(report.star_plot(result), folder / stars[index])
