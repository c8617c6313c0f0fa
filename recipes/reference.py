"""Write docs/reference.md from the docstrings and the commands: ``python -m recipes.reference``."""

import inspect
from collections.abc import Iterable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import typer

import torchvqa
from torchvqa.cli import app

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"

# Each public package, and the page that explains it.
_PACKAGES = {
    "metrics": "python.md",
    "scoring": "python.md",
    "video": "reading.md",
    "training": "training.md",
    "training.transforms": "training.md",
    "heads": "evaluation.md",
    "evaluation": "evaluation.md",
    "synth": "distortions.md",
    "camera": "camera.md",
    "report": "cli.md",
    "ops": "vbm3d.md",
}
_OPENING = """# Reference

Every public name, and every option of every [command](#commands). `help()` on a name gives its
arguments and an example. `python -m recipes.reference` writes this page from the code.

## Python

A name in bold is also in `torchvqa` itself, as is `VideoError`, which a file that cannot be scored
raises. A class's methods follow it.
"""


def page() -> str:
    lines = [_OPENING]
    for package, guide in _PACKAGES.items():
        lines.append(f"### torchvqa.{package}\n\nSee [{guide}]({guide}).\n")
        lines.append(_table(("name", "arguments", "job"), _names(f"torchvqa.{package}")))
    lines.append("## Commands\n\nSee [cli.md](cli.md).\n")
    for name, command in typer.main.get_command(app).commands.items():
        lines.append(f"### torchvqa {name}\n\n{_summary(command.help)}\n")
        if command.params:
            lines.append(_table(("option", "default", "meaning"), map(_option, command.params)))
    return "\n".join(lines)


def _names(package: str) -> Iterator[tuple[str, ...]]:
    module = import_module(package)
    for name in module.__all__:
        if inspect.ismodule(thing := getattr(module, name)):
            continue
        title = f"**`{name}`**" if name in torchvqa.__all__ else f"`{name}`"
        yield title, _arguments(thing), _summary(thing.__doc__)
        for key in vars(thing) if inspect.isclass(thing) else ():
            method = getattr(thing, key, None)
            if not key.startswith("_") and inspect.isroutine(method) and method.__doc__:
                yield f"`{name}.{key}`", _arguments(method), _summary(method.__doc__)


def _arguments(function: Any) -> str:
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self" and not parameter.name.startswith("_")
    ]
    return f"`{str(inspect.Signature(parameters))[1:-1]}`" if parameters else ""


def _option(parameter: Any) -> tuple[str, ...]:
    is_flag = parameter.opts[0].startswith("-")
    names = [*parameter.opts, *parameter.secondary_opts] if is_flag else [parameter.name.upper()]
    default = getattr(parameter.default, "value", parameter.default)
    if default is None or default is False:
        default = "required" if parameter.required else ""
    meaning = (parameter.help or "").replace("*", r"\*")
    if choices := parameter.type_descriptor.choices:
        meaning += " One of " + ", ".join(f"`{choice}`" for choice in choices) + "."
    return ", ".join(f"`{name}`" for name in names), str(default), meaning.strip()


def _summary(text: str) -> str:
    return " ".join(text.partition("\n\n")[0].split()).replace("``", "`")


def _table(header: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = [header, ("---",) * len(header), *rows]
    cells = ([str(cell).replace("|", r"\|") for cell in line] for line in lines)
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
