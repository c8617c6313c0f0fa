"""Showing names and numbers to people. Any layer may use it."""

import unicodedata
from collections.abc import Sequence

_REORDERING = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def visible(text: str) -> str:
    """Escape what a terminal or a browser would obey rather than show, and what is not text."""
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs") or c in _REORDERING else c
        for c in text
    )


def number(value: float | None) -> str:
    """About five significant digits, in a form that lines up in a column."""
    if value is None:
        return "-"
    if 0 < abs(value) < 0.01:
        return f"{value:.6f}"
    return f"{value:.4f}" if abs(value) <= 1 else f"{value:.3f}"


def listing(names: Sequence[str], most: int = 30) -> str:
    """Names separated by commas, and cut short if there are very many."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
