"""A table as Markdown or LaTeX, in which users' text stays text."""

import re
from collections.abc import Sequence

from torchvqa.text import visible

_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*"},  # The row before could take them for its options.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_MARKDOWN = re.compile(r"[\\`*\[\]<>|~$&]|(?<![^\W_])_|_(?![^\W_])")


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """The first column is flush left, and the others flush right.

    Example:
        >>> print(markdown_table(["clip", "ms_ssim"], [["a|b", "1"]]), end="")
        | clip | ms_ssim |
        |:---|---:|
        | a\\|b | 1 |
    """
    cells = [[_MARKDOWN.sub(r"\\\g<0>", visible(cell)) for cell in row] for row in (header, *rows)]
    first, *others = (f"| {' | '.join(row)} |\n" for row in cells)
    return f"{first}|:---|{'---:|' * (len(header) - 1)}\n{''.join(others)}"


def latex_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], *, summary: bool = False
) -> str:
    """A ``tabular`` with the rules of booktabs. A ``summary`` is a last row under a rule."""
    escapes = str.maketrans(_LATEX)
    lines = [
        " & ".join(_with_minus(visible(cell).translate(escapes)) for cell in row) + r" \\"
        for row in (header, *rows)
    ]
    lines[-1:] = [*[r"\midrule"] * summary, lines[-1]]
    start = rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}"
    lines = [
        start,
        r"\toprule",
        lines[0],
        r"\midrule",
        *lines[1:],
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _with_minus(text: str) -> str:
    return re.sub(r"(^|(?<=[ }]))-(?=\d+\.\d)", "$-$", text)
