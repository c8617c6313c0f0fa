"""``torchvqa fit``."""

from typing import Annotated

import typer

from torchvqa.cli import options, reading_options, table_options, terminal
from torchvqa.cli.own_metrics import metric_names
from torchvqa.storage.outputs import written


def fit(
    table: table_options.Table,
    *,
    output: Annotated[
        options.PathOrUrl,
        typer.Option("--output", "-o", parser=options.path, help="The head, as .safetensors."),
    ],
    metric: Annotated[
        str | None, typer.Option("--metric", "-m", help="The metric that the head is for.")
    ] = None,
    features: table_options.Features = None,
    only: Annotated[
        list[str] | None, typer.Option(help="Use just these of the metric's features.")
    ] = None,
    model: table_options.ModelOption = None,
    label: Annotated[
        str | None, typer.Option(help="What the scores are. Default: the column and the table.")
    ] = None,
    settings: options.Settings = None,
    parsing: table_options.TableOptions,
    measuring: table_options.MeasuringOptions,
    raw: reading_options.RawOptions,
    compile: options.Compile = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Fit a head to a table's scores, from its videos (-m) or its own columns (--features).

    With both, the columns are taken to be that metric's features, measured earlier.
    """
    if metric is None and not features:
        terminal.stop("pass -m METRIC to measure the videos, or --features to use columns")
    if only and features:
        terminal.stop("--only picks among measured features; with --features, name just those")
    options.check_output(output, overwrite=overwrite, inputs=[table, *(parsing.join or [])])

    import numpy as np

    from torchvqa.evaluation import Candidate, agreement
    from torchvqa.evaluation.comparison import complete_rows
    from torchvqa.evaluation.fitting import head_features
    from torchvqa.heads import Provenance, save_head
    from torchvqa.heads.storage import KINDS
    from torchvqa.scoring.plan import choose_device

    how = raw.reading()
    with terminal.stopping(terminal.MISUSED):
        choose_device(measuring.device)
        named = metric_names([metric] if metric else [])
        if len(named) > 1:
            raise ValueError(f"a head is for one metric, got {metric}")
        presets = options.fitting_options(named)
        built = options.build_metrics(named, settings, presets=presets)
        module = next(iter(built), None)
        kind = model or (module.fit_spec.head if module else "mlp")
        names = head_features(module, kind, options.split_names(only)) if module else ()

    scores = parsing.read(table)
    failures: dict[int, str] = {}
    with terminal.stopping(terminal.FAILED):
        if module and not features:
            measured = measuring.measure(scores, [module], how)
            columns, failures = (
                {name: measured.features[0][name] for name in names},
                measured.failures,
            )
        else:
            columns = scores.columns(options.split_names(features))
            if module:
                head_features(module, kind, list(columns))
        x = np.column_stack(list(columns.values()))
        rows, left_out = complete_rows(scores, [Candidate("the features", x)], failures)
        table_options.report_left_out(scores, left_out)
        sources = None if scores.sources is None else np.array(scores.sources)[rows]
        head = KINDS[kind](x.shape[1]).fit(x[rows], scores.scores[rows], sources)
        head.provenance = Provenance(
            metric=module.name if module else None,
            options=module.options if module else {},
            feature_names=tuple(columns),
            label=label or f"{scores.score_name} as in {table.name}",
            higher_is_better=not scores.lower_is_better,
        )
        with written(output) as local:
            save_head(head, local)

    inputs = f"{len(columns)} feature{'s' * (len(columns) > 1)}"
    fitted = agreement(head(x[rows]), scores.scores[rows], form=None)
    terminal.show(table_options.describe_rows(scores, len(rows)))
    terminal.show(f"Wrote {output}: {kind} on {inputs}, predicting {head.provenance.label}")
    terminal.show(
        f"On its own training rows: SROCC {fitted.srocc:.4f}, RMSE {fitted.rmse:.4g}. "
        "`torchvqa evaluate` measures it on held-out sources."
    )
