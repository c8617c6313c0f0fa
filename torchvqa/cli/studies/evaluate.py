"""``torchvqa evaluate``."""

import math
import sys
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from torchvqa.cli import options, reading_options, table_options, terminal
from torchvqa.cli.own_metrics import metric_names
from torchvqa.storage.outputs import written

if TYPE_CHECKING:
    from torchvqa.evaluation import Evaluation
    from torchvqa.evaluation.measuring import Measurer
    from torchvqa.heads.logistic import Form


class Protocol(StrEnum):
    leave_one_out = "leave-one-out"
    eighty_twenty = "80-20"
    halves = "halves"


class Format(StrEnum):
    table = "table"
    jsonl = "jsonl"
    csv = "csv"
    markdown = "markdown"
    latex = "latex"


class Curve(StrEnum):
    sigmoid = "sigmoid"
    power = "power"
    none = "none"


_FORMS: dict[Curve, "Form | None"] = {
    Curve.sigmoid: "sigmoid",
    Curve.power: "power",
    Curve.none: None,
}


def evaluate(
    table: table_options.Table,
    *,
    metrics: Annotated[
        list[str] | None,
        typer.Option(
            "--metrics",
            "-m",
            help="Metrics to run on the videos: names, package.module:Class, or libvmaf.",
        ),
    ] = None,
    predictions: Annotated[
        list[str] | None,
        typer.Option("--predictions", "-p", help="Columns of ready-made predictions."),
    ] = None,
    lower_is_better: Annotated[
        list[str] | None, typer.Option(help="The prediction columns in which lower is better.")
    ] = None,
    features: table_options.Features = None,
    refit: Annotated[
        bool, typer.Option("--refit", help="Fit each metric a new head on every split.")
    ] = False,
    model: table_options.ModelOption = None,
    protocol: Annotated[
        Protocol | None,
        typer.Option(
            help="How to split by source. Default: only for heads, and then by the table."
        ),
    ] = None,
    each_distortion: Annotated[
        bool,
        typer.Option(
            "--each-distortion", help="Fit and test on each kind of distortion alone, for its row."
        ),
    ] = False,
    splits: Annotated[int, typer.Option(min=2, help="The most splits to make.")] = 100,
    logistic: Annotated[
        Curve, typer.Option(help="The curve that is fitted before PLCC and the errors.")
    ] = Curve.sigmoid,
    resamples: Annotated[
        int, typer.Option(min=0, help="How many resamples make the bootstrap intervals.")
    ] = 1000,
    seed: Annotated[int, typer.Option(min=0, help="The seed of the splits and the bootstrap.")] = 0,
    plot: Annotated[
        options.PathOrUrl | None,
        typer.Option(parser=options.path, help="Draw scatter plots to a .png, .svg or .pdf."),
    ] = None,
    votes: Annotated[
        int | None,
        typer.Option(
            min=2,
            help="How many people rated each video, to make intervals from deviations.",
        ),
    ] = None,
    style: Annotated[Format, typer.Option("--format")] = Format.table,
    settings: options.Settings = None,
    head: options.Heads = None,
    parsing: table_options.TableOptions,
    measuring: table_options.MeasuringOptions,
    raw: reading_options.RawOptions,
    compile: options.Compile = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Measure how well metrics, predictions or features agree with a table's scores."""
    names = metric_names(metrics)
    if not (names or predictions or features or head):
        terminal.stop("pass -m METRICS, --predictions COLUMNS or --features COLUMNS")
    if model and not (refit or features):
        terminal.stop("--model is for --refit or --features")
    if plot is not None:
        options.check_output(plot, overwrite=overwrite, inputs=[table])

    from torchvqa import evaluation
    from torchvqa.evaluation import fitting
    from torchvqa.report import figures, scatter_plot
    from torchvqa.scoring.plan import choose_device

    how = raw.reading()
    with terminal.stopping(terminal.MISUSED):
        choose_device(measuring.device)
        if plot is not None:
            figures.check_plot(plot)
        own = [name for name in names if name != "libvmaf"]
        presets = options.fitting_options(own) if refit else None
        modules = options.build_metrics(own, settings, head, presets=presets)
        for module in modules:
            if refit:
                fitting.head_features(module, model or module.fit_spec.head)
            else:
                module.check_head()
                options.announce_head(module)
        measurers: list[Measurer] = [*modules, "libvmaf"] if "libvmaf" in names else [*modules]

    scores = parsing.read(table, votes)
    with terminal.stopping(terminal.FAILED):
        falling = scores.columns(options.split_names(lower_is_better))
        candidates = [
            evaluation.Candidate(name, values, higher_is_better=name not in falling)
            for name, values in (scores.columns(options.split_names(predictions)) | falling).items()
        ]
        if features:
            columns = scores.columns(options.split_names(features))
            candidates.append(fitting.learner("features", columns, model or "mlp"))
        failures: dict[int, str] = {}
        if measurers:
            measured = measuring.measure(scores, measurers, how)
            failures = measured.failures
            candidates += [
                fitting.candidate_of(measurer, found, refit=refit, kind=model)
                for measurer, found in zip(measurers, measured.features, strict=True)
            ]
        with terminal.progress_bar("fitting") as progress:
            result = evaluation.evaluate(
                scores,
                candidates,
                protocol=protocol.value if protocol else None,
                splits=splits,
                form=_FORMS[logistic],
                resamples=resamples,
                seed=seed,
                left_out=failures,
                progress=progress,
                each_distortion=each_distortion,
            )
        table_options.report_left_out(scores, result.left_out)
        if result.protocol and scores.sources is None:
            terminal.say("note", "the table names no sources, so each row is taken as its own")
        if scores.intervals is not None and (
            lacking := sum(map(math.isnan, scores.intervals[result.rows]))
        ):
            terminal.say("note", f"{lacking} scores have no interval, so there is no OR or RMSE*")
        _print(result, style)
        if plot is not None:
            with written(plot) as local:
                figures.save_figure(scatter_plot(result), local)


def _print(result: "Evaluation", style: Format) -> None:
    from torchvqa.evaluation.records import evaluation_records, write_records
    from torchvqa.tables.typeset import latex_table, markdown_table

    records = evaluation_records(result)
    if style in (Format.csv, Format.jsonl):
        write_records(records, sys.stdout, as_csv=style is Format.csv)
        return
    if style is not Format.table:
        sys.stdout.write(
            (latex_table if style is Format.latex else markdown_table)(*_cells(records))
        )
        return
    terminal.show(table_options.describe_rows(result.table, len(result.rows)))
    if result.protocol == "80-20":
        terminal.show(f"Medians of {result.splits} 80/20 splits, and the range of 95% of them")
    elif result.protocol:
        terminal.show(
            f"Heads are judged on held-out rows: {result.protocol}, {result.splits} splits"
        )
    terminal.print_table(*_cells(records))


def _cells(records: list[dict[str, Any]]) -> tuple[list[str], list[list[str]]]:
    """The header and the rows. Columns that no row has are left out."""
    titles = {key: key.upper() for key in ("srocc", "krocc", "plcc", "rmse", "mae")} | {
        "vor": "VoR"
    }
    if records[0]["rmse_star"] is not None:
        titles |= {"outlier_ratio": "OR", "rmse_star": "RMSE*"}
    header, rows = ["", "rows"], []
    for key, title in titles.items():
        header += [title, "95%"] if key in ("srocc", "plcc") else [title]
    for record in records:
        kind = record["distortion"]
        cells = [record["name"] if kind is None else f"  {kind or '-'}", str(record["rows"])]
        for key in titles:
            cells.append("-" if record[key] is None else f"{record[key]:.4f}")
            if key in ("srocc", "plcc"):
                low, high = record[f"{key}_low"], record[f"{key}_high"]
                cells.append("" if low is None else f"[{low:.3f}, {high:.3f}]")
        if records[0]["p_values"]:
            cells.append(", ".join(record["better_than"] or ["-"] * (kind is None)))
        rows.append(cells)
    return header + ["better than"] * bool(records[0]["p_values"]), rows
