"""Options that several commands share."""

import json
import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TextIO

import typer

from torchvqa.cli.terminal import MISUSED, relay_notices, say, stop, stopping
from torchvqa.files import naming_full_disk, open_text
from torchvqa.storage.locations import Location, Place
from torchvqa.storage.names import place
from torchvqa.storage.outputs import check_writable, written

if TYPE_CHECKING:
    from torchvqa.metrics import Metric

    PathOrUrl = Place
else:
    PathOrUrl = object  # Typer takes no union. An option of this type has ``parser=path``.


def path(text: str) -> Place:
    return place(text)


class Format(StrEnum):
    table = "table"
    jsonl = "jsonl"
    csv = "csv"


_EXTENSIONS = {
    ".txt": Format.table,
    ".jsonl": Format.jsonl,
    ".ndjson": Format.jsonl,
    ".csv": Format.csv,
}

Mode = Literal["w", "a"]

Style = Annotated[
    Format | None, typer.Option("--format", help="Default: table, or by the output's extension.")
]
Output = Annotated[
    PathOrUrl | None,
    typer.Option("--output", "-o", parser=path, help="Write to a .csv, .jsonl or .txt file."),
]
ChartSeed = Annotated[
    int, typer.Option("--seed", min=0, max=2**63 - 1, help="The seed of the chart's pattern.")
]
Device = Annotated[str, typer.Option("--device", help="auto, cpu, cuda, cuda:1, ...")]
Compile = Annotated[
    bool,
    typer.Option(
        "--compile",
        help="Has no effect: fused kernels are always used.",
    ),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an existing output file.")]
Worst = Annotated[
    Path | None,
    typer.Option(
        metavar="FOLDER", help="Save each metric's worst frames: video, reference and map."
    ),
]
Heads = Annotated[
    list[Path] | None,
    typer.Option(
        "--head",
        metavar="FILE",
        help="A file from `torchvqa fit`, which says what metric it is for. May be repeated.",
    ),
]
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


def build_metrics(
    names: list[str],
    settings: list[str] | None,
    heads: list[Path] | None = None,
    *,
    presets: Mapping[str, dict[str, Any]] | None = None,
) -> list["Metric"]:
    """The named metrics, or else the heads' own. A head brings the options it was fitted at.

    Args:
        presets: By metric, the options that hold unless a head or ``--set`` says otherwise.
    """
    from torchvqa.heads import load_head
    from torchvqa.metrics import create

    relay_notices()
    presets = presets or {}
    fitted: dict[str, dict[str, Any]] = {}
    for path in heads or []:
        head = load_head(path)
        # With one metric named, it is left to that metric to accept the head or to refuse it.
        owner = names[0] if len(names) == 1 else head.provenance.metric
        if owner is None:
            stop(f"{path} does not say which metric it is for; name that one alone with -m")
        if names and owner not in names:
            stop(f"{path} was fitted for {owner}, but the metrics are {', '.join(names)}")
        if owner in fitted:
            stop(f"two heads were given for {owner}")
        same = owner == head.provenance.metric
        fitted[owner] = (head.provenance.options if same else {}) | {"head": head}
    chosen = parse_settings(names or list(fitted), settings)
    return [
        create(name, **fitted.get(name, presets.get(name, {})) | options)
        for name, options in chosen.items()
    ]


def fitting_options(names: list[str]) -> dict[str, dict[str, Any]]:
    """The presets with which each metric gives all its features."""
    from torchvqa.core.registry import metric_class

    return {name: dict(metric_class(name).fit_spec.options) for name in names}


def announce_head(metric: "Metric") -> None:
    if metric.predicts is not None:
        say("note", f"{metric.name} predicts {metric.predicts}")


def parse_size(text: str, flag: str = "--size") -> tuple[int, int]:
    if not (found := re.fullmatch(r"([1-9]\d{0,8})[xX×]([1-9]\d{0,8})", text.strip())):
        stop(f"{flag} takes WIDTHxHEIGHT, such as 1920x1080, got {text!r}")
    return int(found[1]), int(found[2])


def choose_format(style: Format | None, output: Place | None) -> Format:
    if output is None:
        return style or Format.table
    style = style or _EXTENSIONS.get(output.suffix.lower())
    if style is None:
        stop(f"cannot tell the format of {output}; use .csv or .jsonl, or --format")
    return style


@contextmanager
def opened(output: Place | None, mode: Mode = "w") -> Iterator[TextIO]:
    """The output file, or standard output. Neither fails on a name that is not valid text."""
    if output is None:
        if hasattr(sys.stdout, "reconfigure"):
            sys.stdout.reconfigure(errors="backslashreplace")
        with naming_full_disk("standard output"):
            yield sys.stdout
        return
    with written(output) as local:
        with stopping(MISUSED):
            file = open_text(local, mode)
        with file:
            yield file


def check_output(
    path: Place, *, overwrite: bool, inputs: Sequence[str | Path | None], advice: str = ""
) -> None:
    """Stop before any work is done if the output cannot be written, or would destroy something."""
    with stopping(MISUSED):
        exists = (
            _check_url(path, inputs) if isinstance(path, Location) else _check_path(path, inputs)
        )
    if exists and not overwrite:
        stop(f"{path} already exists; pass --overwrite to replace it{advice}")


def check_folder(folder: Path | None, *, overwrite: bool) -> None:
    """Make a folder for frames, or stop if it holds files that they could replace."""
    if folder is not None:
        with stopping(MISUSED):
            folder.mkdir(parents=True, exist_ok=True)
        if not overwrite and any(folder.glob("*.png")):
            stop(f"{folder} already holds PNG files; pass --overwrite to write there")


def _check_url(url: Location, inputs: Sequence[str | Path | None]) -> bool:
    check_writable(url)
    if url in inputs:
        stop(f"{url} is one of the inputs; choose another output file")
    if (url := url.fresh()).is_dir():
        stop(f"{url} is a folder; the output must be a file")
    return url.is_file()


def _check_path(path: Path, inputs: Sequence[str | Path | None]) -> bool:
    if path.is_dir():
        stop(f"{path} is a folder; the output must be a file")
    if not path.parent.is_dir():
        stop(f"cannot write {path}: there is no folder {path.parent}")
    if not path.is_file():
        return False
    own = path.stat()
    # In a long list, a link under another suffix is not worth a look at every file.
    alike = (name for name in inputs if len(inputs) < 10_000 or str(name).endswith(path.suffix))
    for name in filter(None, alike):
        with suppress(OSError, ValueError):
            if os.path.samestat(own, Path(getattr(name, "shard", name)).stat()):
                stop(f"{path} is one of the inputs; choose another output file")
    return True
