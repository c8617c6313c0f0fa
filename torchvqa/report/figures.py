"""Making and saving matplotlib figures, without a window or global state."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from torchvqa.errors import needs_extra
from torchvqa.files import staged

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = (".png", ".svg", ".pdf")


def new_figure(width: float, height: float) -> "Figure":
    with needs_extra("plot", "a plot"):
        from matplotlib.figure import Figure
    return Figure(figsize=(width, height), dpi=120, layout="constrained")


def check_plot(path: str | os.PathLike[str]) -> None:
    """Raise now, before any long work, if a figure could not be saved under this name."""
    if Path(path).suffix.lower() not in _FORMATS:
        raise ValueError(f"a plot's name must end in {', '.join(_FORMATS)}, got {path}")
    new_figure(1, 1)


def save_figure(figure: "Figure", path: str | os.PathLike[str]) -> None:
    check_plot(path)
    with staged(path) as temporary:
        figure.savefig(temporary)


def plain(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return text.encode(errors="replace").decode().replace("$", r"\$")
