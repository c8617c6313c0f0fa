"""Options that several commands share."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from torchvqa.cli.terminal import stop

if TYPE_CHECKING:
    from torchvqa.metrics import Metric

Device = Annotated[str, typer.Option("--device", help="auto, cpu, cuda, cuda:1, ...")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an existing output file.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="METRIC.OPTION=VALUE",
        help="Set a metric's option, as in noise.estimator=flat. May be repeated.",
    ),
]


def split_names(entries: list[str] | None) -> list[str]:
    """The distinct names in a repeatable option whose values are separated by commas."""
    names = (name.strip() for entry in entries or [] for name in entry.split(","))
    return list(dict.fromkeys(name for name in names if name))


def parse_settings(names: list[str], settings: list[str] | None) -> dict[str, dict[str, Any]]:
    """The ``--set`` options of each named metric. A value is JSON, or else text."""
    options: dict[str, dict[str, Any]] = {name: {} for name in names}
    for setting in settings or []:
        key, equals, text = setting.partition("=")
        name, dot, option = key.partition(".")
        if not (equals and dot):
            stop(f"--set takes METRIC.OPTION=VALUE, got {setting!r}")
        if name not in options:
            stop(f"--set {setting} is for {name}, but the metrics are {', '.join(names)}")
        try:
            options[name][option] = json.loads({"True": "true", "False": "false"}.get(text, text))
        except json.JSONDecodeError:
            options[name][option] = text
    return options


def build_metrics(names: list[str], settings: list[str] | None) -> list["Metric"]:
    from torchvqa.metrics import create

    return [create(name, **options) for name, options in parse_settings(names, settings).items()]


def check_output(path: Path, *, overwrite: bool, inputs: list[str | Path | None]) -> None:
    """Stop before any work is done if the output cannot be written, or would destroy something."""
    if path.is_dir():
        stop(f"{path} is a folder; the output must be a file")
    if not path.parent.is_dir():
        stop(f"cannot write {path}: there is no folder {path.parent}")
    if not path.is_file():
        return
    if any(name and Path(name).exists() and path.samefile(name) for name in inputs):
        stop(f"{path} is one of the inputs; choose another output file")
    if not overwrite:
        stop(f"{path} already exists; pass --overwrite to replace it")
