"""Users' own metrics and other libraries', named on the command line as ``package.module:Class``.

Only a name that was typed after ``-m`` comes here. One from a result or a head file goes straight
to the registry, which imports nothing.
"""

import hashlib
import importlib
import inspect
import sys
from pathlib import Path
from typing import Any

from torchvqa.cli import options, terminal


def metric_names(entries: list[str] | None) -> list[str]:
    """The values of ``-m``. Each class among them is registered, and replaced by its name."""
    with terminal.stopping(terminal.MISUSED):
        names = [_load(name) if ":" in name else name for name in options.split_names(entries)]
    return list(dict.fromkeys(names))


def _load(entry: str) -> str:
    from torch.nn import Module

    from torchvqa.core.registry import list_metrics, metric_class, register
    from torchvqa.metrics import Metric
    from torchvqa.metrics.wrapped.named import named_class

    module_name, _, class_name = entry.rpartition(":")
    is_pyiqa = module_name == "pyiqa"  # Its metrics have names of their own, such as clipiqa+.
    if not (is_pyiqa or all(part.isidentifier() for part in (*module_name.split("."), class_name))):
        raise ValueError(f"name your own metric as package.module:Class, got {entry!r}")
    # Last, so that a file here cannot stand in for a library. Worker processes inherit the path.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        raise ImportError(
            f"{entry}: importing it failed: {type(error).__name__}: {error}"
        ) from error
    found: Any = getattr(module, class_name, None)
    ancestors = found.__mro__ if isinstance(found, type) else ()
    if Metric in ancestors:
        kind = found
    elif is_pyiqa or Module in ancestors or inspect.isfunction(found):
        kind = named_class(module_name, class_name)
    else:
        raise TypeError(
            f"{entry}: {module_name} has no subclass of torchvqa.Metric of that name, "
            "and no module or function that scores pictures"
        )
    if not (isinstance(getattr(kind, "name", None), str) and kind.name.isidentifier()):
        raise TypeError(f'{entry}: the class needs a name of one word, such as name = "mine"')
    if kind.name not in list_metrics():
        register(kind)
    elif metric_class(kind.name) is not kind:
        raise ValueError(f"{entry}: the name {kind.name!r} is taken; give the class its own name")
    source = Path(getattr(inspect.getmodule(found) or module, "__file__", None) or "")
    if source.is_file() and not (is_pyiqa or module_name.startswith("torchvqa")):
        kind._source_digest = hashlib.sha256(source.read_bytes()).hexdigest()
    return kind.name
