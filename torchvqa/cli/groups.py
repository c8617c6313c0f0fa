"""Declaring a group of options once, as a dataclass, for any number of commands."""

import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Any


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer needs it, with each dataclass parameter spread into its fields."""
    own, flat = inspect.signature(command).parameters.values(), []
    for parameter in own:
        if not is_dataclass(parameter.annotation):
            flat.append(parameter.replace(kind=parameter.KEYWORD_ONLY))
            continue
        flat += [
            inspect.Parameter(f.name, parameter.KEYWORD_ONLY, default=f.default, annotation=f.type)
            for f in fields(parameter.annotation)
        ]

    @wraps(command)
    def run(**values: Any) -> None:
        def value_of(name: str, kind: Any) -> Any:
            if is_dataclass(kind) and isinstance(kind, type):
                return kind(**{field.name: values[field.name] for field in fields(kind)})
            return values[name]

        command(**{each.name: value_of(each.name, each.annotation) for each in own})

    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run
