"""``torchvqa tune-noise``."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from torchvqa.cli import options, reading_options, table_options, terminal


def tune_noise(
    table: table_options.Table,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Save the tuned options and their line, for --head."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(help="Draw each frequency's correlation and the learning curve.")
    ] = None,
    settings: options.Settings = None,
    join: table_options.Join = None,
    column: table_options.Columns = None,
    dmos: table_options.Dmos = None,
    encoding: table_options.Encoding = None,
    decimal: table_options.Decimal = None,
    root: table_options.Root = None,
    frames: reading_options.Frames = None,
    size: reading_options.Size = None,
    pix_fmt: reading_options.PixFmt = None,
    cache: table_options.Cache = None,
    no_cache: table_options.NoCache = False,
    device: options.Device = "auto",
    overwrite: options.Overwrite = False,
) -> None:
    """Fit the noise metric's alpha, percentile and pass band to a table's scores."""
    for path in filter(None, (output, plot)):
        options.check_output(path, overwrite=overwrite, inputs=[table, *(join or [])])

    from torchvqa.evaluation import FeatureCache, agreement, study_noise
    from torchvqa.heads import Provenance, Ridge, save_head
    from torchvqa.metrics import create
    from torchvqa.report import figures, noise_study_plot
    from torchvqa.scoring.plan import choose_device

    how = reading_options.make_reading(size, pix_fmt=pix_fmt, frames=frames)
    with terminal.stopping(terminal.MISUSED):
        choose_device(device)
        if plot is not None:
            figures.check_plot(plot)
        fixed = options.parse_settings(["noise"], settings)["noise"]
        for option in fixed.keys() & {"alpha", "percentile", "band"}:
            terminal.stop(f"noise.{option} is what this command tunes, so it cannot be set")
        create("noise", **fixed)

    scores = table_options.read(table, join, column, dmos, encoding, decimal)
    with terminal.stopping(terminal.FAILED):
        where: dict[str, Any] = {"root": root, "device": device, "reading": how}
        where["cache"] = None if no_cache else FeatureCache(cache)
        with terminal.progress_bar("measuring") as progress:
            study = study_noise(scores, fixed, progress=progress, **where)
        table_options.report_left_out(scores, study.left_out)
        tuned, curve = study.tune(), study.learning_curve()
        # The noise is estimated within the band, so the line is fitted to a new measurement.
        metric = create("noise", **fixed | tuned)
        measured = table_options.measure(scores, [metric], root, cache, no_cache, device, how)
        distortion = measured.features[0]["distortion"][study.rows]
        line = Ridge(1, penalty=1e-9).fit(distortion, study.scores)
        label = f"{scores.score_name} as in {table.name}"
        line.provenance = Provenance(
            "noise", metric.options, ("distortion",), label, not scores.lower_is_better
        )
        if output is not None:
            save_head(line, output)
        if plot is not None:
            figures.save_figure(noise_study_plot(study.correlation_map(), curve), plot)

    fitted = agreement(line(distortion), study.scores, form=None)
    terminal.show(table_options.describe_rows(scores, len(study.rows)))
    terminal.show("Best: " + ", ".join(f"{option}={value}" for option, value in tuned.items()))
    terminal.show(f"On its own training rows: SROCC {fitted.srocc:.4f}, VoR {fitted.vor:.4g}")
    rows = [[f"{k:.0%}", "-" if math.isnan(v) else f"{v:.4g}"] for k, v in curve.items()]
    terminal.print_table(["sources tuned on", "VoR on the rest"], rows)
