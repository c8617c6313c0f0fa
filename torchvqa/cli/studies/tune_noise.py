"""``torchvqa tune-noise``."""

import math
from typing import Annotated

import typer

from torchvqa.cli import options, reading_options, table_options, terminal
from torchvqa.storage.outputs import written


def tune_noise(
    table: table_options.Table,
    *,
    output: Annotated[
        options.PathOrUrl | None,
        typer.Option(
            "--output",
            "-o",
            parser=options.path,
            help="Save the tuned options and their line, for --head.",
        ),
    ] = None,
    plot: Annotated[
        options.PathOrUrl | None,
        typer.Option(
            parser=options.path, help="Draw each frequency's correlation and the learning curve."
        ),
    ] = None,
    settings: options.Settings = None,
    frames: reading_options.Frames = None,
    parsing: table_options.TableOptions,
    measuring: table_options.MeasuringOptions,
    raw: reading_options.RawOptions,
    overwrite: options.Overwrite = False,
) -> None:
    """Fit the noise metric's alpha, percentile and pass band to a table's scores."""
    for path in filter(None, (output, plot)):
        options.check_output(path, overwrite=overwrite, inputs=[table, *(parsing.join or [])])

    from torchvqa.evaluation import agreement, study_noise
    from torchvqa.heads import Provenance, Ridge, save_head
    from torchvqa.metrics import create
    from torchvqa.report import figures, noise_study_plot
    from torchvqa.scoring.plan import choose_device

    how = raw.reading(frames=frames)
    with terminal.stopping(terminal.MISUSED):
        choose_device(measuring.device)
        if plot is not None:
            figures.check_plot(plot)
        fixed = options.parse_settings(["noise"], settings)["noise"]
        for option in fixed.keys() & {"alpha", "percentile", "band"}:
            terminal.stop(f"noise.{option} is what this command tunes, so it cannot be set")
        create("noise", **fixed)

    scores = parsing.read(table)
    with terminal.stopping(terminal.FAILED):
        with terminal.progress_bar("measuring") as progress:
            study = study_noise(scores, fixed, progress=progress, **measuring.arguments(how))
        table_options.report_left_out(scores, study.left_out)
        tuned, curve = study.tune(), study.learning_curve()
        # The noise is estimated within the band, so the line is fitted to a new measurement.
        metric = create("noise", **fixed | tuned)
        measured = measuring.measure(scores, [metric], how)
        distortion = measured.features[0]["distortion"][study.rows]
        line = Ridge(1, penalty=1e-9).fit(distortion, study.scores)
        label = f"{scores.score_name} as in {table.name}"
        line.provenance = Provenance(
            "noise", metric.options, ("distortion",), label, not scores.lower_is_better
        )
        if output is not None:
            with written(output) as local:
                save_head(line, local)
        if plot is not None:
            with written(plot) as local:
                figures.save_figure(noise_study_plot(study.correlation_map(), curve), local)

    fitted = agreement(line(distortion), study.scores, form=None)
    terminal.show(table_options.describe_rows(scores, len(study.rows)))
    terminal.show("Best: " + ", ".join(f"{option}={value}" for option, value in tuned.items()))
    terminal.show(f"On its own training rows: SROCC {fitted.srocc:.4f}, VoR {fitted.vor:.4g}")
    rows = [[f"{k:.0%}", "-" if math.isnan(v) else f"{v:.4g}"] for k, v in curve.items()]
    terminal.print_table(["sources tuned on", "VoR on the rest"], rows)
