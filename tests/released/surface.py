"""The public names, arguments and flags of whichever torchvqa is imported, as plain data.

To record a release, run ``python tests/released/surface.py > tests/released/surface.json`` with it.
"""

import inspect
import json
from importlib import import_module

import typer

import torchvqa
from torchvqa.cli import app

PACKAGES = (
    *("", ".camera", ".evaluation", ".heads", ".metrics", ".ops", ".report", ".scoring", ".synth"),
    *(".training", ".training.transforms", ".video"),
)


def arguments(function):
    """Name to default, with a star before the names that cannot be passed by position."""
    found = {}
    for name, parameter in inspect.signature(function).parameters.items():
        default = parameter.default
        plain = default is None or isinstance(default, bool | int | float | str | tuple)
        key = "*" * (parameter.kind is not parameter.POSITIONAL_OR_KEYWORD) + name
        found[key] = "required" if default is parameter.empty else repr(default) if plain else "any"
    return found


def names():
    """Each dotted name, with its arguments if it can be called."""
    found, seen = {}, set()
    for package in PACKAGES:
        module = import_module(f"torchvqa{package}")
        for name in module.__all__:
            thing, title = getattr(module, name), f"{module.__name__}:{name}"
            is_error = inspect.isclass(thing) and issubclass(thing, Exception)
            found[title] = arguments(thing) if callable(thing) and not is_error else {}
            if inspect.isclass(thing) and thing not in seen:
                seen.add(thing)
                found |= {f"{title}.{key}": value for key, value in members(thing).items()}
    return found


def members(kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("torchvqa")]
    keys = sorted({key for base in own for key in vars(base) if not key.startswith("_")})
    values = {key: getattr(kind, key) for key in keys}
    return {key: arguments(v) if inspect.isroutine(v) else {} for key, v in values.items()}


def flags():
    """Each command's flags, with their defaults."""
    return {
        name: {
            flag: str(getattr(option.default, "value", option.default))
            for option in command.params
            for flag in (*option.opts, *option.secondary_opts)
        }
        for name, command in typer.main.get_command(app).commands.items()
    }


def surface():
    features = {name: torchvqa.create(name).feature_names for name in torchvqa.list_metrics()}
    return {"names": names(), "flags": flags(), "features": features}


if __name__ == "__main__":
    sections = (
        f'"{title}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in section.items())
        + "\n}"
        for title, section in surface().items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
