"""The ``torchvqa`` command. Its modules import torch only once a command runs."""

import atexit
import gc
from typing import Annotated

import typer

from torchvqa._version import __version__
from torchvqa.cli import (
    camera,
    chart,
    compare,
    demo,
    distort,
    doctor,
    metrics,
    report,
    score,
    simulate,
    warm,
)
from torchvqa.cli.groups import with_groups
from torchvqa.cli.scoring.help import ScoreCommand
from torchvqa.cli.studies import evaluate, fit, pick, tune_noise

app = typer.Typer(
    help="Measure the quality of videos.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    score.score,
    report.report,
    compare.compare,
    metrics.metrics,
    demo.demo,
    doctor.doctor,
    warm.warm,
    fit.fit,
    evaluate.evaluate,
    tune_noise.tune_noise,
    pick.pick,
    distort.distort,
    chart.chart,
    camera.camera,
    simulate.simulate,
):
    app.command(cls=ScoreCommand if command is score.score else None)(with_groups(command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"torchvqa {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Options that come before the command."""


def main() -> None:
    atexit.register(gc.freeze)  # Or Python would search all of torch for garbage before it ends.
    app(prog_name="torchvqa")
