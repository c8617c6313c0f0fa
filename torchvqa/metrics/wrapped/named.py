"""A class for the registry, from a name such as ``piq:DISTS`` that was typed after ``-m``."""

import inspect
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import cache, partial
from importlib import import_module
from typing import Any

from torchvqa.errors import WeightsError
from torchvqa.metrics.wrapped.libraries import plain_name
from torchvqa.metrics.wrapped.metric import Wrapped

_OURS = {*inspect.signature(Wrapped).parameters} - {"module", "stated", "name"}


class Named(Wrapped):
    """The options that `wrap` does not have go to the library."""

    downloads = True
    _entry: tuple[str, str]

    def __init__(self, **options: Any) -> None:
        ours = {key: options.pop(key) for key in _OURS & options.keys()}
        super().__init__(_made(*self._entry, options), options, name=type(self).name, **ours)

    def __reduce__(self) -> tuple[Any, ...]:
        """Its class has no name that a worker process could import."""
        return _blank, self._entry, self.__getstate__()


@cache
def named_class(module: str, name: str) -> type[Named]:
    library = module.partition(".")[0]
    version = getattr(import_module(library), "__version__", None)
    attributes = {"name": plain_name(library, name), "_entry": (module, name)}
    return type(name, (Named,), attributes | {"_source_digest": version and str(version)})


def _blank(module: str, name: str) -> Named:
    return object.__new__(named_class(module, name))


def _made(module: str, name: str, options: dict[str, Any]) -> Callable[..., Any]:
    library = import_module(module)
    try:
        with redirect_stdout(sys.stderr):  # Some print as they load, and results go there.
            if module == "pyiqa":
                if name not in library.list_models():
                    raise ValueError(f"pyiqa has no metric {name!r}; `pyiqa -ls` lists them")
                return library.create_metric(name, device="cpu", **options)
            found = getattr(library, name)
            if "data_range" in inspect.signature(found).parameters:
                options = {"data_range": 1.0} | options  # Or it may be guessed from each frame.
            return found(**options) if isinstance(found, type) else partial(found, **options)
    except OSError as error:
        raise WeightsError(f"{module}:{name} could not get its weights: {error}") from error
